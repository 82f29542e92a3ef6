// PI and PID settings for one channel of a model, with their margins.
import { empty, facts, fill, flagged, h, notice, problem, table, warnings } from "../../lib/dom.js";
import { duration, labelled, MISSING, number, sentence, significant } from "../../lib/format.js";
import { field, parseNumber, select, textBox } from "../../lib/forms.js";
import { remember } from "../../lib/memory.js";
import { newestOnly } from "../../lib/poll.js";
import { findingTexts } from "../../lib/remedies.js";
import { comparisonView, unitsNote } from "../loop/comparison.js";
import { controllerFields } from "../loop/controller-fields.js";
import { channelName, gradeText } from "./channels.js";
import { derived } from "./derived.js";
import { gainSchedule } from "./gain-curve.js";

const RULES = {
  simc: ["SIMC", "SIMC: tight, for disturbances"],
  lambda: ["lambda", "Lambda: smooth"],
};
const UNITS = { s: 1, min: 60 };
// Above this the service warns too.
const HIGHEST_PEAK = 2;

const figure = (value) => (Number.isFinite(value) ? significant(value, 3) : MISSING);

function settingsRows({ gain_unit: gain }, parallel, unit) {
  const size = UNITS[unit];
  const derivative = (read) => (own) => (own.type === "PID" ? read(own) : null);
  const rows = parallel
    ? [
        [labelled("Kp", gain), (own) => own.parallel.kp],
        [
          labelled("Ki", gain ? `${gain}, per ${unit}` : `1/${unit}`),
          (own) => own.parallel.ki_per_s * size,
        ],
        [
          labelled("Kd", gain ? `${gain}, × ${unit}` : unit),
          derivative((own) => own.parallel.kd_s / size),
        ],
      ]
    : [
        [labelled("Kc", gain), (own) => own.standard.kc],
        [labelled("Ti", unit), (own) => own.standard.ti_s / size],
        [labelled("Td", unit), derivative((own) => own.standard.td_s / size)],
      ];
  const filter = derivative((own) => own.derivative_filter_s / size);
  return [
    ...rows.map(([label, read]) => [label, (own) => h("strong", figure(read(own)))]),
    [labelled("Derivative filter", unit), (own) => figure(filter(own))],
  ];
}

function typedRows({ typed }) {
  return typed.fields.map(({ name, unit }, index) => [
    labelled(name, unit),
    (own) => h("strong", figure(own.typed.fields[index].value || null)),
  ]);
}

function marginRows(unit) {
  const time = (seconds) => figure(seconds && seconds / UNITS[unit]);
  const worst = ({ worst_sensitivity_peak: peak }) =>
    peak > HIGHEST_PEAK ? flagged("warning", figure(peak)) : figure(peak);
  return [
    [
      labelled("Closed-loop time", unit),
      (own) => [time(own.closed_loop_s), own.slowed && h("small", "slowed, for robustness")],
    ],
    ["Gain margin", (own) => figure(own.gain_margin)],
    ["Phase margin [°]", (own) => figure(own.phase_margin_deg)],
    [labelled("Delay margin", unit), (own) => time(own.delay_margin_s)],
    ["Sensitivity peak, Ms", (own) => figure(own.sensitivity_peak)],
    ["Worst-case Ms", worst],
  ];
}

function loopView(loop, { rule, parallel, unit, typed }) {
  if (loop.refused) return notice("warning", h("strong", "No settings: "), loop.refused);
  const controllers = loop.controllers.filter((own) => own.rule === rule);
  const findings = loop.findings.filter(({ values }) => (values.rule ?? rule) === rule);
  const texts = findingTexts({ findings });
  const columns = (title, rows) =>
    table(
      [title, ...controllers.map(({ type }) => `${type}#`)],
      rows.map(([label, cell]) => [label, ...controllers.map(cell)]),
    );
  const direct = loop.action === "direct";
  const law = parallel ? "OP = Kp e + Ki ∫e dt + Kd de/dt" : "OP = Kc (e + ∫e dt / Ti + Td de/dt)";
  return [
    warnings(texts.map(sentence)),
    controllers.length > 0 && [
      unitsNote(loop.form),
      facts([
        [
          "Action",
          `${sentence(typed ? controllers[0].typed.action : loop.action)}: ${loop.input} ${direct ? "rises" : "falls"} when ${loop.output} rises`,
        ],
        ["Scan time", duration(loop.interval_s)],
        ["Relative gain (RGA)", loop.relative_gain !== null && number(loop.relative_gain, 3)],
      ]),
      h(
        "div.columns.apart",
        columns("Settings", typed ? typedRows(controllers[0]) : settingsRows(loop, parallel, unit)),
        columns("Margins", marginRows(unit)),
      ),
      h(
        "p.quiet",
        `${typed ? loop.form.equation : law}, with e = SP − ${loop.output}. `,
        direct &&
          !typed &&
          "If the controller has an action switch, set it to direct and leave out the minus signs. ",
        "A sensitivity peak of 1.2 to 1.7 is usual.",
      ),
      gainSchedule(loop),
    ],
  ];
}

