// A test's form beside its preview. Start sends exactly the request whose preview is on the screen.
import { get, post, segment, uniqueKey } from "../../lib/api.js";
import { empty, fill, go, h, notice, problem } from "../../lib/dom.js";
import { action, confirmed, Incomplete } from "../../lib/forms.js";
import { remember, thisVisit } from "../../lib/memory.js";
import { newestOnly } from "../../lib/poll.js";
import { figureBox } from "../../plot/figure.js";
import { announce } from "../../shell/active.js";
import { forOperators, mayOperate } from "../../shell/session.js";
import { draft } from "../campaign/draft.js";
import { isTwin } from "../states.js";
import { rehearsal } from "./rehearsal.js";

/**
 * `form` has an `element`, `read()`, which gives the request, and `showNow(live)`.
 * `kind` has the `previewPath` and `startPath` that take the request. Its `facts`, `limits` and
 * optional `figure` describe a design: the `request`, `experiment`, `plant` and `preview`.
 */
export function launcher(plant, form, kind, signal) {
  const twin = isTwin(plant.kind);
  const [status, summary, limits, failure] = [h("div"), h("div"), h("div"), h("div")];
  const [figure, source] = [kind.figure && figureBox("The inputs between their limits"), h("pre")];
  const offer = h("div");
  const shown = h(
    "div.current",
    { hidden: true },
    summary,
    figure,
    limits,
    offer,
    h("details", h("summary", "As a request"), source),
  );
  const start = action(twin ? "Start on the twin" : "Start on the real plant…", failure, begin, {
    className: "primary",
    ...forOperators(),
  });
  const later = h("button", { onclick: addToCampaign, ...forOperators() }, "Add to a campaign");
  const checkSoon = newestOnly(signal, check);
  let checked = null;

  function addToCampaign() {
    later.disabled = true;
    draft.add(checked);
    go("/campaigns");
  }

  function changed(event) {
    checked = null;
    start.disabled = later.disabled = true;
    fill(failure);
    fill(offer);
    checkSoon(event);
  }

  async function previewed(request) {
    const preview = await post(kind.previewPath, { json: request, signal });
    return { request, experiment: preview.experiment ?? request, plant, preview };
  }

  async function check(current) {
    try {
      const request = form.read();
      if (!mayOperate())
        throw new Incomplete("Previewing and starting a test need an operator's token.");
      const design = await previewed(request);
      if (current.aborted) return;
      shown.hidden = false;
      fill(status);
      fill(summary, kind.facts(design));
      fill(limits, kind.limits(design));
      fill(offer, rehearsal(design, signal));
      fill(source, JSON.stringify(request, null, 2));
      if (figure) {
        figure.hidden = !design.preview.inputs.length;
        if (!figure.hidden) figure.draw(kind.figure(design));
      }
      // One key for each design, so that a second click after a lost reply starts no second run.
      checked = { ...design, key: uniqueKey() };
      start.disabled = later.disabled = !mayOperate();
    } catch (error) {
      if (current.aborted) return;
      shown.hidden = true;
      fill(status, error instanceof Incomplete ? empty(error.message) : problem(error));
    }
  }

  async function agreed(request) {
    // The plant may have moved since the preview was drawn.
    const now = await previewed(request);
    return confirmed({
      title: `Start a test on the real plant ${plant.name}?`,
      body: [
        notice("warning", "This moves real equipment. Agree it with the plant's operators first."),
        now.preview.attention &&
          notice("alarm", h("strong", "Needs attention: "), `${now.preview.attention.cause}.`),
        kind.facts(now),
        kind.limits(now),
      ],
      yes: `Start on ${plant.name}`,
    });
  }

  async function begin() {
    const { request, key } = checked;
    if (!twin && !(await agreed(request))) return;
    const run = await post(kind.startPath, { json: request, headers: { "Idempotency-Key": key } });
    announce(run);
    go(`/runs/${run.id}`);
  }

  remember(form.element, thisVisit());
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
