// One model: its verdict, step responses, report and files.
import { download, get, save, segment } from "../lib/api.js";
import { empty, facts, fill, h, link, linkButton, notice, warnings } from "../lib/dom.js";
import { count, dateTime, duration, percent } from "../lib/format.js";
import { action, field, select, tick } from "../lib/forms.js";
import { keepInAddress } from "../lib/memory.js";
import { poll } from "../lib/poll.js";
import { findingTexts, worded } from "../lib/remedies.js";
import {
  channelName,
  deadTimeCell,
  formulas,
  gainCell,
  gradeBadge,
  GRADES,
  hasEffect,
  lagCell,
  outputOf,
  structureOf,
} from "../parts/model/channels.js";
import { directionsCard } from "../parts/model/directions.js";
import { fitProgress } from "../parts/model/fit-progress.js";
import { gainCurve, operatingPoint } from "../parts/model/gain-curve.js";
import { isPending } from "../parts/model/models.js";
import { reportButton } from "../parts/model/report.js";
import { responseMatrix, showResponses } from "../parts/model/responses.js";
import { settingsOf } from "../parts/model/settings.js";
import { tuning } from "../parts/model/tuning.js";
import { timesOfRun } from "../parts/run/times.js";
import { validationsTable } from "../parts/run/validation.js";
import { kindTag } from "../parts/states.js";
import { contact } from "../shell/contact.js";

const FILES = [
  ["json", "Model, JSON"],
  ["html", "Report, HTML"],
  ["csv", "Step responses, CSV"],
  ["xlsx", "Step responses, xlsx"],
  ["mat", "State space, MAT"],
  ["mdl", "DMCplus, MDL (read by no vendor's program yet)"],
];

// A model with more channels is shown as a matrix.
const MOST_CARDS = 6;

function channelCard(model, channel) {
  const output = outputOf(model, channel);
  const lags = hasEffect(channel) ? channel.time_constants_s : [];
  const usable = channel.grade !== "D";
  const swings = (channel.oscillations ?? []).filter(
    ({ damping, period_s }) => damping < 0.7 && period_s > 4 * model.dt,
  );
  const figures = facts([
    ["Gain", gainCell(model, channel)],
    hasEffect(channel) && operatingPoint(model, channel),
    ...lags.map((_, index) => [
      `Time constant${lags.length > 1 ? ` ${index + 1}` : ""}`,
      lagCell(channel, index),
    ]),
    ...swings.map((swing) => [
      "Oscillation",
      [duration(swing.period_s), h("small", `damping ${swing.damping.toFixed(2)}`)],
    ]),
    hasEffect(channel) && ["Dead time", deadTimeCell(channel)],
    usable && channel.settling_time_s && ["Settling time", duration(channel.settling_time_s)],
    usable && channel.inverse_response && ["Shape", "inverse response"],
  ]);
  figures.classList.add("figures");
  const heldOut = output.fit?.held_out === undefined ? "" : ` (${percent(output.fit.held_out)} held out)`;
  const fit = `${percent(output.fit?.simulation)} in simulation${heldOut}, ${percent(output.fit?.prediction)} in one-step-ahead prediction`;
  return h(
    "section.card",
    { "aria-label": channelName(channel) },
    h(
      "div.heading",
      h("h2", channelName(channel)),
      gradeBadge(channel),
      !channel.absent && GRADES[channel.grade],
    ),
    figures,
    facts(formulas(channel)),
    gainCurve(model, channel),
    h("p.quiet", `Ranges are 95 % confidence intervals. The model (${structureOf(output)}) fits ${fit}.`),
  );
}

