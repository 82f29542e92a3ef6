// A run as the trend of a control loop: what is wrong with it, and better settings.
import { download, get } from "../lib/api.js";
import { empty, facts, fill, h, link, notice, problem, warnings } from "../lib/dom.js";
import { count, duration, number, sentence, withUnit } from "../lib/format.js";
import { action, field, given, select, textBox } from "../lib/forms.js";
import { worded } from "../lib/remedies.js";
import { comparisonView, unitsNote } from "../parts/loop/comparison.js";
import { controllerFields } from "../parts/loop/controller-fields.js";
import { inTurn, oneAtATime } from "../parts/loop/in-turn.js";
import { loopTrend } from "../parts/loop/loop-trend.js";
import { likelyRoles } from "../parts/loop/roles.js";
import { deadTimeCell, gainCell, gradeBadge, hasEffect, lagCell } from "../parts/model/channels.js";

const ROLES = {
  pv: "Process variable, PV",
  op: "Controller output, OP",
  sp: "Set point, SP",
  mode: "Mode",
};
// These are about the settings, and stand beside them.
const ON_SETTINGS = ["settings-differ", "outside-span"];
const HARMLESS = ["well-tuned"];

function said(finding) {
  const { code, remedy } = finding;
  return notice(
    HARMLESS.includes(code) ? "normal" : code === "unstable-settings" ? "alarm" : "warning",
    `${sentence(worded(finding, "message"))} ${remedy}`,
  );
}

function controllerCell(found) {
  if (!found?.typed) return "none could be read from the trend";
  const fields = found.typed.fields.filter(({ value }) => value);
  return [
    fields.map(({ name, value }) => `${name} ${number(value)}`).join(", "),
    h("small", `${fields.map(({ unit }) => unit).join("; ")}; ${found.typed.action}`),
  ];
}

function findingsView(loop) {
  const channel = loop.model?.channels[0];
  const cautions = (loop.model?.findings ?? []).filter(
    ({ code, grade_limit: limit }) => limit > "B" || code === "nonlinear",
  );
  const figures = facts([
    ["Controller found", controllerCell(loop.controller)],
    channel && ["Model", gradeBadge(channel)],
    channel && ["Gain", gainCell(loop.model, channel)],
    channel && hasEffect(channel) && ["Time constant", lagCell(channel)],
    channel && hasEffect(channel) && ["Dead time", deadTimeCell(channel)],
  ]);
  figures.classList.add("figures");
  return [
    h("h2", loop.headline),
    [...loop.findings.filter(({ code }) => !ON_SETTINGS.includes(code)), ...cautions].map(said),
    figures,
  ];
}

function usedView(loop, zoomTo) {
  const stretch = ({ start, start_s: startS, end_s: endS, kind, size }) => {
    const [moved, { unit }] =
      kind === "set point" ? ["SP", loop.signals.pv] : ["OP", loop.signals.op];
    const when = start?.slice(0, 16).replace("T", " ") ?? duration(startS);
    const text = `${when}: ${moved} by ${withUnit(number(size, 3), unit)}`;
    return h("button", { onclick: () => zoomTo([startS, endS]) }, text);
  };
  const leftOut = loop.left_out.map((own) => `${own.reason} ${duration(own.duration_s)}`);
  return [
    loop.windows.length > 0 &&
      h("div.actions", h("span.quiet", "Fitted to"), loop.windows.map(stretch)),
    h(
      "p.quiet",
      `${count(loop.samples)} samples at ${duration(loop.dt)}, `,
      `${Math.round(100 * loop.automatic_share)} % in automatic`,
      loop.automatic_modes?.length > 0 &&
        `, where ${loop.signals.mode.name} is ${loop.automatic_modes.join(" or ")}`,
      ". ",
      leftOut.length > 0 && `Left out: ${leftOut.join(", ")}. `,
      "Drag over the trend to zoom.",
    ),
  ];
}

