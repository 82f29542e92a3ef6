// Figures: panels stacked over one axis, as SVG. The reports use plotly, but it takes a browser
// seconds to load, during which no button answers, not even Abort.
import { fill, h, SIGNS, svg } from "../lib/dom.js";
import { followPointer } from "./pointer.js";
import { paddedRange, roundTicks, scale } from "./scales.js";
import { toned, traced } from "./traces.js";

const [TITLE_PX, LABELS_PX, AXIS_PX, RIGHT_PX] = [30, 16, 46, 26];
const CHARACTER_PX = 7.7;

const text = (classes, x, y, words) => svg(`text.${classes}`, { x, y }, words);
const rule = (classes, x1, y1, x2, y2) => svg(`line.${classes}`, { x1, y1, x2, y2 });
const widthOf = (words) => CHARACTER_PX * words.length;
const within = ([low, high], value) => value >= low && value <= high;

/** As many ticks as there is room to write. */
function ticksAlong({ xRange, xTicks }, widthPx) {
  const ticks = xTicks ?? roundTicks(xRange, Math.max(widthPx / 110, 3));
  const neededPx = Math.max(...ticks.map((tick) => widthOf(tick.text))) + 12;
  const every = Math.ceil((neededPx * ticks.length) / widthPx);
  return ticks.filter((_, index) => index % every === 0);
}

function panelPicture(panel, top, height, { left, right, toX, xTicks }) {
  const [bottom, width] = [top + height, right - left];
  const toY = scale(panel.range, [bottom, top]);
  // Beside the panel, where it cannot hide the very samples that passed the limit.
  const level = ({ value, text: words }, index) => {
    const y = toY(value);
    const crowded = panel.levels
      .slice(0, index)
      .some((other) => Math.abs(toY(other.value) - y) < 12);
    return [rule("level", left, y, right, y), !crowded && text("beside", right + 5, y, words)];
  };
  const spot = ({ x, y }) => svg("path.point.alarm", { d: `M${toX(x)},${toY(y)}m0,-8l7,12h-14Z` });
  const viewBox = [left, top, width, height].join(" ");
  const middle = top + height / 2;
  return svg(
    "g.panel",
    {},
    xTicks.map(({ value }) => rule("grid", toX(value), top, toX(value), bottom)),
    panel.ticks.map(({ value, text: words }) => [
      rule("grid", left, toY(value), right, toY(value)),
      text("y.end", left - 7, toY(value), words),
    ]),
    rule("axis", left, top, left, bottom),
    text("title", left, top - 7, panel.title),
    svg(
      "text.middle",
      { transform: `translate(14 ${middle}) rotate(-90)` },
      panel.unit || "no unit",
    ),
    // An inner picture clips what it holds.
    svg(
      "svg",
      { x: left, y: top, width, height, viewBox },
      panel.stretches?.map(({ from, to }) =>
        svg("rect.stretch", { x: toX(from), y: top, width: toX(to) - toX(from), height }),
      ),
      panel.traces.map((trace) => traced(trace, toX, toY)),
    ),
    panel.levels.map(level),
    panel.spots?.filter(({ x }) => within([left, right], toX(x))).map(spot),
  );
}

/** Stretches and marks run through every panel. Labels go where there is room, the gravest first. */
function overlays({ marks = [], stretches = [] }, { left, right, top, bottom, toX, xRange }) {
  const taken = [];
  function label(px, words, level = "plain") {
    const half = widthOf(words) / 2 + 3;
    const x = Math.min(px, right + RIGHT_PX - half);
    if (taken.some((other) => Math.abs(other.x - x) < other.half + half)) return null;
    taken.push({ x, half });
    return text(`middle.${level}`, x, top - 4, words);
  }
  function marked({ x, text: words, level = "plain" }) {
    const signed = `${SIGNS[level] ?? ""} ${words}`.trim();
    return [rule(`mark.${level}`, toX(x), top, toX(x), bottom), label(toX(x), signed, level)];
  }
  function shaded({ from, to, text: words, faint, tone }) {
    const [x, end] = [Math.max(toX(from), left), Math.min(toX(to), right)];
    const box = { x, y: top, width: Math.max(end - x, 1), height: bottom - top };
    const shape = toned(faint ? "rect.stretch.faint" : "rect.stretch", tone);
    return end > x && [svg(shape, box), label((x + end) / 2, words)];
  }
  const ofLevel = (level) => marks.filter((mark) => mark.level === level && within(xRange, mark.x));
  return [
    ofLevel("alarm").map(marked),
    stretches.map(shaded),
    ofLevel("warning").map(marked),
    ofLevel(undefined).map(marked),
  ];
}

