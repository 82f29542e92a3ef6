// Whether a live run's next sample is overdue.
import { isActive, isTwin } from "./states.js";

const SLACK_S = 5;
const counted = new Map();

/**
 * For how many seconds a run's samples have stood still, if that is too long; otherwise 0.
 * It goes by this browser's own clock, which need not agree with the server's.
 */
export function overdueS(run) {
  const nowS = performance.now() / 1000;
  const seen = counted.get(run.id);
  // Before its first sample a run may settle for hours, and a paused twin may stand still.
  const waiting = !run.samples || (isTwin(run.kind) && run.status === "paused");
  if (waiting || !isActive(run) || seen?.status !== run.status || run.samples > seen.samples) {
    counted.set(run.id, { samples: run.samples, status: run.status, sinceS: nowS });
    return 0;
  }
  const stillS = nowS - seen.sinceS;
  const intervalS = run.interval_s / (run.experiment?.twin?.speed ?? 1);
  seen.overdue = stillS > 1.5 * intervalS + SLACK_S;
  return seen.overdue ? stillS : 0;
}

/** What `overdueS` last found. The strip on top keeps that up to date for every live run. */
export const wasOverdue = (runId) => counted.get(runId)?.overdue ?? false;
