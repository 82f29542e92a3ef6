// A live run's newest values.
import { get } from "../../lib/api.js";
import { facts, fill, flagged, h, notice } from "../../lib/dom.js";
import { countdown, quantity } from "../../lib/format.js";
import { overdueS } from "../overdue.js";
import { isActive } from "../states.js";

/** Returns `element`, and `update(run, names)`, which reads the newest sample. */
export function latest(signal) {
  const [values, warning] = [
    h("div.current.latest", { hidden: true, role: "group", "aria-label": "Newest values" }),
    h("div"),
  ];
  return {
    element: h("div", values, warning),
    async update(run, names) {
      const query = { offset: run.samples - 1, limit: 1 };
      const [sample] =
        isActive(run) && run.samples
          ? (await get(`/runs/${run.id}/samples`, { query, signal })).samples
          : [];
      values.hidden = !sample;
      const stillS = overdueS(run);
      values.classList.toggle("stale", stillS > 0 || run.stale);
      fill(
        warning,
        stillS > 0 &&
          notice(
            "warning",
            `No new sample for ${countdown(stillS)}. These values and the trend are old.`,
          ),
      );
      if (!sample) return;
      const shown = run.signals.filter(({ name }) => names.includes(name));
      const value = ({ name, unit }) =>
        sample.values[name] === null
          ? flagged("warning", "bad")
          : quantity(sample.values[name], unit);
      const quality = !["good", "paused"].includes(sample.quality) && [
        "Quality",
        flagged("warning", sample.quality),
      ];
      fill(values, facts([...shown.map((each) => [each.name, value(each)]), quality]));
    },
  };
}
