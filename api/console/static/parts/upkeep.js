// Naming, cancelling, deleting and pruning, for operators, and the log of who did what.
import { get, post, request } from "../lib/api.js";
import { empty, fill, h, moment, notice, problem, table } from "../lib/dom.js";
import { count, OWN_ZONE, sentence, withFullStop } from "../lib/format.js";
import { action, attempt, field, pager, select, textBox, ticks } from "../lib/forms.js";
import { mayOperate } from "../shell/session.js";

const MOST_ROWS = 100;
const DONE = { name: "Named", cancel: "Cancelled", delete: "Deleted", prune: "Pruned" };

const labelOf = ({ kind, id }) => `${sentence(kind)} ${id}`;

/** Show a form until `work` succeeds or the user goes back. Returns the button that does `work`. */
function ask({ title, body, yes, work }) {
  const [button, failure] = [h("button.primary", yes), h("div")];
  const back = h("button", { type: "button", onclick: () => dialog.close() }, "Go back");
  const form = h("form", h("h2", title), body, failure, h("div.actions", back, button));
  const dialog = h("dialog", { "aria-label": title }, form);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(button, failure, async () => {
      await work();
      dialog.close();
    });
  });
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  (form.querySelector("input[type=text]") ?? back).focus();
  return button;
}

function rename(path, item, changed) {
  const box = textBox({ value: item.name, maxLength: 200, className: "wide" });
  ask({
    title: `Name ${labelOf(item).toLowerCase()}`,
    body: h("div.fields", field("Name", box, "Pruning keeps what you name.")),
    yes: "Save",
    work: async () => changed(await request("PATCH", path, { json: { name: box.value } })),
  });
  box.select();
}

function outcomes({ deleted, kept, ended_before: cutOff }) {
  const rows = [...deleted, ...kept].map((item) => [
    h("span.whole", labelOf(item)),
    h("span.name", item.name),
    item.reason ? `Kept: ${item.reason}` : h("strong.whole", "To be deleted"),
  ]);
  const list = table(["What", "Name", "Outcome"], rows);
  list.classList.add("short");
  return [
    cutOff && h("p", "This is what ended before ", h("strong", moment(cutOff)), `(${OWN_ZONE} time).`),
    rows.length ? list : empty("Nothing is that old."),
    deleted.length > 0 &&
      notice("warning", `${count(deleted.length)} to be deleted. This cannot be undone.`),
  ];
}

/**
 * Fill `output` with what a dry run would delete, and allow `button` only if that is anything.
 * The button then has their numbers as `listed`, and must delete nothing else.
 */
async function preview(output, button, dryRun, isCurrent = () => true) {
  button.disabled = true;
  const [report, error] = await dryRun().then(
    (found) => [found],
    (refusal) => [null, refusal],
  );
  if (!isCurrent()) return;
  fill(output, report ? outcomes(report) : problem({ message: withFullStop(error.message) }));
  const numbers = (wanted) => report?.deleted.filter(({ kind }) => kind === wanted).map(({ id }) => id);
  button.listed = { runs: numbers("run"), models: numbers("model") };
  button.disabled = !report?.deleted.length;
}

function remove(path, item, changed) {
  const isRun = item.kind === "run";
  const output = h("div", empty("Loading…"));
  const send = (query) => request("DELETE", path, { query });
  const button = ask({
    title: `Delete ${labelOf(item).toLowerCase()}?`,
    body: output,
    yes: "Delete",
    work: async () => changed(await send(isRun ? { model: button.listed.models } : {})),
  });
  preview(output, button, () => send({ with_models: isRun || null, dry_run: true }));
}

function buttons(item, choices) {
  const each = choices.filter(Boolean).map(([label, onclick]) => {
    const name = `${label} ${labelOf(item).toLowerCase()}`;
    return [h("button", { type: "button", "aria-label": name, onclick }, label), " "];
  });
  return h("span.buttons", each);
}

/** Give a table a last column for operators. `cellOf(index)` makes a row's cell. */
export function withButtons(headings, rows, cellOf) {
  if (!mayOperate()) return table(headings, rows);
  return table(
    [...headings, ""],
    rows.map((cells, index) => [...cells, cellOf(index)]),
  );
}

export function runButtons({ id, name, ended_at: ended }, changed) {
  const [path, item] = [`/runs/${id}`, { kind: "run", id, name }];
  return buttons(item, [
    ["Name", () => rename(path, item, changed)],
    ended && ["Delete", () => remove(path, item, changed)],
  ]);
}

export function modelButtons({ id, name, pending }, changed) {
  const [path, item] = [`/identifications/${id}`, { kind: "model", id, name }];
  const cancel = () =>
    ask({
      title: `Cancel the fit of model ${id}?`,
      body: h("p", "The run and its samples stay as they are."),
      yes: "Cancel the fit",
      work: async () => changed(await post(`${path}/cancel`)),
    });
  return buttons(item, [
    ["Name", () => rename(path, item, changed)],
    pending ? ["Cancel", cancel] : ["Delete", () => remove(path, item, changed)],
  ]);
}

/** `plants` are the choices of a plant, and `plant` the one that is chosen at first. */
export function prune(plants, plant, changed) {
  const kinds = ticks("What", ["runs", "imports", "models"], ["runs", "imports"]);
  const [age, where] = [textBox({ value: "90d" }), select(plants, { value: plant })];
  const output = h("div");
  const read = () => ({
    kinds: kinds.chosen(),
    older_than: age.value,
    plant: where.value || null,
  });
  const fields = h(
    "div",
    kinds,
    h("div.fields.filters", field("Older than", age, "as 90d, 6mo or 2y"), field("Plant", where)),
  );
  let newest;
  function show() {
    const json = (newest = read());
    const dryRun = async () => {
      if (!json.kinds.length) throw new Error("Tick what to prune");
      return post("/prune", { json });
    };
    preview(output, button, dryRun, () => json === newest);
  }
  const button = ask({
    title: "Prune old runs and models",
    body: [fields, output],
    yes: "Delete",
    work: async () => changed(await post("/prune", { json: { ...newest, only: button.listed, dry_run: false } })),
  });
  fields.addEventListener("input", show);
  // Enter in a box would delete what its user may not have read yet.
  fields.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  show();
}

/** A button that shows the audit log in `output`, a page at a time. */
export function auditButton(output, signal) {
  const [list, pages] = [h("div"), pager(MOST_ROWS, () => show().catch((error) => fill(list, problem(error))))];
  async function show() {
    const log = await pages.page((query) => get("/audit", { query, signal }));
    const rows = log.map((entry) => [
      moment(entry.timestamp),
      entry.actor,
      h("span.whole", `${DONE[entry.action]} ${labelOf(entry).toLowerCase()}`),
      [h("span.name", entry.name), entry.old_name && h("small", `was ${entry.old_name}`)],
    ]);
    const none = empty("Nothing has been named, cancelled or deleted.");
    fill(list, log.length ? table(["When", "Who", "What", "Name"], rows) : none);
    list.firstChild.classList.add("short");
  }
  return action("Show the audit log", output, async () => {
    pages.offset = 0;
    await show();
    fill(output, h("section.card", { "aria-label": "Audit log" }, h("h2", "Audit log"), list, pages.element));
  });
}
