// The settings that a fit seldom needs, but that its warnings may ask for.
import { h, refill } from "../../lib/dom.js";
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

const poleText = ([real, imaginary]) => (imaginary ? `${real}${imaginary < 0 ? "" : "+"}${imaginary}j` : real);

/** A setting's value as its field shows it. */
export function settingText(key, value) {
  if (value === undefined || value === null) return "";
  const choices = CHOICES[key] ?? { Yes: true, No: false };
  const choice = Object.keys(choices).find((label) => choices[label] === value);
  if (choice || typeof value !== "object") return choice ?? String(value);
  if (!Array.isArray(value)) return Object.entries(value).map((pair) => pair.join("=")).join("; ");
  return key === "poles" ? value.map(poleText).join(",") : value.join(key === "fix" ? "," : "; ");
}

export function structureText({ order, process, orders = {} }) {
  const each = Object.entries(orders).map(([key, value]) => `${key}=${[value].flat().join("/")}`);
  return [order ?? process, each.join(",")].filter(Boolean).join(" ");
}

/** Read an order or a process model, then any orders by name. */
export function parseStructure(text) {
  const [, first, orders] = /^(.*?)[\s,]*(\w+\s*=.*)?$/.exec(text.trim());
  if (/^\d+$/.test(first)) return { order: Number(first), orders };
  return /^p\d/i.test(first) ? { process: first, orders } : { orders: text.trim() || undefined };
}

/** Let a box offer `names()` for the item that is being typed, after those that it holds. */
function offering(box, names, suffix) {
  const list = h("datalist", { id: `${box.id}-names` });
  box.setAttribute("list", list.id);
  box.onfocus = box.oninput = () => {
    const held = box.value.replace(/[^;]*$/, "");
    const values = names().map((name) => `${held}${held && " "}${name}${suffix}`);
    refill(list, values, () => values.map((value) => h("option", { value })));
  };
  return list;
}

function settingField(key, described, namesOf) {
  const kind = described.anyOf?.[0] ?? described;
  const values = CHOICES[key] ?? choicesOf(kind, described.default);
  const [label, example] = [labelOf(key), described.examples?.[0]];
  const placeholder = example ? `such as ${settingText(key, example)}` : "";
  const control = values
    ? select(Object.keys(values), { className: "slim" })
    : textBox({ placeholder, className: isNumber(kind) ? "" : "wide" });
  const read = () =>
    values ? values[control.value] : given(control) && parserOf(kind)(control.value, label);
  function set(value) {
    control.value = settingText(key, value);
    if (control.selectedIndex < 0) control.selectedIndex = 0;
  }
  const element = field(label, control, values ? "" : described.description);
  const named = described["x-names"];
  if (named) element.append(offering(control, () => namesOf(named), kind.type === "object" ? "=" : ""));
  return { key, element, read, set, methods: described["x-methods"] };
}

/**
 * Returns the fields of the settings that the chosen `method` takes. `describe(properties)` makes
 * them from the service's schema, `read()` gives the keys of an identification, and `set(entry)`
 * takes them. `namesOf(kind)` lists the chosen inputs, outputs, signals or channels.
 */
export function fitSettings(method, namesOf) {
  const fields = h("div.fields");
  const element = h("details", h("summary", "More settings"), fields);
  let all = [];
  const taken = () => all.filter(({ methods }) => methods?.includes(method.value) ?? true);
  const show = () => fields.replaceChildren(...taken().map((setting) => setting.element));
  method.addEventListener("change", show);
  element.describe = (properties) => {
    const keys = Object.keys(properties).filter((key) => !ELSEWHERE.split(" ").includes(key));
    all = keys.map((key) => settingField(key, properties[key], namesOf));
    show();
  };
  element.read = () => Object.fromEntries(taken().map(({ key, read }) => [key, read()]));
  element.set = (entry) => {
    for (const { key, set } of all) set(entry[key]);
    show();
    element.open = taken().some(({ read }) => read() !== undefined);
  };
  return element;
}
