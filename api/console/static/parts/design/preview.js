// What a test would do, before anything moves. A `design` is an `experiment`, the `plant` that it
// is for, and the service's `preview` of it.
import { facts, flagged, h, table, warnings } from "../../lib/dom.js";
import {
  count,
  duration,
  inputLimits,
  number,
  quantity,
  span,
  timeUnit,
  tripLimits,
  withFullStop,
  withUnit,
} from "../../lib/format.js";
import { paddedRange } from "../../plot/scales.js";

const named = (signals, name) => signals.find((each) => each.name === name);

export function previewFacts({ experiment, preview }) {
  const most = experiment.adapt ? "at most " : "";
  return facts([
    ["Duration", h("strong", (experiment.steady ? "at most " : most) + duration(preview.duration_s))],
    ["Samples", `${most}${count(preview.samples)}, every ${duration(preview.interval_s)}`],
    ["Settling first", preview.settle_s > 0 && duration(preview.settle_s)],
    ["Steady state", preview.steady_timeout_s && `up to ${duration(preview.steady_timeout_s)}`],
    ["Takes over", preview.take_over.join(", ")],
  ]);
}

const signed = (value, unit) => `${value > 0 ? "+" : ""}${quantity(value, unit)}`;

/** From where the input stands, which may be far from every level of the test. */
function firstMove({ first_move, first_level, found, relative, ramped, unit }) {
  const to = `to ${quantity(first_level, unit)}`;
  if (first_move === null) return [flagged("warning", "unknown"), h("small", `${to}, from anywhere`)];
  if (!first_move) return "none";
  const from = relative ? "from the value found" : `from ${number(found, 6)} ${to}`;
  return [h("strong.whole", signed(first_move, unit)), h("small", from, ramped && ", as a ramp")];
}

function inputRow(input, { experiment, plant }) {
  // The service previews an adaptive test's first moves, but it may use all of its range.
  const range = experiment.adapt?.inputs[input.name];
  const fixed = input.moves
    ? [count(input.moves), h("small.whole", `up to ${quantity(input.largest_move, input.unit)}`)]
    : "none";
  return [
    [input.name, h("small", input.signal)],
    [
      h("span.whole", span(range ?? input, input.unit)),
      input.relative && h("small", "from the value found"),
      h("small", `limits ${inputLimits(named(plant.inputs, input.name))}`),
    ],
    firstMove(input),
    range ? "adaptive" : fixed,
  ];
}

export function tripsText({ preview, plant }) {
  const guards = plant.outputs
    .filter(tripLimits)
    .map((output) => withUnit(`${output.name} ${tripLimits(output)}`, output.unit));
  const outcome = preview.inputs.length ? "sends every input to its safe value" : "ends the log";
  return guards.length > 0 && h("p", withFullStop(guards.join("; ")), ` A trip ${outcome}.`);
}

export function previewLimits(design) {
  const { experiment, preview, plant } = design;
  const moved = preview.inputs.map((input) => inputRow(input, design));
  const bands = Object.entries(experiment.adapt?.outputs ?? {}).map(
    ([name, band]) => `${name} from ${span(band, named(plant.outputs, name).unit)}`,
  );
  return [
    moved.length
      ? table(["Input (MV)", "Range", "First move", "Moves"], moved)
      : h("p", "No input moves. The run only logs."),
    bands.length > 0 &&
      h(
        "p",
        withFullStop(`It aims to keep ${bands.join(", and ")}`),
        " Leaving a band shrinks the moves, and trips nothing.",
      ),
    tripsText(design),
    warnings(preview.warnings),
  ];
}

export function previewFigure({ experiment: { adapt }, preview, plant }) {
  const listed = Math.max(...preview.inputs.map((input) => input.preview.length));
  const shown = adapt ? preview.samples : listed;
  const unit = timeUnit(shown * preview.interval_s);
  const timeOf = (tick) => (tick * preview.interval_s) / unit.size;
  // With room before the start, for the first move.
  const xRange = [-0.04 * timeOf(shown), timeOf(shown)];
  const panels = preview.inputs.map((input) => {
    const [{ min, max }, range] = [named(plant.inputs, input.name), adapt?.inputs[input.name]];
    const levels = [...input.preview, input.preview.at(-1)];
    const times = levels.map((_, tick) => timeOf(tick)).with(-1, xRange[1]);
    const start = input.relative ? 0 : input.found;
    const [x, y] = start === null ? [times, levels] : [[xRange[0], ...times], [start, ...levels]];
    if (input.relative) {
      const title = `${input.name} · change from the value found`;
      return { title, unit: input.unit, traces: [{ x, y, held: true }] };
    }
    const trace = range
      ? { x: xRange, low: [range.low, range.low], high: [range.high, range.high] }
      : { x, y, held: true };
    return {
      title: range ? `${input.name} · anywhere in the shaded range` : input.name,
      unit: input.unit,
      traces: [trace],
      levels: Object.entries({ min, max }).map(([word, value]) => ({
        value,
        text: `${word} ${number(value, 6)}`,
      })),
      range: paddedRange([min, max]),
    };
  });
  return {
    panels,
    panelPx: panels.length > 1 ? 110 : 170,
    xTitle: shown < preview.samples ? `time of the first ${count(shown)} samples` : "time",
    xUnit: unit.name,
    xRange,
  };
}
