// What a test would do, before anything moves. A `design` is an `experiment`, the `plant` that it
// is for, and the service's `preview` of it.
import { facts, h, table, warnings } from "../../lib/dom.js";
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
    ["Duration", h("strong", most + duration(preview.duration_s))],
    ["Samples", `${most}${count(preview.samples)}, every ${duration(preview.interval_s)}`],
    ["Settling first", preview.settle_s > 0 && duration(preview.settle_s)],
  ]);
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
      h("small", `limits ${inputLimits(named(plant.inputs, input.name))}`),
    ],
    range ? "adaptive" : fixed,
  ];
}

export function previewLimits(design) {
  const { experiment, preview, plant } = design;
  const moved = preview.inputs.map((input) => inputRow(input, design));
  const bands = Object.entries(experiment.adapt?.outputs ?? {}).map(
    ([name, band]) => `${name} from ${span(band, named(plant.outputs, name).unit)}`,
  );
  const guards = plant.outputs
    .filter(tripLimits)
    .map((output) => withUnit(`${output.name} ${tripLimits(output)}`, output.unit));
  return [
    moved.length
      ? table(["Input", "Range", "Moves"], moved)
      : h("p", "No input moves. The run only logs."),
    bands.length > 0 &&
      h(
        "p",
        withFullStop(`It aims to keep ${bands.join(", and ")}`),
        " Leaving a band shrinks the moves, and trips nothing.",
      ),
    guards.length > 0 &&
      h("p", withFullStop(guards.join("; ")), " A trip sends every input to its safe value."),
    warnings(preview.warnings),
  ];
}

export function previewFigure({ experiment: { adapt }, preview, plant }) {
  const listed = Math.max(...preview.inputs.map((input) => input.preview.length));
  const shown = adapt ? preview.samples : listed;
  const unit = timeUnit(shown * preview.interval_s);
  const timeOf = (tick) => (tick * preview.interval_s) / unit.size;
  const xRange = [0, timeOf(shown)];
  const panels = preview.inputs.map((input) => {
    const [{ min, max }, range] = [named(plant.inputs, input.name), adapt?.inputs[input.name]];
    const y = [...input.preview, input.preview.at(-1)];
    const x = y.map((_, tick) => timeOf(tick)).with(-1, xRange[1]);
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
