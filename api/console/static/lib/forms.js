// Labelled controls, buttons that act, and confirmations.
import { fill, h, problem } from "./dom.js";

let made = 0;

export function field(label, control, hint) {
  control.id = `field-${(made += 1)}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  return h(
    "div.field",
    h("label", { htmlFor: control.id }, label),
    control,
    hint && h("small", { id: `${control.id}-hint` }, hint),
  );
}

export const textBox = (settings) =>
  h("input", { type: "text", autocomplete: "off", spellcheck: false, ...settings });

/** A choice is a value, or a value and its label. */
export function select(choices, settings = {}) {
  const options = choices.map((choice) => [choice].flat());
  return h(
    "select",
    settings,
    options.map(([value, label = value]) => h("option", { value }, label)),
  );
}

export const tick = (label, settings) =>
  h("label.tick", h("input", { type: "checkbox", ...settings }), label);

/** A group of tick boxes for choices, with `chosen()` to read it and `choose(values)` to set it. */
export function ticks(legend, choices, chosen, onchange) {
  const boxes = choices
    .map((choice) => [choice].flat())
    .map(([value, label = value]) => tick(label, { value, checked: chosen.includes(value), onchange }));
  const group = h("fieldset.ticks", h("legend", legend), h("div", boxes));
  group.chosen = () => [...group.querySelectorAll(":checked")].map((box) => box.value);
  group.choose = (wanted) =>
    boxes.forEach(({ control }) => (control.checked = wanted.includes(control.value)));
  return group;
}

/** Refuse what is not plainly a number: "1,500" must not become 1, nor 1.5. */
export function parseNumber(text, label) {
  const plain = text.trim().replace("−", "-");
  if (!/^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(plain) || !Number.isFinite(Number(plain))) {
    throw new Error(`${label}: “${text}” is not a number; write it like 2.5`);
  }
  return Number(plain);
}

/** Numbers with spaces or semicolons between them. "1,5" is refused as neither one nor two. */
export const parseNumbers = (text, label) =>
  text
    .split(/[,;]?\s+|;/)
    .filter(Boolean)
    .map((each) => parseNumber(each, label));

/** Thrown for a form that is not filled in yet, which is no fault. */
export class Incomplete extends Error {}

/** The text of a box, or undefined, which JSON leaves out. */
export const given = (box) => box.value.trim() || undefined;

/** The text of a box that may not be left empty. */
export function needed(box, what) {
  if (!given(box)) throw new Incomplete(`Give ${what}.`);
  return given(box);
}

/** The text of a time, if any. The service would take a bare number for seconds. */
export function timeText(text, label) {
  if (!Number(text)) return text;
  throw new Error(`${label}: ${text} has no unit; write it like ${text}s, ${text}min or ${text}h.`);
}

/** Returns `element`, `offset`, `turnTo(offset)`, and `page(read)`, which gives a page of a list. */
export function pager(size, onturn, offset = 0) {
  const button = (label, step) =>
    h("button", { hidden: true, onclick: () => pages.turnTo(pages.offset + step) }, label);
  const [newer, older] = [button("Newer", -size), button("Older", size)];
  const pages = {
    element: h("div.actions", newer, older),
    offset,
    turnTo(first) {
      pages.offset = Math.max(first, 0);
      onturn();
    },
    async page(read) {
      const items = await read({ offset: pages.offset, limit: size + 1 });
      [newer.hidden, older.hidden] = [!pages.offset, items.length <= size];
      return items.slice(0, size);
    },
  };
  return pages;
}

/** Run `work` once at a time for a button, and show in `output` why it failed. */
export async function attempt(button, output, work) {
  if (button.ariaBusy === "true") return;
  button.ariaBusy = "true";
  fill(output);
  try {
    await work();
  } catch (error) {
    if (error.name !== "AbortError") fill(output, problem(error));
  } finally {
    button.ariaBusy = null;
  }
}

export function action(label, output, work, settings) {
  const button = h("button", { type: "button", ...settings }, label);
  button.onclick = () => attempt(button, output, work);
  return button;
}

/** Resolve to true only on `yes`. The focus starts on the way back, unless saying yes is the safe way. */
export function confirmed({ title, body, yes, yesIsSafe = false }) {
  const dialog = h(
    "dialog",
    { "aria-label": title },
    h("h2", title),
    body,
    h(
      "div.actions",
      h("button", { autofocus: !yesIsSafe, onclick: () => dialog.close() }, "Go back"),
      h("button.primary", { autofocus: yesIsSafe, onclick: () => dialog.close("yes") }, yes),
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    };
  });
}
