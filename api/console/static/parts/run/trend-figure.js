// A run's signals against time, with their limits and the run's events.
import { limits, number } from "../../lib/format.js";
import { paddedRange } from "../../plot/scales.js";
import { measurementOf } from "../loop/roles.js";
import { isActive } from "../states.js";
import { levelOf } from "./events.js";
import { outsideOf } from "./tag-rules.js";

const MOST_MARKS = 200;
const PAUSES = ["pause", "resume"];

/** The plant's limits, and those that an adaptive run has set itself. */
function levelsOf(signal, { experiment, found, steering }) {
  const [range, given] = ["inputs", "outputs"].map((key) => experiment?.adapt?.[key][signal.name]);
  const origin = range?.relative ? found[signal.name] : 0;
  const band = steering?.bands[signal.name] ?? (given?.relative ? null : given);
  const inside = (level) => (level > signal.min && level < signal.max ? level : null);
  return [
    ["min", signal.min],
    ["max", signal.max],
    ["trip", signal.trip_low],
    ["trip", signal.trip_high],
    ["range", inside(origin + range?.low)],
    ["range", inside(origin + range?.high)],
    ["band", band?.low],
    ["band", band?.high],
  ]
    .filter(([, value]) => Number.isFinite(value))
    .map(([word, value]) => ({ value, text: `${word} ${number(value, 6)}` }));
}

/** The range of the data, taking in each limit that is near, or every limit. */
function rangeOf(values, levels, everyLimit) {
  const [low, high] = paddedRange(values);
  const near = ({ value }) =>
    everyLimit || (value > low - (high - low) / 2 && value < high + (high - low) / 2);
  return paddedRange([...values, ...levels.filter(near).map(({ value }) => value)]);
}

/** A set point is drawn on its measurement's axis, dashed. */
function withSetPoints(panels) {
  const names = panels.map(({ name }) => name);
  return panels.filter((panel) => {
    const host = panels[names.indexOf(measurementOf(panel.name, names))];
    if (!host || (host.unit && panel.unit && host.unit !== panel.unit)) return true;
    host.title += `; ${panel.title}`;
    host.stretches.push(...panel.stretches);
    host.traces.push({ ...panel.traces[0], dash: "9 5", held: true });
    const [low, high] = paddedRange(host.traces.flatMap(({ y }) => y));
    host.range = [Math.min(host.range[0], low), Math.max(host.range[1], high)];
    return false;
  });
}

function pausesOf(events, endS) {
  const turns = events.filter(({ kind }) => PAUSES.includes(kind));
  return turns.flatMap(({ kind, time_s: fromS }, index) =>
    kind === "pause" ? [[fromS, turns[index + 1]?.time_s ?? endS]] : [],
  );
}

/** The axis when it is not zoomed. */
export function wholeRangeS(run, { span_s: [start, end] }, events) {
  const trips = events.filter(({ kind }) => kind === "trip").map(({ time_s }) => time_s ?? 0);
  const planned = isActive(run) ? run.samples * run.interval_s + (run.left_s ?? 0) : 0;
  // A live axis doubles as it fills, so that a test's first minutes are not squeezed into a corner.
  const room = [16, 8, 4, 2, 1].map((part) => planned / part).find((length) => length >= 1.1 * end);
  const last = Math.max(end, room ?? planned, ...trips);
  return [start, last + (0.01 * (last - start) || run.interval_s || 1)];
}

/** `series` is the reply of the run's `/plot`. `zoom` and `excluded` are in seconds. */
export function trendFigure(run, series, events, { unit, zoom, excluded, rules, everyLimit }) {
  const inUnit = (seconds) => seconds / unit.size;
  const stretch = (text, faint) => (range) => {
    const [from, to] = range.slice(0, 2).map(inUnit);
    return { from, to, text, faint };
  };
  const slicesOf = (name) => excluded.filter(([, , tag]) => tag === name);
  const outOfRange = series.signals.flatMap((own) =>
    rules.where.has(own.name) ? outsideOf(own, rules.where.get(own.name)) : [],
  );
  const single = series.signals.map(({ name, time_s, values }) => {
    const own = run.signals.find((each) => each.name === name);
    const levels = levelsOf(own, run);
    // A guard reads between the samples, so no sample need show what tripped the run.
    const spots = events
      .filter(({ kind, signal, value }) => kind === "trip" && signal === name && value !== null)
      .map(({ time_s: timeS, value }) => ({ x: inUnit(timeS ?? 0), y: value }));
    const kind = rules.transform.get(name);
    return {
      name,
      stretches: slicesOf(name).map(stretch("excluded", false)),
      title: [name, limits(own), kind && `fitted as its ${kind}`].filter(Boolean).join(" · "),
      unit: own.unit,
      traces: [{ name, x: time_s.map(inUnit), y: values, held: own.role === "input" }],
      levels,
      spots,
      range: rangeOf([...values, ...spots.map(({ y }) => y)], levels, everyLimit),
    };
  });
  const panels = withSetPoints(single);
  const [fromS, toS] = zoom ?? wholeRangeS(run, series, events);
  const marks = events
    .filter(({ kind, time_s }) => !PAUSES.includes(kind) && time_s !== null)
    .filter(({ time_s }) => time_s >= fromS && time_s <= toS)
    .slice(-MOST_MARKS)
    .map((event) => ({ x: inUnit(event.time_s), text: event.kind, level: levelOf(event) }));
  return {
    panels,
    panelPx: panels.length > 3 ? 100 : 140,
    xTitle: "time",
    xUnit: unit.name,
    xRange: [fromS, toS].map(inUnit),
    marks,
    stretches: [
      ...slicesOf("").map(stretch("excluded", false)),
      ...outOfRange.map(stretch("out of range", false)),
      ...pausesOf(events, series.span_s[1]).map(stretch("paused", true)),
    ],
  };
}
