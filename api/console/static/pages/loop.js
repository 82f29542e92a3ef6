// A run as the trend of a control loop: what is wrong with it, and better settings.
import { download, get } from "../lib/api.js";
import { empty, facts, fill, h, link, linkButton, notice, problem, warnings } from "../lib/dom.js";
import { count, duration, number, sentence, withUnit } from "../lib/format.js";
import { action, field, given, parseNumber, select, textBox } from "../lib/forms.js";
import { keepInAddress, remember } from "../lib/memory.js";
import { worded } from "../lib/remedies.js";
import { comparisonView, unitsNote } from "../parts/loop/comparison.js";
import { controllerFields } from "../parts/loop/controller-fields.js";
import { inTurn, oneAtATime } from "../parts/loop/in-turn.js";
import { clockOfLoop, loopTrend } from "../parts/loop/loop-trend.js";
import { likelyRoles, severalLoops } from "../parts/loop/roles.js";
import { valveView } from "../parts/loop/valve.js";
import { deadTimeCell, gainCell, gradeBadge, hasEffect, lagCell } from "../parts/model/channels.js";

const ROLES = {
  pv: "Process variable, PV",
  op: "Controller output, OP",
  sp: "Set point, SP",
  mode: "Mode",
  feedforward: "Feed forward from",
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

function controllerCell(controller) {
  if (!controller?.typed) return "none could be read from the trend";
  const fields = controller.typed.fields.filter(({ value }) => value);
  return [
    fields.map(({ name, value }) => `${name} ${number(value)}`).join(", "),
    h("small", `${fields.map(({ unit }) => unit).join("; ")}; ${controller.typed.action}`),
  ];
}

function findingsView(loop, clock) {
  const channel = loop.model?.channels[0];
  const cautions = (loop.model?.findings ?? []).filter(
    ({ code, grade_limit: limit }) => limit > "B" || code === "nonlinear",
  );
  const figures = facts([
    ["Controller found", controllerCell(loop.controller)],
    ["Harris index", loop.performance.harris_index?.toFixed(2)],
    channel && ["Model", gradeBadge(channel)],
    channel && ["Gain", gainCell(loop.model, channel)],
    channel && hasEffect(channel) && ["Time constant", lagCell(channel)],
    channel && hasEffect(channel) && ["Dead time", deadTimeCell(channel)],
  ]);
  figures.classList.add("figures");
  return [
    h("h2", loop.headline),
    [...loop.findings.filter(({ code }) => !ON_SETTINGS.includes(code)), ...cautions].map(said),
    [loop.cascade, loop.averaging, loop.feedforward].map(
      (design) => design && notice("normal", design.summary),
    ),
    figures,
    loop.findings.some(({ code }) => code.endsWith("stiction")) && valveView(loop, clock),
  ];
}

function usedView(loop, clock, zoomTo) {
  const stretch = ({ start_s: startS, end_s: endS, kind, size }) => {
    const [moved, { unit }] =
      kind === "set point" ? ["SP", loop.signals.pv] : ["OP", loop.signals.op];
    const when = clock?.text(startS).slice(0, 16) ?? duration(startS);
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
      clock && `Times are in ${clock.name}. `,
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
  // Spans and settings belong to one loop of the run.
  const key = JSON.stringify(["loop", id, likely.pv]);
  const pickers = Object.keys(ROLES).map((role) => {
    const none = ["", { pv: "choose one", op: "choose one", feedforward: "none" }[role] ?? "not logged"];
    const choices = role === "mode" ? modes : names;
    return [role, select([none, ...choices], { value: likely[role] ?? "" })];
  });
  const automatic = textBox({ value: likely.auto ?? "", placeholder: "such as 1,2 or AUTO,CAS" });
  const inner = textBox({ value: likely.inner ?? "", placeholder: "its name, in a cascade" });
  const swing = textBox({ inputMode: "decimal" });
  const [verdict, used, failure] = [h("div"), h("div"), h("div")];
  const [state, remarks] = [0, 1].map(() => h("div.below", { role: "status" }));
  const [controller, comparison] = [controllerFields(signal), comparisonView(`${key} terms`)];
  const whole = h("button", { onclick: () => trend.zoomTo(null) }, "Show all");
  const narrow = h("button", { onclick: () => analyse(trend.zoomed()) }, "Analyse this range");
  const widen = h("button", { onclick: () => analyse(null) }, "Analyse all again");
  const trend = loopTrend(id, signal, (range) => {
    whole.disabled = narrow.disabled = !range;
  });
  let [signals, drawnFor] = [null, null];
  const asked = () => ({
    ...signals,
    ...controller.read(),
    ...comparison.read(),
    averaging: given(swing) && parseNumber(swing.value, "Allowed swing"),
  });
  const described = h(
    "div",
    { oninput: comparison.reset },
    controller.element,
    h("div.fields", field("Allowed swing", swing, "for a surge level, ± PV")),
  );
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
      { "aria-label": "Settings", oninput: () => refresh() },
      h("h2", "Your controller"),
      described,
      remarks,
      settings,
    ),
  );

  function show(loop) {
    const clock = clockOfLoop(loop);
    const tuned = loop.tuning?.loops[0];
    const own = loop.findings.filter(({ code }) => ON_SETTINGS.includes(code));
    results.hidden = report.disabled = false;
    settings.hidden = !tuned;
    fill(verdict, findingsView(loop, clock));
    fill(used, usedView(loop, clock, trend.zoomTo));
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
      settings.classList.toggle("stale", sent === known);
      const drawn = { ...known, op_span: sent.op_span };
      if (drawnFor !== JSON.stringify(drawn)) await trend.show(loop, drawn);
      drawnFor = JSON.stringify(drawn);
      if (sent === known) refresh();
    } catch (error) {
      if (signal.aborted || !isNewest()) return;
      // Settings for other choices must not pass for these.
      settings.classList.add("stale");
      report.disabled = true;
      fill(state);
      fill(results.hidden ? state : remarks, problem(error));
    }
  });

  function analyse(range) {
    const chosen = Object.fromEntries(
      pickers.filter(([, { value }]) => value).map(([role, { value }]) => [role, value]),
    );
    automatic.disabled = !chosen.mode;
    if (chosen.mode && given(automatic)) chosen.auto = given(automatic);
    if (given(inner)) chosen.inner = given(inner);
    const ready = chosen.pv && chosen.op;
    signals = ready ? { ...chosen, from_s: range?.[0], to_s: range?.[1] } : null;
    [results.hidden, report.disabled, widen.hidden] = [true, true, !range];
    keepInAddress(chosen);
    if (chosen.pv && chosen.pv !== likely.pv) {
      // Another PV is another loop, with spans and settings of its own.
      dispatchEvent(new Event("hashchange"));
      return;
    }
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
      h("div.actions", severalLoops(names) && linkButton(`/runs/${id}/loops`, "All loops"), report),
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
        field("Inner loop", inner),
      ),
      state,
    ),
    results,
  );
  remember(described, key);
  analyse(null);
}
