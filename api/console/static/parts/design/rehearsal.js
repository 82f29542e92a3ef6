// The offer to try a planned test on a model's likely plants, and what it did on them.
import { post } from "../../lib/api.js";
import { empty, facts, fill, h, table } from "../../lib/dom.js";
import { duration } from "../../lib/format.js";
import { action } from "../../lib/forms.js";

const between = (low, high) => (low === high ? low : `${low} to ${high}`);

function outcome(expected) {
  const { plants, channels } = expected;
  const among = (share) => (share === null ? null : `${Math.round(share * plants)} of ${plants}`);
  return [
    facts([
      ["Likely time", between(duration(expected.shortest_s), duration(expected.longest_s))],
      ["Met the goal", among(expected.goal_met)],
      ["Left a band", among(expected.left_band)],
      ["Tripped", among(expected.tripped)],
    ]),
    table(
      ["Channel", "Likely grade"],
      channels.map((each) => [`${each.input} → ${each.output}`, between(each.best, each.worst)]),
    ),
  ];
}

/** Nothing, unless the plant has a model of the design's signals. */
export function rehearsal({ experiment, preview }, signal) {
  if (!preview.can_rehearse) return null;
  const [result, failure] = [h("div"), h("div")];
  const model = preview.rehearsal_model ? `model ${preview.rehearsal_model}` : "the twin's model";

  async function rehearse() {
    fill(result, empty("Rehearsing. This can take some minutes."));
    try {
      fill(result, outcome(await post("/rehearsals", { json: experiment, signal })));
    } catch (error) {
      fill(result);
      throw error;
    }
  }

  return h(
    "div",
    { role: "group", "aria-label": "Rehearsal" },
    h("h3", "Rehearsal"),
    h("p", `Try this test on likely plants of ${model}. Nothing moves, and nothing is stored.`),
    h("p", action("Rehearse", failure, rehearse)),
    result,
    failure,
  );
}
