// Where a run, or its recovery, left a plant's inputs and modes.
import { h, table } from "../lib/dom.js";
import { number, withFullStop } from "../lib/format.js";

const MOST_IN_A_LINE = 6;

const amount = (value, unit) => `${number(value)} ${unit}`.trim();

function position({ role, value, unit }) {
  if (role === "key") return "sent, and not handed back";
  return value === null ? "not read" : amount(value, unit);
}

/** What a recovery wrote, and each signal in one line. Those that are not as found come first. */
export function standingLine({ signals, message }) {
  const asFound = ({ value, found }) => value !== null && value === found;
  const shown = signals.toSorted((a, b) => asFound(a) - asFound(b)).slice(0, MOST_IN_A_LINE);
  const worded = shown.map((each) => {
    const facts = [
      each.found !== null && !asFound(each) && `found at ${number(each.found)}`,
      each.value === null && each.written !== null && `last written ${number(each.written)}`,
    ].filter(Boolean);
    return `${each.name} ${position(each)}${facts.length ? ` (${facts.join(", ")})` : ""}`;
  });
  const more = signals.length > shown.length ? ` and ${signals.length - shown.length} more` : "";
  return [
    message && h("strong", `${withFullStop(message)} `),
    worded.length > 0 && `As left: ${worded.join("; ")}${more}.`,
  ];
}

export function standingTable({ signals, message }) {
  const rows = signals.map((each) => [
    [each.name, each.taken && h("small", "moved by someone or something else")],
    h("strong", position(each)),
    each.found !== null && amount(each.found, each.unit),
    each.role !== "key" && (each.written === null ? "nothing" : amount(each.written, each.unit)),
  ]);
  return [
    message && h("p", withFullStop(message)),
    rows.length > 0 && table(["Input or mode", "As left#", "As found#", "Last written#"], rows),
  ];
}
