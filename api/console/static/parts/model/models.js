// A run's models side by side, and the step responses of those that are ticked.
import { getAll } from "../../lib/api.js";
import { badge, empty, fill, h, link, refill, table } from "../../lib/dom.js";
import { percent, sentence } from "../../lib/format.js";
import { stored } from "../../lib/memory.js";
import { poll } from "../../lib/poll.js";
import { worded } from "../../lib/remedies.js";
import { contact } from "../../shell/contact.js";
import { mayOperate } from "../../shell/session.js";
import { modelButtons } from "../upkeep.js";
import {
  channelName,
  deadTimeCell,
  gainCell,
  gradeBadge,
  lagCell,
  outputOf,
  structureOf,
} from "./channels.js";
import { fitProgress } from "./fit-progress.js";
import { MOST_COMPARED, showResponses } from "./responses.js";
import { entryOf, settingsOf } from "./settings.js";

export const isPending = (fit) => fit.status === "queued" || fit.status === "running";

/** Each model's settings in words, without those that all of several share. */
function differences(fits, times) {
  const each = fits.map((fit) => settingsOf(entryOf(fit), times).map((pair) => pair.join(": ")));
  const shared = (text) => fits.length > 1 && each.every((texts) => texts.includes(text));
  return each.map((texts) => texts.filter((text) => !shared(text)));
}

function stateOf(fit) {
  const level = { failed: "alarm", cancelled: "normal" }[fit.status] ?? "live";
  return [
    badge(level, fit.status === "running" ? "Fitting" : sentence(fit.status)),
    `${fit.entry.inputs.join(", ")} → ${fit.entry.outputs.join(", ")}`,
    fit.large && fit.status === "queued" && h("small", "among the large fits"),
  ];
}

/** What stands across the table, above a model's channels. */
function titleOf(fit, settings, { box, bar, changed }) {
  const title = h("strong.whole", link(`/models/${fit.id}`, `Model ${fit.id}`));
  const text = settings.join(" · ");
  const about = h(
    "div.grows",
    h("div.heading", fit.result && box, title, fit.name && h("span.name", fit.name), !fit.result && [stateOf(fit), bar]),
    h("small.clamped", { title: text }, text),
    h("small", worded(fit, "error")),
  );
  const refit = link(`/runs/${fit.run}?refit=${fit.id}`, "Refit…");
  return h("div.title", about, refit, mayOperate() && modelButtons({ ...fit, pending: isPending(fit) }, changed));
}

function channelRow({ result, validations, run: own }, channel) {
  const output = outputOf(result, channel);
  const validated = validations
    .filter(({ fits }) => Number.isFinite(fits[output.name]))
    .map(({ run, fits }) => h("small", `${percent(fits[output.name])} on ${run === own ? "other rows" : `run ${run}`}`));
  return [
    [channelName(channel), h("small", structureOf(output))],
    gradeBadge(channel),
    gainCell(result, channel),
    lagCell(channel),
    deadTimeCell(channel),
    [percent(output.fit?.simulation), validated],
  ];
}

/**
 * Returns `element` and `refresh()`. `planned()` tells if the run will ask for a fit by itself,
 * and `onlisted(fits)` is told when the list changes.
 */
export function models(runId, planned, chart, signal, onlisted) {
  const [list, comparison] = [h("div"), h("div")];
  const kept = stored(`run ${runId} compared`, []);
  const ticked = new Set(kept.get());
  let [fits, drawing] = [null, new AbortController()];
  signal.addEventListener("abort", () => drawing.abort());

  function compare() {
    drawing.abort();
    drawing = new AbortController();
    kept.set([...ticked]);
    for (const box of list.querySelectorAll("input"))
      box.disabled = !box.checked && ticked.size >= MOST_COMPARED;
    if (ticked.size)
      showResponses(
        comparison,
        fits.filter(({ id }) => ticked.has(id)),
        drawing.signal,
      );
    else fill(comparison);
  }

  function box({ id }) {
    const onchange = () => (ticked.delete(id) || ticked.add(id), compare());
    return h(
      "label.tick",
      h("input", {
        type: "checkbox",
        checked: ticked.has(id),
        "aria-label": `Compare model ${id}`,
        onchange,
      }),
    );
  }

  // The bars are kept apart from the table, so that their moving on eats no click.
  const bars = new Map();
  const barOf = ({ id }) => bars.get(id) ?? bars.set(id, h("div")).get(id);

  async function step() {
    const first = !fits;
    fits = await getAll(`/runs/${runId}/identifications`, { signal });
    const gone = [...ticked].filter((id) => !fits.some((fit) => fit.id === id));
    for (const id of gone) ticked.delete(id);
    show();
    if (first || gone.length) compare();
    for (const fit of fits.filter(isPending)) fill(barOf(fit), fitProgress(fit));
    return fits.some(isPending);
  }

  function show() {
    const states = fits.map(({ id, status, name, large, validations }) => [id, status, name, large, validations]);
    const settings = differences(fits, chart.times());
    refill(list, [planned(), states, settings], () => {
      onlisted(fits);
      if (!fits.length)
        return empty(
          planned()
            ? "A model will be fitted when the test has completed."
            : "No model has been fitted to this run.",
        );
      const rowsOf = (fit, index) => [
        titleOf(fit, settings[index], { box: box(fit), bar: barOf(fit), changed: refresh }),
        ...(fit.result?.channels ?? []).map((channel) => channelRow(fit, channel)),
      ];
      return [
        table(
          ["Channel", "Grade", "Gain", "Time constant", "Dead time", "Fit#"],
          fits.map(rowsOf).toReversed().flat(),
        ),
        h(
          "p.quiet",
          "Each model lists the settings that the others do not all share. Ranges are 95 % confidence intervals. The time constant is the slowest, and the fit is in simulation. Tick models to compare their step responses.",
        ),
      ];
    });
  }

  chart.watch(() => fits && show());

  const refresh = poll(step, { everyMs: 1000, signal, onstale: contact("models", signal) });
  return { element: h("div", list, comparison), refresh };
}
