// A model over the measurement: on the data that it was fitted to, or on others.
import { get, getAll } from "../../lib/api.js";
import { empty, fill, h, problem } from "../../lib/dom.js";
import { percent, timeUnit } from "../../lib/format.js";
import { action, field, given, parseNumber, textBox } from "../../lib/forms.js";
import { poll } from "../../lib/poll.js";
import { figureBox, legend } from "../../plot/figure.js";
import { isPending } from "../model/models.js";

const MOST_PANELS = 6;
const LOOKS = {
  measured: { name: "Measured", tone: "faint" },
  simulated: { name: "Simulated", tone: "focus" },
};

/** Whether the model saw any of these times of this run. */
function saw({ runs, entry }, runId, [fromS, toS]) {
  const covers = (slice) => slice.length === 2 && slice[0] <= fromS && slice[1] >= toS;
  const beside = entry.period && (entry.period[1] <= fromS || entry.period[0] >= toS);
  return runs.includes(runId) && !beside && !entry.exclude?.some(covers);
}

/** Returns `element`, and `check(id, run, range)`, which waits for the model and draws it. */
export function validation(run, chart, signal) {
  const model = textBox({ placeholder: "the newest", inputMode: "numeric" });
  const other = textBox({ placeholder: "this one", inputMode: "numeric" });
  const [result, failure] = [h("div", { role: "status" }), h("div")];
  let waiting = new AbortController();

  async function draw(fit, runId, range) {
    const query = { run: runId, from_s: range?.[0], to_s: range?.[1] };
    const outputs = await get(`/identifications/${fit.id}/simulation`, { query, signal });
    const rangeS = [0, -1].map((end) => outputs[0].measured.time_s.at(end));
    const unit = timeUnit(rangeS[1] - rangeS[0]);
    const panels = outputs.slice(0, MOST_PANELS).map((output) => ({
      title: `${output.name}: fit ${percent(output.fit)}`,
      unit: output.unit,
      traces: Object.entries(LOOKS).map(([key, looks]) => ({
        x: output[key].time_s.map((seconds) => seconds / unit.size),
        y: output[key].values,
        ...looks,
      })),
    }));
    const figure = figureBox("The model's outputs over the measured ones");
    const xRange = rangeS.map((seconds) => seconds / unit.size);
    const dated = runId === run.id && chart.clock()?.axis(rangeS, unit.size);
    figure.draw({ panels, xTitle: "time", xUnit: unit.name, xRange, ...dated });
    const seen = saw(fit, runId, rangeS)
      ? "It was fitted to some or all of these data."
      : "It was not fitted to these data, so this is a validation.";
    const about = h("p", `Model ${fit.id} on run ${runId}. ${seen} Loads are not simulated.`);
    fill(result, about, figure, legend(Object.values(LOOKS)));
  }

  function check(id, runId, range) {
    waiting.abort();
    waiting = new AbortController();
    fill(result, empty("Waiting for the model…"));
    async function step() {
      try {
        const fit = await get(`/identifications/${id}`, { signal });
        if (isPending(fit)) return true;
        await draw(fit, runId, range);
      } catch (error) {
        if (!signal.aborted) fill(result, problem(error));
      }
      return false;
    }
    poll(step, { everyMs: 700, signal: AbortSignal.any([signal, waiting.signal]), onstale() {} });
  }

  async function drawChosen() {
    const fits = await getAll(`/runs/${run.id}/identifications`, { signal });
    const newest = fits.findLast(({ status }) => status !== "failed");
    if (!given(model) && !newest)
      throw new Error("This run has no model yet; fit one, or name one.");
    const runId = given(other) ? parseNumber(other.value, "On run") : run.id;
    const id = given(model) ? parseNumber(model.value, "Model number") : newest.id;
    check(id, runId, runId === run.id ? chart.zoomed() : null);
  }

  const tools = h(
    "div.fields.bottom",
    field("Model number", model),
    field("On run", other),
    action("Draw", failure, drawChosen),
  );
  const hint = h("p.quiet", "On this run, it is drawn over the range that the trend is zoomed to.");
  return { element: h("div", tools, hint, failure, result), check };
}
