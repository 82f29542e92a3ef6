// A model's channels in words. No estimate is shown without its interval and its grade.
import { badge, flagged, h } from "../../lib/dom.js";
import { duration, MISSING, number, sentence, significant, withUnit } from "../../lib/format.js";

export const GRADES = {
  A: "good enough to tune a controller on",
  B: "usable with conservative tuning",
  C: "approximate only",
  D: "do not use",
};

export const channelName = (channel) => `${channel.input} → ${channel.output}`;
export const hasEffect = (channel) =>
  !channel.faults?.some((code) => code === "no-effect" || code === "no-excitation");
export const outputOf = (model, channel) =>
  model.outputs.find(({ name }) => name === channel.output);
const SHAPES = { P1D: "FOPDT:", P2D: "SOPDT:", P2DZ: "SOPDT with a zero:" };
const FAMILIES = { ml: "ARMAX:", ls: "ARX:" };
export const structureOf = ({ method, structure }) =>
  [
    method === "process" ? SHAPES[structure?.split(/[, ]/)[0]] : FAMILIES[method],
    method,
    structure?.replace(/,(?! )/g, ", "),
  ]
    .filter(Boolean)
    .join(" ");
/** An absent channel has grade D in the file, which would read as a fault of the model. */
export const gradeText = ({ grade, absent }) => (absent ? "absent" : `grade ${grade}`);
export const gradeBadge = (channel) =>
  badge((!channel.absent && { C: "warning", D: "alarm" }[channel.grade]) || "normal", sentence(gradeText(channel)));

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
    return cell(number(gain.value, 3), h("small", "unbounded"));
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

/** The gain of a channel in a plant's history, or in a campaign's. */
export const gainAt = (plant, channel) => gainIn(gainUnitAt(plant, channel), channel);

export const gainCell = (model, channel) => gainIn(gainUnit(model, channel), channel);

function gainIn(unit, channel) {
  const { gain, grade, faults } = channel;
  if (faults?.includes("stated-absent")) {
    const doubted = faults.includes("statement-contradicted");
    return ["stated to be absent", doubted && h("small", flagged("warning", "the data disagree"))];
  }
  if (faults?.includes("no-excitation")) return "this record cannot show it";
  if (!hasEffect(channel)) return "no effect could be seen";
  if (faults?.includes("unstable")) return "none: the plant is unstable";
  if (grade !== "D") return gainText(gain, unit);
  const ends = `${number(gain.low, 3)} to ${number(gain.high, 3)}`;
  return ["not established", h("small.whole", gain.bounded === false || gain.low === null ? "unbounded" : ends)];
}

const figure = (value) => String(Number(value.toPrecision(3)));
const delayText = (seconds) => (seconds ? ` e^(-${figure(seconds)} s)` : "");

/** Each real root, and each pair, as a factor that is 1 at s = 0. */
const factors = (roots) =>
  roots.flatMap(([real, imaginary]) => {
    const size = Math.hypot(real, imaginary);
    if (!size) return "s ";
    const time = figure(1 / size);
    if (Math.abs(imaginary) < 0.01 * size) return real < 0 ? `(${time} s + 1)` : `(1 - ${time} s)`;
    const linear = `${real < 0 ? "+" : "-"} ${figure((2 * Math.abs(real)) / size ** 2)} s`;
    return imaginary > 0 ? `(${figure(size ** -2)} s² ${linear} + 1)` : [];
  });

/** Labels and formulas: a usable channel's G(s), and first order plus dead time if it is more. */
export function formulas({ grade, domain, gain, zeros, poles, dead_time_s, fopdt }) {
  if (grade === "D") return [];
  const found = [];
  if (domain === "s") {
    const [top, bottom] = [factors(zeros), factors(poles)];
    const above = `${figure(gain.value)} ${top.join("")}`.trim() + delayText(dead_time_s);
    found.push(["G(s)", `${above} / ${bottom.length > 1 ? `(${bottom.join("")})` : bottom[0]}`]);
  }
  if (fopdt && (domain !== "s" || poles.length + zeros.length > 1)) {
    const lag = `(${figure(fopdt.time_constant_s)} s + 1)`;
    found.push(["As FOPDT", `${figure(fopdt.gain)}${delayText(fopdt.dead_time_s)} / ${lag}`]);
  }
  return found;
}

function between(low, high, like) {
  const [from, to] = [duration(low, like), high === null ? "no limit" : duration(high, like)];
  const [figure, unit] = from.split(" ");
  return `${to.endsWith(` ${unit}`) ? figure : from} to ${to}`;
}

function timed(seconds, [low, high] = []) {
  const like = seconds || high || 0;
  const interval = high !== undefined && high !== low && between(low, high, like);
  return [h("span.whole", duration(seconds, like)), interval && h("small.whole", interval)];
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
