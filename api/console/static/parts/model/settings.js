// The settings of a fit in words: all that can make two models of one run differ.
import { labelOf } from "../../lib/remedies.js";
import { settingText, structureText } from "../run/fit-settings.js";
import { boundsText } from "../run/tag-rules.js";

const APART = "inputs outputs method order orders process period exclude where transform runs";

export const sliceText = (slice, times) =>
  [slice.at(-3), times?.text(slice.slice(-2))].filter(Boolean).join(": ");

const byTag = (rules, text) => Object.entries(rules ?? {}).map((rule) => text(...rule)).join(", ");

/** Pairs of a label and a text, for what an entry states. `times` words its ranges. */
export function settingsOf(entry, times) {
  const others = Object.keys(entry).filter((key) => !APART.split(" ").includes(key));
  return [
    ["Method", entry.method ?? "auto"],
    ["Structure", structureText(entry)],
    ["Period", entry.period && times?.text(entry.period)],
    ["Excluded", entry.exclude?.map((slice) => sliceText(slice, times)).join(", ")],
    ["Only where", byTag(entry.where, boundsText)],
    ["Transforms", byTag(entry.transform, (tag, kind) => `${kind} of ${tag}`)],
    ["With runs", entry.runs?.join(", ")],
    ...others.map((key) => [labelOf(key), settingText(key, entry[key])]),
  ].filter(([, text]) => text);
}

/** A stored fit's entry. The command line gives its further runs beside the entry. */
export const entryOf = ({ entry, runs }) => ({ ...entry, runs: runs.slice(1) });
