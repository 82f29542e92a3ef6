// What to do about a finding or an error, in the console's own terms: its fields and buttons.
import { sentence } from "./format.js";

// The fields that are not simply named after their setting.
const LABELS = {
  auto: "Automatic modes",
  dt: "Sample time",
  time: "Time column",
  good: "Good codes",
  missing: "Missing values",
  initial: "Initial state",
  order: "Structure",
  process: "Structure",
  structure: "Modes",
  fix: "Fixed at zero",
  between: "Input between samples",
  before: "Inputs before the log",
  decimate: "Samples to average",
  scale: "Typical changes",
  absent: "Absent channels",
  sign: "Known signs",
  integrating: "Integrating outputs",
  pv_span: "PV span",
  op_span: "OP span",
  averaging: "Allowed swing",
  interval: "Sample time",
  interval_s: "Scan time",
  closed_loop_s: "Closed-loop time",
  current: "Present settings",
  proposed: "New settings",
  orders: "Structure",
  oversample: "Readings per sample",
  settle: "Settle first",
  timeout: "Give up after",
  cron: "Repeat",
  start: "First start",
  timezone: "Time zone",
  moves: "Move",
  bands: "Band",
};
const SWITCHES = {
  drift: "Drift: Fit one",
  no_drift: "Drift: None",
  curves: "Curves: Always",
  no_curves: "Curves: None",
  no_feedback: "Feedback: None",
  no_outliers: "Outliers: Keep",
};
// What a sentence may mention besides a setting. Its `source` is the request, which is the form.
const NO_FIELDS = {
  acknowledge: "choose “Acknowledge”",
  list_of_runs: "the page “Runs”",
  list_of_campaigns: "the page “Campaigns”",
  new_key: "try again",
  source: "",
};
// These have no field, and a message must not send the user looking for one.
const ONLY_FLAGS = ["op_limits", "relaxed", "save"];

export const labelOf = (name) => LABELS[name] ?? sentence(name.replace(/[_-]/g, " "));

/** The field of a key, which may be a path into the request, such as "excite.valve.low". */
function fieldText(path) {
  const [, signal, last] = /^(?:excite|adapt\.(?:in|out)puts)\.(.+)\.(\w+)$/.exec(path) ?? [];
  const inner = path.replace(/^(adapt|twin|steady|window)\.|\[\d+\]/g, "");
  const [key, ...names] = signal ? [last, signal] : inner.split(".");
  return `“${SWITCHES[key] ?? labelOf(key)}”${names.length ? ` of ${names.join(".")}` : ""}`;
}

function partText(part) {
  if (typeof part === "string") return part;
  if (ONLY_FLAGS.includes(part.name)) return part.text;
  return NO_FIELDS[part.name] ?? fieldText(part.name);
}

/** A sentence of a reply, or a list of them. The settings that it mentions are named as fields. */
export function worded(reply, key) {
  const [said, parts] = [reply[key], reply[`${key}_parts`]];
  const one = (text, own) => own?.map(partText).join("") ?? text;
  return Array.isArray(said) ? said.map((text, i) => one(text, parts?.[i])) : one(said, parts);
}

const [GROUPED_FROM, MOST_NAMED] = [3, 8];

function suggestion({ purpose, setting, value }) {
  if (ONLY_FLAGS.includes(setting)) return "";
  const choice = SWITCHES[value === false ? `no_${setting}` : value === true && setting];
  if (choice) return `${purpose}, choose “${choice}”.`;
  return `${purpose}, set “${labelOf(setting)}” to ${value === "rest" ? "At rest" : value}.`;
}

const subjectOf = ({ input, output }) => [input, output].filter(Boolean).join(" → ");

function findingText(finding) {
  const parts = [worded(finding, "message"), finding.remedy, ...finding.settings.map(suggestion)];
  return [subjectOf(finding), parts.filter(Boolean).join(" ")].filter(Boolean).join(": ");
}

/** A model's warnings. A cause that many channels share is worded once, for the first. */
export function findingTexts({ findings, warnings }) {
  if (!findings) return warnings; // Release 0.1 stored only the texts.
  const causes = new Map();
  for (const finding of findings) {
    const cause = subjectOf(finding) ? `${finding.code} ${finding.grade_limit}` : finding.message;
    causes.set(cause, [...(causes.get(cause) ?? []), finding]);
  }
  return [...causes.values()].flatMap((alike) => {
    const [, ...others] = new Set(alike.map(subjectOf));
    if (others.length + 1 < GROUPED_FROM) return alike.map(findingText);
    const more = others.length > MOST_NAMED ? ` and ${others.length - MOST_NAMED} more` : "";
    return `${findingText(alike[0])} Likewise for ${others.slice(0, MOST_NAMED).join(", ")}${more}.`;
  });
}