export async function loopPage({ root, heading, signal, query }, id) {
  const run = await get(`/runs/${id}`, { signal });
  const names = run.signals.map(({ name }) => name);
  const modes = [...names, ...run.word_columns];
  const guessed = { ...likelyRoles(names), mode: likelyRoles(modes).mode };
  const likely = query.size ? Object.fromEntries(query) : guessed;
  const pickers = Object.keys(ROLES).map((role) => {
    const none = ["", role === "pv" || role === "op" ? "choose one" : "not logged"];
    const choices = role === "mode" ? modes : names;
    return [role, select([none, ...choices], { value: likely[role] ?? "" })];
  });
  const automatic = textBox({ value: likely.auto ?? "", placeholder: "such as 1,2 or AUTO,CAS" });
  const [verdict, used, failure] = [h("div"), h("div"), h("div")];
  const [state, remarks] = [0, 1].map(() => h("div.below", { role: "status" }));
  const [controller, comparison] = [controllerFields(signal), comparisonView()];
  const whole = h("button", { onclick: () => trend.zoomTo(null) }, "Show all");
  const narrow = h("button", { onclick: () => analyse(trend.zoomed()) }, "Analyse this range");
  const widen = h("button", { onclick: () => analyse(null) }, "Analyse all again");
  const trend = loopTrend(id, signal, (range) => {
    whole.disabled = narrow.disabled = !range;
  });
  let [signals, drawnFor, retyped] = [null, null, false];
  const asked = () => ({ ...signals, ...controller.read(), ...comparison.read() });
  const report = action(
    "Download the report",
    failure,
    () => oneAtATime(() => download(`/runs/${id}/loop/report`, asked(), `loop-${id}.html`)),
    { className: "primary", disabled: true },
  );
  const settings = h("div.current", { hidden: true }, comparison.element);
  const results = h(
    "div",
    { hidden: true },
    h("section.card", { "aria-label": "Findings" }, verdict),
    h(
      "section.card",
      { "aria-label": "Trend" },
      trend.element,
      used,
      h("div.actions", whole, narrow, widen),
    ),
    h(
      "section.card",
      { "aria-label": "Settings", oninput: changed },
      h("h2", "Your controller"),
      h("div", { oninput: comparison.reset }, controller.element),
      remarks,
      settings,
    ),
  );

  function show(loop) {
    const tuned = loop.tuning?.loops[0];
    const own = loop.findings.filter(({ code }) => ON_SETTINGS.includes(code));
    results.hidden = report.disabled = false;
    settings.hidden = !tuned;
    fill(verdict, findingsView(loop));
    fill(used, usedView(loop, trend.zoomTo));
    controller.label(loop.form);
    fill(
      remarks,
      [...own, ...(tuned?.findings ?? [])].map(said),
      tuned ? unitsNote(loop.form) : empty("There are no new settings; the findings say why."),
    );
    if (tuned) comparison.show(tuned);
  }

  const refresh = inTurn(async (isNewest) => {
    const known = signals;
    if (!known || signal.aborted) return;
    try {
      // Until the findings are shown, the fields for the controller cannot be seen or mended.
      const sent = results.hidden ? known : asked();
      const loop = await oneAtATime(() => get(`/runs/${id}/loop`, { query: sent, signal }));
      if (known !== signals) return;
      fill(state, warnings(worded(run, "warnings")));
      show(loop);
      settings.classList.toggle("stale", sent === known && retyped);
      const drawn = { ...known, op_span: sent.op_span };
      if (drawnFor !== JSON.stringify(drawn)) await trend.show(loop, drawn);
      drawnFor = JSON.stringify(drawn);
      if (sent === known && retyped) refresh();
    } catch (error) {
      if (signal.aborted || !isNewest()) return;
      // Settings for other choices must not pass for these.
      settings.classList.add("stale");
      report.disabled = true;
      fill(state);
      fill(results.hidden ? state : remarks, problem(error));
    }
  });

  function changed() {
    retyped = true;
    refresh();
  }

  function analyse(range) {
    const chosen = Object.fromEntries(
      pickers.filter(([, { value }]) => value).map(([role, { value }]) => [role, value]),
    );
    automatic.disabled = !chosen.mode;
    if (chosen.mode && given(automatic)) chosen.auto = given(automatic);
    const ready = chosen.pv && chosen.op;
    signals = ready ? { ...chosen, from_s: range?.[0], to_s: range?.[1] } : null;
    [results.hidden, report.disabled, widen.hidden] = [true, true, !range];
    history.replaceState(null, "", `#/runs/${id}/loop?${new URLSearchParams(chosen)}`);
    fill(
      state,
      empty(ready ? "Analysing the loop…" : "Choose PV and OP, and SP if it was logged."),
    );
    comparison.reset();
    refresh();
  }

  fill(
    root,
    heading(
      "Tune a loop",
      link(`/runs/${id}`, `Run ${id}`, run.name && `, ${run.name}`),
      h("div.actions", report),
    ),
    failure,
    h(
      "section.card",
      { "aria-label": "Signals" },
      h(
        "div.fields.even",
        { onchange: () => analyse(null) },
        pickers.map(([role, control]) => field(ROLES[role], control)),
        field("Automatic modes", automatic),
      ),
      state,
    ),
    results,
  );
  analyse(null);
}
