// A model's channels in words. No estimate is shown without its interval and its grade.
import { badge, h } from "../../lib/dom.js";
import { duration, MISSING, number, significant, withUnit } from "../../lib/format.js";

export const GRADES = {
  A: "good enough to tune a controller on",
  B: "usable, with some margin",
  C: "a rough guide only",
  D: "do not use",
};

export const channelName = (channel) => `${channel.input} → ${channel.output}`;
export const hasEffect = (channel) => !channel.faults?.includes("no-effect");
export const outputOf = (model, channel) =>
  model.outputs.find(({ name }) => name === channel.output);
export const structureOf = ({ method, structure }) =>
  [method, structure?.replace(/,(?! )/g, ", ")].filter(Boolean).join(" ");
export const gradeBadge = ({ grade }) =>
  badge({ C: "warning", D: "alarm" }[grade] ?? "normal", `Grade ${grade}`);

function perUnit(output, input, integrating = false) {
  const unit = input || output ? `${output ?? ""} per ${input || "unit"}` : "";
  return withUnit(unit, integrating ? "per s" : "");
}

/** The unit of a channel's gain, or of its step response. */
export const gainUnit = (model, channel) =>
  perUnit(
    outputOf(model, channel).unit,
    model.inputs.find(({ name }) => name === channel.input).unit,
    channel.integrating,
  );

/** The same for a channel in a plant's history, which has no units of its own. */
export function gainUnitAt(plant, channel) {
  const signals = [...(plant?.inputs ?? []), ...(plant?.outputs ?? [])];
  const unitOf = (wanted) => signals.find(({ name }) => name === wanted)?.unit;
  return perUnit(unitOf(channel.output), unitOf(channel.input), channel.integrating);
}

export function gainText(gain, unit) {
  const cell = (value, interval) => [h("span.whole", value), " ", h("span.whole", unit), interval];
  if (gain.bounded === false)
    return cell(number(gain.value, 3), h("small", "the data set no limit to it"));
  // Enough digits to tell the ends of a narrow interval apart.
  const digits = Math.min(
    Math.max(
      3,
      2 + Math.floor(Math.log10(Math.abs(gain.value) / (gain.high - gain.low + 1e-300) + 1)),
    ),
    5,
  );
  const [value, low, high] = [gain.value, gain.low, gain.high].map((each) =>
    significant(each, digits),
  );
  return cell(value, h("small.whole", `${low} to ${high}`));
}

export const gainCell = (model, channel) =>
  hasEffect(channel) ? gainText(channel.gain, gainUnit(model, channel)) : "no effect could be seen";

function between(low, high) {
  const [from, to] = [duration(low), high === null ? "no limit" : duration(high)];
  const [figure, unit] = from.split(" ");
  return `${to.endsWith(` ${unit}`) ? figure : from} to ${to}`;
}

function timed(seconds, [low, high] = []) {
  const interval = high !== undefined && high !== low && between(low, high);
  return [h("span.whole", duration(seconds)), interval && h("small.whole", interval)];
}

/** The time constant at `index`, counting from the slowest. */
export function lagCell(channel, index = 0) {
  const seconds = channel.time_constants_s?.[index];
  return hasEffect(channel) && seconds !== undefined
    ? timed(seconds, channel.time_constant_intervals_s?.[index])
    : MISSING;
}

export function deadTimeCell(channel) {
  if (!hasEffect(channel)) return MISSING;
  const longestS = Math.max(channel.dead_time_s, channel.dead_time_interval_s?.[1] ?? 0);
  return longestS > 1e-3 * (channel.time_constants_s?.[0] ?? 0)
    ? timed(channel.dead_time_s, channel.dead_time_interval_s)
    : "none";
}
