// When a campaign runs: as a form, and in words.
import { h } from "../../lib/dom.js";
import { duration } from "../../lib/format.js";
import { field, parseNumber, select, textBox } from "../../lib/forms.js";

export const ON_FAILURE = {
  pause: "Pause the campaign",
  stop: "End the campaign",
  continue: "Go on to the next step",
};

const time = (value) => (typeof value === "number" ? duration(value) : value);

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
    ["Starts", start?.replace("T", " ") ?? (cron ? "" : "at once")],
    ["Repeats", cron && [h("code", cron), rounds ? `, ${rounds} times` : ", until cancelled"]],
    [
      "Only between",
      window && `${window.from} and ${window.to}${window.days ? `, ${window.days.join(" ")}` : ""}`,
    ],
    ["Time zone", timezone],
    ["Rest between tests", rest && time(rest)],
    ["If a step fails", ON_FAILURE[onFailure]],
  ];
}

/** Returns `fields`, and `read()`, which gives a campaign's rules. */
export function scheduleForm() {
  const start = h("input", { type: "datetime-local", className: "wide" });
  const cron = textBox({ className: "wide", placeholder: "never" });
  const [rounds, from, to, rest] = ["no end", "any time", "any time", "none"].map((placeholder) =>
    textBox({ placeholder }),
  );
  const zone = textBox({
    className: "wide",
    value: Intl.DateTimeFormat().resolvedOptions().timeZone,
  });
  const onFailure = select(Object.entries(ON_FAILURE));
  const fields = [
    field("First start", start, "empty: at once"),
    field("Time zone", zone),
    field("Repeat", cron, "a cron line: 0 22 * * sat is Saturdays at 22:00"),
    field("Rounds", rounds),
    field("Rest between tests", rest, "such as 30min"),
    field("Only from", from, "such as 22:00"),
    field("Until", to, "such as 06:00"),
    field("If a step fails", onFailure, "After a trip, it always waits for a person."),
  ];

  function read() {
    const given = (box) => box.value.trim() || undefined;
    // A half-typed date reads as empty, which would mean now.
    if (start.validity.badInput)
      throw new Error("First start: finish the date and time, or clear them.");
    const rules = {
      start: given(start),
      cron: given(cron),
      rest: given(rest),
      on_failure: onFailure.value,
    };
    if (given(rounds)) rules.rounds = parseNumber(rounds.value, "Rounds");
    if (given(from) || given(to)) rules.window = { from: given(from), to: given(to) };
    if (rules.start || rules.cron || rules.window) rules.timezone = given(zone);
    return rules;
  }
  return { fields, read };
}
