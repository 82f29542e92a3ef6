// Designing a test. Start sends exactly the experiment whose preview is on the screen.
import { get, getAll, post, segment, uniqueKey } from "../lib/api.js";
import { empty, fill, go, h, notice, problem } from "../lib/dom.js";
import { action, confirmed, field, parseNumber, select, textBox, ticks } from "../lib/forms.js";
import { figureBox } from "../plot/figure.js";
import { draft } from "../parts/campaign/draft.js";
import { previewFacts, previewFigure, previewLimits } from "../parts/design/preview.js";
import { Incomplete, signalForm, suggestions } from "../parts/design/signal-form.js";
import { isTwin, kindTag } from "../parts/states.js";
import { announce } from "../shell/active.js";
import { forOperators, mayOperate } from "../shell/session.js";

const TYPING_MS = 250;
const SPEEDS = [
  ["", "As fast as it can"],
  ...["1000", "300", "100", "10"].map((x) => [x, `${x} × real time`]),
  ["1", "Real time"],
];

export async function newTestPage(view) {
  const plants = (await getAll("/plants", { signal: view.signal })).filter((plant) => !plant.error);
  const plant = plants.find(({ name }) => name === view.query.get("plant"));
  const group = (label, twin) => {
    const own = plants.filter(({ kind }) => isTwin(kind) === twin);
    return (
      own.length > 0 &&
      h(
        "optgroup",
        { label },
        own.map(({ name }) => h("option", { value: name }, name)),
      )
    );
  };
  const choice = h(
    "select",
    { value: plant?.name ?? "", onchange: () => go(`/new?plant=${segment(choice.value)}`) },
    h("option", { value: "" }, "Choose…"),
    group("Real plants", false),
    group("Simulated twins", true),
  );
  const chooser = field("Plant", choice, plant?.description);
  const body = plant
    ? designer(view, plant, chooser)
    : h(
        "div.card",
        chooser,
        empty("Choose the plant to test. A twin is a simulation, and moves nothing real."),
      );
  fill(view.root, view.heading("New test", plant && kindTag(plant.kind)), body);
  choice.focus();
}

function experimentForm(plant, chooser) {
  const twin = isTwin(plant.kind);
  // A real plant gets no suggestions: each level that it is sent has been typed by its engineer.
  const intervalS = 6 * plant.safety.guard_interval_s;
  const boxes = {
    name: textBox({ className: "wide", maxLength: 200, placeholder: "optional" }),
    interval: textBox({
      value: twin ? `${intervalS}s` : "",
      required: true,
      placeholder: "such as 10s",
    }),
    settle: textBox({ placeholder: "none" }),
    duration: textBox({ placeholder: "the signals'" }),
    oversample: textBox({ placeholder: "1", inputMode: "numeric" }),
  };
  const [speed, seed] = [select(SPEEDS), textBox({ placeholder: "0", inputMode: "numeric" })];
  const inputs = plant.inputs.map((input, index) =>
    signalForm(input, twin && !index ? "prbs" : "", twin ? suggestions(input, intervalS) : {}),
  );
  const names = plant.outputs.map(({ name }) => name);
  const guarded = plant.outputs.find(
    (output) => output.trip_low !== null || output.trip_high !== null,
  );
  const fitted = ticks("When it has completed, fit a model of", names, [guarded?.name ?? names[0]]);
  const element = h(
    "div.card",
    h("div.fields", chooser, field("Name", boxes.name)),
    h(
      "div.fields",
      field("Interval", boxes.interval, "between samples"),
      twin && [
        field("Speed", speed, "Slow it down to watch, and to try Pause."),
        field("Seed", seed),
      ],
    ),
    h(
      "details",
      h("summary", "Settling, duration and averaging"),
      h(
        "div.fields",
        field("Settle first", boxes.settle),
        field("Log for", boxes.duration),
        field("Readings a sample", boxes.oversample),
      ),
    ),
    inputs,
    h("fieldset.input", fitted),
  );

  function read() {
    const experiment = { plant: plant.name, excite: {}, hold: {} };
    for (const [key, box] of Object.entries(boxes))
      if (box.value.trim()) experiment[key] = box.value.trim();
    if (!experiment.interval) throw new Incomplete("Give the interval between samples.");
    if (experiment.oversample)
      experiment.oversample = parseNumber(experiment.oversample, "Readings a sample");
    const chosen = inputs.map((form, index) => [plant.inputs[index].name, form.read()]);
    for (const key of ["excite", "hold"]) {
      experiment[key] = Object.fromEntries(
        chosen.filter(([, own]) => key in own).map(([name, own]) => [name, own[key]]),
      );
    }
    const excited = Object.keys(experiment.excite);
    if (!excited.length && !experiment.duration)
      throw new Incomplete("Choose a signal for an input, or say how long to log for.");
    if (excited.length && fitted.chosen().length)
      experiment.identify = [{ inputs: excited, outputs: fitted.chosen() }];
    if (twin)
      experiment.twin = {
        seed: parseNumber(seed.value || "0", "Seed"),
        speed: Number(speed.value) || undefined,
      };
    return experiment;
  }

  const showNow = ({ signals }) =>
    plant.inputs.forEach(({ name }, index) =>
      inputs[index].showNow(signals.find((each) => each.name === name)?.value),
    );
  return { element, read, showNow };
}

