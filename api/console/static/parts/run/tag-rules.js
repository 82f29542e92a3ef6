// What a fit does with one tag: the transform that it takes, and the range that it must be in.
import { fill, h, problem } from "../../lib/dom.js";
import { number } from "../../lib/format.js";
import { field, given, parseNumber, select, textBox } from "../../lib/forms.js";
import { OPEN } from "./times.js";

const TRANSFORMS = [["", "None"], "log", "logit", "sqrt"];

/** A tag's range in words. An open end is null, or in a reply as large as `OPEN`. */
export function boundsText(name, [low, high]) {
  const text = (end) => (Math.abs(end ?? OPEN) < OPEN ? number(end, 6) : "");
  const [from, to] = [text(low), text(high)];
  if (from && to) return `${name} from ${from} to ${to}`;
  return from ? `${name} at least ${from}` : `${name} at most ${to}`;
}

/** The stretches of a plotted signal that lie outside a range, each up to the next sample. */
export function outsideOf({ time_s: times, values }, [low, high]) {
  const stretches = [];
  for (const [row, value] of values.entries()) {
    if (value === null || value < (low ?? -Infinity) || value > (high ?? Infinity)) {
      const end = times[row + 1] ?? times[row];
      if (stretches.at(-1)?.[1] === times[row]) stretches.at(-1)[1] = end;
      else stretches.push([times[row], end]);
    }
  }
  return stretches;
}

const bound = (box, label) => (given(box) ? parseNumber(box.value, label) : null);

/**
 * Returns `element`, the maps `transform` and `where` by tag, and `set(entry)`, which fills them.
 * Each change calls `onchange`.
 */
export function tagRules(names, onchange) {
  const [transform, where] = [new Map(), new Map()];
  const [failure, list] = [h("div"), h("div.actions")];
  const tag = select(names, { onchange: showRule });
  const kind = select(TRANSFORMS, { className: "slim" });
  const [low, high] = [0, 1].map(() => textBox({ className: "slim", placeholder: "no limit" }));

  function showRule() {
    kind.value = transform.get(tag.value) ?? "";
    [low.value, high.value] = (where.get(tag.value) ?? [null, null]).map((end) => end ?? "");
  }

  function item(rules, name, text) {
    function remove() {
      rules.delete(name);
      changed();
      tag.focus({ preventScroll: true });
    }
    return h("button", { onclick: remove, "aria-label": `Remove ${text}` }, `${text}  ✕`);
  }

  function changed() {
    const items = [
      ...[...transform].map(([name, own]) => item(transform, name, `${own} of ${name}`)),
      ...[...where].map(([name, own]) => item(where, name, `only ${boundsText(name, own)}`)),
    ];
    fill(list, items.length > 0 && [h("span.quiet", "In the next fit:"), items]);
    showRule();
    onchange();
  }

  function apply() {
    fill(failure);
    try {
      const ends = [bound(low, "Lowest value"), bound(high, "Highest value")];
      if ((ends[0] ?? -Infinity) > (ends[1] ?? Infinity))
        throw new Error("The lowest value must not be above the highest.");
      if (ends.every((end) => end === null)) where.delete(tag.value);
      else where.set(tag.value, ends);
      if (kind.value) transform.set(tag.value, kind.value);
      else transform.delete(tag.value);
      changed();
    } catch (error) {
      fill(failure, problem(error));
    }
  }

  const fields = h(
    "div.fields.bottom",
    field("Tag", tag),
    field("Transform", kind),
    field("Lowest value", low),
    field("Highest value", high),
    h("button", { onclick: apply }, "Apply"),
  );
  const summary = h("summary", "Transform a tag, or fit only where it is in a range");
  function set(entry) {
    for (const rules of [transform, where]) rules.clear();
    for (const rule of Object.entries(entry.transform ?? {})) transform.set(...rule);
    for (const [name, ends] of Object.entries(entry.where ?? {}))
      where.set(name, ends.map((end) => (Math.abs(end) < OPEN ? end : null)));
    changed();
  }

  return { element: h("div", h("details", summary, fields, failure), list), transform, where, set };
}
