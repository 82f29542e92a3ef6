// The ranges of a fit on a run's time axis. An end is seconds, a date, or as large as `OPEN`.
import { get } from "../../lib/api.js";
import { number, timeUnit } from "../../lib/format.js";
import { clockOf } from "../../plot/clock.js";

export const OPEN = 1e18;

/** Returns `seconds(range)` and `text(range)`. `plot` is a reply of the run's `/plot`. */
export function timesOf(plot, dated, unit = timeUnit(plot.span_s[1])) {
  const clock = clockOf(plot.time_zero, plot.date_jumps);
  const seconds = (range) =>
    range.map((end, side) => {
      const placed = typeof end === "string" ? clock?.seconds(end, side) : end;
      return Math.abs(placed) < OPEN ? placed : plot.span_s[side];
    });
  function text(range) {
    if (clock && dated) return seconds(range).map(clock.text).join(" to ");
    return `${seconds(range).map((end) => number(end / unit.size)).join(" to ")} ${unit.name}`;
  }
  return { seconds, text };
}

/** The same for a page without a trend. */
export async function timesOfRun({ id, signals, source }, signal) {
  const plot = await get(`/runs/${id}/plot`, { query: { signal: signals[0].name }, signal });
  return plot.span_s && timesOf(plot, source === "import");
}
