// A model in one line for each channel: grade, gain, times, and a sketch of the step response.
import { h, svg, table } from "../../lib/dom.js";
import { count, duration, MISSING } from "../../lib/format.js";
import { paddedRange, scale } from "../../plot/scales.js";
import { traced } from "../../plot/traces.js";
import {
  channelName,
  deadTimeCell,
  gainCell,
  gradeBadge,
  hasEffect,
  lagCell,
} from "../model/channels.js";

const [WIDTH_PX, HEIGHT_PX] = [150, 48];
const HEADINGS = ["Channel", "Grade", "Gain", "Time constant", "Dead time", "Step response"];
const MOST_UNSCROLLED = 6;

/** At grade D only the band is drawn: the data do not single out any one curve. */
function sketch(channel) {
  const { time_s: x, value, low, high } = channel.step;
  const [bottom, top] = paddedRange([0, ...value]);
  const edges = [...low, ...high].map((y) => Math.min(Math.max(y, 2 * bottom - top), 2 * top - bottom));
  const toX = scale([0, x.at(-1)], [0, WIDTH_PX]);
  const toY = scale(paddedRange([0, ...edges]), [HEIGHT_PX, 0]);
  const label = `Step response of ${channelName(channel)}`;
  const picture = svg(
    "svg",
    { width: WIDTH_PX, height: HEIGHT_PX, role: "img", "aria-label": label },
    svg("line.zero", { x1: 0, x2: WIDTH_PX, y1: toY(0), y2: toY(0) }),
    traced({ x, y: channel.grade === "D" ? null : value, low, high }, toX, toY),
  );
  return h("div.sketch", picture, h("small.whole", `over ${duration(x.at(-1))}`));
}

function row(signals, channel) {
  const seen = !channel.absent && hasEffect(channel);
  const known = seen && channel.grade !== "D";
  const integrator = channel.integrating && h("small", "integrating");
  return [
    h("strong", channelName(channel)),
    gradeBadge(channel),
    gainCell({ inputs: signals, outputs: signals }, channel),
    known ? [lagCell(channel), integrator] : MISSING,
    known ? deadTimeCell(channel) : MISSING,
    seen && channel.step ? sketch(channel) : MISSING,
  ];
}

/** `signals` give the units. `samples` is given for a model of only the first part of a run. */
export function channelsTable(signals, channels, samples) {
  const element = table(
    HEADINGS,
    channels.map((channel) => row(signals, channel)),
  );
  element.classList.add("channels");
  if (channels.length > MOST_UNSCROLLED) {
    element.classList.add("short");
    element.tabIndex = 0;
  }
  const source = samples ? `From the first ${count(samples)} samples. ` : "";
  return [element, h("p.quiet", `${source}Ranges and shading are 95 % confidence intervals.`)];
}
