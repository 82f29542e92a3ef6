// The model so far of a fixed test. The service fits it only while someone asks.
import { get } from "../../lib/api.js";
import { empty, h, problem, refill } from "../../lib/dom.js";
import { withFullStop } from "../../lib/format.js";
import { ticks } from "../../lib/forms.js";
import { poll } from "../../lib/poll.js";
import { worded } from "../../lib/remedies.js";
import { contact } from "../../shell/contact.js";
import { isActive } from "../states.js";
import { channelsTable } from "./channels-so-far.js";

const MOST_OUTPUTS = 8;

function shown(run, answer) {
  const { status, reason, samples, channels } = answer;
  if (status === "ready") return channelsTable(run.signals, channels, samples);
  if (status === "fitting") return empty("Fitting…");
  if (status === "too-few-samples") return empty(`Too few samples yet: ${reason}.`);
  const why = withFullStop(worded(answer, "reason"));
  return empty(`No model yet: ${why} It is tried again with more samples.`);
}

/** Returns `element`, and `update(run)`. `likely` are the outputs to begin with. */
export function modelSoFar(first, likely, signal) {
  let run = first;
  const body = h("div.current");
  const outputs = run.signals.filter(({ role }) => role === "output").map(({ name }) => name);
  const picker =
    !run.experiment?.identify?.length &&
    outputs.length > 1 &&
    ticks("Model these outputs", outputs, likely, () => refresh());
  const element = h(
    "section.card",
    { hidden: true, "aria-label": "Model so far" },
    h("h2", "Model so far"),
    picker,
    body,
  );

  async function step() {
    if (!isActive(run)) return false;
    if (document.hidden) return true;
    const output = picker ? picker.chosen() : null;
    if (picker && !(output.length && output.length <= MOST_OUTPUTS)) {
      refill(body, null, () => empty(`Tick 1 to ${MOST_OUTPUTS} outputs.`));
      return true;
    }
    try {
      const answer = await get(`/runs/${run.id}/model-so-far`, { query: { output }, signal });
      element.hidden = !isActive(run) || answer.status === "unavailable";
      refill(body, { ...answer, refitting: null }, () => shown(run, answer));
      return answer.status !== "unavailable";
    } catch (error) {
      // A choice that is refused is no loss of contact.
      if (error.status !== 422) throw error;
      refill(body, error.message, () => problem(error));
      return true;
    }
  }

  const refresh = poll(step, { everyMs: 1000, signal, onstale: contact("model so far", signal) });
  return {
    element,
    update(newRun) {
      run = newRun;
      if (!isActive(run)) element.hidden = true;
    },
  };
}
