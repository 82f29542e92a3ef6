// Whether a campaign's model has moved from that of its first round.
import { badge, h, link } from "../../lib/dom.js";
import { duration, number } from "../../lib/format.js";

const NAMES = { gain: "gain", time_constant_s: "time constant", early_response: "early response", response_time_s: "lags and dead time" };

const EARLY =
  "The early response is the step response at about a quarter of the slowest time constant. A test pins it down far better than the gain, so it shows a change first.";

/** Say what "early response" means, if any of these models' cells names it. */
export const driftNote = (models) =>
  models.some(({ drift }) => drift?.moved.some(({ what }) => what === "early_response")) &&
  h("p.quiet", EARLY);

export function driftCell(drift) {
  if (!drift) return h("span.quiet", "not compared");
  const baseline = h("span.whole", link(`/models/${drift.baseline}`, `model ${drift.baseline}`));
  if (!drift.flag) return h("span.quiet", "none since ", baseline);
  const moved = drift.moved.map(({ what, was, now }) => {
    const show = what.endsWith("_s") ? duration : (value) => number(value, 3);
    return h("small", `${NAMES[what] ?? what} `, h("span.whole", `${show(was)} → ${show(now)}`));
  });
  return [badge("warning", "Drifted"), " ", h("span.whole", "since ", baseline), moved];
}