function files(fit) {
  const [format, failure] = [select(FILES), h("div")];
  const poor = fit.result.channels.some(({ grade, absent }) => grade === "D" && !absent);
  const withD = tick("Export grade D channels too, and not zeros");
  function fetchFile() {
    const name = `model-${fit.id}.${format.value}`;
    if (format.value === "json")
      return save(
        new Blob([JSON.stringify(fit.result, null, 1)], { type: "application/json" }),
        name,
      );
    if (format.value === "html") return download(`/identifications/${fit.id}/report`, {}, name);
    return download(`/identifications/${fit.id}/export`, { format: format.value, with_grade_d: withD.control.checked }, name);
  }
  return h(
    "section.card",
    h("h2", "Download"),
    h("div.fields.bottom", field("File", format), action("Download", failure, fetchFile)),
    poor && withD,
    failure,
  );
}

export async function modelPage({ root, heading, query, signal }, id) {
  let fit = await get(`/identifications/${id}`, { signal });
  const run = await get(`/runs/${fit.run}`, { signal });
  const ranged = fit.entry.period || fit.entry.exclude?.length || fit.validations.length;
  const times = ranged ? await timesOfRun(run, signal) : null;
  const bar = h("div");

  function show() {
    const model = fit.result;
    const top = heading(
      `Model ${id}`,
      run.plant && kindTag(run.kind),
      h("div.actions", linkButton(`/runs/${fit.run}?refit=${id}`, "Refit…"), model && linkButton(`/models/${id}/control`, "Edit, control, check…"), model && reportButton(id)),
    );
    const origin = facts([
      ["Name", fit.name],
      [run.plant ? "Plant" : "File", run.plant ?? run.name],
      [
        "Fitted to",
        fit.runs.map((each, index) => [index > 0 && ", ", link(`/runs/${each}`, `Run ${each}`)]),
      ],
      model && ["Samples", `${count(model.samples)}, every ${duration(model.record_dt)}`],
      ...settingsOf({ ...fit.entry, runs: null }, times),
      ["Fitted at", fit.ended_at && dateTime(fit.ended_at)],
      model &&
        run.plant && [
          "Over time",
          link(
            `/history?plant=${segment(run.plant)}&channel=${segment(channelName(model.channels[0]))}`,
            "Model history",
          ),
        ],
    ]);
    if (!model) {
      const state = isPending(fit)
        ? [empty("Fitting…"), fill(bar, fitProgress(fit))]
        : fit.status === "cancelled"
          ? notice("normal", h("strong", "No model: "), fit.error)
          : notice("alarm", h("strong", "The fit failed: "), worded(fit, "error"));
      return fill(root, top, h("div.card", origin, state));
    }
    const unit = model.channels.length > MOST_CARDS;
    const [responses, cards] = [h("div"), h(unit || model.channels.length < 2 ? "div" : "div.cards")];
    function open(channels) {
      fill(
        cards,
        channels.map((channel) => channelCard(model, channel)),
      );
      showResponses(responses, [fit], signal, channels.map(channelName));
    }
    // The matrix and the tuning card show one channel, whichever of them it was chosen in.
    function choose(channel) {
      keepInAddress({ channel: channelName(channel) });
      tuned.choose(channel);
      if (unit) open([channel]);
    }
    const best = model.channels.toSorted((a, b) => a.grade.localeCompare(b.grade))[0];
    const first = model.channels.find((each) => channelName(each) === query.get("channel")) ?? best;
    const tuned = tuning(fit, signal, first, choose);
    const validations = validationsTable(fit, times);
    open(unit ? [first] : model.channels);
    const response = h("section.card", h("h2", "Step response"), responses);
    fill(
      root,
      top,
      unit && h("section.card", h("h2", "Channels"), responseMatrix(fit, choose, signal)),
      cards,
      unit && response,
      warnings(findingTexts(model)),
      directionsCard(model),
      !unit && response,
      validations && h("section.card", { "aria-label": "Validations" }, h("h2", "Validations"), validations),
      tuned,
      h("section.card", h("h2", "Source"), origin),
      files(fit),
    );
  }

  async function step() {
    fit = await get(`/identifications/${id}`, { signal });
    if (isPending(fit)) fill(bar, fitProgress(fit));
    else show();
    return isPending(fit);
  }

  show();
  if (isPending(fit)) poll(step, { everyMs: 700, signal, onstale: contact("page", signal) });
}
