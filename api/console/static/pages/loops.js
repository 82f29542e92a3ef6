// All the loops in a run, worst first, and the oscillations that they share.
import { download, request } from "../lib/api.js";
import { empty, fill, h, link, notice, table, warnings } from "../lib/dom.js";
import { duration, MISSING, number } from "../lib/format.js";
import { action } from "../lib/forms.js";
import { oneAtATime } from "../parts/loop/in-turn.js";

const HEADINGS = ["Loop", "Benefit#", "What to do", "Auto [%]#", "At a limit [%]#"];
const WORK = ["Travel an hour#", "Reversals an hour#", "Harris index#"];

const percent = (share) => (Number.isFinite(share) ? (100 * share).toFixed(0) : MISSING);

function loopLink(id, { name, signals }) {
  if (!signals) return name;
  const tags = Object.entries(signals).map(([role, signal]) => [role, signal.name]);
  return link(`/runs/${id}/loop?${new URLSearchParams(tags)}`, name);
}

function advice({ action: what, remedy, findings }) {
  const reasons = findings.filter(({ grade_limit: limit }) => remedy === "data" || limit < "D");
  const said = reasons.map(({ code, message, values }) => {
    if (remedy === "data") return message;
    return values.source ? `from ${values.source}` : code;
  });
  return h("div.wraps", what || "Sound", h("small", said.join(", ")));
}

function row(id, loop) {
  const seen = loop.performance;
  return [
    loopLink(id, loop),
    loop.benefit.toFixed(2),
    advice(loop),
    percent(loop.automatic_share),
    percent(seen?.limited_share),
    number(seen?.travel_per_h, 3),
    seen?.reversals_per_h.toFixed(0) ?? MISSING,
    seen?.harris_index?.toFixed(2) ?? MISSING,
  ];
}

const oscillation = ({ period_s: periodS, loops, source, evidence }) =>
  notice(
    "warning",
    `A cycle of ${duration(periodS)} is shared by ${loops.join(", ")}. `,
    source && h("strong", `Its likely source is ${source}. `),
    evidence,
  );

export async function loopsPage({ root, heading, signal }, id) {
  const failure = h("div");
  const save = () => download(`/runs/${id}/loops/report`, {}, `loops-${id}.html`);
  const report = action("Download the report", failure, () => oneAtATime(save), {
    className: "primary",
    disabled: true,
  });
  const card = h(
    "section.card",
    { "aria-label": "Loops" },
    h("progress", { "aria-label": "Analysing" }),
    empty("Analysing every loop. A hundred take about half a minute."),
  );
  const title = heading("All loops", link(`/runs/${id}`, `Run ${id}`), h("div.actions", report));
  fill(root, title, failure, card);
  const survey = await oneAtATime(() => request("GET", `/runs/${id}/loops`, { signal }));
  const faulty = survey.loops.filter(({ remedy }) => remedy).length;
  report.disabled = false;
  fill(
    card,
    h("h2", `${faulty} of ${survey.loops.length} need attention`),
    survey.oscillations.map(oscillation),
    table(
      [...HEADINGS, ...WORK],
      survey.loops.map((loop) => row(id, loop)),
    ),
    h(
      "p.quiet",
      "Benefit is the error variance that mending would remove, in this loop and those that it ",
      "shakes; 1 is one loop's whole. The Harris index is the least possible variance over the ",
      "actual. Choose a loop for its evidence and new settings.",
    ),
    warnings(survey.warnings),
  );
}
