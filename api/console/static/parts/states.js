// The states of runs and plants in words, and which of them are abnormal.
import { badge, h } from "../lib/dom.js";
import { countdown, sentence, withFullStop } from "../lib/format.js";

export const ACTIVE = ["queued", "running", "paused"];
const BAD = ["tripped", "failed", "interrupted"];
export const STATUSES = [...ACTIVE, "completed", "aborted", ...BAD];

const LEVELS = { queued: "live", running: "live", paused: "warning", missed: "warning", skipped: "warning" };
const ASKED = { pause: "Pausing", resume: "Resuming", abort: "Aborting", "hands-off": "Releasing" };
const PLANT_IS = {
  untouched: "Nothing was written to the plant.",
  "in-test": "The inputs were left at their test levels.",
  restored: "The inputs were put back where they were found.",
  safe: "The inputs were left at their safe values.",
  "not-safe": "The inputs could NOT be set to their safe values.",
  released: "The plant was left to the operator.",
};

export const isActive = (run) => ACTIVE.includes(run.status);
export const endedBadly = (run) => BAD.includes(run.status);
/** Whoever has the plant now must be told what the test left in it. */
export const wasReleased = (run) => run.plant_state === "released";

export function statusBadge({ status, request }) {
  const done = { pause: "paused", resume: "running" }[request] === status;
  const level = BAD.includes(status) ? "alarm" : (LEVELS[status] ?? "normal");
  return badge(level, (!done && ASKED[request]) || sentence(status));
}

/** Whatever is not known to be a twin is shown as real. */
export const isTwin = (kind) => kind === "twin";
export const kindTag = (kind) =>
  isTwin(kind) ? h("span.kind.twin", "Simulated twin") : h("span.kind.real", "Real plant");

/** Why a run ended, and where that left the plant. */
export function ending(run) {
  return [withFullStop(run.reason ?? ""), PLANT_IS[run.plant_state]].filter(Boolean).join(" ");
}

export function timeLeft(run) {
  if (!run.samples && run.experiment?.steady) return "Waiting for steady state";
  if (!run.samples) return run.experiment?.settle ? "Settling" : "Going to the first levels";
  if (!run.left_s) return "Finishing";
  const left = `${run.experiment?.adapt ? "At most " : ""}${countdown(run.left_s)}`;
  const speed = run.experiment?.twin?.speed;
  if (!isTwin(run.kind) || speed === 1) return `${left} left`;
  return `${left} of plant time left${speed ? `, or ${countdown(run.left_s / speed)} at ${speed} ×` : ""}`;
}
