// One run, live or finished: its trend, events and models.
import { download, get, getAll } from "../lib/api.js";
import { facts, fill, h, linkButton, notice, refill, warnings } from "../lib/dom.js";
import { count, dateTime, duration, sentence, tripLimits } from "../lib/format.js";
import { action, tick } from "../lib/forms.js";
import { keepInAddress } from "../lib/memory.js";
import { poll } from "../lib/poll.js";
import { worded } from "../lib/remedies.js";
import { eventsTable } from "../parts/run/events.js";
import { identifyForm } from "../parts/run/identify.js";
import { latest } from "../parts/run/latest.js";
import { models } from "../parts/model/models.js";
import { entryOf } from "../parts/model/settings.js";
import {
  endedBadly,
  ending,
  isActive,
  kindTag,
  statusBadge,
  wasReleased,
} from "../parts/states.js";
import { standingTable } from "../parts/standing.js";
import { modelSoFar } from "../parts/run/so-far.js";
import { steeringPanel } from "../parts/run/steering.js";
import { trend } from "../parts/run/trend.js";
import { validation } from "../parts/run/validation.js";
import { onRunChanged } from "../shell/active.js";
import { contact } from "../shell/contact.js";

const FIRST_PANELS = 4;

/** The signals that the user is most likely to want, as inputs and outputs of a fit. */
function likelySignals(run, lastEntry) {
  const entry = lastEntry ?? run.experiment?.identify?.[0];
  if (entry) return entry;
  const { adapt } = run.experiment ?? {};
  if (adapt) return { inputs: Object.keys(adapt.inputs), outputs: Object.keys(adapt.outputs) };
  const names = (signals) => signals.map(({ name }) => name);
  if (run.source === "import") {
    const all = names(run.signals);
    // Nothing in a file says which columns are inputs, so only the plainest case is guessed.
    return all.length === 2 ? { inputs: [all[0]], outputs: [all[1]] } : { inputs: [], outputs: [] };
  }
  const outputs = run.signals.filter(({ role }) => role === "output");
  return {
    inputs: Object.keys(run.experiment?.excite ?? run.found),
    outputs: names([outputs.find(tripLimits) ?? outputs[0] ?? []].flat()),
  };
}

function firstShown(run, { inputs, outputs }, events) {
  const guarded = run.signals.filter(tripLimits).map(({ name }) => name);
  const cause = guarded.filter((name) =>
    events.some(({ kind, signal }) => kind === "trip" && signal === name),
  );
  const wanted = [...new Set([...cause, ...inputs, ...outputs, ...guarded])];
  return (wanted.length ? wanted : run.signals.map(({ name }) => name)).slice(0, FIRST_PANELS);
}

function summary(run) {
  const whole = run.status === "completed" || run.samples > run.planned_samples;
  const outcome = [h("strong", `${sentence(run.status)}: `), ending(run)];
  const explained = run.status === "aborted" || (run.status === "completed" && run.reason);
  const fellShort = run.status === "completed" && run.steering?.goal_met === false;
  const planned = `${run.experiment?.adapt ? "at most " : ""}${count(run.planned_samples)}`;
  return [
    endedBadly(run) && notice("alarm", outcome),
    explained && notice(wasReleased(run) || fellShort ? "warning" : "normal", outcome),
    run.standing && standingTable(run.standing),
    run.status === "paused" &&
      notice(
        "warning",
        "Paused. The inputs are held where they are, and guards and logging go on. Moving one by hand ends the run.",
      ),
    facts([
      [run.source === "import" && !run.named ? "File" : "Name", run.name],
      ["Samples", `${count(run.samples)}${whole ? "" : ` of ${planned}`}`],
      ["Sample time", run.interval_s && duration(run.interval_s)],
      ["Length", run.interval_s && run.samples && duration(run.samples * run.interval_s)],
      ["Started", run.started_at && dateTime(run.started_at)],
      [run.source === "import" ? "Stored" : "Ended", run.ended_at && dateTime(run.ended_at)],
      ["Plant", run.status === "completed" && !explained && ending(run)],
    ]),
    warnings(worded(run, "warnings")),
  ];
}

