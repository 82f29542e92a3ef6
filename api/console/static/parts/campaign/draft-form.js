// Scheduling the campaign that is being put together.
import { facts, fill, go, h, linkButton, notice } from "../../lib/dom.js";
import { action, confirmed, field, textBox } from "../../lib/forms.js";
import { postOnce, remember } from "../../lib/memory.js";
import { forOperators } from "../../shell/session.js";
import { isTwin } from "../states.js";
import { draft, FORM } from "./draft.js";
import { scheduleFacts, scheduleForm } from "./schedule.js";
import { stepsTable } from "./steps.js";
import { sweepForm } from "./sweep.js";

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

  function removeButton(_, index) {
    const onclick = () => (draft.remove(index), show());
    return h("button", { onclick, "aria-label": `Remove step ${index + 1}` }, "Remove");
  }

  function show() {
    card.hidden = !draft.steps().length;
    sweep.offer(draft.steps());
    fill(list, stepsTable(draft.steps(), { last: removeButton }));
  }

  async function submit() {
    const [steps, rules, levels] = [draft.steps(), schedule.read(), sweep.read()];
    const real = steps.some(({ plant }) => !isTwin(plant.kind));
    if (real && !(await agreed(steps, rules, levels))) return;
    const experiments = steps.map(({ experiment }) => experiment);
    const json = { name: name.value.trim(), ...rules, experiments, sweep: levels?.sweep };
    const { id } = await postOnce("/campaigns", { json });
    draft.clear();
    go(`/campaigns/${id}`);
  }

  const card = h(
    "section.card",
    { "aria-label": "New campaign" },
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
  remember(card, FORM);
  return card;
}
