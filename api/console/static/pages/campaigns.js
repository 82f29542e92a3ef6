// Campaigns, the newest first, and the one that is being put together.
import { getAll, post, uniqueKey } from "../lib/api.js";
import {
  badge,
  empty,
  facts,
  fill,
  go,
  h,
  link,
  linkButton,
  moment,
  notice,
  refill,
  table,
} from "../lib/dom.js";
import { duration } from "../lib/format.js";
import { action, confirmed, field, textBox } from "../lib/forms.js";
import { poll } from "../lib/poll.js";
import { draft } from "../parts/campaign/draft.js";
import { scheduleFacts, scheduleForm } from "../parts/campaign/schedule.js";
import { isTwin, kindTag, statusBadge } from "../parts/states.js";
import { contact } from "../shell/contact.js";
import { forOperators } from "../shell/session.js";

function stepsTable(steps, remove) {
  const rows = steps.map(({ experiment, kind, moves, durationS }, index) => [
    index + 1,
    [kindTag(kind), " ", experiment.plant, h("small", experiment.name)],
    moves.map((text) => h("div", text)),
    duration(durationS),
    remove &&
      h(
        "button",
        { onclick: () => remove(index), "aria-label": `Remove step ${index + 1}` },
        "Remove",
      ),
  ]);
  return table(["Step", "Plant", "Moves", "Duration#", "#"], rows);
}

function draftCard() {
  const [steps, failure] = [h("div"), h("div")];
  const name = textBox({ className: "wide", maxLength: 200, placeholder: "optional" });
  const schedule = scheduleForm();
  let key = uniqueKey();

  function show() {
    key = uniqueKey();
    card.hidden = !draft.steps().length;
    fill(
      steps,
      stepsTable(draft.steps(), (index) => (draft.remove(index), show())),
    );
  }

  async function submit() {
    const [own, rules] = [draft.steps(), schedule.read()];
    if (!own.every(({ kind }) => isTwin(kind))) {
      const warning = notice(
        "warning",
        "This will move real equipment at each start, with nobody at the console.",
      );
      const body = [warning, facts(scheduleFacts(rules)), stepsTable(own)];
      if (
        !(await confirmed({
          title: "Schedule tests on a real plant?",
          body,
          yes: "Schedule on the real plant",
        }))
      )
        return;
    }
    const json = {
      name: name.value.trim(),
      ...rules,
      experiments: own.map(({ experiment }) => experiment),
    };
    const { id } = await post("/campaigns", { json, headers: { "Idempotency-Key": key } });
    draft.clear();
    go(`/campaigns/${id}`);
  }

  const card = h(
    "section.card",
    { "aria-label": "New campaign", oninput: () => (key = uniqueKey()) },
    h("h2", "New campaign"),
    steps,
    h("div.fields", field("Name", name), schedule.fields),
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

function campaignsTable(campaigns) {
  if (!campaigns.length) {
    return empty(
      "No campaigns yet. A campaign runs tests in a row, once or on a schedule. To make one, ",
      link("/new", "design a test"),
      " and choose “Add to a campaign”.",
    );
  }
  const rows = campaigns.map((campaign) => [
    [
      h("strong.whole", link(`/campaigns/${campaign.id}`, `Campaign ${campaign.id}`)),
      h("small", campaign.name),
    ],
    [statusBadge(campaign), h("small", campaign.reason)],
    campaign.drift ? badge("warning", "Drifted") : "none seen",
    campaign.rounds,
    moment(campaign.next_start_at),
  ]);
  return table(["Campaign", "Status", "Drift", "Rounds#", "Next start#"], rows);
}

export async function campaignsPage({ root, heading, signal }) {
  const list = h("div.current", empty("Loading…"));
  async function step() {
    const campaigns = await getAll("/campaigns", { signal });
    refill(list, campaigns, () => campaignsTable(campaigns));
  }
  fill(root, heading("Campaigns"), draftCard(), h("div.card", list));
  poll(step, { everyMs: 3000, signal, onstale: contact("page", signal) });
}
