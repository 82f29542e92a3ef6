// When a campaign runs: as a form, and in words.
import { h } from "../../lib/dom.js";
import { duration, OWN_ZONE, sentence } from "../../lib/format.js";
import { field, given, needed, parseNumber, select, textBox, ticks, timeText } from "../../lib/forms.js";

const DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const ON_FAILURE = {
  pause: "Pause the campaign",
  stop: "End the campaign",
  continue: "Go on to the next step",
};

const time = (value) => (typeof value === "number" ? duration(value) : value);

function windowText({ from, to, days }) {
  const hours = `${from} to ${to}${from < to || to === "00:00" ? "" : " the next day"}`;
  const wholeDay = from === "00:00" && to === "00:00";
  return `${days?.map(sentence).join(", ") ?? "Daily"}: ${wholeDay ? "all day" : hours}`;
}

/** Pairs of a label and a text, for `facts`. */
export function scheduleFacts({
  start,
  cron,
  timezone,
  rounds,
  window,
  rest,
  on_failure: onFailure = "pause",
}) {
  return [
    ["First start", start?.replace("T", " ") ?? (cron ? "" : "at once")],
    ["Repeats", cron && [h("code", cron), rounds ? `, ${rounds} times` : ", until cancelled"]],
    ["Tests may run", window && windowText(window)],
    ["Time zone", timezone],
    ["Rest between tests", rest && time(rest)],
    ["If a step fails", ON_FAILURE[onFailure]],
  ];
}

/** Returns `parts`, and `read()`, which gives a campaign's rules. */
export function scheduleForm() {
  const start = h("input", { type: "datetime-local", className: "wide" });
  const cron = textBox({ className: "wide", placeholder: "never" });
  const [rounds, from, to, rest] = ["no end", "any time", "any time", "none"].map((placeholder) =>
    textBox({ placeholder }),
  );
  const zone = textBox({
    className: "wide",
    value: OWN_ZONE,
  });
  const onFailure = select(Object.entries(ON_FAILURE));
  const days = ticks("Days on which the time window opens", DAYS, DAYS);
  const group = (title, ...fields) =>
    h("fieldset.input", h("legend", h("strong", title)), h("div.fields", fields));
  const parts = [
    group(
      "When it starts",
      field("First start", start, "empty: at once"),
      field("Time zone", zone),
      field("Repeat", cron, "a cron line: 0 22 * * sat is Saturdays at 22:00"),
      field("Rounds", rounds),
    ),
    group(
      "When tests may run",
      field("Only from", from, "such as 22:00"),
      field("Until", to, "such as 06:00"),
      days,
    ),
    group(
      "Between tests",
      field("Rest", rest, "such as 30min"),
      field("If a step fails", onFailure, "After a trip, it always waits for a person."),
    ),
  ];

  function allowed() {
    const chosen = days.chosen().map((day) => day.toLowerCase());
    if (!chosen.length) throw new Error("Tick at least one day on which tests may run.");
    const some = chosen.length < DAYS.length ? { days: chosen } : null;
    if (!given(from) && !given(to)) return some && { from: "00:00", to: "00:00", ...some };
    return {
      from: needed(from, "the time from which tests may run"),
      to: needed(to, "the time until which tests may run"),
      ...some,
    };
  }

  function read() {
    // A half-typed date reads as empty, which would mean now.
    if (start.validity.badInput)
      throw new Error("First start: finish the date and time, or clear them.");
    const rules = {
      start: given(start),
      cron: given(cron),
      rest: timeText(given(rest), "Rest"),
      on_failure: onFailure.value,
    };
    if (given(rounds)) rules.rounds = parseNumber(rounds.value, "Rounds");
    rules.window = allowed() ?? undefined;
    if (rules.start || rules.cron || rules.window) rules.timezone = given(zone);
    return rules;
  }
  return { parts, read };
}
