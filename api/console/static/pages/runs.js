// Tests and imported files, the newest first.
import { get, getAll } from "../lib/api.js";
import { empty, fill, h, link, refill } from "../lib/dom.js";
import { field, pager, select } from "../lib/forms.js";
import { keepInAddress } from "../lib/memory.js";
import { poll } from "../lib/poll.js";
import { runsTable } from "../parts/run/runs-table.js";
import { STATUSES } from "../parts/states.js";
import { auditButton, prune } from "../parts/upkeep.js";
import { contact } from "../shell/contact.js";
import { forOperators } from "../shell/session.js";

const PAGE = 50;

export async function runsPage({ root, heading, query, signal }) {
  const plants = await getAll("/plants", { signal });
  const list = h("div.current", empty("Loading…"));
  const pages = pager(PAGE, turned, Number(query.get("offset")) || 0);
  const onchange = () => pages.turnTo(0);
  const log = h("div");
  const changed = () => (fill(log), refresh());
  // A plant's runs outlive its file.
  const names = new Set([...plants.map(({ name }) => name), ...query.getAll("plant")]);
  const choices = [["", "All"], ...names];
  const plant = select(choices, { value: query.get("plant") ?? "", onchange });
  const status = select([["", "All"], ...STATUSES], { value: query.get("status") ?? "", onchange, className: "slim" });

  function turned() {
    keepInAddress({ plant: plant.value, status: status.value, offset: pages.offset });
    refresh();
  }

  async function step() {
    const filter = { plant: plant.value || null, status: status.value || null };
    const runs = await pages.page((page) => get("/runs", { query: { ...filter, ...page }, signal }));
    refill(list, [runs, filter], () => {
      if (runs.length) return runsTable(runs, changed);
      if (filter.plant || filter.status) return empty("No run matches.");
      return empty(
        "No runs yet. ",
        link("/new", "Start a test"),
        " or ",
        link("/upload", "upload a file"),
        ".",
      );
    });
  }

  const refresh = poll(step, { everyMs: 3000, signal, onstale: contact("page", signal) });
  const filters = h("div.fields.filters", field("Plant", plant), field("Status", status));
  const onclick = () => prune(choices, plant.value, changed);
  const upkeep = [auditButton(log, signal), h("button", { onclick, ...forOperators() }, "Prune…")];
  fill(
    root,
    heading("Runs", h("div.actions", upkeep)),
    log,
    h("div.card", filters, list, pages.element),
  );
}
