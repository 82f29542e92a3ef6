// The gain of a model with several inputs and outputs, direction by direction.
import { flagged, h, table } from "../../lib/dom.js";
import { number } from "../../lib/format.js";
import { gainText } from "./channels.js";

const weights = (signals, direction) =>
  signals.map(({ name }, index) =>
    h("div", `${name} ${direction[index] < 0 ? "−" : "+"}${Math.abs(direction[index]).toFixed(4)}`),
  );

export function directionsCard({ directions, inputs, outputs }) {
  if (!directions) return null;
  const rows = directions.singular_values.map((own) => [
    weights(inputs.filter(({ role }) => role !== "DV"), own.input_direction),
    weights(outputs, own.output_direction),
    gainText(own, ""),
    own.verdict === "good" ? own.verdict : flagged("warning", own.verdict),
  ]);
  const scaled = Object.values(directions.scale).some((size) => size !== 1);
  const { value, low, high } = directions.condition_number;
  const end = (figure) => (figure === null ? "no limit" : number(figure, 3));
  return h(
    "section.card",
    h("h2", "Gain directions"),
    table(["Input direction", "Output direction", "Singular value", "Fit"], rows),
    h(
      "p.quiet",
      `In ${scaled ? "scaled" : "the signals' own"} units. Condition number: ${end(value)} (${end(low)} to ${end(high)}).`,
    ),
  );
}
