// How a plant's models have changed from test to test, a channel at a time.
import { getAll, segment } from "../lib/api.js";
import { empty, fill, h, link, moment } from "../lib/dom.js";
import { dateTime, timeUnit } from "../lib/format.js";
import { field, select } from "../lib/forms.js";
import { keepInAddress } from "../lib/memory.js";
import {
  channelName,
  deadTimeCell,
  gainAt,
  gradeBadge,
  lagCell,
  gainUnitAt,
} from "../parts/model/channels.js";
import { driftCell, driftNote } from "../parts/model/drift.js";
import { kindTag } from "../parts/states.js";
import { modelButtons, withButtons } from "../parts/upkeep.js";
import { figureBox } from "../plot/figure.js";
import { paddedRange } from "../plot/scales.js";

/** Models of grade D are left out: their numbers mean nothing, and would set the scale. */
function figureOf(models, gainUnit) {
  const usable = models.filter(({ grade }) => grade !== "D").reverse();
  const x = usable.map((_, index) => index + 1);
  const flagged = usable.map((model) => model.drift?.flag);
  function panel(title, unit, estimates) {
    const [y, low, high] = [0, 1, 2].map((index) => estimates.map((each) => each[index] ?? null));
    const range = paddedRange([...y, ...low, ...high]);
    return { title, unit, traces: [{ x, y, low, high, flagged }], range };
  }
  const unit = timeUnit(Math.max(...usable.map((model) => model.time_constants_s?.[0] ?? 0)));
  const lag = (model) =>
    [model.time_constants_s?.[0], ...(model.time_constant_intervals_s?.[0] ?? [])].map(
      (seconds) => seconds && seconds / unit.size,
    );
  const panels = [
    panel(
      "Gain",
      gainUnit,
      usable.map(({ gain }) => [gain.value, gain.low, gain.high]),
    ),
    panel("Slowest time constant", unit.name, usable.map(lag)),
  ];
  return {
    panels,
    xTitle: "model and date of its test, the oldest first",
    xRange: [0.5, x.length + 0.5],
    xTicks: usable.map((model, index) => ({
      value: x[index],
      text: `${model.identification}: ${dateTime(model.tested_at).slice(0, 10)}`,
    })),
  };
}

export async function historyPage(view) {
  const { root, heading, query, signal } = view;
  const name = query.get("plant") ?? "";
  const [plant, all] = await Promise.all([
    // A plant's models outlive its file.
    getAll("/plants", { signal }).then((plants) => plants.find((each) => each.name === name)),
    getAll(`/plants/${segment(name)}/models`, { signal }),
  ]);
  const top = heading(`Model history of ${name}`, kindTag(plant?.kind));
  if (!all.length)
    return fill(
      root,
      top,
      h(
        "div.card",
        empty("No model yet. ", link(`/new?plant=${segment(name)}`, "Start a test"), "."),
      ),
    );
  const channels = [...new Set(all.map(channelName))];
  const choice = select(channels, {
    value: channels.includes(query.get("channel")) ? query.get("channel") : channels[0],
    onchange: () => (keepInAddress({ plant: name, channel: choice.value }), show()),
  });
  const [figure, list] = [figureBox("Gain and time constant of each model"), h("div")];

  function show() {
    const models = all.filter((model) => channelName(model) === choice.value);
    const unit = gainUnitAt(plant, models[0]);
    const rows = models.map((model) => [
      [
        h("strong.whole", link(`/models/${model.identification}`, `Model ${model.identification}`)),
        model.name && h("small", model.name),
        h("small", model.method),
      ],
      [
        moment(model.tested_at),
        h(
          "small",
          link(`/runs/${model.run}`, `run ${model.run}`),
          model.campaign && [
            ", ",
            link(`/campaigns/${model.campaign}`, `campaign ${model.campaign}`),
          ],
        ),
      ],
      gradeBadge(model),
      gainAt(plant, model),
      lagCell(model),
      deadTimeCell(model),
      driftCell(model.drift),
    ]);
    const changed = () => (query.set("channel", choice.value), historyPage(view));
    fill(
      list,
      withButtons(
        ["Model", "Tested", "Grade", "Gain", "Time constant", "Dead time", "Drift"],
        rows,
        (index) => modelButtons({ ...models[index], id: models[index].identification }, changed),
      ),
      driftNote(models),
    );
    figure.hidden = legend.hidden = models.every(({ grade }) => grade === "D");
    if (!figure.hidden) figure.draw(figureOf(models, unit));
  }

  const legend = h(
    "p.quiet",
    "Bars are 95 % confidence intervals, and a diamond is a model that has drifted. Models of grade D are not plotted.",
  );
  fill(
    root,
    top,
    h("div.card", h("div.fields.filters", field("Channel", choice)), figure, legend, list),
  );
  show();
}
