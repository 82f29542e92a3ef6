// What happened during a run, the newest first.
import { empty, flagged, h, moment, table } from "../../lib/dom.js";
import { count, countdown } from "../../lib/format.js";

const MOST_ROWS = 200;
const NAME_THEIR_ACTOR = ["request", "acknowledge"];
const LEVELS = {
  trip: "alarm",
  latch: "alarm",
  failure: "alarm",
  bad: "warning",
  lost: "warning",
  retry: "warning",
  clock: "warning",
  storage: "warning",
  band: "warning",
  outlook: "warning",
  change: "warning",
  recover: "warning",
  takeover: "warning",
  limit: "warning",
  gap: "alarm",
};

export const levelOf = (event) => LEVELS[event.kind];

export function eventsTable(events) {
  if (!events.length) return empty("Nothing has happened yet.");
  const rows = events
    .slice(-MOST_ROWS)
    .reverse()
    .map((event) => [
      moment(event.timestamp),
      h("span.whole", event.time_s === null || event.time_s < 0 ? "" : countdown(event.time_s)),
      h("span.whole", levelOf(event) ? flagged(levelOf(event), event.kind) : event.kind),
      [
        event.message,
        event.actor &&
          event.actor !== "anonymous" &&
          !NAME_THEIR_ACTOR.includes(event.kind) &&
          h("small", `by ${event.actor}`),
      ],
    ]);
  const list = table(["When", "Run time", "Event", "What happened"], rows);
  list.classList.add("short");
  list.tabIndex = 0;
  return [
    list,
    events.length > MOST_ROWS && h("p.quiet", `The last ${MOST_ROWS} of ${count(events.length)}.`),
  ];
}
