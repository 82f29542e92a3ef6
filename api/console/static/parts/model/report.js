// Opening a model's report in a tab of its own.
import { send, token } from "../../lib/api.js";
import { h } from "../../lib/dom.js";

const viewers = new WeakMap();

// A viewer asks each time that it loads. It gets the report that it was opened for, and never the token.
addEventListener("message", async ({ source }) => {
  if (!source || !viewers.has(source)) return;
  const reply = (message) => source.postMessage(message, "*");
  reply({ message: "Drawing the report…" });
  try {
    reply({ report: await (await send(`/identifications/${viewers.get(source)}/report`)).text() });
  } catch (error) {
    reply({ message: error.message });
  }
});

export function reportButton(id) {
  const onclick = () => {
    if (!token.get()) return open(`/api/v1/identifications/${id}/report`);
    const viewer = open("/console/report.html");
    if (viewer) viewers.set(viewer, id);
  };
  return h("button.primary", { onclick }, "Open the report");
}