function designer({ signal }, plant, chooser) {
  const twin = isTwin(plant.kind);
  const form = experimentForm(plant, chooser);
  const [status, summary, limits, failure] = [h("div"), h("div"), h("div"), h("div")];
  const [figure, source] = [figureBox("The inputs between their limits"), h("pre")];
  const shown = h(
    "div.current",
    { hidden: true },
    summary,
    figure,
    limits,
    h("details", h("summary", "As a request"), source),
  );
  const start = action(twin ? "Start on the twin" : "Start on the real plant…", failure, begin, {
    className: "primary",
    ...forOperators(),
  });
  const later = h(
    "button",
    {
      onclick: () => (draft.add(checked.experiment, checked.preview, plant.kind), go("/campaigns")),
      ...forOperators(),
    },
    "Add to a campaign",
  );
  let [checked, asked, timer] = [null, 0];

  function changed(event) {
    checked = null;
    start.disabled = later.disabled = true;
    fill(failure);
    clearTimeout(timer);
    timer = setTimeout(check, event?.target.type === "text" ? TYPING_MS : 0, (asked += 1));
  }

  async function check(turn) {
    try {
      const experiment = form.read();
      if (!mayOperate())
        throw new Incomplete("Previewing and starting a test need an operator's token.");
      const preview = await post("/previews", { json: experiment, signal });
      if (turn !== asked) return;
      shown.hidden = false;
      fill(status);
      fill(summary, previewFacts(preview));
      fill(limits, previewLimits(preview, plant));
      fill(source, JSON.stringify(experiment, null, 2));
      figure.hidden = !preview.inputs.length;
      if (!figure.hidden) figure.draw(previewFigure(preview, plant));
      // One key for each design, so that a second click after a lost reply starts no second run.
      checked = { experiment, preview, key: uniqueKey() };
      start.disabled = later.disabled = !mayOperate();
    } catch (error) {
      if (turn !== asked || signal.aborted) return;
      shown.hidden = true;
      fill(
        status,
        error instanceof Incomplete
          ? empty(error.message)
          : problem({ message: error.message.replace(/^(experiment|body): /, "") }),
      );
    }
  }

  async function begin() {
    const { experiment, preview, key } = checked;
    if (!twin) {
      const body = [
        notice("warning", "This moves real equipment. Agree it with the plant's operators first."),
        previewFacts(preview),
        previewLimits(preview, plant),
      ];
      if (
        !(await confirmed({
          title: `Start a test on the real plant ${plant.name}?`,
          body,
          yes: `Start on ${plant.name}`,
        }))
      )
        return;
    }
    const run = await post("/runs", { json: experiment, headers: { "Idempotency-Key": key } });
    announce(run);
    go(`/runs/${run.id}`);
  }

  form.element.addEventListener("input", changed);
  changed();
  // The present values only help in choosing levels. The run reads them again, and refuses if it cannot.
  get(`/plants/${segment(plant.name)}/live`, { signal }).then(form.showNow, () => {});
  const card = h(
    `div.card.follows.${twin ? "twin" : "real"}`,
    { role: "region", "aria-label": "Preview" },
    h("h2", "Preview"),
    status,
    shown,
    h("div.actions", start, later),
    failure,
  );
  return h("div.columns", form.element, card);
}
