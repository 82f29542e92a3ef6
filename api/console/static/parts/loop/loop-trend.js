// A loop's trend: PV, SP and the model on one axis, OP below, and what was used or left out.
import { get } from "../../lib/api.js";
import { fill, h, problem } from "../../lib/dom.js";
import { timeUnit } from "../../lib/format.js";
import { clockOf } from "../../plot/clock.js";
import { figureBox, legend } from "../../plot/figure.js";
import { oneAtATime } from "./in-turn.js";

const LOOKS = {
  pv: { name: "PV", tone: "faint" },
  sp: { name: "SP", dash: "9 5", held: true },
  model: { name: "Model, from OP alone", tone: "focus" },
};

/** The one clock of a loop's page, or null without dates. It takes times as the reply gives them. */
export function clockOfLoop({ start, start_s: startS }) {
  const clock = clockOf(start);
  function axis(rangeS, sizeS) {
    const dated = clock.axis(
      rangeS.map((seconds) => seconds - startS),
      sizeS,
    );
    const shift = startS / sizeS;
    return {
      ...dated,
      xRange: rangeS.map((seconds) => seconds / sizeS),
      xTicks: dated.xTicks.map((tick) => ({ ...tick, value: tick.value + shift })),
      xText: (x) => dated.xText(x - shift),
    };
  }
  return clock && { name: clock.name, text: (seconds) => clock.text(seconds - startS), axis };
}

function figureOf(loop, curves, rangeS) {
  const unit = timeUnit(rangeS[1] - rangeS[0]);
  const inUnit = (seconds) => seconds / unit.size;
  const trace = (role, looks) => ({
    x: curves[role].time_s.map(inUnit),
    y: curves[role].values,
    ...looks,
  });
  const traces = Object.entries(LOOKS)
    .filter(([role]) => curves[role])
    .map(([role, looks]) => trace(role, looks));
  const shaded = (text, faint) => (own) => ({
    from: inUnit(own.start_s),
    to: inUnit(own.end_s),
    text,
    faint,
  });
  const { pv, op } = loop.signals;
  return {
    panels: [
      { title: pv.name, unit: pv.unit, traces },
      { title: op.name, unit: op.unit, traces: [trace("op", { name: "OP", held: true })] },
    ],
    panelPx: 160,
    xTitle: "time",
    xUnit: unit.name,
    ...clockOfLoop(loop)?.axis(rangeS, unit.size),
    xRange: rangeS.map(inUnit),
    sizeS: unit.size,
    marks: [],
    stretches: [
      ...loop.windows.map((own) => ({ ...shaded("fitted", true)(own), tone: "focus" })),
      // The longest get their labels first.
      ...loop.left_out
        .flatMap(({ reason, stretches }) => stretches.map(shaded(reason, false)))
        .toSorted((a, b) => b.to - b.from - (a.to - a.from)),
    ],
  };
}

/** Returns `element`, `show(loop, query)`, `zoomTo(range)` and `zoomed()`, in seconds. */
export function loopTrend(runId, signal, onzoom) {
  const figure = figureBox("PV, SP, the model and OP against time");
  const [key, failure] = [h("div"), h("div")];
  let [shown, zoom, turn] = [null, null, 0];

  async function draw() {
    const [{ loop, query }, rangeS, own] = [shown, zoom, (turn += 1)];
    const view = { ...query, view_from_s: rangeS?.[0], view_to_s: rangeS?.[1] };
    try {
      const curves = await oneAtATime(() =>
        get(`/runs/${runId}/loop/plot`, { query: view, signal }),
      );
      if (own !== turn) return;
      const drawn = figureOf(loop, curves, rangeS ?? [loop.start_s, loop.end_s]);
      figure.draw({ ...drawn, ondrag: (range) => zoomTo(range.map((x) => x * drawn.sizeS)) });
      fill(key, legend(drawn.panels[0].traces));
      fill(failure);
    } catch (error) {
      if (!signal.aborted) fill(failure, problem(error));
    }
  }

  function zoomTo(range) {
    zoom = range;
    onzoom(range);
    return draw();
  }

  figure.ondblclick = () => zoomTo(null);
  return {
    element: h("div", figure, key, failure),
    zoomTo,
    zoomed: () => zoom,
    show(loop, query) {
      shown = { loop, query };
      return zoomTo(null);
    },
  };
}
