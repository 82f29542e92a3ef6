// Scheduling the campaign that is being put together.
import { post, uniqueKey } from "../../lib/api.js";
import { facts, fill, go, h, linkButton, notice, table } from "../../lib/dom.js";
import { duration } from "../../lib/format.js";
import { action, confirmed, field, textBox } from "../../lib/forms.js";
import { forOperators } from "../../shell/session.js";
import { isTwin, kindTag } from "../states.js";
import { draft } from "./draft.js";
import { scheduleFacts, scheduleForm } from "./schedule.js";
import { sweepForm } from "./sweep.js";

/** `swept` names an input whose level the sweep sets instead. */
function stepsTable(steps, { remove, swept }) {
  const rows = steps.map(({ experiment, plant, moves, durationS }, index) => [
    index + 1,
    [kindTag(plant.kind), " ", h("span.whole", plant.name), h("small", experiment.name)],
    moves
      .filter(({ name }) => name !== swept)
      .map(({ name, signal }) => h("div", `${name}: ${signal}`)),
    [experiment.adapt && "at most ", duration(durationS)],
    remove &&
      h(
        "button",
        { onclick: () => remove(index), "aria-label": `Remove step ${index + 1}` },
        "Remove",
      ),
  ]);
  return table(["Step", "Plant", "Moves", "Duration#", "#"], rows);
}

const agreed = (steps, rules, levels) =>
  confirmed({
    title: "Schedule tests on a real plant?",
    body: [
      notice("warning", "This will move real equipment at each start, with nobody at the console."),
      facts([...scheduleFacts(rules), ["Every test runs with", levels?.words]]),
      stepsTable(steps, { swept: levels?.name }),
    ],
    yes: "Schedule on the real plant",
  });

export function draftForm() {
  const [list, failure] = [h("div"), h("div")];
  const name = textBox({ className: "wide", maxLength: 200, placeholder: "optional" });
  const [schedule, sweep] = [scheduleForm(), sweepForm()];
  let key;

  function show() {
    key = uniqueKey();
    card.hidden = !draft.steps().length;
    sweep.offer(draft.steps());
    fill(list, stepsTable(draft.steps(), { remove: (index) => (draft.remove(index), show()) }));
  }

  async function submit() {
    const [steps, rules, levels] = [draft.steps(), schedule.read(), sweep.read()];
    const real = steps.some(({ plant }) => !isTwin(plant.kind));
    if (real && !(await agreed(steps, rules, levels))) return;
    const experiments = steps.map(({ experiment }) => experiment);
    const json = { name: name.value.trim(), ...rules, experiments, sweep: levels?.sweep };
    const { id } = await post("/campaigns", { json, headers: { "Idempotency-Key": key } });
    draft.clear();
    go(`/campaigns/${id}`);
  }

  const card = h(
    "section.card",
    { "aria-label": "New campaign", oninput: () => (key = uniqueKey()) },
    h("h2", "New campaign"),
    list,
    h("div.fields", field("Name", name), sweep),
    schedule.parts,
    h(
      "div.actions",
      action("Schedule", failure, submit, { className: "primary", ...forOperators() }),
      linkButton("/new", "Add another test"),
    ),
    failure,
  );
  show();
  return card;
}
