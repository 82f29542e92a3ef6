// A campaign's steps, each with the levels that it takes its inputs to.
import { h, table } from "../../lib/dom.js";
import { duration, number, span, withUnit } from "../../lib/format.js";
import { kindTag } from "../states.js";

function levelsText(move, unit) {
  const levels = move.levels ?? [move.base, move.level].filter(Number.isFinite);
  const listed = withUnit(levels.map((level) => number(level, 6)).join(", "), unit);
  return `${"low" in move ? span(move, unit) : listed}${move.relative ? " from the value found" : ""}`;
}

function movesOf({ excite = {}, along = {}, adapt, hold = {} }, plant) {
  const unitOf = (input) => plant?.inputs?.find(({ name }) => name === input)?.unit;
  const moved = ([name, move]) => [name, `${move.signal ?? "adaptive"}, ${levelsText(move, unitOf(name))}`];
  return [
    ...Object.entries({ ...excite, ...adapt?.inputs }).map(moved),
    ...Object.values(along).flatMap(({ direction, move }) =>
      Object.entries(direction).map(([name, weight]) => [name, `plus ${number(weight)} × ${move.signal}, ${levelsText(move)}`]),
    ),
    ...Object.entries(hold).map(([name, level]) => [
      name,
      `held at ${withUnit(number(level, 6), unitOf(name))}`,
    ]),
  ];
}

/**
 * A step has its `experiment`, `duration_s`, and its `plant`'s kind and inputs. `swept` names an
 * input whose level a sweep sets instead, and `last(step, index)` makes a last cell.
 */
export function stepsTable(steps, { swept, last }) {
  const rows = steps.map((step, index) => [
    index + 1,
    [kindTag(step.plant.kind), " ", step.experiment.plant, h("small", step.experiment.name)],
    movesOf(step.experiment, step.plant)
      .filter(([name]) => name !== swept)
      .map((move) => h("div", move.join(": "))),
    [step.experiment.adapt && "at most ", duration(step.duration_s)],
    last?.(step, index),
  ]);
  return table(["Step", "Plant", "Moves", "Duration#", "#"], rows);
}