/** Spans, times and present settings belong to one loop, so each channel has a form of its own. */
function channelTuning(fit, { input, output }, signal) {
  const rule = select(Object.entries(RULES).map(([name, [, label]]) => [name, label]));
  const [controller, comparison] = [controllerFields(signal), comparisonView()];
  const compared = h(
    "div.current",
    { hidden: true },
    h("h3", "Present against new"),
    comparison.element,
  );
  const unit = () => (controller.choices().time === "seconds" ? "s" : "min");
  const [closedLoop, interval] = ["automatic", "the model's"].map((placeholder) =>
    textBox({ placeholder, inputMode: "decimal" }),
  );
  const times = [
    ["Closed-loop time", closedLoop],
    ["Scan time", interval],
  ];
  const units = times.map(() => h("span"));
  const result = h("div.tuning", { role: "status" });

  function seconds([label, box]) {
    if (!box.value.trim()) return null;
    const value = parseNumber(box.value, label);
    if (!(value > 0)) throw new Error(`${label}: it must be above zero.`);
    return value * UNITS[unit()];
  }

  const load = newestOnly(signal, async (current) => {
    try {
      const [closed_loop_s, interval_s] = times.map(seconds);
      const known = controller.read();
      const chosen = known.current && comparison.read();
      const query = { input, output, closed_loop_s, interval_s, ...known, ...chosen };
      const [loop] = (await derived(fit.id, "tuning", query, current)).loops;
      if (current.aborted) return;
      const { generic, form, time } = controller.choices();
      const typed = !generic || Boolean(known.pv_span) || form === "series" || time === "repeats";
      const view = { rule: rule.value, parallel: form === "parallel", unit: unit(), typed };
      fill(result, loopView(loop, view));
      controller.label(loop.form);
      compared.hidden = !loop.comparison;
      compared.classList.remove("stale");
      if (loop.comparison) comparison.show(loop);
    } catch (error) {
      if (current.aborted) return;
      fill(result, problem(error));
      compared.classList.add("stale");
    }
    if (!current.aborted) result.style.minHeight = "";
  });

  // Settings for other choices must not stay on the screen, and the page must not jump.
  function changed(event) {
    for (const each of units) fill(each, ` [${unit()}]`);
    comparison.reset();
    compared.classList.add("stale");
    result.style.minHeight = `${result.offsetHeight}px`;
    fill(result, empty("Working out the settings…"));
    load(event);
  }

  changed();
  compared.oninput = load;
  const fields = h(
    "div.filters",
    { oninput: changed },
    h(
      "div.fields",
      field("Rule", rule),
      times.map(([label, box], index) => field([label, units[index]], box)),
    ),
    controller.element,
  );
  remember(fields, JSON.stringify(["tuning", fit.run, input, output]));
  return h("div", fields, result, compared);
}

/** Returns the card, with `choose(channel)`. Its user's choice of channel goes to `onchoose`. */
export function tuning(fit, signal, first = fit.result.channels[0], onchoose) {
  const { channels } = fit.result;
  const [body, forms] = [h("div"), new Map()];
  const choice = select(
    channels.map((each, index) => [index, `${channelName(each)}, ${gradeText(each)}`]),
    { onchange: () => onchoose(channels[choice.value]) },
  );
  const chooser = channels.length > 1 && h("div.fields", field("Channel", choice));
  const card = h("section.card", { "aria-label": "PID tuning" }, h("h2", "PID tuning"), chooser, body);
  card.choose = (channel) => {
    choice.value = channels.indexOf(channel);
    if (!forms.has(channel)) forms.set(channel, channelTuning(fit, channel, signal));
    fill(body, forms.get(channel));
  };
  card.choose(first);
  return card;
}
