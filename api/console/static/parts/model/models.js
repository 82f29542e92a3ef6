// A run's models side by side, and the step responses of those that are ticked.
import { getAll } from "../../lib/api.js";
import { badge, empty, fill, h, link, refill } from "../../lib/dom.js";
import { percent, sentence } from "../../lib/format.js";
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

export const isPending = (fit) => fit.status === "queued" || fit.status === "running";

function rowsOf(fit, box, progressOf) {
  const excluded = fit.entry.exclude?.length;
  const name = [
    h("strong.whole", link(`/models/${fit.id}`, `Model ${fit.id}`)),
    fit.name && h("small", fit.name),
    h("small", fit.entry.method ?? "auto", excluded > 0 && `, ${excluded} excluded`),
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
      percent(output.fit?.simulation),
    ];
  });
}

/** Returns `element` and `refresh()`. `planned()` tells if the run will ask for a fit by itself. */
export function models(runId, planned, signal) {
  const [list, comparison] = [h("div"), h("div")];
  const ticked = new Set();
  let [fits, drawing] = [[], new AbortController()];
  signal.addEventListener("abort", () => drawing.abort());

  function compare() {
    drawing.abort();
    drawing = new AbortController();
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
    fits = await getAll(`/runs/${runId}/identifications`, { signal });
    const gone = [...ticked].filter((id) => !fits.some((fit) => fit.id === id));
    for (const id of gone) ticked.delete(id);
    if (gone.length) compare();
    const states = fits.map(({ id, status, name, large }) => [id, status, name, large]);
    refill(list, [planned(), states], () => {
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
        .flatMap((fit) => rowsOf(fit, box(fit), barOf).map((cells, index) => [cells, !index && fit]));
      const buttonsOf = (fit) => fit && modelButtons({ ...fit, pending: isPending(fit) }, refresh);
      return [
        withButtons(
          headings,
          rows.map(([cells]) => cells),
          (index) => buttonsOf(rows[index][1]),
        ),
        h(
          "p.quiet",
          "Ranges are 95 % confidence intervals. The time constant is the slowest, and the fit is in simulation. Tick models to compare their step responses.",
        ),
      ];
    });
    for (const fit of fits.filter(isPending)) fill(barOf(fit), fitProgress(fit));
    return fits.some(isPending);
  }

  const refresh = poll(step, { everyMs: 1000, signal, onstale: contact("models", signal) });
  return { element: h("div", list, comparison), refresh };
}
