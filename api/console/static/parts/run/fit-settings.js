// The settings that a fit seldom needs, but that its warnings may ask for.
import { h } from "../../lib/dom.js";
import { field, given, parseNumber, select, textBox } from "../../lib/forms.js";
import { labelOf } from "../../lib/remedies.js";

// The form has controls of its own for these.
const ELSEWHERE =
  "inputs outputs runs relaxed method order orders process period exclude where transform";
// The choices that are not simply named after their values.
const CHOICES = {
  drift: { Automatic: undefined, "Fit one": true, None: false },
  feedback: { Automatic: undefined, Present: true, None: false },
  outliers: { "Leave out": undefined, Keep: false },
  curves: { Automatic: undefined, Always: true, None: false },
  initial: { Automatic: undefined, "At rest": "rest", Estimate: "estimate" },
};

/** Semicolons part the pairs, since a name may hold spaces and commas. */
function parsePairs(text, label, parseValue = parseNumber) {
  const pairs = text.split(";").filter((pair) => pair.trim());
  return Object.fromEntries(
    pairs.map((pair) => {
      const [, name, value] = /^(.+)=([^=]+)$/.exec(pair) ?? [];
      if (!name) throw new Error(`${label}: write “${pair.trim()}” as NAME=VALUE.`);
      return [name.trim(), parseValue(value, label)];
    }),
  );
}

const parseNames = (text) => text.split(";").flatMap((name) => name.trim() || []);
const isNumber = ({ type }) => type === "number" || type === "integer";

function choicesOf({ type, enum: values }, usual) {
  if (values) return { Automatic: undefined, ...Object.fromEntries(values.map((v) => [v, v])) };
  if (type !== "boolean") return null;
  if (usual === false) return { No: undefined, Yes: true };
  return usual ? { Yes: undefined, No: false } : { Automatic: undefined, Yes: true, No: false };
}

/** Numbers, names and pairs are read here, and any other text by the service. */
function parserOf(kind) {
  if (isNumber(kind)) return parseNumber;
  if (kind.type === "object") {
    const parseValue = isNumber(kind.additionalProperties) ? parseNumber : (text) => text.trim();
    return (text, label) => parsePairs(text, label, parseValue);
  }
  return kind.items?.type === "string" ? parseNames : (text) => text.trim();
}

function exampleText(example) {
  if (typeof example !== "object") return example;
  const pairs = Object.entries(example).map((pair) => pair.join("="));
  return (Array.isArray(example) ? example : pairs).join("; ");
}

function settingField(key, described) {
  const kind = described.anyOf?.[0] ?? described;
  const values = CHOICES[key] ?? choicesOf(kind, described.default);
  const [label, example] = [labelOf(key), described.examples?.[0]];
  const placeholder = example ? `such as ${exampleText(example)}` : "";
  const control = values
    ? select(Object.keys(values), { className: "slim" })
    : textBox({ placeholder, className: isNumber(kind) ? "" : "wide" });
  const read = () =>
    values ? values[control.value] : given(control) && parserOf(kind)(control.value, label);
  const element = field(label, control, values ? "" : described.description);
  return { key, element, read, methods: described["x-methods"] };
}

/**
 * Returns the fields of the settings that the chosen `method` takes. `describe(properties)` makes
 * them from the service's schema, and `read()` gives the keys of an identification.
 */
export function fitSettings(method) {
  const fields = h("div.fields");
  const element = h("details", h("summary", "More settings"), fields);
  let all = [];
  const taken = () => all.filter(({ methods }) => methods?.includes(method.value) ?? true);
  const show = () => fields.replaceChildren(...taken().map((setting) => setting.element));
  method.addEventListener("change", show);
  element.describe = (properties) => {
    const keys = Object.keys(properties).filter((key) => !ELSEWHERE.split(" ").includes(key));
    all = keys.map((key) => settingField(key, properties[key]));
    show();
  };
  element.read = () => Object.fromEntries(taken().map(({ key, read }) => [key, read()]));
  return element;
}