/** Return the `picture`, and the `frame` in which its data lie. */
function laidOut(figure, width) {
  const { xRange, xTitle, xUnit, panelPx = 150 } = figure;
  const panels = figure.panels.map((panel) => {
    const range = panel.range ?? paddedRange(panel.traces.flatMap((trace) => trace.y));
    const levels = (panel.levels ?? []).filter(({ value }) => within(range, value));
    return { ...panel, range, levels, ticks: roundTicks(range, Math.max(panelPx / 40, 3.5)) };
  });
  const widest = (key) =>
    Math.max(...panels.flatMap((own) => own[key].map((each) => widthOf(each.text))));
  // Wide enough for most labels, so that a live trend does not shift as its numbers grow.
  const left = Math.max(Math.ceil(widest("ticks")) + 32, 72);
  const right = width - Math.max(Math.ceil(widest("levels")) + 5, RIGHT_PX);
  const top = figure.marks ? LABELS_PX : 0;
  const bottom = top + panels.length * (TITLE_PX + panelPx);
  const toX = scale(xRange, [left, right]);
  const frame = { left, right, top, bottom, toX, xRange, xTicks: ticksAlong(figure, right - left) };
  const picture = svg(
    "svg",
    { width, height: bottom + AXIS_PX },
    overlays(figure, frame),
    panels.map((panel, index) =>
      panelPicture(panel, top + TITLE_PX + index * (TITLE_PX + panelPx), panelPx, frame),
    ),
    rule("axis", left, bottom, right, bottom),
    frame.xTicks.map(({ value, text: words }) => [
      rule("axis", toX(value), bottom, toX(value), bottom + 5),
      text("x.middle", toX(value), bottom + 19, words),
    ]),
    text("middle.title", (left + right) / 2, bottom + 39, xUnit ? `${xTitle} [${xUnit}]` : xTitle),
  );
  return { picture, frame };
}

/**
 * Return an element with `draw(figure)`. The picture follows the element's width.
 *
 * A figure has `panels`, `xTitle`, `xRange`, and either `xUnit` or `xTicks` of { value, text }.
 * It may have `xText(x)` for the pointer's reading, `panelPx`, `marks` of { x, text, level }, `stretches` of { from, to, text, faint },
 * and `ondrag(range)`. A panel has `title`, `unit` and `traces`, and may have a `range`, `stretches` of its own,
 * `levels` of { value, text }, which are drawn if they lie in it, and alarm `spots` of { x, y }.
 */
export function figureBox(label) {
  const canvas = h("div");
  const element = h("div.figure", { role: "img", "aria-label": label }, canvas);
  let shown = null;
  element.draw = (figure) => {
    const width = element.clientWidth;
    // Without a width it is not on the page yet, and is drawn again when it is.
    const { picture, frame } = laidOut(figure, width || 600);
    if (!shown) element.append(...followPointer(element, () => shown));
    shown = { figure, frame, width };
    element.classList.toggle("draggable", Boolean(figure.ondrag));
    fill(canvas, picture);
  };
  new ResizeObserver(() => {
    const width = element.clientWidth;
    if (shown && width && width !== shown.width) element.draw(shown.figure);
  }).observe(element);
  return element;
}

/** Which dash is which, for traces of { name, dash, tone }. */
export function legend(traces) {
  const sample = ({ dash, tone }) =>
    svg(
      "svg",
      { width: 44, height: 10 },
      svg(toned("path.line", tone), { d: "M0,5H44", "stroke-dasharray": dash }),
    );
  return h(
    "div.legend",
    traces.map((trace) => h("span", sample(trace), trace.name)),
  );
}
