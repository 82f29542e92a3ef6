// An experiment as a form: fixed signals, or an adaptive test that chooses its own moves.
import { fill, h } from "../../lib/dom.js";
import { sentence } from "../../lib/format.js";
import {
  field,
  given,
  Incomplete,
  needed,
  parseNumber,
  select,
  textBox,
  ticks,
  timeText,
} from "../../lib/forms.js";
import { isTwin } from "../states.js";
import { bandsForm, goalForm } from "./adapt-form.js";
import { ADAPTED, inputForm, likelyOutput, SIGNALS, suggestions } from "./input-form.js";
import { twinForm } from "./twin-form.js";

/** A real plant gets no suggestions: each level that it is sent has been typed by its engineer. */
function inputForms(plant, kinds, intervalS) {
  const twin = isTwin(plant.kind);
  const forms = plant.inputs.map((input, index) =>
    inputForm(
      input,
      kinds,
      twin && !index ? Object.keys(kinds)[0] : "",
      twin ? suggestions(input, intervalS) : {},
    ),
  );
  function read() {
    const chosen = forms.map((form, index) => [plant.inputs[index].name, form.read()]);
    const all = (key) =>
      Object.fromEntries(
        chosen.filter(([, own]) => key in own).map(([name, own]) => [name, own[key]]),
      );
    return { hold: all("hold"), moves: all("move") };
  }
  return { forms, read };
}

function fixedTest(plant, intervalS) {
  const inputs = inputForms(plant, SIGNALS, intervalS);
  const duration = textBox({ placeholder: "the signals'" });
  const names = plant.outputs.map(({ name }) => name);
  const fitted = ticks("When it has completed, fit a model of", names, [likelyOutput(plant)]);
  function read() {
    const { hold, moves } = inputs.read();
    const [excited, outputs] = [Object.keys(moves), fitted.chosen()];
    const test = { duration: timeText(given(duration), "Log for"), excite: moves, hold };
    if (!excited.length && !test.duration)
      throw new Incomplete("Choose a signal for an input, or say how long to log for.");
    if (excited.length && outputs.length) test.identify = [{ inputs: excited, outputs }];
    return test;
  }
  return {
    about: "You choose each move, and see it beforehand.",
    parts: [inputs.forms, h("fieldset.input", fitted)],
    rare: field("Log for", duration),
    live: inputs.forms,
    read,
  };
}

function adaptiveTest(plant, intervalS) {
  const inputs = inputForms(plant, ADAPTED, intervalS);
  const goal = goalForm(isTwin(plant.kind) ? `${1500 * intervalS}s` : "");
  const bands = bandsForm(plant.outputs, [likelyOutput(plant)]);
  function read() {
    const [aim, { hold, moves }] = [goal.read(), inputs.read()];
    if (!Object.keys(moves).length) throw new Incomplete("Give an input a range to move in.");
    return { hold, adapt: { ...aim, inputs: moves, outputs: bands.read() } };
  }
  return {
    about: "It chooses its own moves, and stops when the model is good enough.",
    parts: [goal, inputs.forms, bands],
    live: [...inputs.forms, bands],
    read,
  };
}

/** When a test may begin. `read()` gives its `steady` and `operating_point`. */
function startForm(plant) {
  const names = [...plant.outputs, ...plant.inputs].map(({ name }) => name);
  const [steady, point] = ["Do not wait", "Start wherever it is"].map((none) =>
    select([["", none], ...names]),
  );
  const [within, low, high] = [textBox(), textBox(), textBox()];
  const [window, timeout] = ["10min", "1h"].map((x) => textBox({ placeholder: `such as ${x}` }));
  const figure = (box, what) => parseNumber(needed(box, what), sentence(what));
  const element = h(
    "details",
    h("summary", "Steady state and operating point"),
    h(
      "div.fields",
      field("Wait for a steady", steady),
      field("Drift at most", within),
      field("Over", window),
      field("Give up after", timeout),
    ),
    h("div.fields", field("Skip unless", point), field("Is at least", low), field("And at most", high)),
  );
  element.read = () => ({
    steady: steady.value
      ? {
          within: { [steady.value]: figure(within, "the drift that counts as steady") },
          window: timeText(needed(window, "the time over which it must be steady"), "Over"),
          timeout: timeText(needed(timeout, "the longest wait for steady state"), "Give up after"),
        }
      : undefined,
    operating_point: point.value
      ? {
          [point.value]: {
            low: figure(low, "the operating point's lower end"),
            high: figure(high, "the operating point's upper end"),
          },
        }
      : undefined,
  });
  return element;
}

/** Returns `element`, `read()`, and `showNow(live)`. `chooser` is the field that names the plant. */
export function experimentForm(plant, chooser) {
  const twin = isTwin(plant.kind);
  const intervalS = 6 * plant.safety.guard_interval_s;
  const name = textBox({ className: "wide", maxLength: 200, placeholder: "optional" });
  const interval = textBox({
    value: twin ? `${intervalS}s` : "",
    required: true,
    placeholder: "such as 10s",
  });
  const settle = textBox({ placeholder: "none" });
  const oversample = textBox({ placeholder: "1", inputMode: "numeric" });
  const simulation = twinForm();
  const start = startForm(plant);
  const tests = { Fixed: fixedTest(plant, intervalS), Adaptive: adaptiveTest(plant, intervalS) };
  const kind = select(Object.keys(tests), { onchange: show });
  const [about, rare, parts] = [h("span"), h("div"), h("div")];

  function show() {
    const test = tests[kind.value];
    fill(about, test.about);
    fill(rare, test.rare);
    fill(parts, test.parts);
  }

  function read() {
    return {
      plant: plant.name,
      name: given(name),
      interval: needed(interval, "the sample time"),
      settle: timeText(given(settle), "Settle first"),
      oversample: given(oversample) && parseNumber(oversample.value, "Readings per sample"),
      ...start.read(),
      ...tests[kind.value].read(),
      twin: twin ? simulation.read() : undefined,
    };
  }

  function showNow({ signals }) {
    const values = new Map(signals.map(({ name, value }) => [name, value]));
    for (const part of Object.values(tests).flatMap(({ live }) => live)) part.showNow(values);
  }

  show();
  const element = h(
    "div.card",
    h("div.fields", chooser, field("Name", name)),
    h(
      "div.fields",
      field("Kind of test", kind, about),
      twin && simulation.speed,
      field("Sample time", interval),
      twin && simulation.seed,
    ),
    h(
      "details",
      h("summary", "Settling, duration and averaging"),
      h("div.fields", field("Settle first", settle), field("Readings per sample", oversample), rare),
    ),
    start,
    parts,
  );
  return { element, read, showNow };
}
