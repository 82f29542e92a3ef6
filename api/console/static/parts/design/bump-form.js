// A bump test as a form. It asks for no guess at the dynamics.
import { fill, h } from "../../lib/dom.js";
import { inputLimits, labelled, quantity, tripLimits } from "../../lib/format.js";
import {
  field,
  given,
  Incomplete,
  needed,
  parseNumber,
  select,
  textBox,
  tick,
} from "../../lib/forms.js";
import { GRADES } from "../model/channels.js";
import { isTwin } from "../states.js";
import { likelyOutput } from "./input-form.js";
import { twinForm } from "./twin-form.js";

const GOALS = ["A", "B", "C"].map((grade) => [grade, `Grade ${grade}: ${GRADES[grade]}`]);
const SIDES = {
  inputs: {
    legend: "Inputs to move (MV)",
    about: "A move is the most that it may go to each side of the value found.",
    size: "Move",
    limits: inputLimits,
    box: { required: true },
    none: "Tick an input to move.",
  },
  outputs: {
    legend: "Outputs to model (CV)",
    about: "A band is how far it should stray, at most, from the value found.",
    size: "Band",
    limits: tripLimits,
    box: { placeholder: "optional" },
    none: "Tick an output to model.",
  },
};

/** Small enough for a twin to be nearly linear. */
const suggestedMove = ({ min, max }) => Number(((max - min) / 20).toPrecision(1));

/** A signal to tick, and the size of its move or band. */
function signalRow(signal, side, checked, value) {
  const now = h("span");
  const box = textBox({ value, inputMode: "decimal", ...side.box });
  box.ariaLabel = labelled(`${side.size} of ${signal.name}`, signal.unit);
  const size = h("label.size", { hidden: !checked }, `${side.size} ±`, box, h("span", signal.unit));
  const ticked = tick(signal.name, {
    checked,
    onchange: () => (size.hidden = !ticked.control.checked),
  });
  const about = h("small", { title: signal.description }, now, side.limits(signal));

  function read() {
    if (!side.box.required && !given(box)) return undefined;
    const what = `${side.size} of ${signal.name}`;
    const number = parseNumber(needed(box, `the ${side.size.toLowerCase()} of ${signal.name}`), what);
    if (!(number > 0)) throw new Error(`${what}: it must be above zero.`);
    return number;
  }

  function showNow(values) {
    const found = values.get(signal.name);
    if (Number.isFinite(found))
      fill(now, `now ${quantity(found, signal.unit)}`, side.limits(signal) && " · ");
  }

  const element = h("div.signal", h("div", ticked, about), size);
  return { name: signal.name, element, chosen: () => ticked.control.checked, read, showNow };
}

/** Returns the fields, with `read()`, which gives each ticked signal's size, and `showNow(values)`. */
function signalList(signals, side, first, suggest) {
  const rows = signals.map((each) => signalRow(each, side, each.name === first, suggest?.(each)));
  const element = h(
    "fieldset.input",
    h("legend", h("strong", side.legend), " ", h("small", side.about)),
    h(
      "div.signals",
      rows.map((row) => row.element),
    ),
  );
  element.showNow = (values) => rows.forEach((row) => row.showNow(values));
  element.read = () => {
    const chosen = rows.filter((row) => row.chosen());
    if (!chosen.length) throw new Incomplete(side.none);
    return new Map(chosen.map((row) => [row.name, row.read()]));
  };
  return element;
}

/** Returns `element`, `read()`, and `showNow(live)`. `chooser` is the field that names the plant. */
export function bumpForm(plant, chooser) {
  // A real plant gets no suggestions: each move that it is sent has been typed by its engineer.
  const twin = isTwin(plant.kind) ? twinForm() : null;
  const inputs = twin
    ? signalList(plant.inputs, SIDES.inputs, plant.inputs[0].name, suggestedMove)
    : signalList(plant.inputs, SIDES.inputs);
  const outputs = signalList(plant.outputs, SIDES.outputs, twin && likelyOutput(plant));
  const budget = textBox({
    value: twin ? `${2 * plant.safety.guard_interval_s}h` : "",
    required: true,
    placeholder: "such as 8h",
  });
  const goal = select(GOALS);
  const interval = textBox({ placeholder: "automatic" });
  const name = textBox({ className: "wide", maxLength: 200, placeholder: "optional" });
  const fromLast = tick("Start from the last model: confirm it, or show a change");

  function read() {
    const [moves, bands] = [inputs.read(), outputs.read()];
    return {
      plant: plant.name,
      name: given(name),
      moves: Object.fromEntries(moves),
      outputs: [...bands.keys()],
      bands: Object.fromEntries(bands),
      budget: needed(budget, "the budget: the most plant time that the test may take"),
      goal: goal.value,
      interval: given(interval),
      from_last: fromLast.control.checked || undefined,
      twin: twin?.read(),
    };
  }

  function showNow({ signals }) {
    // A move starts from an input's command, where that differs from its position.
    const values = new Map(signals.map((each) => [each.name, each.command ?? each.value]));
    for (const list of [inputs, outputs]) list.showNow(values);
  }

  const element = h(
    "div.card.bump",
    h("div.fields", chooser),
    inputs,
    outputs,
    h(
      "fieldset.input",
      h("div.fields", field("Budget", budget, "the most plant time"), field("Goal", goal)),
    ),
    h(
      "details",
      h("summary", "More settings"),
      h("div.fields", field("Sample time", interval), field("Name", name)),
      h("div.fields", fromLast),
      twin && h("div.fields", twin.speed, twin.seed),
    ),
  );
  return { element, read, showNow };
}
