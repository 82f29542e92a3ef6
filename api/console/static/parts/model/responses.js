// Step responses: one model with its 95 % bands, or several laid over each other.
import { empty, fill, h, problem, svg, table } from "../../lib/dom.js";
import { number, timeUnit } from "../../lib/format.js";
import { figureBox, legend } from "../../plot/figure.js";
import { paddedRange } from "../../plot/scales.js";
import { DASHES } from "../../plot/traces.js";
import { channelName, gainUnit, gradeText, hasEffect } from "./channels.js";
import { derived } from "./derived.js";

export const MOST_COMPARED = DASHES.length;
const MOST_CHANNELS = 12;

function channelFigure(curves, several) {
  // A model of grade D can be wild, so it sets the scales only if there is no other.
  const sound = curves.filter(({ channel }) => channel.grade !== "D");
  const leading = (sound.length ? sound : curves).map(({ response }) => response);
  const endS = Math.max(...leading.map(({ time_s }) => time_s.at(-1)));
  const [low, high] = paddedRange([0, ...leading.flatMap(({ value }) => value)]);
  const edges = leading
    .flatMap((each) => [...each.low, ...each.high])
    .map((value) => value && Math.min(Math.max(value, 2 * low - high), 2 * high - low));
  const unit = timeUnit(endS);
  const traces = curves.map(({ fit, response, dash, channel }) => ({
    name: `Model ${fit.id}, ${gradeText(channel)}`,
    x: response.time_s.map((seconds) => seconds / unit.size),
    y: response.value,
    low: response.low,
    high: response.high,
    dash,
  }));
  const { fit, response } = curves[0];
  const [title, range] = [channelName(response), paddedRange([0, ...edges])];
  const figure = figureBox(`Step response of ${title}`);
  figure.draw({
    panels: [{ title, unit: gainUnit(fit.result, response), traces, range }],
    panelPx: 220,
    xTitle: "time after a unit step",
    xUnit: unit.name,
    xRange: [0, endS / unit.size],
  });
  return h("div", figure, several && legend(traces));
}

function sparkline({ value }) {
  const known = value.filter((each) => each !== null);
  const [low, high] = [Math.min(0, ...known), Math.max(0, ...known)];
  const toY = (each) => 26 - (24 * (each - low)) / (high - low || 1);
  const points = known.map((each, index) => `${(64 * index) / known.length},${toY(each)}`);
  const looks = { fill: "none", stroke: "currentColor" };
  return svg(
    "svg",
    { width: 64, height: 28, "aria-hidden": "true" },
    svg("line", { x1: 0, x2: 64, y1: toY(0), y2: toY(0), opacity: 0.25, ...looks }),
    svg("polyline", { points: points.join(" "), "stroke-width": 1.5, ...looks }),
  );
}

/** An output to a row and an input to a column. Choosing a channel calls `open(channel)`. */
export function responseMatrix(fit, open, signal) {
  const { inputs, outputs, channels } = fit.result;
  const pictures = channels.map(() => h("div"));
  const cells = channels.map((channel, index) => {
    const { absent, grade, gain, integrating } = channel;
    const size = grade === "D" ? "" : ` ${number(gain.value, 3)}${integrating ? "/s" : ""}`;
    const label = `${channelName(channel)}: ${gradeText(channel)}`;
    const onclick = (event) => (event.preventDefault(), open(channel));
    return h(
      "a.whole",
      { href: location.hash, title: label, "aria-label": label, onclick },
      absent ? h("small", "absent") : [h("strong", grade), size, pictures[index]],
    );
  });
  derived(fit.id, "step-responses", {}, signal).then(
    (responses) =>
      responses.forEach((response, index) => {
        if (hasEffect(channels[index])) fill(pictures[index], sparkline(response));
      }),
    () => {}, // The figure of the open channel reports the failure.
  );
  const rows = outputs.map(({ name }, row) => [
    h("strong", name),
    ...cells.slice(row * inputs.length, (row + 1) * inputs.length),
  ]);
  return [
    table(["Output", ...inputs.map(({ name }) => `${name} `)], rows),
    h(
      "p.quiet",
      "Each channel's grade, gain and step response. Choose a channel to open it below.",
    ),
  ];
}

/** Fill `element` with a figure for each channel of these identifications, or those in `only`. */
export async function showResponses(element, fits, signal, only) {
  fill(element, empty("Drawing the step responses…"));
  try {
    const channels = new Map();
    for (const [index, fit] of fits.entries()) {
      const query = fits.length > 1 ? { beside: fits.filter((other) => other !== fit).map(({ id }) => id) } : {};
      for (const [place, response] of (await derived(fit.id, "step-responses", query, signal)).entries()) {
        const channel = fit.result.channels[place];
        if (only && !only.includes(channelName(channel))) continue;
        // A transformed signal's response has another unit, and cannot share the axis.
        const key = `${channelName(channel)} ${gainUnit(fit.result, response)}`;
        const curve = { fit, response, channel, dash: DASHES[index] };
        channels.set(key, [...(channels.get(key) ?? []), curve]);
      }
    }
    if (signal.aborted) return;
    const figures = [...channels.values()]
      .slice(0, MOST_CHANNELS)
      .map((curves) => channelFigure(curves, fits.length > 1));
    const rest =
      channels.size > figures.length ? ` The report has all ${channels.size} channels.` : "";
    fill(
      element,
      h(figures.length > 1 ? "div.cards" : "div", figures),
      h("p.quiet", `The shading is the 95 % confidence band, cut off where it is very wide.${rest}`),
    );
  } catch (error) {
    if (!signal.aborted) fill(element, problem(error));
  }
}
