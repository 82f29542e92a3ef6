// What to do about a finding or an error, in the console's own terms: its fields and buttons.
import { sentence } from "./format.js";

// The fields that are not simply named after their flag.
const LABELS = {
  dt: "Sample time",
  time: "Time column",
  good: "Good codes",
  missing: "Missing values",
  initial: "Initial state",
  order: "Structure",
  process: "Structure",
  before: "Inputs before the log",
  decimate: "Samples to average",
  scale: "Typical changes",
  absent: "Absent channels",
  sign: "Known signs",
  integrating: "Integrating outputs",
};
const SWITCHES = {
  drift: "Drift: Fit one",
  "no-drift": "Drift: None",
  curves: "Curves: Always",
  "no-curves": "Curves: None",
  "no-feedback": "Feedback: None",
  "no-outliers": "Outliers: Keep",
};
// These have no field, and a message must not send the user looking for one.
const ONLY_FLAGS = ["estimator", "poles", "relaxed", "save", "zeros"];

export const labelOf = (name) => LABELS[name] ?? sentence(name.replace(/[_-]/g, " "));

/** A command in backticks is left whole, unless the console has a button or a page for it. */
export const reworded = (text) =>
  text
    .replace(/run `bumptest acknowledge \d+`/g, "choose “Acknowledge”")
    .replace(/`bumptest (runs|campaigns)`/g, (_, page) => `the page “${sentence(page)}”`)
    .replace(/`[^`]*`|(?<=^|[ (])--([a-z][a-z-]*)/g, (found, name) =>
      name && !ONLY_FLAGS.includes(name) ? `“${SWITCHES[name] ?? labelOf(name)}”` : found,
    );

const [GROUPED_FROM, MOST_NAMED] = [3, 8];

function suggestion({ purpose, setting, value }) {
  if (ONLY_FLAGS.includes(setting)) return "";
  const choice = SWITCHES[value === false ? `no-${setting}` : value === true && setting];
  if (choice) return `${purpose}, choose “${choice}”.`;
  return `${purpose}, set “${labelOf(setting)}” to ${value === "rest" ? "At rest" : value}.`;
}

const subjectOf = ({ input, output }) => [input, output].filter(Boolean).join(" → ");

function findingText(finding) {
  const parts = [finding.message, finding.remedy, ...finding.settings.map(suggestion)];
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
