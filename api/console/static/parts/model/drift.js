// Whether a campaign's model has moved from that of its first round.
import { badge, h, link } from "../../lib/dom.js";
import { duration, MISSING, number } from "../../lib/format.js";

const NAMES = { gain: "gain", time_constant_s: "time constant", early_response: "early response" };

export function driftCell(drift) {
  if (!drift) return MISSING;
  const baseline = link(`/models/${drift.baseline}`, `model ${drift.baseline}`);
  if (!drift.flag) return h("span.quiet", "none since ", baseline);
  const moved = drift.moved.map(({ what, was, now }) => {
    const show = what.endsWith("_s") ? duration : (value) => number(value, 3);
    return h("small", `${NAMES[what] ?? what} ${show(was)} → ${show(now)}`);
  });
  return [badge("warning", "Drifted"), " since ", baseline, moved];
}
