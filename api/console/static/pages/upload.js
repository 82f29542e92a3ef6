// Bringing a data file: how it was read, each guess open to change, and then storing it as a run.
import { openApi, post } from "../lib/api.js";
import { empty, facts, fill, flagged, go, h, link, problem, table, warnings } from "../lib/dom.js";
import { count, duration, number } from "../lib/format.js";
import { action, field, select, textBox } from "../lib/forms.js";
import { postOnce } from "../lib/memory.js";
import { newestOnly } from "../lib/poll.js";
import { labelOf, worded } from "../lib/remedies.js";
import { clockOf } from "../plot/clock.js";
import { forOperators } from "../shell/session.js";
import { severalLoops } from "../parts/loop/roles.js";

const FIRST = ["dt", "time", "separator", "decimal"];

/** The reader's options, as the service describes them. An empty field shows what was guessed. */
function optionsForm(parameters) {
  const controls = new Map();
  const fields = parameters.map(({ name, description, schema }) => {
    const choices = schema.anyOf?.find((each) => each.enum)?.enum.filter((word) => /\w/.test(word));
    const control = choices
      ? select([["", "automatic"], ...choices])
      : textBox({ className: "wide" });
    controls.set(name, control);
    return [name, field(labelOf(name), control, description)];
  });
  const row = (first) =>
    h(
      "div.fields",
      fields.filter(([name]) => FIRST.includes(name) === first).map(([, each]) => each),
    );
  const element = h("div", row(true), h("details", h("summary", "More settings"), row(false)));
  return {
    element,
    read: () =>
      Object.fromEntries(
        [...controls].map(([name, { value }]) => [name, value.trim()]).filter(([, value]) => value),
      ),
    clear: () => controls.forEach((control) => (control.value = "")),
    showGuesses(guesses) {
      for (const [name, control] of controls) {
        const guess = guesses.find(
          ({ flag, given }) => !given && flag === `--${name.replaceAll("_", "-")}`,
        );
        const text = guess ? `read as ${guess.value}` : "automatic";
        if (control.options) control.options[0].textContent = text;
        else control.placeholder = !guess && name === "dt" ? "such as 9s" : text;
      }
    },
  };
}

function reading(inspection) {
  const bad = (signal) =>
    Object.entries(signal.bad)
      .map(([cause, rows]) => `${count(rows)} ${cause}`)
      .join(", ");
  const clock = clockOf(inspection.start);
  const rows = inspection.signals.map((signal) => [
    signal.name,
    signal.unit,
    count(signal.count),
    bad(signal) ? flagged("warning", bad(signal)) : "none",
    ...[signal.mean, signal.min, signal.max].map((value) => number(value)),
  ]);
  return [
    facts([
      ["Rows", count(inspection.rows)],
      [
        "Sample time",
        inspection.dt === null ? flagged("warning", "not known") : duration(inspection.dt),
      ],
      ["Starts", inspection.start && `${clock.text(0)} (${clock.name})`],
      ["Format", inspection.format],
    ]),
    warnings(worded(inspection, "warnings")),
    table(["Signal", "Unit", "Good#", "Bad", "Mean#", "Min#", "Max#"], rows),
    inspection.text_columns?.length > 0 &&
      h("p.quiet", `Left out as text: ${inspection.text_columns.join(", ")}`),
  ];
}

export async function uploadPage({ root, heading, signal }, { forLoop }) {
  const { parameters } = (await openApi()).paths["/api/v1/inspections"].post;
  const options = optionsForm(
    parameters.filter((each) => each.in === "query" && each.name !== "name"),
  );
  const [result, failure] = [h("div", { role: "status" }), h("div")];
  const store = action(forLoop ? "Store and analyse" : "Store as a run", failure, storeFile, {
    className: "primary",
    disabled: true,
  });
  const picker = h("input", {
    type: "file",
    onchange: () => choose(picker.files[0]),
    ...forOperators(),
  });
  const work = h(
    "div.columns",
    { hidden: true },
    h("div.card", h("h2", "How it was read"), result, h("div.actions", store), failure),
    h("div.card", h("h2", "Change how it is read"), options.element),
  );
  let [file, inspected] = [null, null];

  function choose(chosen) {
    if (!chosen) return;
    file = chosen;
    work.hidden = false;
    options.clear();
    options.showGuesses([]);
    changed();
  }

  const inspectSoon = newestOnly(signal, inspect, 700);

  function changed(event) {
    store.disabled = true;
    inspectSoon(event);
  }

  async function inspect(current) {
    const query = { name: file.name.slice(-200), ...options.read() };
    fill(result, empty(`Reading ${file.name}…`));
    fill(failure);
    try {
      const inspection = await post("/inspections", { query, body: file, signal });
      if (current.aborted) return;
      inspected = query;
      fill(result, reading(inspection));
      options.showGuesses(inspection.guesses);
      const timed = !inspection.guesses.some(
        ({ what, value }) => what === "time" && value === "none",
      );
      store.disabled = !timed && inspection.dt === null;
    } catch (error) {
      if (!current.aborted) fill(result, problem(error));
    }
  }

  async function storeFile() {
    const run = await postOnce("/imports", { query: inspected, body: file, signal });
    const page = severalLoops(run.signals.map(({ name }) => name)) ? "/loops" : "/loop";
    go(`/runs/${run.id}${forLoop ? page : ""}`);
  }

  options.element.addEventListener("input", changed);
  const zone = h(
    "div.card.drop",
    field(
      "Data file",
      picker,
      "Or drop it here: delimited text, Excel, MAT, Parquet, TDMS, LabVIEW lvm or Campbell TOA5, also zipped. Nothing is stored until you say so.",
    ),
  );
  zone.ondragover = (event) => (event.preventDefault(), zone.classList.add("over"));
  zone.ondragleave = () => zone.classList.remove("over");
  zone.ondrop = (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    if (picker.disabled || !event.dataTransfer.files.length) return;
    picker.files = event.dataTransfer.files;
    choose(picker.files[0]);
  };
  const about = h(
    "p",
    "Bring the loop's PV, OP and SP from the historian, and its mode if you have it: anything from an hour to months. An export of many loops gets a ranking of them all. For a trend that is stored already, open it under ",
    link("/runs", "Runs"),
    ".",
  );
  fill(root, heading(forLoop ? "Tune a loop" : "Upload a file"), forLoop && about, zone, work);
}
