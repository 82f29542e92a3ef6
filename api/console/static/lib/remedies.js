// The service's messages name the command line's flags. In the console those are fields.
import { sentence } from "./format.js";

// The fields that are not simply named after their flag.
const LABELS = {
  dt: "Interval",
  time: "Time column",
  good: "Good codes",
  missing: "Missing values",
  initial: "Start",
  order: "Structure",
  process: "Structure",
  before: "Inputs before the log",
  decimate: "Samples to average",
  scale: "Typical changes",
};
const SWITCHES = {
  drift: "Drift: Fit one",
  "no-drift": "Drift: None",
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
