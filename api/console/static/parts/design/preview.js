// What a test would do, before anything moves.
import { facts, h, table, warnings } from "../../lib/dom.js";
import {
  count,
  duration,
  inputLimits,
  number,
  quantity,
  timeUnit,
  tripLimits,
  withUnit,
} from "../../lib/format.js";
import { paddedRange } from "../../plot/scales.js";

const specOf = (plant, name) => plant.inputs.find((input) => input.name === name);

export function previewFacts(preview) {
  return facts([
    ["Duration", h("strong", duration(preview.duration_s))],
    ["Samples", `${count(preview.samples)}, every ${duration(preview.interval_s)}`],
    ["Settling first", preview.settle_s > 0 && duration(preview.settle_s)],
  ]);
}

export function previewLimits(preview, plant) {
  const moved = preview.inputs.map((input) => [
    [input.name, h("small", input.signal)],
    [
      h(
        "span.whole",
        withUnit(
          input.low === input.high
            ? number(input.low, 6)
            : `${number(input.low, 6)} to ${number(input.high, 6)}`,
          input.unit,
        ),
      ),
      h("small", `limits ${inputLimits(specOf(plant, input.name))}`),
    ],
    input.moves
      ? [count(input.moves), h("small.whole", `up to ${quantity(input.largest_move, input.unit)}`)]
      : "none",
  ]);
  const guards = plant.outputs
    .filter(tripLimits)
    .map((output) => withUnit(`${output.name} ${tripLimits(output)}`, output.unit));
  return [
    moved.length
      ? table(["Input", "Range", "Moves"], moved)
      : h("p", "No input moves. The run only logs."),
    guards.length > 0 &&
      h("p", `${guards.join("; ")}. A trip sends every input to its safe value.`),
    warnings(preview.warnings),
  ];
}

export function previewFigure(preview, plant) {
  const shown = Math.max(...preview.inputs.map((input) => input.preview.length));
  const unit = timeUnit(shown * preview.interval_s);
  const panels = preview.inputs.map((input) => {
    const { min, max } = specOf(plant, input.name);
    const y = [...input.preview, input.preview.at(-1)];
    const x = y.map((_, tick) => (tick * preview.interval_s) / unit.size);
    const levels = [
      { value: min, text: `min ${number(min, 6)}` },
      { value: max, text: `max ${number(max, 6)}` },
    ];
    return {
      title: input.name,
      unit: input.unit,
      traces: [{ x, y, held: true }],
      levels,
      range: paddedRange([min, max]),
    };
  });
  const part = shown < preview.samples ? ` of the first ${count(shown)} samples` : "";
  return {
    panels,
    panelPx: panels.length > 1 ? 110 : 170,
    xTitle: `time${part}`,
    xUnit: unit.name,
    xRange: [0, (shown * preview.interval_s) / unit.size],
  };
}
