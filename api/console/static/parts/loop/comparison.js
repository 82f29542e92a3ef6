// The present settings against new ones, with a slider for the speed and boxes to edit them.
import { fill, flagged, h, notice, table } from "../../lib/dom.js";
import { duration, labelled, MISSING, number, timeUnit, withUnit } from "../../lib/format.js";
import { field, select } from "../../lib/forms.js";
import { remember } from "../../lib/memory.js";
import { figureBox, legend } from "../../plot/figure.js";
import { paddedRange } from "../../plot/scales.js";
import { settingBoxes } from "./controller-fields.js";

// Above this the service warns too.
const HIGHEST_PEAK = 2;
const LOOKS = { Present: { dash: "9 5" }, New: { tone: "focus" } };
const STEPS = { setpoint: "Set-point step", load: "Load step" };

const figure = (value) => number(value, 3);

/** Say in what units the gains are. Without a span, that is a warning. */
export const unitsNote = (form) =>
  form.lacks_span
    ? notice("warning", h("strong", "Check the units. "), form.note)
    : h("p.quiet", form.note);

function sidesOf({ current, proposed }) {
  return Object.entries({ Present: current, New: proposed }).filter(([, side]) => side);
}

function worst({ worst_sensitivity_peak: peak }) {
  if (peak === null) return flagged("alarm", "unstable");
  return peak > HIGHEST_PEAK ? flagged("warning", figure(peak)) : figure(peak);
}

function tables({ comparison, input_unit: op, output_unit: pv }) {
  const sides = sidesOf(comparison);
  const time = timeUnit(comparison.proposed.load.time_s.at(-1));
  const columns = (title, rows) =>
    table(
      [
        title,
        ...sides.map(([name, { source }]) => `${name}${source === "found" ? ", as found" : ""}#`),
      ],
      rows.map(([label, cell]) => [label, ...sides.map(([, side]) => cell(side))]),
    );
  const settings = comparison.proposed.typed.fields.map(({ name, unit }, index) => [
    labelled(name, unit),
    ({ typed }) =>
      h("strong", typed.fields[index].value ? figure(typed.fields[index].value) : "off"),
  ]);
  const outcome = (step, name) => [
    [`${name}: settling time`, (side) => duration(side[step].settling_s)],
    [
      labelled(`${name}: IAE`, `${pv || "PV units"} × ${time.name}`),
      (side) => figure(side[step].iae && side[step].iae / time.size),
    ],
    [labelled(`${name}: valve travel`, op), (side) => figure(side[step].travel)],
  ];
  return [
    columns("To enter", [
      ...settings,
      ["Action", ({ typed }) => h("span.wraps", typed.action)],
      ["Gain margin", (side) => figure(side.gain_margin)],
      ["Phase margin [°]", (side) => figure(side.phase_margin_deg)],
      ["Sensitivity peak, Ms", (side) => figure(side.sensitivity_peak)],
      ["Worst-case Ms", worst],
    ]),
    columns("Predicted", [
      ["SP step: overshoot [%]", (side) => side.setpoint.overshoot_percent?.toFixed(0) ?? MISSING],
      ...outcome("setpoint", "SP step"),
      [labelled("Load step: peak error", pv), (side) => figure(side.load.peak)],
      ...outcome("load", "Load step"),
    ]),
  ];
}

function responseFigure({ comparison, input_unit: op, output_unit: pv }, step) {
  const sides = sidesOf(comparison);
  const endS = comparison.proposed[step].time_s.at(-1);
  const unit = timeUnit(endS);
  const stable = sides.filter(([, side]) => side.stable);

  function panel(title, key, ownUnit) {
    const traces = sides.map(([name, side]) => {
      const { time_s: times, low, high, [key]: y } = side[step];
      const banded = key === "pv" && side.worst_sensitivity_peak !== null;
      const x = times.map((seconds) => seconds / unit.size);
      return {
        name: `${name} ${key.toUpperCase()}`,
        x,
        y,
        ...LOOKS[name],
        ...(banded && { low, high }),
      };
    });
    // An unstable response leaves the picture, and does not flatten the other.
    const leading = traces.filter((_, index) => sides[index][1].stable || !stable.length);
    const [low, high] = paddedRange([0, ...leading.flatMap(({ y }) => y)]);
    const more = (high - low) * (leading.length < traces.length ? 0.7 : 0.05);
    return { title, unit: ownUnit, traces, range: [low - more, high + more] };
  }

  const size =
    step === "load"
      ? `${withUnit(figure(comparison.load), op)} of OP`
      : withUnit(figure(comparison.step), pv);
  const level = { value: step === "load" ? 0 : comparison.step, text: "SP" };
  return {
    panels: [
      { ...panel(`${STEPS[step]} of ${size}: change of PV`, "pv", pv), levels: [level] },
      panel("Change of OP", "op", op),
    ],
    panelPx: 130,
    xTitle: "time",
    xUnit: unit.name,
    xRange: [0, endS / unit.size],
  };
}

/** Returns `element`, `read()` for a query, `reset()`, and `show(loop)` for a tuned loop. */
export function comparisonView(key) {
  const speed = h("input", { type: "range", min: 0, max: 1, step: 0.01 });
  const type = select(["PI", "PID"], { className: "slim" });
  const edits = settingBoxes("New");
  const [numbers, legendBox, note] = [h("div.columns.apart"), h("div"), h("p.quiet")];
  const figures = Object.keys(STEPS).map((step) => [
    step,
    figureBox(`${STEPS[step]}, with the present and the new settings`),
  ]);
  let [slid, edited] = [false, false];
  // These run before the listeners of whatever holds the view, since events rise.
  const oninput = ({ target }) => {
    slid ||= target === speed;
    edited = target.type === "text";
  };
  const terms = field("Terms", type);
  const controls = h(
    "div.fields",
    { oninput },
    field("Speed, from robust to fast", speed),
    terms,
    edits.fields,
  );
  const element = h(
    "div",
    { role: "group", "aria-label": "Present against new settings" },
    controls,
    h(
      "div.columns",
      figures.map(([, box]) => box),
    ),
    legendBox,
    numbers,
    note,
  );
  if (key) remember(terms, key);
  return {
    element,
    read: () => ({
      speed: slid ? speed.value : undefined,
      type: type.value,
      proposed: edited ? edits.read() : undefined,
    }),
    /** Edited numbers mean something else under another form or span, so they are dropped. */
    reset() {
      edited = false;
    },
    show(loop) {
      const { proposed, setpoint_weight: weight } = loop.comparison;
      edits.label(proposed.typed.fields);
      if (!edited) edits.set(proposed.typed.fields.map(({ value }) => value));
      if (!slid && Number.isFinite(proposed.speed)) speed.value = proposed.speed;
      for (const [step, box] of figures) box.draw(responseFigure(loop, step));
      fill(legendBox, legend(sidesOf(loop.comparison).map(([name]) => ({ name, ...LOOKS[name] }))));
      fill(numbers, tables(loop));
      const acts = { 0: "PV alone", 1: "the error" }[weight] ?? `PV and ${number(weight, 2)} of SP`;
      fill(
        note,
        `${loop.form.equation}, with proportional action on ${acts}. `,
        "Settings have no sign: e is SP − PV under reverse action, and PV − SP under direct. ",
        "The shading is the 95 % confidence band. Nothing is written to a controller.",
      );
    },
  };
}
