// What an adaptive run knows, why it moves as it does, and at its end the way on to its model.
import { get, getAll } from "../../lib/api.js";
import { empty, facts, fill, flagged, h, link, notice, refill, warnings } from "../../lib/dom.js";
import { duration, number, withFullStop } from "../../lib/format.js";
import { poll } from "../../lib/poll.js";
import { findingTexts } from "../../lib/remedies.js";
import { contact } from "../../shell/contact.js";
import { channelName } from "../model/channels.js";
import { derived } from "../model/derived.js";
import { fitProgress } from "../model/fit-progress.js";
import { isPending } from "../model/models.js";
import { tuning } from "../model/tuning.js";
import { isActive } from "../states.js";
import { channelsTable } from "./channels-so-far.js";

const VERDICTS = {
  open: "neither confirmed nor shown to have changed",
  confirmed: "confirmed",
  changed: "the plant has changed",
};

const roughly = (seconds) =>
  duration(seconds).replace(/^[\d.]+/, (figure) => `about ${number(Number(figure), 2)}`);

function likelyLeft({ steering, samples, interval_s: intervalS, left_s: mostS }) {
  if (!Number.isFinite(steering?.time_left_s)) return "not known yet";
  const leftS = steering.time_left_s - (samples - steering.samples) * intervalS;
  if (leftS > mostS) return flagged("warning", `${roughly(leftS)}, over the budget`);
  return leftS > intervalS ? roughly(leftS) : "until the next fit";
}

/** `unknown` names the channels of whose gain nothing may be said yet. */
function changeText({ ratio, low, high, changed, ...pair }, unknown) {
  const name = channelName(pair);
  const signed = (each) => `${each < 1 ? "−" : "+"}${Math.abs(100 * (each - 1)).toFixed(0)} %`;
  const comparable = [ratio, low, high].every(Number.isFinite) && (changed || !unknown.includes(name));
  const size = comparable
    ? `gain ${signed(ratio)} (${signed(low)} to ${signed(high)})`
    : "no comparison is established";
  return h("li", `${name}: `, changed ? h("strong", size) : size);
}

function comparison({ identification: id, verdict, changes }, channels) {
  const poor = verdict === "confirmed" ? [] : channels.filter(({ grade }) => grade === "D");
  const items = changes.map((change) => changeText(change, poor.map(channelName)));
  return notice(
    verdict === "changed" ? "warning" : "normal",
    h("strong", "Against ", link(`/models/${id}`, `model ${id}`), `: ${VERDICTS[verdict]}.`),
    items.length > 0 && h("ul", items),
  );
}

function outlook(run) {
  const { steering } = run;
  if (!isActive(run)) return null;
  const list = facts([
    ["Likely time left", h("strong", likelyLeft(run))],
    ["Budget left", duration(run.left_s)],
    ["Next move", steering && withFullStop(steering.reason)],
  ]);
  list.classList.add("outlook");
  return list;
}

function notices({ steering, status }) {
  return [
    // A completed run's verdict, above, includes the advice.
    steering?.advice &&
      status !== "completed" &&
      notice("warning", h("strong", "Outlook: "), withFullStop(steering.advice)),
    steering?.earlier && comparison(steering.earlier, steering.channels),
  ];
}

/** A run that confirms a model is too short to replace it. Otherwise its own is its first. */
async function modelOf({ id, steering: { earlier } }, signal) {
  try {
    if (earlier?.verdict === "confirmed")
      return await get(`/identifications/${earlier.identification}`, { signal });
  } catch (error) {
    if (error.status !== 404) throw error;
  }
  return (await getAll(`/runs/${id}/identifications`, { signal }))[0];
}

/** Returns `element`, and `update(run)`. */
export function steeringPanel(first, signal) {
  let [run, fit] = [first, null];
  const [title, actions, settings] = [h("h2"), h("div.actions"), h("div")];
  const [top, remarks, model] = [h("div"), h("div"), h("div")];
  const card = h(
    "section.card",
    h("div.heading", title, actions),
    h("div.current", top, remarks, model),
  );

  function interim() {
    const { steering } = run;
    if (!steering?.channels.length) return empty(`Too few samples${isActive(run) ? " yet" : ""}.`);
    return channelsTable(run.signals, steering.channels, steering.samples);
  }

  function show() {
    // A run of an earlier release, or one that never began, has nothing to add.
    card.hidden = !isActive(run) && !run.steering;
    card.ariaLabel = fit?.result ? `Result: model ${fit.id}` : "Model so far";
    refill(title, card.ariaLabel, () => card.ariaLabel);
    fill(top, outlook(run));
    const { advice, earlier, samples } = run.steering ?? {};
    refill(remarks, [advice, earlier, samples, run.status], () => notices(run));
    if (!fit?.result) refill(model, [samples, isActive(run)], interim);
  }

  function showFinal(steps = []) {
    const channels = fit.result.channels.map((each, index) => ({ ...each, step: steps[index] }));
    fill(model, channelsTable(run.signals, channels), warnings(findingTexts(fit.result)));
  }

  async function awaitModel() {
    if (run.status !== "completed" || !run.steering || fit?.result) return false;
    fit = await modelOf(run, signal);
    const pending = Boolean(fit) && isPending(fit);
    fill(actions, pending && [h("span.quiet", "Fitting the final model…"), fitProgress(fit)]);
    if (!fit?.result) return pending;
    fill(actions, h("a.button.primary", { href: `#/models/${fit.id}` }, "Open the model"));
    show();
    showFinal();
    // The model's page reports a failure to draw them.
    derived(fit.id, "step-responses", {}, signal).then(showFinal, () => {});
    const [only, ...others] = fit.result.channels;
    if (!others.length && only.grade !== "D") fill(settings, tuning(fit, signal));
    return false;
  }

  const refresh = poll(awaitModel, { everyMs: 700, signal, onstale: contact("result", signal) });
  return {
    element: h("div", card, settings),
    update(newRun) {
      const ended = isActive(run) && !isActive(newRun);
      run = newRun;
      show();
      if (ended) refresh();
    },
  };
}
