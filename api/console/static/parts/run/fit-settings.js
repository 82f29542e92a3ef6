// The settings that a fit seldom needs, but that its warnings may ask for.
import { h } from "../../lib/dom.js";
import { field, given, parseNumber, select, textBox } from "../../lib/forms.js";
import { labelOf } from "../../lib/remedies.js";

// The words for a setting that is left out, true, and false.
const SWITCHES = {
  drift: ["Automatic", "Fit one", "None"],
  feedback: ["Automatic", "Present", "None"],
  outliers: ["Leave out", null, "Keep"],
};

/** Semicolons part the pairs, since a name may hold spaces and commas. */
function parsePairs(text, label) {
  const pairs = text.split(";").filter((pair) => pair.trim());
  return Object.fromEntries(
    pairs.map((pair) => {
      const [, name, value] = /^(.+)=([^=]+)$/.exec(pair) ?? [];
      if (!name) throw new Error(`${label}: write “${pair.trim()}” as NAME=VALUE.`);
      return [name.trim(), parseNumber(value, label)];
    }),
  );
}

const BOXES = {
  decimate: [parseNumber, "automatic"],
  before: [parsePairs, "such as Q1=0; Q2=0", "for a step made as the log began"],
  scale: [parsePairs, "such as T1=2; Q1=10", "the sizes in which gain directions count"],
};

/** Returns the fields, with `read()`, which gives the keys of an identification. */
export function fitSettings() {
  const switches = Object.entries(SWITCHES).map(([key, words]) => {
    const control = select(words.filter(Boolean), { className: "slim" });
    return { key, control, read: () => [undefined, true, false][words.indexOf(control.value)] };
  });
  const boxes = Object.entries(BOXES).map(([key, [parse, placeholder, hint]]) => {
    const control = textBox({ placeholder, className: hint ? "wide" : "" });
    return { key, control, hint, read: () => given(control) && parse(control.value, labelOf(key)) };
  });
  const all = [...switches, ...boxes];
  const fields = all.map(({ key, control, hint }) => field(labelOf(key), control, hint));
  const element = h("details", h("summary", "More settings"), h("div.fields", fields));
  element.read = () => Object.fromEntries(all.map(({ key, read }) => [key, read()]));
  return element;
}