export async function runPage({ root, heading, query, signal }, id) {
  let [run, fits, related] = await Promise.all([
    get(`/runs/${id}`, { signal }),
    getAll(`/runs/${id}/identifications`, { signal }),
    get(`/runs/${id}/related`, { query: { limit: 1000 }, signal }),
  ]);
  const logs = { plain: [], all: [] };
  if (endedBadly(run)) await readEvents(logs.plain, false);
  const likely = likelySignals(run, fits.at(-1)?.entry);
  const [state, about, log, failure] = [h("span.current"), h("div"), h("div"), h("div")];
  const chart = trend(run, firstShown(run, likely, logs.plain), signal);
  const values = latest(signal);
  const soFar = run.experiment?.adapt
    ? steeringPanel(run, signal)
    : modelSoFar(run, likely.outputs, signal);
  const fitted = models(
    id,
    () => isActive(run) && Boolean(run.experiment?.identify?.length || run.experiment?.adapt),
    chart,
    signal,
    (listed) => overlay.offer(listed),
  );
  const overlay = validation(run, chart, related, signal, fitted.refresh);
  const form = identifyForm(run, likely, chart, related, queued);
  function queued(fit, check) {
    fitted.refresh();
    if (check) overlay.check([fit.id], check.run, check.range);
  }
  const writes = tick("Show every move", { onchange: () => refresh() });

  function show() {
    refill(state, [run.status, run.request], () => statusBadge(run));
    refill(about, run, () => summary(run));
    soFar.update(run);
    chart.update(run, [...logs.plain]);
    const listed = writes.control.checked ? logs.all : logs.plain;
    refill(log, [writes.control.checked, listed.length], () => eventsTable(listed));
  }

  async function readEvents(known, withWrites) {
    const query = { writes: withWrites };
    for (const event of await getAll(`/runs/${id}/events`, {
      query,
      offset: known.length,
      signal,
    }))
      known.push(event);
  }

  let wasActive = isActive(run);
  async function step() {
    run = await get(`/runs/${id}`, { signal });
    show();
    await readEvents(logs.plain, false);
    if (writes.control.checked) await readEvents(logs.all, true);
    show();
    await values.update(run, chart.shown());
    if (wasActive && !isActive(run)) fitted.refresh();
    wasActive = isActive(run);
    // Until its alert is acknowledged, anyone may yet make its plant safe.
    return wasActive || run.needs_attention;
  }

  const csv = action("Download CSV", failure, () =>
    download(`/runs/${id}/samples`, { format: "csv" }, `run-${id}.csv`),
  );
  const events =
    run.source !== "import" &&
    h("section.card", h("div.heading", h("h2", "Events"), h("div.actions", writes)), log);
  // Whoever opens a live or a broken run wants to know what happened, before any model.
  const eventsFirst = isActive(run) || endedBadly(run);
  fill(
    root,
    heading(
      run.plant ? `Run ${id} on ${run.plant}` : `Run ${id}`,
      run.plant && kindTag(run.kind),
      state,
      h(
        "div.actions",
        run.signals.length > 1 && linkButton(`/runs/${id}/loop`, "Tune as a loop"),
        csv,
      ),
    ),
    failure,
    h("section.card", about, values.element),
    soFar.element,
    chart.element,
    eventsFirst && events,
    h("section.card", h("h2", "Models"), fitted.element),
    h("section.card", h("h2", "Fit a model"), form),
    h("section.card", h("h2", "Model against data"), overlay.element),
    !eventsFirst && events,
  );
  show();
  const refresh = poll(step, { everyMs: 1000, signal, onstale: contact("page", signal) });
  onRunChanged((changed) => changed === id && refresh(), signal);
  const refit = fits.find((fit) => fit.id === Number(query.get("refit")));
  if (refit) {
    keepInAddress({});
    await form.reopen(entryOf(refit));
  }
}
