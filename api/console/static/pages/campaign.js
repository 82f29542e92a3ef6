// One campaign: its schedule, its steps, and what each round found.
import { get, getAll, post, segment } from "../lib/api.js";
import { empty, facts, fill, h, link, moment, notice, refill, table } from "../lib/dom.js";
import { dateTime, OWN_ZONE, sentence } from "../lib/format.js";
import { action, confirmed } from "../lib/forms.js";
import { poll } from "../lib/poll.js";
import { channelName, gainAt, gradeBadge } from "../parts/model/channels.js";
import { driftCell, driftNote } from "../parts/model/drift.js";
import { scheduleFacts } from "../parts/campaign/schedule.js";
import { stepsTable } from "../parts/campaign/steps.js";
import { sweptTable } from "../parts/campaign/swept.js";
import { statusBadge } from "../parts/states.js";
import { contact } from "../shell/contact.js";
import { forOperators } from "../shell/session.js";

const ROUNDS = 25;

function roundsTable(rounds, plantOf) {
  if (!rounds.length) return empty("No round has come due yet.");
  const modelCells = (step, model) => [
    [
      link(`/models/${model.identification}`, `Model ${model.identification}`),
      h("small", channelName(model)),
    ],
    gradeBadge(model),
    gainAt(plantOf(step), model),
    driftCell(model.drift),
  ];
  const none = ["", "", "", ""];
  const stepRows = (step) => {
    const run = step.run ? link(`/runs/${step.run}`, `Run ${step.run}`) : "no run";
    const own = [
      h("span.whole", `${step.step}: `, run),
      " ",
      statusBadge(step),
      h("small", step.reason),
    ];
    const models = step.models.length
      ? step.models.map((model) => modelCells(step, model))
      : [none];
    return models.map((cells, index) => [!index && own, ...cells]);
  };
  const rows = rounds.flatMap((round) => {
    const steps = round.steps.length
      ? round.steps.flatMap(stepRows)
      : [[[statusBadge(round), h("small", round.reason)], ...none]];
    return steps.map((cells, index) => [
      !index && [h("strong.whole", `Round ${round.round}`), h("small", moment(round.due_at))],
      ...cells,
    ]);
  });
  return [
    table(["Round", "Step", "Model", "Grade", "Gain", "Drift"], rows),
    driftNote(rounds.flatMap(({ steps }) => steps.flatMap(({ models }) => models))),
  ];
}

export async function campaignPage({ root, heading, signal }, id) {
  let campaign = await get(`/campaigns/${id}`, { signal });
  const plants = await getAll("/plants", { signal });
  const [state, buttons, about, history, failure] = [
    h("span.current"),
    h("div.actions"),
    h("div"),
    h("div.current"),
    h("div"),
  ];
  let limit = ROUNDS;
  const more = h(
    "button",
    { hidden: true, onclick: () => ((limit = Math.min(2 * limit, 1000)), refresh()) },
    "Show older rounds",
  );

  const plantOf = ({ step }) =>
    plants.find(({ name }) => name === campaign.steps[step - 1].experiment.plant);

  const button = (label, wish, question) =>
    action(
      label,
      failure,
      async () => {
        if (question && !(await confirmed(question))) return;
        await post(`/campaigns/${id}/${wish}`);
        refresh();
      },
      forOperators(),
    );

  function controls() {
    if (campaign.ended_at) return null;
    const real = campaign.steps.some(({ twin }) => !twin);
    const resuming = {
      title: `Resume campaign ${id}?`,
      body: h("p", "Its next step may move real equipment at once."),
      yes: "Resume on the real plant",
    };
    const cancelling = {
      title: `Cancel campaign ${id}?`,
      body: h("p", "It ends for good, and its test in progress is aborted."),
      yes: "End the campaign",
    };
    const hold =
      campaign.status === "paused"
        ? button("Resume campaign", "resume", real && resuming)
        : button("Pause campaign", "pause");
    return [hold, button("Cancel campaign", "cancel", cancelling)];
  }

  async function step() {
    campaign = await get(`/campaigns/${id}`, { signal });
    const rounds = await get(`/campaigns/${id}/rounds`, { query: { limit }, signal });
    more.hidden = rounds.length >= campaign.rounds || limit === 1000;
    refill(state, campaign.status, () => statusBadge(campaign));
    refill(buttons, [campaign.status === "paused", campaign.ended_at], controls);
    refill(about, campaign, () => [
      campaign.reason &&
        notice(
          { failed: "alarm", cancelled: "normal" }[campaign.status] ?? "warning",
          h("strong", `${sentence(campaign.status)}: `),
          campaign.reason,
        ),
      campaign.drift && notice("warning", "A model has drifted from that of the first round."),
      facts([
        ["Name", campaign.name],
        ["Next start", campaign.next_start_at && dateTime(campaign.next_start_at)],
        ...scheduleFacts(campaign.rules),
        ["Made by", campaign.actor],
      ]),
      (campaign.rules.timezone ?? OWN_ZONE) !== OWN_ZONE &&
        h(
          "p.quiet",
          `The next start and the rounds are shown in this browser's zone, ${OWN_ZONE}.`,
        ),
    ]);
    refill(history, rounds, () => [roundsTable(rounds, plantOf), sweptTable(rounds, plantOf)]);
    return (
      !campaign.ended_at || rounds[0]?.steps.some(({ status }) => status === "running") === true
    );
  }

  const steps = campaign.steps.map((each, index) => ({
    ...each,
    plant: { ...plantOf({ step: index + 1 }), kind: each.twin ? "twin" : "device" },
  }));
  const last = ({ experiment }) => link(`/history?plant=${segment(experiment.plant)}`, "Model history");
  fill(
    root,
    heading(`Campaign ${id}`, state, buttons),
    failure,
    h("div.card", about),
    h("section.card", h("h2", "Steps"), stepsTable(steps, { last })),
    h("section.card", h("h2", "Rounds"), history, h("div.actions", more)),
  );
  const refresh = poll(step, { everyMs: 2000, signal, onstale: contact("page", signal) });
}
