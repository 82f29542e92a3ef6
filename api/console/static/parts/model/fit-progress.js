// How far the fit of several outputs has come.
import { h } from "../../lib/dom.js";
import { count } from "../../lib/format.js";

/** Returns nothing for a fit that tells no progress. */
export function fitProgress({ id, progress }) {
  if (!progress) return null;
  const { done, total } = progress;
  return h(
    "div",
    h("progress", { max: total, value: done, "aria-label": `Progress of model ${id}` }),
    h("div.quiet.whole", `${count(done)} of ${count(total)} outputs`),
  );
}
