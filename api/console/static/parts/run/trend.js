// A run's trend, and its tools. Dragging, or two fields, zoom or exclude.
import { get } from "../../lib/api.js";
import { empty, fill, h, notice, problem, refill } from "../../lib/dom.js";
import { count, limits, timeUnit } from "../../lib/format.js";
import { field, parseNumber, select, textBox, tick, ticks } from "../../lib/forms.js";
import { remember, stored } from "../../lib/memory.js";
import { poll } from "../../lib/poll.js";
import { clockOf } from "../../plot/clock.js";
import { figureBox, legend } from "../../plot/figure.js";
import { sliceText } from "../model/settings.js";
import { overdueS } from "../overdue.js";
import { isActive } from "../states.js";
import { tagRules } from "./tag-rules.js";
import { timesOf } from "./times.js";
import { trendFigure, wholeRangeS } from "./trend-figure.js";

/**
 * Returns `element`, `update(run, events)`, `shown()`, `clock()`, `times()`, and `loaded`, which
 * resolves once the first samples have come or failed to. `chosen()` gives the keys `period`,
 * `exclude`, `transform` and `where` of a fit, `choose(entry)` takes them, and `watch(listener)`
 * tells of each change. `zoomed()` and `outside()` give ranges in seconds.
 */
export function trend(first, shownFirst, signal) {
  const kept = stored(`run ${first.id} trend`, {});
  let [run, events, series, times] = [first, [], null, null];
  // `period` is the zoom as a fit takes it, which for a reopened model may be dates.
  let { zoom = null, period, exclude: excluded = [] } = kept.get();
  let [unheard, onloaded] = [false];
  const loaded = new Promise((resolve) => (onloaded = resolve));
  const listeners = [];
  let unit = null;
  const unitLabels = [h("span"), h("span")];
  const figure = figureBox("Trend of the chosen signals against time");
  const [note, trouble, failure, list] = [h("div"), h("div"), h("div"), h("div.actions")];
  const key = h("div");
  const frame = h("div.current", figure, key);
  const dates = tick("Clock time", { checked: run.source === "import", onchange: paint });
  const clock = () => (dates.control.checked ? clockOf(series?.time_zero, series?.date_jumps) : null);
  const picker = ticks(
    "Signals",
    run.signals.map(({ name }) => name),
    shownFirst,
    () => reload(),
  );
  const everyLimit = tick("Scale to the limits", { onchange: paint });
  const drag = select(["Zoom", "Exclude"], { className: "slim" });
  const tags = run.signals.map(({ name }) => name);
  const sliced = select([["", "All signals"], ...tags], { className: "slim" });
  const rules = tagRules(tags, changed);
  const [from, to] = [0, 1].map(() => textBox({ className: "moment" }));
  const whole = h("button", { disabled: !zoom, onclick: () => zoomTo(null) }, "Show all");

  async function load() {
    const [names, active] = [picker.chosen(), isActive(run)];
    const query = { signal: names, from_s: zoom?.[0], to_s: zoom?.[1] };
    series =
      names.length && run.samples ? await get(`/runs/${run.id}/plot`, { query, signal }) : null;
    paint();
    return active;
  }

  function paint() {
    figure.hidden = tools.hidden = rules.element.hidden = !series;
    if (!series) {
      const none = isActive(run) ? "No samples yet." : "This run has no samples.";
      return fill(note, empty(run.samples ? "Choose a signal to show." : none));
    }
    fitUnit();
    const slices = excluded.map((slice) => [...times.seconds(slice.slice(-2)), slice.at(-3) ?? ""]);
    const view = { unit, zoom, excluded: slices, rules, everyLimit: everyLimit.control.checked };
    const ondrag = (range) => use(drag.value === "Zoom" ? zoomTo : exclude, () => range);
    const drawn = trendFigure(run, series, events, view);
    const dated = clock()?.axis(zoom ?? wholeRangeS(run, series, events), unit.size);
    figure.draw({ ...drawn, ...dated, ondrag });
    const pairs = drawn.panels.filter(({ traces }) => traces.length > 1);
    fill(key, pairs.length > 0 && legend(pairs.flatMap(({ traces }) => traces)));
    dates.hidden = !series.time_zero;
    const thinned = "thinned to the highest and lowest of each stretch. Zoom in for more.";
    fill(note, series.thinned && h("p.quiet", `${count(series.total)} samples, ${thinned}`));
  }

  /** The unit follows the whole axis, which grows during a run. Zooming does not change it. */
  function fitUnit() {
    const fitting = timeUnit(wholeRangeS(run, series, events)[1]);
    const dated = Boolean(clock());
    times = timesOf(series, dated, fitting);
    if (fitting.name === unit?.name && dated === unit.dated) return;
    unit = { ...fitting, dated };
    from.value = to.value = "";
    from.placeholder = to.placeholder = dated ? clock().text(series.span_s[0]).slice(0, 16) : "";
    for (const label of unitLabels) fill(label, ` [${dated ? "date, time" : unit.name}]`);
    tell();
  }

  function chosen() {
    const [transform, where] = [rules.transform, rules.where].map(Object.fromEntries);
    return { period, exclude: excluded, transform, where };
  }

  function changed() {
    kept.set({ ...chosen(), zoom });
    if (series) paint();
    tell();
  }

  function tell() {
    if (times) listExcluded();
    for (const listener of listeners) listener();
  }

  function zoomTo(range, asWritten = range) {
    [zoom, period] = [range, asWritten ?? undefined];
    whole.disabled = !range;
    changed();
    reload();
  }

  function exclude([start, end]) {
    const [first, last] = series.span_s;
    const merged = [Math.max(start, first), Math.min(end, last)];
    const ends = (slice) => times.seconds(slice.slice(-2));
    const overlaps = (slice) =>
      (slice.at(-3) ?? "") === sliced.value && ends(slice)[0] <= merged[1] && ends(slice)[1] >= merged[0];
    const edges = [...merged, ...excluded.filter(overlaps).flatMap(ends)];
    const slice = [...(sliced.value ? [sliced.value] : []), Math.min(...edges), Math.max(...edges)];
    excluded = [...excluded.filter((other) => !overlaps(other)), slice].sort((a, b) => ends(a)[0] - ends(b)[0]);
    changed();
  }

  function listExcluded() {
    const item = (slice) => {
      const text = sliceText(slice, times);
      function remove() {
        excluded = excluded.filter((other) => other !== slice);
        changed();
        from.focus({ preventScroll: true });
      }
      return h("button", { onclick: remove, "aria-label": `Include ${text} again` }, `${text}  ✕`);
    };
    fill(
      list,
      excluded.length > 0 && [h("span.quiet", "Excluded from the next fit:"), excluded.map(item)],
    );
  }

  function typed() {
    if (!unit.dated) return [parseNumber(from.value, "From"), parseNumber(to.value, "To")];
    const start = clock().parse(from.value, "From", (zoom ?? series.span_s)[0]);
    return [start, clock().parse(to.value, "To", start)].map((seconds) => seconds / unit.size);
  }

  /** The parts of the run before and after the zoomed range. */
  function outside() {
    const [first, last] = series.span_s;
    const sides = zoom
      ? [
          [first, zoom[0]],
          [zoom[1], last],
        ]
      : [];
    return sides.filter(([start, end]) => end > start);
  }

  /** Zoom to or exclude the stretch that `read` gives in the axis's unit, or say why not. */
  function use(tool, read) {
    fill(failure);
    try {
      const [start, end] = read().map((x) => x * unit.size);
      if (!(start < end)) throw new Error("From must be before To.");
      if (end < series.span_s[0] || start > series.span_s[1])
        throw new Error("That stretch holds no sample.");
      tool([start, end]);
    } catch (error) {
      fill(failure, problem(error));
    }
  }

  const hatch = () => frame.classList.toggle("stale", unheard || overdueS(run) > 0);

  function onstale(reason) {
    onloaded();
    unheard = Boolean(reason);
    hatch();
    refill(
      trouble,
      reason,
      () => reason && notice("warning", `The trend is not up to date. ${reason}`),
    );
  }

  figure.ondblclick = () => zoomTo(null);
  const tools = h(
    "div.fields.bottom",
    { hidden: true },
    field("Drag to", drag),
    field("Slice of", sliced),
    field(["From", unitLabels[0]], from),
    field(["To", unitLabels[1]], to),
    h("button", { onclick: () => use(zoomTo, typed) }, "Zoom"),
    h("button", { onclick: () => use(exclude, typed) }, "Exclude"),
    whole,
    dates,
    run.signals.some(limits) && everyLimit,
  );
  fill(note, empty("Loading the trend…"));
  rules.set(kept.get());
  const reload = poll(load, { everyMs: 1000, signal, onstale });
  remember(picker, `run ${run.id} signals`);
  const parts = [picker, trouble, frame, note, tools, failure, list, rules.element];
  return {
    element: h("section.card", { "aria-label": "Trend" }, parts),
    loaded,
    shown: picker.chosen,
    chosen,
    choose(entry) {
      excluded = entry.exclude ?? [];
      rules.set(entry);
      zoomTo(entry.period && times ? times.seconds(entry.period) : null, entry.period);
    },
    watch: (listener) => listeners.push(listener),
    times: () => times,
    zoomed: () => zoom,
    outside,
    clock,
    update(newRun, newEvents) {
      const ended = isActive(run) && !isActive(newRun);
      const marked = newEvents.length !== events.length;
      [run, events] = [newRun, newEvents];
      hatch();
      if (ended) reload();
      else if (marked && series) paint();
    },
  };
}
