// A run's models side by side, and the step responses of those that are ticked.
import { getAll } from "../../lib/api.js";
import { badge, empty, fill, h, link, refill } from "../../lib/dom.js";
import { percent, sentence } from "../../lib/format.js";
import { stored } from "../../lib/memory.js";
import { poll } from "../../lib/poll.js";
import { worded } from "../../lib/remedies.js";
import { contact } from "../../shell/contact.js";
import { modelButtons, withButtons } from "../upkeep.js";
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

function rowsOf(fit, box, progressOf, settings) {
  const validated = (output) =>
    fit.validations
      .filter(({ fits }) => Number.isFinite(fits[output]))
      .map(({ run, fits }) => h("small", `${percent(fits[output])} on ${run === fit.run ? "other rows" : `run ${run}`}`));
  const name = [
    h("strong.whole", link(`/models/${fit.id}`, `Model ${fit.id}`)),
    fit.name && h("small", fit.name),
    settings.map((text) => h("small.clamped", { title: text }, text)),
    h("small", link(`/runs/${fit.run}?refit=${fit.id}`, "Refit…")),
  ];
  if (!fit.result) {
    const state = badge(
      { failed: "alarm", cancelled: "normal" }[fit.status] ?? "live",
      fit.status === "running" ? "Fitting" : sentence(fit.status),
    );
    return [
      [
        "",
        name,
        [
          `${fit.entry.inputs.join(", ")} → ${fit.entry.outputs.join(", ")}`,
          h("small", worded(fit, "error")),
        ],
        [
          state,
          fit.large && fit.status === "queued" && h("small", "among the large fits"),
          progressOf(fit),
        ],
        "",
        "",
        "",
        "",
      ],
    ];
  }
  return fit.result.channels.map((channel, index) => {
    const output = outputOf(fit.result, channel);
    return [
      !index && box,
      !index && name,
      [channelName(channel), h("small", structureOf(output))],
      gradeBadge(channel),
      gainCell(fit.result, channel),
      lagCell(channel),
      deadTimeCell(channel),
      [percent(output.fit?.simulation), validated(output.name)],
    ];
  });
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
      const headings = [
        "Plot",
        "Model",
        "Channel",
        "Grade",
        "Gain",
        "Time constant",
        "Dead time",
        "Fit#",
      ];
      const rows = fits
        .toReversed()
        .flatMap((fit) => rowsOf(fit, box(fit), barOf, settings[fits.indexOf(fit)]).map((cells, index) => [cells, !index && fit]));
      const buttonsOf = (fit) => fit && modelButtons({ ...fit, pending: isPending(fit) }, refresh);
      return [
        withButtons(
          headings,
          rows.map(([cells]) => cells),
          (index) => buttonsOf(rows[index][1]),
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
