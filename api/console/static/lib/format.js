// Numbers, times and names as they are shown.

export const MISSING = "–";

export function number(value, digits = 5) {
  if (value === null || value === undefined) return MISSING;
  const rounded = Number(value.toPrecision(digits));
  const extreme = rounded !== 0 && (Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e9);
  return (extreme ? rounded.toExponential() : String(rounded)).replace(/^-/, "−");
}

/** Keeps the zeros that `number` drops, since 1.00 says more than 1. */
export function significant(value, digits) {
  const text = value.toPrecision(digits);
  return text.includes("e") ? number(value, digits) : text.replace(/^-/, "−");
}

export const count = (value) => value.toLocaleString("en-US");
export const withUnit = (text, unit) => `${text} ${unit ?? ""}`.trim();
export const quantity = (value, unit) =>
  value === null || value === undefined ? MISSING : withUnit(number(value), unit);
export const labelled = (name, unit) => (unit ? `${name} [${unit}]` : name);
export const span = ({ low, high }, unit) =>
  withUnit(low === high ? number(low, 6) : `${number(low, 6)} to ${number(high, 6)}`, unit);
export const percent = (value) =>
  value === null || value === undefined ? MISSING : `${value.toFixed(1)} %`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const withFullStop = (text) => text.replace(/[^.]$/, "$&.");

/** To three digits, as the reports write it, in the unit that suits `like`. */
export function duration(seconds, like = seconds) {
  if (seconds === null || seconds === undefined) return MISSING;
  const units = [
    ["days", 86400, 259200],
    ["h", 3600, 7200],
    ["min", 60, 180],
    ["s", 1, -Infinity],
  ];
  const [unit, size] = units.find(([, , from]) => like >= from);
  return `${number(seconds / size, 3)} ${unit}`;
}

/** As a clock is read: "2 h 05 min". */
export function countdown(seconds) {
  const whole = Math.max(Math.round(seconds), 0);
  const two = (value) => String(Math.floor(value)).padStart(2, "0");
  if (whole >= 3600) return `${Math.floor(whole / 3600)} h ${two((whole % 3600) / 60)} min`;
  return whole >= 60 ? `${Math.floor(whole / 60)} min ${two(whole % 60)} s` : `${whole} s`;
}

/** The unit in which a span of time reads best. */
export function timeUnit(spanS) {
  const units = [
    ["days", 86400, 5 * 86400],
    ["h", 3600, 4 * 3600],
    ["min", 60, 600],
  ];
  const [name, size] = units.find(([, , from]) => spanS >= from) ?? ["s", 1];
  return { name, size };
}

export const OWN_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

/** In the browser's zone, year first, which no reader can take for another date. */
export function dateTime(when) {
  if (!when) return MISSING;
  const date = new Date(when);
  return new Date(date - date.getTimezoneOffset() * 60000)
    .toISOString()
    .slice(0, 19)
    .replace("T", " ");
}

export const clockTime = (when) => dateTime(when).slice(11);

export function tripLimits({ trip_low: low, trip_high: high }) {
  const sides = [
    ["below", low],
    ["above", high],
  ].filter(([, limit]) => Number.isFinite(limit));
  return sides.length
    ? `trips ${sides.map(([side, limit]) => `${side} ${number(limit)}`).join(" or ")}`
    : "";
}

export function inputLimits({ min, max, safe, max_rate_per_s: rate }) {
  if (!Number.isFinite(min)) return "";
  const fastest = rate ? `, at most ${number(rate)} a second` : "";
  return `${number(min, 6)} to ${number(max, 6)}, safe at ${number(safe, 6)}${fastest}`;
}

export const limits = (signal) => inputLimits(signal) || tripLimits(signal);
