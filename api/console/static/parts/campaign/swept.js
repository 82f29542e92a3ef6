// What a sweep found: each channel's gain and time constant against the operating point.
import { h, link, table } from "../../lib/dom.js";
import { number } from "../../lib/format.js";
import { channelName, gainAt, gradeBadge, lagCell } from "../model/channels.js";

const levels = (at) =>
  Object.entries(at)
    .map(([name, level]) => `${name} = ${number(level, 6)}`)
    .join(", ");

/** The table of the newest round that has any. `plantOf` gives a step's plant. */
export function sweptTable(rounds, plantOf) {
  const round = rounds.find(({ sweep }) => sweep.length);
  if (!round) return null;
  const rows = round.sweep.map((model) => [
    link(`/models/${model.identification}`, channelName(model)),
    levels(model.at),
    gradeBadge(model),
    gainAt(plantOf(model), model),
    lagCell(model),
  ]);
  return [
    h("h3.apart", `Round ${round.round}, against the operating point`),
    table(["Channel", "Operating point", "Grade", "Gain", "Time constant"], rows),
  ];
}
