// Models over the measurement: on the data that they were fitted to, or on others.
import { get, post } from "../../lib/api.js";
import { empty, fill, h, link, moment, problem, table, warnings } from "../../lib/dom.js";
import { dateTime, percent, timeUnit } from "../../lib/format.js";
import { action, field, select, ticks } from "../../lib/forms.js";
import { poll } from "../../lib/poll.js";
import { figureBox, legend } from "../../plot/figure.js";
import { DASHES } from "../../plot/traces.js";
import { mayOperate } from "../../shell/session.js";
import { isPending } from "../model/models.js";

const MEASURED = { name: "Measured", tone: "faint" };

export const runChoices = (runs) =>
  runs.map(({ id, name, plant, created_at: created }) => [
    String(id),
    [`Run ${id}`, plant, name, dateTime(created).slice(0, 16)].filter(Boolean).join(", "),
  ]);

const modelChoice = ({ id, name }, where) => [String(id), [`Model ${id}`, name, where].filter(Boolean).join(", ")];
const looksOf = ({ id }, index) => ({ name: `Model ${id}`, tone: "focus", dash: DASHES[index] });
const fitText = (fit) => (fit === null ? "not scored" : percent(fit));

/** A panel for each output of any of the `simulations`, which are { id, outputs }. */
function figureOf(simulations, clock) {
  const all = simulations.flatMap((each, index) => each.outputs.map((output) => ({ ...output, ...each, index })));
  const ends = all.flatMap(({ measured }) => [measured.time_s[0], measured.time_s.at(-1)]);
  const rangeS = [Math.min(...ends), Math.max(...ends)];
  const unit = timeUnit(rangeS[1] - rangeS[0]);
  const inUnit = (seconds) => seconds / unit.size;
  const trace = ({ time_s: times, values }, looks) => ({ x: times.map(inUnit), y: values, ...looks });
  const lengthOf = ({ measured }) => measured.time_s.at(-1) - measured.time_s[0];
  const panels = [...Map.groupBy(all, ({ name, unit }) => `${name} ${unit}`).values()].map((alike) => {
    const longest = alike.reduce((best, each) => (lengthOf(each) > lengthOf(best) ? each : best));
    const fits = alike.map(({ id, fit }) => fitText(fit) + (simulations.length > 1 ? ` (model ${id})` : ""));
    return {
      title: `${longest.name}: fit ${fits.join(", ")}`,
      unit: longest.unit,
      traces: [trace(longest.measured, MEASURED), ...alike.map((each) => trace(each.simulated, looksOf(each, each.index)))],
      stretches: alike.flatMap((each) => each.left_out_s.map(([from, to]) => ({ from: inUnit(from), to: inUnit(to) }))),
    };
  });
  const axis = { xTitle: "time", xUnit: unit.name, xRange: rangeS.map(inUnit), ...clock?.axis(rangeS, unit.size) };
  return { panels, panelPx: panels.length > 3 ? 100 : 150, ...axis };
}

/** The validations that are kept with a model. `times` words the ranges of its own run. */
export function validationsTable({ run, validations, result }, times) {
  const row = ({ run: id, period, exclude, fits, warnings: texts, created_at: created }) => [
    [
      link(`/runs/${id}`, `Run ${id}`),
      h("small", period && (id === run ? times.text(period) : "a part of it")),
      exclude.length > 0 && h("small", `${exclude.length} excluded`),
    ],
    [Object.entries(fits).map(([name, fit]) => h("div", `${name}: ${fitText(fit)}`)), texts.map((text) => h("small", text))],
    moment(created),
  ];
  const withTheFit = result.outputs.flatMap(({ name, validation = [] }) =>
    validation.map(({ source, simulation }) => [source, `${name}: ${fitText(simulation)}`, "with the fit"]),
  );
  const rows = [...validations.map(row), ...withTheFit];
  return rows.length > 0 && table(["On", "Fit in simulation", "When#"], rows);
}

