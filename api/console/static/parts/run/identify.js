// Asking for a model of a run.
import { openApi } from "../../lib/api.js";
import { facts, fill, h } from "../../lib/dom.js";
import { action, field, select, textBox, ticks } from "../../lib/forms.js";
import { postOnce, remember, stored } from "../../lib/memory.js";
import { forOperators } from "../../shell/session.js";
import { settingsOf } from "../model/settings.js";
import { fitSettings, parseStructure, structureText } from "./fit-settings.js";
import { runChoices } from "./validation.js";

const NAMES = {
  auto: "chooses the structure",
  ml: "ARMAX",
  ls: "ARX",
  gls: "generalised least squares",
  oe: "output error",
  bj: "Box–Jenkins",
  process: "FOPDT, SOPDT or integrator",
};

/** Returns the form, with `reopen(entry)`. `related` are the runs that share its signals. */
export function identifyForm(run, { inputs: firstInputs, outputs: firstOutputs }, chart, related, onqueued) {
  const reopened = stored(`run ${run.id} reopened`, {});
  const names = run.signals.map(({ name }) => name);
  // A signal is an input or an output, so ticking it in one group clears it in the other.
  const leave = (other, { target }) =>
    target.checked && other.choose(other.chosen().filter((name) => name !== target.value));
  const inputs = ticks("Inputs (MV, DV)", names, firstInputs, (event) => leave(outputs, event));
  const outputs = ticks("Outputs (CV, PV)", names, firstOutputs, (event) => leave(inputs, event));
  const method = select([["auto", `auto: ${NAMES.auto}`]]);
  const structure = textBox({ className: "wide", placeholder: "automatic" });
  const further = ticks("With further runs", runChoices(related), []);
  const range = select([
    ["all", "The whole run"],
    ["zoom", "The zoomed range"],
  ]);
  const against = select([["", "Nothing"], ["rest", "The rest of this run"], ...runChoices(related)]);
  const [settings, summary, failure] = [fitSettings(method, namesOf), h("div.next"), h("div")];

  // The service takes a second to describe itself for the first time, so the trend goes first.
  const described = chart.loaded.then(openApi).then(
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

  function namesOf(kind) {
    const [input, output] = [inputs.chosen(), outputs.chosen()];
    const channel = output.flatMap((y) => input.map((u) => `${u}:${y}`));
    return { input, output, channel }[kind] ?? [...input, ...output];
  }

  function read() {
    const entry = { inputs: inputs.chosen(), outputs: outputs.chosen(), method: method.value };
    const { period, exclude, transform, where } = chart.chosen();
    const runs = further.chosen().map(Number);
    if (runs.length) entry.runs = runs;
    // Only a model from the command line has these, and no field shows them.
    const relaxed = reopened.get().relaxed?.filter((id) => runs.includes(id));
    if (relaxed?.length && method.value === "zeros") entry.relaxed = relaxed;
    if (range.value === "zoom") entry.period = period;
    const [fromS, toS] = (entry.period && chart.zoomed()) || [-Infinity, Infinity];
    const fitted = (tag) => !tag || namesOf("signal").includes(tag);
    const within = ([start, end]) => !(end < fromS || start > toS);
    const ends = (slice) => chart.times()?.seconds(slice.slice(-2)) ?? [];
    const slices = exclude.filter((slice) => fitted(slice.at(-3)) && within(ends(slice)));
    if (slices.length) entry.exclude = slices;
    const transforms = Object.entries(transform).filter(([tag]) => fitted(tag));
    if (transforms.length) entry.transform = Object.fromEntries(transforms);
    if (Object.keys(where).length) entry.where = where;
    return { ...entry, ...parseStructure(structure.value), ...settings.read() };
  }

  /** The run and the range to validate on: of the rest, its longer side. */
  function check() {
    if (against.value !== "rest") return against.value && { run: Number(against.value) };
    const sides = range.value === "zoom" ? chart.outside() : [];
    if (!sides.length) throw new Error("To validate on the rest, fit only a zoomed range.");
    return { run: run.id, range: sides.toSorted((a, b) => b[1] - b[0] - (a[1] - a[0]))[0] };
  }

  async function fit() {
    await described;
    const [json, checked] = [read(), check()];
    if (!json.inputs.length || !json.outputs.length)
      throw new Error("Tick at least one input and one output.");
    const sliced = (entry) => (entry.exclude || entry.period) && entry.runs?.length;
    if (sliced(json) && !sliced(reopened.get()))
      throw new Error(
        "The same times would be left out of the further runs too. Use one or the other.",
      );
    onqueued(await postOnce(`/runs/${run.id}/identifications`, { json }), checked);
  }

  function summarise() {
    try {
      const entry = read();
      const whole = !entry.period && ["Period", "the whole run"];
      fill(summary, h("strong", "The next fit"), facts([whole, ...settingsOf(entry, chart.times())]));
    } catch {
      fill(summary); // A field is half typed. Identify says which.
    }
  }

  /** The fit takes what the trend shows, unless the whole run is chosen after zooming. */
  function followZoom() {
    range.options[1].disabled = !chart.zoomed();
    range.value = chart.zoomed() ? "zoom" : "all";
  }

  const form = h(
    "div",
    { oninput: summarise, onchange: summarise },
    inputs,
    outputs,
    h(
      "div.fields",
      field("Method", method),
      field("Structure", structure, "such as 2, or na=2,nb=2,nk=3, or P2D"),
    ),
    h("div.fields", field("Fit to", range), field("Validate on", against)),
    related.length > 0 && h("details", h("summary", "Fit several runs together"), further),
    settings,
    summary,
    h("div.actions", action("Identify", failure, fit, { className: "primary", ...forOperators() })),
    failure,
  );
  followZoom();
  const save = remember(form, `run ${run.id} fit`);
  let zoom = chart.zoomed();
  chart.watch(() => {
    if (zoom !== (zoom = chart.zoomed())) {
      followZoom();
      range.dispatchEvent(new Event("change", { bubbles: true }));
    }
    summarise();
  });
  summarise();

  form.reopen = async (entry) => {
    await described;
    reopened.set(entry);
    chart.choose(entry);
    followZoom();
    inputs.choose(entry.inputs);
    outputs.choose(entry.outputs);
    further.choose(entry.runs.map(String));
    further.parentElement?.toggleAttribute("open", entry.runs.length > 0);
    [method.value, structure.value, against.value] = [entry.method ?? "auto", structureText(entry), ""];
    settings.set(entry);
    save();
    summarise();
    form.scrollIntoView({ block: "center" });
  };
  return form;
}
