// Designing a test. Start sends exactly the experiment whose preview is on the screen.
import { get, getAll, post, segment, uniqueKey } from "../lib/api.js";
import { empty, fill, go, h, notice, problem } from "../lib/dom.js";
import { action, confirmed, field, Incomplete } from "../lib/forms.js";
import { newestOnly } from "../lib/poll.js";
import { figureBox } from "../plot/figure.js";
import { draft } from "../parts/campaign/draft.js";
import { previewFacts, previewFigure, previewLimits } from "../parts/design/preview.js";
import { experimentForm } from "../parts/design/experiment-form.js";
import { isTwin, kindTag } from "../parts/states.js";
import { announce } from "../shell/active.js";
import { forOperators, mayOperate } from "../shell/session.js";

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
      onclick: () => (draft.add(checked), go("/campaigns")),
      ...forOperators(),
    },
    "Add to a campaign",
  );
  const checkSoon = newestOnly(signal, check);
  let checked = null;

  function changed(event) {
    checked = null;
    start.disabled = later.disabled = true;
    fill(failure);
    checkSoon(event);
  }

  async function check(current) {
    try {
      const experiment = form.read();
      if (!mayOperate())
        throw new Incomplete("Previewing and starting a test need an operator's token.");
      const preview = await post("/previews", { json: experiment, signal });
      if (current.aborted) return;
      const design = { experiment, plant, preview };
      shown.hidden = false;
      fill(status);
      fill(summary, previewFacts(design));
      fill(limits, previewLimits(design));
      fill(source, JSON.stringify(experiment, null, 2));
      figure.hidden = !preview.inputs.length;
      if (!figure.hidden) figure.draw(previewFigure(design));
      // One key for each design, so that a second click after a lost reply starts no second run.
      checked = { ...design, key: uniqueKey() };
      start.disabled = later.disabled = !mayOperate();
    } catch (error) {
      if (current.aborted) return;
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
    const { experiment, key } = checked;
    if (!twin) {
      // The plant may have moved since the preview was drawn.
      const now = { ...checked, preview: await post("/previews", { json: experiment, signal }) };
      const body = [
        notice("warning", "This moves real equipment. Agree it with the plant's operators first."),
        previewFacts(now),
        previewLimits(now),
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