/**
 * Returns `element`, `offer(fits)` for the run's own models, and `check(ids, run, range)`, which
 * waits for the models and draws them. It calls `onkept()` when it has stored a validation.
 */
export function validation(run, chart, related, signal, onkept) {
  const other = select([[run.id, "This run"], ...runChoices(related)]);
  const [picker, result, failure] = [h("div"), h("div", { role: "status" }), h("div")];
  let [waiting, newest] = [new AbortController(), null];
  const chosen = () => picker.firstChild?.chosen() ?? [];

  function offer(fits) {
    const own = fits.filter(({ result: model }) => model).toReversed();
    const choices = [
      ...own.map((fit) => modelChoice(fit)),
      ...related.flatMap(({ id, models }) => models.map((fit) => modelChoice(fit, `of run ${id}`))),
    ];
    newest = own[0];
    fill(picker, choices.length > 0 && ticks("Models to draw; or else the newest", choices, chosen()));
  }

  async function simulate(id, runId, range) {
    const slices = runId === run.id ? chart.chosen().exclude : [];
    const exclude = slices.map((slice) => [slice.at(-3), slice.slice(-2).join("..")].filter(Boolean).join(":"));
    const asked = { run: runId, from_s: range?.[0], to_s: range?.[1], exclude };
    const outputs = await get(`/identifications/${id}/simulation`, { query: asked, signal });
    const fitted = outputs.some((output) => output.fitted);
    if (!fitted && mayOperate()) await post(`/identifications/${id}/validations`, { json: asked }).then(onkept);
    const seen = fitted
      ? "It was fitted to some or all of these data."
      : `It was not fitted to these data, so this is a validation${mayOperate() ? ", and is kept with the model" : ""}.`;
    const shaded = outputs.some((output) => output.left_out_s.length) && " What is left out of its score is shaded.";
    return { id, outputs, about: h("p", `Model ${id} on run ${runId}. ${seen}`, shaded) };
  }

  function draw(simulations, clock) {
    const [figure, outputs] = [figureBox("The models' outputs over the measured ones"), simulations.flatMap((each) => each.outputs)];
    figure.draw(figureOf(simulations, clock));
    return [
      simulations.map(({ about }) => about),
      warnings([...new Set(outputs.flatMap((output) => output.warnings))]),
      figure,
      legend([MEASURED, ...simulations.map(looksOf)]),
      h("p.quiet", "Loads are not simulated."),
    ];
  }

  function check(ids, runId, range) {
    waiting.abort();
    const current = AbortSignal.any([signal, (waiting = new AbortController()).signal]);
    fill(result, empty("Waiting for the model…"));
    async function step() {
      const [simulations, refused] = [[], []];
      for (const id of ids) {
        try {
          if (isPending(await get(`/identifications/${id}`, { signal }))) return true;
          simulations.push(await simulate(id, runId, range));
        } catch (error) {
          refused.push(problem({ message: `Model ${id}: ${error.message}` }));
        }
      }
      const clock = runId === run.id ? chart.clock() : null;
      if (!current.aborted) fill(result, refused, simulations.length > 0 && draw(simulations, clock));
      return false;
    }
    poll(step, { everyMs: 700, signal: current, onstale() {} });
  }

  function drawChosen() {
    const [ids, runId] = [chosen().length ? chosen() : [newest?.id], Number(other.value)];
    if (!ids[0]) throw new Error("This run has no model yet; fit one, or tick one.");
    if (ids.length > DASHES.length) throw new Error(`Tick at most ${DASHES.length} models.`);
    check(ids, runId, runId === run.id ? chart.zoomed() : null);
  }

  const tools = h("div.fields.bottom", field("On run", other), action("Draw", failure, drawChosen));
  const hint = h("p.quiet", "On this run it takes the trend's zoom and exclusions, and with no zoom the model's own period.");
  return { element: h("div", picker, tools, hint, failure, result), offer, check };
}
