// Asking for a model of a run.
import { openApi, post } from "../../lib/api.js";
import { h } from "../../lib/dom.js";
import {
  action,
  field,
  given,
  parseNumber,
  parseNumbers,
  select,
  textBox,
  ticks,
} from "../../lib/forms.js";
import { forOperators } from "../../shell/session.js";
import { fitSettings } from "./fit-settings.js";

const NAMES = {
  auto: "chooses the structure",
  ml: "ARMAX",
  ls: "ARX",
  gls: "generalised least squares",
  oe: "output error",
  bj: "Box–Jenkins",
  process: "FOPDT, SOPDT or integrator",
};

export function identifyForm(
  run,
  { inputs: firstInputs, outputs: firstOutputs },
  { excluded, rules, loaded, zoomed, outside },
  onqueued,
) {
  const names = run.signals.map(({ name }) => name);
  // A signal is an input or an output, so ticking it in one group clears it in the other.
  const leave = (other, { target }) =>
    target.checked && other.choose(other.chosen().filter((name) => name !== target.value));
  const inputs = ticks("Inputs (MV, DV)", names, firstInputs, (event) => leave(outputs, event));
  const outputs = ticks("Outputs (CV, PV)", names, firstOutputs, (event) => leave(inputs, event));
  const method = select([["auto", `auto: ${NAMES.auto}`]]);
  const structure = textBox({ className: "wide", placeholder: "automatic" });
  const further = textBox({ placeholder: "such as 3 4" });
  const range = select([
    ["all", "The whole run"],
    ["zoom", "The zoomed range"],
  ]);
  const against = select(
    [
      ["", "Nothing"],
      ["rest", "The rest of this run"],
      ["run", "Another run"],
    ],
    {
      onchange: () => (otherField.hidden = against.value !== "run"),
    },
  );
  const other = textBox({ inputMode: "numeric" });
  const otherField = Object.assign(field("Its number", other), { hidden: true });
  const [settings, failure] = [fitSettings(method), h("div")];

  // The service takes a second to describe itself for the first time, so the trend goes first.
  loaded.then(openApi).then(
    ({ components }) => {
      settings.describe(components.schemas.IdentifyEntry.properties);
      const others = components.schemas.IdentifyEntry.properties.method.enum.filter(
        (name) => name !== "auto",
      );
      method.append(
        ...others.map((name) =>
          h("option", { value: name }, NAMES[name] ? `${name}: ${NAMES[name]}` : name),
        ),
      );
    },
    () => {}, // "auto" is still there, and lost contact is reported on top.
  );

  function read() {
    const entry = { inputs: inputs.chosen(), outputs: outputs.chosen(), method: method.value };
    if (!entry.inputs.length || !entry.outputs.length)
      throw new Error("Tick at least one input and one output.");
    const text = structure.value.trim();
    if (/^\d+$/.test(text)) entry.order = Number(text);
    else if (text) entry[/^p\d/i.test(text) ? "process" : "orders"] = text;
    if (further.value.trim()) entry.runs = parseNumbers(further.value, "Further runs");
    if (range.value === "zoom" && !zoomed()) throw new Error("Zoom the trend to the range to fit.");
    const [fromS, toS] = range.value === "zoom" ? (entry.period = zoomed()) : [-Infinity, Infinity];
    const fitted = (tag) => [...entry.inputs, ...entry.outputs].includes(tag);
    const left = excluded()
      .filter(([start, end, tag]) => end > fromS && start < toS && (!tag || fitted(tag)))
      .map(([start, end, tag]) => (tag ? [tag, start, end] : [start, end]));
    if (left.length) entry.exclude = left;
    const transforms = [...rules.transform].filter(([tag]) => fitted(tag));
    if (transforms.length) entry.transform = Object.fromEntries(transforms);
    if (rules.where.size) entry.where = Object.fromEntries(rules.where);
    if ((entry.exclude || entry.period) && entry.runs)
      throw new Error(
        "The same times would be left out of the further runs too. Use one or the other.",
      );
    return { ...entry, ...settings.read() };
  }

  /** The run and the range to validate on: of the rest, its longer side. */
  function check() {
    if (against.value === "run") {
      if (!given(other)) throw new Error("Give the number of the run to validate on.");
      return { run: parseNumber(other.value, "Its number") };
    }
    if (!against.value) return null;
    const sides = range.value === "zoom" ? outside() : [];
    if (!sides.length) throw new Error("To validate on the rest, fit only a zoomed range.");
    return { run: run.id, range: sides.toSorted((a, b) => b[1] - b[0] - (a[1] - a[0]))[0] };
  }

  async function fit() {
    const [json, checked] = [read(), check()];
    onqueued(await post(`/runs/${run.id}/identifications`, { json }), checked);
  }

  return h(
    "div",
    inputs,
    outputs,
    h(
      "div.fields",
      field("Method", method),
      field("Structure", structure, "such as 2, or na=2,nb=2,nk=3, or P2D"),
      field("With further runs", further),
    ),
    h("div.fields", field("Fit to", range), field("Validate on", against), otherField),
    settings,
    h("div.actions", action("Identify", failure, fit, { className: "primary", ...forOperators() })),
    failure,
  );
}
