// What an adaptive test aims at, and the bands that it keeps its outputs in.
import { fill, h } from "../../lib/dom.js";
import { labelled, number, tripLimits } from "../../lib/format.js";
import {
  field,
  given,
  needed,
  Incomplete,
  parseNumber,
  select,
  textBox,
  tick,
  timeText,
} from "../../lib/forms.js";

const ACCURACIES = [
  ["gains", "Every gain"],
  ["smallest_singular_value", "The smallest singular value"],
  ["singular_values", "Every singular value"],
];
const GRADES = ["A", "B", "C"];

/** Returns the fields, with `read()`, which gives the goal and the times of an `[adapt]` table. */
export function goalForm(suggestedBudget) {
  const goal = select([...ACCURACIES, ...GRADES.map((grade) => [grade, `Grade ${grade}`])], {
    onchange: () => (within.hidden = GRADES.includes(goal.value)),
  });
  const accuracy = textBox({ value: "10", required: true, inputMode: "decimal" });
  const within = field("Within [%]", accuracy, "at 95 % confidence");
  const budget = textBox({ value: suggestedBudget, required: true, placeholder: "such as 8h" });
  const settling = textBox({ placeholder: "optional" });
  const element = h(
    "div",
    h("div.fields", field("Goal", goal), within),
    h(
      "div.fields",
      field("Budget", budget, "the most plant time"),
      field("Settling time", settling, "a rough guess"),
    ),
  );

  function wanted() {
    if (GRADES.includes(goal.value)) return { grade: goal.value };
    const percent = parseNumber(needed(accuracy, "the wanted accuracy"), "Within");
    if (!(percent > 0 && percent < 100)) throw new Error("Within: give above 0 and below 100 %.");
    return { [goal.value]: percent / 100 };
  }

  element.read = () => ({
    goal: wanted(),
    budget: timeText(needed(budget, "the budget: the most plant time that the test may take"), "Budget"),
    settling_time: timeText(given(settling), "Settling time"),
  });
  return element;
}

function bandForm(output, first) {
  const now = h("span");
  const [low, high] = [0, 1].map(() => textBox({ required: true, inputMode: "decimal" }));
  const element = h(
    "div.fields",
    { hidden: !first, role: "group", "aria-label": `Band of ${output.name}` },
    h("div.field.named", h("strong", output.name), h("small", now), h("small", tripLimits(output))),
    field(labelled("From", output.unit), low),
    field(labelled("To", output.unit), high),
  );
  const end = (box, side) =>
    parseNumber(
      needed(box, `the ${side} end of the band of ${output.name}`),
      `${output.name}, band`,
    );
  return {
    name: output.name,
    element,
    box: tick(output.name, {
      checked: first,
      onchange: ({ target }) => (element.hidden = !target.checked),
    }),
    read: () => ({ low: end(low, "lower"), high: end(high, "upper") }),
    showNow: (value) => fill(now, `now ${number(value)}`),
  };
}

/** Returns the fields, with `read()`, which gives each chosen output's band, and `showNow(values)`. */
export function bandsForm(outputs, firstChosen) {
  const bands = outputs.map((output) => bandForm(output, firstChosen.includes(output.name)));
  const element = h(
    "fieldset.input",
    h(
      "fieldset.ticks",
      h("legend", "Model these outputs, and keep each in a band"),
      h(
        "div",
        bands.map(({ box }) => box),
      ),
    ),
    bands.map((band) => band.element),
  );
  element.showNow = (values) => bands.forEach((band) => band.showNow(values.get(band.name)));
  element.read = () => {
    const chosen = bands.filter(({ box }) => box.control.checked);
    if (!chosen.length) throw new Incomplete("Tick an output to model.");
    return Object.fromEntries(chosen.map((band) => [band.name, band.read()]));
  };
  return element;
}
