// A nonlinear channel's steady-state gain against the level of its input.
import { h, table } from "../../lib/dom.js";
import { labelled, number, withUnit } from "../../lib/format.js";
import { figureBox } from "../../plot/figure.js";
import { paddedRange } from "../../plot/scales.js";
import { channelName, gainUnit, hasEffect } from "./channels.js";

const unitOf = (model, { input }) => model.inputs.find(({ name }) => name === input).unit;

/** The level that a channel's gain and lags are for, as a row of its facts. */
export const operatingPoint = (model, channel) =>
  typeof channel.operating_point === "number" && [
    "Operating point",
    withUnit(`${channel.input} = ${number(channel.operating_point, 4)}`, unitOf(model, channel)),
  ];

export function gainCurve(model, channel) {
  const curve = channel.gain_curve;
  if (!curve || !hasEffect(channel)) return null;
  const [x, y, low, high] = ["at", "gain", "low", "high"].map((key) =>
    curve.map((point) => point[key]),
  );
  const [least, most] = paddedRange([0, ...y]);
  const shown = (value) => Math.min(Math.max(value, 2 * least - most), 2 * most - least);
  const range = paddedRange([0, ...low.map(shown), ...high.map(shown)]);
  const figure = figureBox(`Gain curve of ${channelName(channel)}`);
  const traces = [{ name: "gain", x, y, low, high }];
  figure.draw({
    panels: [{ title: "Gain curve", unit: gainUnit(model, channel), traces, range }],
    panelPx: 160,
    xTitle: channel.input,
    xUnit: unitOf(model, channel),
    xRange: [x[0], x.at(-1)],
  });
  return h("div", figure);
}

/** A tuned loop's settings at each level of its input, if the plant is nonlinear. */
export function gainSchedule({ schedule, input }) {
  if (!schedule?.length) return null;
  const [{ rule, type }] = schedule;
  const names = schedule[0].typed.fields.map(({ name, unit }) => `${labelled(name, unit)}#`);
  const rows = schedule.map(({ at, gain, typed }) => [
    number(at, 4),
    number(gain, 3),
    ...typed.fields.map(({ value }) => (value ? number(value, 3) : "off")),
  ]);
  return [
    h("h3.apart", `Gain schedule, ${rule === "simc" ? "SIMC" : rule} ${type}`),
    h("p.quiet", `In place of the one setting above. Action: ${schedule[0].typed.action}.`),
    table([`At ${input}#`, "Process gain#", ...names], rows),
  ];
}
