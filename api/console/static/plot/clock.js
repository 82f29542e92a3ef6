// A time axis in clock time. A figure's x is still a number, counted from a run's time zero.
import { OWN_ZONE } from "../lib/format.js";

const STEPS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const DAY_S = 86400;
const DAYS = [1, 2, 7, 14, 28, 56, 182, 364, 3640];
const ZONE = /(Z|[+-]\d\d:\d\d)$/;
const TYPED = /^(?:(\d{4}-\d\d-\d\d)[ T]?)?(?:(\d\d?):(\d\d)(?::(\d\d))?)?$/;

const written = (wallS) => new Date(1000 * wallS).toISOString().slice(0, 19).replace("T", " ");

/**
 * Return the clock of an ISO date, or null without one. A date with a zone is shown in the
 * browser's zone, and one without as it was written. `jumps` are a run's `date_jumps`.
 */
export function clockOf(zero, jumps = []) {
  if (!zero) return null;
  const [zone] = ZONE.exec(zero) ?? [];
  const zeroS = Date.parse(zone ? zero : `${zero}Z`) / 1000;
  const name = zone ? `${OWN_ZONE} time` : "the file's clock";

  function offsetS(seconds) {
    const jumpedS = jumps.reduce((sum, jump) => sum + (jump.time_s <= seconds ? jump.by_s : 0), 0);
    const date = new Date(1000 * (zeroS + seconds + jumpedS));
    return jumpedS - (zone ? 60 * date.getTimezoneOffset() : 0);
  }
  const toWall = (seconds) => zeroS + seconds + offsetS(seconds);
  const fromWall = (wallS) => wallS - zeroS - offsetS(wallS - zeroS - offsetS(wallS - zeroS));
  const text = (seconds) => written(Math.round(toWall(seconds)));

  /** The next round time after each step along the axis, unless the clock jumps on the way. */
  function ticks([fromS, toS], wanted) {
    const steps = [...STEPS_S, ...DAYS.map((days) => days * DAY_S)];
    const step = steps.find((each) => each * wanted >= toS - fromS) ?? steps.at(-1);
    return Array.from({ length: Math.floor((toS - fromS) / step) + 1 }).flatMap((_, index) => {
      const seconds = fromS + index * step;
      const wallS = Math.ceil(toWall(seconds) / step) * step;
      const value = seconds + wallS - toWall(seconds);
      if (value > toS || Math.abs(toWall(value) - wallS) > 0.5) return [];
      const [start, end] = wallS % DAY_S ? [11, step < 60 ? 19 : 16] : [step < 14 * DAY_S ? 5 : 0, 10];
      return { value, text: written(wallS).slice(start, end) };
    });
  }

  return {
    name,
    text,
    /** Place a date, a time or both as a fit's settings write them. A day alone ends at midnight. */
    seconds(moment, isEnd) {
      if (!moment.includes(":")) return this.seconds(`${moment}T00:00`) + (isEnd ? DAY_S : 0);
      const dated = moment.includes("T") ? moment : `${zero.slice(0, 10)}T${moment}`;
      return Date.parse(ZONE.test(dated) ? dated : `${dated}${zone ?? "Z"}`) / 1000 - zeroS;
    },
    /** The keys of a figure whose x is in units of `sizeS` seconds. */
    axis: (rangeS, sizeS = 1) => ({
      xRange: rangeS.map((seconds) => seconds / sizeS),
      xTitle: `clock time, from ${text(rangeS[0]).slice(0, 16)} (${name})`,
      xUnit: undefined,
      xTicks: ticks(rangeS, 9).map((tick) => ({ ...tick, value: tick.value / sizeS })),
      xText: (x) => text(x * sizeS),
    }),
    /** Read a date, a time or both. A time alone is the first such one from `afterS` on. */
    parse(typed, label, afterS) {
      const [whole, date, hour = 0, minute = 0, second = 0] = TYPED.exec(typed.trim()) ?? [];
      const dayS = Date.parse(`${date ?? text(afterS).slice(0, 10)}T00:00Z`) / 1000;
      if (!whole || Number.isNaN(dayS) || hour > 24 || minute > 59 || second > 59) {
        throw new Error(`${label}: write “${typed}” like ${text(afterS).slice(0, 16)}.`);
      }
      const wallS = dayS + 3600 * hour + 60 * minute + Number(second);
      return fromWall(wallS + (!date && fromWall(wallS) < afterS - 60 ? DAY_S : 0));
    },
  };
}
