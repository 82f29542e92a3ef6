// Refreshing a view, and knowing when it could not be refreshed.

const OVERDUE_MS = 5000;
export const SLOW = "The service is slow to answer.";

/**
 * Call `step` until `signal` aborts or `step` returns false, and return a function that calls it
 * at once. `onstale(reason)` is told when a step fails or hangs, and `onstale(null)` when one works.
 * A slow step is repeated less often, so that a console cannot crowd out a test.
 */
export function poll(step, { everyMs, signal, onstale }) {
  let timer;
  let busy = false;
  let wanted = false;

  async function run() {
    clearTimeout(timer);
    if (signal.aborted) return;
    if (busy) return void (wanted = true);
    busy = true;
    const began = performance.now();
    const watchdog = setTimeout(() => signal.aborted || onstale(SLOW), OVERDUE_MS);
    let goOn = true;
    try {
      goOn = (await step()) !== false;
      if (!signal.aborted) onstale(null);
    } catch (error) {
      if (!signal.aborted) onstale(error.message);
      if (!signal.aborted && error.status === undefined) console.error(error);
    }
    clearTimeout(watchdog);
    busy = false;
    const restMs = Math.max(everyMs, Math.min(2 * (performance.now() - began), 4 * everyMs));
    if (wanted || goOn) timer = setTimeout(run, wanted ? 0 : restMs);
    wanted = false;
  }

  // Browsers slow a hidden tab's timers to one a minute.
  document.addEventListener("visibilitychange", () => document.hidden || run(), { signal });
  addEventListener("online", run, { signal });
  run();
  return run;
}

/**
 * Return a listener that calls `work(current)` after a change to a form: at once for a choice, and
 * after a pause for typing. The signal `current` aborts at the next change, and with `signal`.
 */
export function newestOnly(signal, work, typingMs = 300) {
  let newest = new AbortController();
  return (event) => {
    newest.abort();
    newest = new AbortController();
    const current = AbortSignal.any([signal, newest.signal]);
    setTimeout(
      () => current.aborted || work(current),
      event?.target.type === "text" ? typingMs : 0,
    );
  };
}

/** Let `most` tasks run at a time. A browser has six connections, and Abort must find one free. */
export function limiter(most) {
  const waiting = [];
  let free = most;
  return async (task) => {
    if (free) free -= 1;
    else await new Promise((resolve) => waiting.push(resolve));
    try {
      return await task();
    } finally {
      if (waiting.length) waiting.shift()();
      else free += 1;
    }
  };
}
