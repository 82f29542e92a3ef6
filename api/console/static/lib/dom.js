// Building elements. Text only ever becomes text nodes: nothing in the console parses HTML.
import { dateTime } from "./format.js";

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** h("a.button", { href, onclick }, "text", child). Children that are false or null are left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  const settings = children[0]?.constructor === Object ? children.shift() : {};
  element.append(...present(children));
  for (const [key, value] of Object.entries(settings)) {
    if (value === undefined || value === null) continue;
    if (key === "role" || key.includes("-")) element.setAttribute(key, value);
    else element[key] = value;
  }
  return element;
}

/** Like `h`, for an element of a picture. */
export function svg(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  element.classList.add(...classes);
  element.append(...present(children));
  for (const [key, value] of Object.entries(attributes)) {
    if (value !== undefined) element.setAttribute(key, value);
  }
  return element;
}

export function fill(element, ...children) {
  element.replaceChildren(...present(children));
  return element;
}

const shown = new WeakMap();

/** Fill an element only when `key` changes, so that a refresh takes no focus and eats no click. */
export function refill(element, key, build) {
  const text = JSON.stringify(key);
  if (shown.get(element) === text) return;
  shown.set(element, text);
  const stops = () => [...element.querySelectorAll("a, button, input, select")];
  const focused = stops().indexOf(document.activeElement);
  fill(element, build());
  stops()[focused]?.focus({ preventScroll: true });
}

export const link = (path, ...text) => h("a", { href: `#${path}` }, ...text);
export const linkButton = (path, ...text) => h("a.button", { href: `#${path}` }, ...text);
export const go = (path) => (location.hash = `#${path}`);
/** A date and a time, which may wrap only between the two. */
export const moment = (when) =>
  h(
    "time",
    dateTime(when)
      .split(" ")
      .map((part) => [h("span.whole", part), " "]),
  );
export const empty = (...text) => h("p.empty", ...text);

/**
 * A heading that ends in "#" is that of a column of numbers. A row is a list of cells, or one
 * element that spans them.
 */
export function table(headings, rows) {
  const kind = (index) => (headings[index].endsWith("#") ? ".number" : "");
  const head = headings.map((text, i) =>
    h(`th${kind(i)}`, { scope: "col" }, text.replace(/#$/, "")),
  );
  const body = rows.map((cells) =>
    h(
      "tr",
      Array.isArray(cells)
        ? cells.map((cell, i) => h(`td${kind(i)}`, cell))
        : h("td.spans", { colSpan: headings.length }, cells),
    ),
  );
  return h("div.scrolls", h("table", h("thead", h("tr", head)), h("tbody", body)));
}

export function facts(pairs) {
  const given = pairs.filter((pair) => pair && (pair[1] || pair[1] === 0));
  return h(
    "dl.facts",
    given.map(([label, value]) => h("div", h("dt", label), h("dd", value))),
  );
}

// Each level has a shape as well as a colour.
export const SIGNS = { alarm: "▲", warning: "◆" };
const sign = (level) => SIGNS[level] && h("span.sign", { "aria-hidden": "true" }, SIGNS[level]);

/** A word in a frame. `level` is "alarm", "warning", "live" or "normal". */
export const badge = (level, text) => h(`span.badge.${level}`, sign(level), text);
export const flagged = (level, text) => h(`span.flagged.${level}`, sign(level), text);
export const notice = (level, ...text) => h(`div.notice.${level}`, sign(level), h("div", ...text));
export const warnings = (texts) =>
  texts.length > 0 &&
  notice(
    "warning",
    texts.length > 1
      ? h(
          "ul",
          texts.map((text) => h("li", text)),
        )
      : texts[0],
  );

export function problem(error) {
  const shown = notice("alarm", error.message);
  shown.setAttribute("role", "alert");
  return shown;
}
