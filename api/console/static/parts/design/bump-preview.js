// What a bump test would do, in plain words. A `design` is as in preview.js, with its `request`.
import { facts, h, notice, warnings } from "../../lib/dom.js";
import { duration, quantity, span } from "../../lib/format.js";
import { GRADES } from "../model/channels.js";
import { tripsText } from "./preview.js";

const NONE_EARLIER =
  "No stored model of these signals meets the goal, so as things stand this is a full test.";

const listed = (items) =>
  h(
    "ul",
    items.map((item) => h("li", item)),
  );

export function bumpFacts({ preview }) {
  return facts([
    ["Duration", h("strong", `at most ${duration(preview.duration_s)}`)],
    ["Sample time", duration(preview.interval_s)],
    ["Takes over", preview.take_over.join(", ")],
  ]);
}

function moveText({ name, unit, found, low, high }, move) {
  const most = h("strong", `${name} by at most ±${quantity(move, unit)}`);
  if (found === null) return [most, " from the value found, which cannot be read now"];
  const range = span({ low, high }, unit);
  return [most, ": ", h("span.whole", range), ", as the plant stands now"];
}

function bandText({ name, unit, trip_low: low, trip_high: high }, band) {
  if (band) return `${name} within ±${quantity(band, unit)} of the value found`;
  return (low ?? high) !== null && `${name} clear of its trip limits`;
}

export function bumpSteps(design) {
  const { request, preview, plant } = design;
  const moves = preview.inputs
    .filter(({ name }) => name in request.moves)
    .map((input) => moveText(input, request.moves[input.name]));
  const outputs = plant.outputs.filter(({ name }) => request.outputs.includes(name));
  const bands = outputs.map((each) => bandText(each, request.bands[each.name])).filter(Boolean);
  const free = outputs.filter((each) => !bandText(each, request.bands[each.name]));
  const goal = `the model has grade ${request.goal} (${GRADES[request.goal]})`;
  const { earlier } = preview;
  const opening = earlier
    ? `It makes the steps that best check model ${earlier}`
    : "It makes small steps first, and then those that tell most about the plant";
  const steps = [
    "It watches the plant, to measure its noise.",
    [`${opening}. It moves`, listed(moves)],
    [
      bands.length > 0 && ["It aims to keep", listed(bands)],
      free.length > 0 &&
        `No band or trip limit is set for ${free.map(({ name }) => name).join(", ")}.`,
    ],
    [
      earlier && `It stops when model ${earlier} is confirmed. If the plant has changed, it stops `,
      earlier ? "when " : "It stops when ",
      `${goal}, or when the budget is spent.`,
    ],
    "It puts the inputs back where it found them, and fits the model.",
  ];
  return [
    h(
      "ol.steps",
      steps.map((step) => h("li", step)),
    ),
    request.from_last && !earlier && notice("warning", NONE_EARLIER),
    tripsText(design),
    warnings(preview.warnings),
  ];
}
