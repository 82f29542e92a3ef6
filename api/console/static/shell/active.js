// A strip on top of every page for each test in progress, so that Pause and Abort are always in reach.
// A built-in twin's test that ends badly keeps its strip until someone dismisses it, or the twin runs again.
import { get, post } from "../lib/api.js";
import { fill, flagged, h, link, refill } from "../lib/dom.js";
import { countdown } from "../lib/format.js";
import { action, confirmed } from "../lib/forms.js";
import { poll } from "../lib/poll.js";
import { overdueS } from "../parts/overdue.js";
import {
  ACTIVE,
  ending,
  endedBadly,
  isActive,
  isTwin,
  kindTag,
  statusBadge,
  timeLeft,
  wasReleased,
} from "../parts/states.js";
import { forOperators } from "./session.js";

const CHANGED = "run-changed";

/** Tell every view that shows this run, so that none waits for its next refresh. */
export const announce = ({ id }) => dispatchEvent(new CustomEvent(CHANGED, { detail: id }));
export const onRunChanged = (listener, signal) =>
  addEventListener(CHANGED, ({ detail }) => listener(detail), { signal });

function strip(id, dismiss) {
  const [about, progress, buttons, failure] = [
    h("span.about"),
    h("span.about"),
    h("div.actions"),
    h("div"),
  ];
  const row = h(
    "div.strip",
    { role: "group", "aria-label": `Run ${id}` },
    h("div.about.current", about, progress),
    buttons,
  );
  // A request that hangs must not keep its button from being pressed again.
  const ask = async (wish, query) =>
    announce(await post(`/runs/${id}/${wish}`, { query, signal: AbortSignal.timeout(10_000) }));
  const button = (label, work) => action(label, failure, work, forOperators());

  async function abort(run) {
    const body = h(
      "p",
      "The inputs go back to where the test found them, and the samples are kept. It cannot be resumed.",
    );
    const question = {
      title: `Abort run ${id} on ${run.plant}?`,
      body,
      yes: "Abort the test",
      yesIsSafe: true,
    };
    if (await confirmed(question)) await ask("abort");
  }

  async function handsOff(run) {
    const body = [
      h("p", h("strong", "Nothing more is written. "), "The run ends, and its samples are kept."),
      h("p", "The inputs stay at their test levels and the loops in their present modes, unguarded."),
    ];
    const question = { title: `Leave ${run.plant} to the operator?`, body, yes: "Take hands off" };
    if (await confirmed(question)) await ask("abort", { hands_off: true });
  }

  function update(run) {
    const active = isActive(run);
    row.classList.toggle("alarm", !active);
    refill(about, [run.status, run.request], () => [
      kindTag(run.kind),
      h("strong", link(`/runs/${id}`, `Run ${id} on ${run.plant}`)),
      statusBadge(run),
    ]);
    const wholeS = run.planned_samples * run.interval_s;
    const bar = h("progress", {
      max: wholeS,
      value: wholeS - run.left_s,
      "aria-label": "Progress",
    });
    const stillS = overdueS(run);
    const state = stillS
      ? flagged("warning", `No new sample for ${countdown(stillS)}`)
      : run.stale
        ? flagged("warning", "Stale: the plant is not being read")
        : timeLeft(run);
    fill(progress, active ? [bar, state] : ending(run));
    refill(buttons, [active, run.status === "paused", run.plant_state], () => {
      fill(failure);
      if (!active) return h("button", { onclick: dismiss }, "Dismiss");
      const hold =
        run.status === "paused"
          ? button("Resume", () => ask("resume"))
          : button("Pause", () => ask("pause"));
      const letGo = run.plant_state !== "untouched" && button("Hands off", () => handsOff(run));
      return [hold, button("Abort", () => abort(run)), letGo];
    });
  }
  return { element: h("div", row, failure), update };
}

export function watchActiveRuns(element, signal, onstale) {
  const strips = new Map();
  const [watched, statuses] = [new Set(), new Map()];
  signal.addEventListener("abort", () => fill(element));

  function remove(id) {
    strips.get(id)?.element.remove();
    strips.delete(id);
  }

  function show(run) {
    if (!isActive(run)) watched.delete(run.id);
    if (statuses.has(run.id) && statuses.get(run.id) !== run.status) announce(run);
    statuses.set(run.id, run.status);
    // An old strip would go on saying that the inputs are at their safe values.
    for (const [id, other] of strips) {
      if (id < run.id && other.plant === run.plant && !watched.has(id)) remove(id);
    }
    // A real plant has its banner.
    const notable = endedBadly(run) || wasReleased(run);
    if (!isActive(run) && (!notable || !isTwin(run.kind))) return remove(run.id);
    if (!strips.has(run.id)) {
      strips.set(run.id, { plant: run.plant, ...strip(run.id, () => remove(run.id)) });
      element.append(strips.get(run.id).element);
    }
    strips.get(run.id).update(run);
  }

  async function refresh() {
    for (const status of ACTIVE) {
      for (const run of await get("/runs", { query: { status }, signal }))
        if (run.plant) watched.add(run.id);
    }
    for (const id of watched) show(await get(`/runs/${id}`, { signal }));
  }

  const refreshNow = poll(refresh, { everyMs: 1000, signal, onstale });
  onRunChanged((id) => {
    if (!statuses.has(id)) watched.add(id);
    refreshNow();
  }, signal);
}
