// The evidence on a loop's valve: PV as a sound valve and as a sticking one would explain it.
import { h } from "../../lib/dom.js";
import { timeUnit } from "../../lib/format.js";
import { figureBox, legend } from "../../plot/figure.js";

const LOOKS = {
  pv: { name: "PV", tone: "faint" },
  smooth: { name: "With a sound valve", dash: "9 5" },
  sticking: { name: "With a sticking valve", tone: "focus" },
};

export function valveView({ valve, signals: { pv, op } }, clock) {
  const rangeS = [valve.time_s[0], valve.time_s.at(-1)];
  const unit = timeUnit(rangeS[1] - rangeS[0]);
  const x = valve.time_s.map((seconds) => seconds / unit.size);
  const traces = Object.entries(LOOKS).map(([key, looks]) => ({ x, y: valve[key], ...looks }));
  const figure = figureBox("PV, as a sound and a sticking valve explain it, and OP");
  figure.draw({
    panels: [
      { title: pv.name, unit: pv.unit, traces },
      { title: op.name, unit: op.unit, traces: [{ name: "OP", x, y: valve.op }] },
    ],
    panelPx: 120,
    xTitle: "time",
    xUnit: unit.name,
    xRange: [x[0], x.at(-1)],
    ...clock?.axis(rangeS, unit.size),
  });
  return [h("h3.apart", "The evidence on the valve"), figure, legend(traces)];
}
