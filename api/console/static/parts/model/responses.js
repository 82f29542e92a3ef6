// Step responses: one model with its 95 % bands, or several laid over each other.
import { empty, fill, h, problem } from "../../lib/dom.js";
import { timeUnit } from "../../lib/format.js";
import { figureBox, legend } from "../../plot/figure.js";
import { paddedRange } from "../../plot/scales.js";
import { DASHES } from "../../plot/traces.js";
import { channelName, gainUnit } from "./channels.js";
import { derived } from "./derived.js";

export const MOST_COMPARED = DASHES.length;
const MOST_CHANNELS = 12;

function channelFigure(curves, several) {
  // A model of grade D can be wild, so it sets the scales only if there is no other.
  const sound = curves.filter(({ grade }) => grade !== "D");
  const leading = (sound.length ? sound : curves).map(({ response }) => response);
  const endS = Math.max(...leading.map(({ time_s }) => time_s.at(-1)));
  const [low, high] = paddedRange([0, ...leading.flatMap(({ value }) => value)]);
  const edges = leading
    .flatMap((each) => [...each.low, ...each.high])
    .map((value) => value && Math.min(Math.max(value, 2 * low - high), 2 * high - low));
  const unit = timeUnit(endS);
  const traces = curves.map(({ fit, response, dash, grade }) => ({
    name: `Model ${fit.id}, grade ${grade}`,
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

/** Fill `element` with a figure for each channel of these completed identifications. */
export async function showResponses(element, fits, signal) {
  fill(element, empty("Drawing the step responses…"));
  try {
    const channels = new Map();
    for (const [index, fit] of fits.entries()) {
      for (const response of await derived(fit.id, "step-responses", {}, signal)) {
        const key = channelName(response);
        const { grade } = fit.result.channels.find((each) => channelName(each) === key);
        const curve = { fit, response, grade, dash: DASHES[index] };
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
      h("p.quiet", `The shading is the 95 % band, cut off where it is very wide.${rest}`),
    );
  } catch (error) {
    if (!signal.aborted) fill(element, problem(error));
  }
}
