// From a model to a controller: edit it, try a controller on it, and check it on later data.
import { get, post, save, send } from "../lib/api.js";
import { fill, flagged, go, h, link, linkButton, notice, table, warnings } from "../lib/dom.js";
import { duration, number, timeUnit } from "../lib/format.js";
import { action, field, given, needed, parseNumber, select, textBox, ticks } from "../lib/forms.js";
import { figureBox } from "../plot/figure.js";
import { paddedRange } from "../plot/scales.js";

const TRUSTED = 0.95;
const share = (value) => `${Math.round(100 * value)} %`;
const settled = (seconds) => (seconds === null ? "not settled" : duration(seconds));
const shares = (each) =>
  Object.entries(each)
    .map(([name, value]) => `${name} ${share(value)}`)
    .join(", ") || "none";
const card = (title, ...body) => h("section.card", { "aria-label": title }, h("h2", title), body);
const results = () => h("div", { style: "margin-top: 1rem" });

/** Read "a=1; b=2". */
function pairsIn(text) {
  const pairs = text.split(";").filter((pair) => pair.trim());
  return Object.fromEntries(
    pairs.map((pair) => {
      const [, name, value] = /^(.+)=([^=]+)$/.exec(pair) ?? [];
      if (!name) throw new Error(`Write “${pair.trim()}” as NAME=VALUE.`);
      return [name.trim(), value.trim()];
    }),
  );
}

function typedChannel(text) {
  const keys = pairsIn(text);
  return { ...keys, gain: parseNumber(keys.gain ?? "", "Gain") };
}

// Each edit's example of a value, and its request for a channel and a value.
const EDITS = {
  "Set the gain": ["1.2", (name, text) => ({ gain: { [name]: parseNumber(text, "Value") } })],
  "Set the dead time": ["3min", (name, text) => ({ dead_time: { [name]: text } })],
  "Make it absent": ["", (name) => ({ absent: [name] })],
  "Take it from model": ["4", (name, text) => ({ take: { [name]: text } })],
  "Type it in": ["gain=2; lag=10min", (name, text) => ({ set: { [name]: typedChannel(text) } })],
  "Close a balance": ["F:D + F:B = 1", (_, text) => ({ balance: [text] })],
};

function editCard(fit, pairs) {
  const failure = h("div");
  const channel = select(
    fit.result.channels.map(({ input, output }) => [`${input}:${output}`, `${input} → ${output}`]),
  );
  const [kind, value] = [select(Object.keys(EDITS)), textBox({ className: "wide" })];
  function hint() {
    const [example] = EDITS[kind.value];
    Object.assign(value, { placeholder: example && `such as ${example}`, disabled: !example });
  }
  kind.addEventListener("change", hint);
  hint();
  async function store(json) {
    go(`/models/${(await post(`/identifications/${fit.id}/edits`, { json })).id}/control`);
  }
  const apply = () =>
    store(EDITS[kind.value][1](channel.value, value.disabled || needed(value, "a value")));
  const rows = pairs.map(({ pair, relative_gain: relative, may_be_collinear: possible }) => [
    pair,
    relative === null ? "exactly collinear" : number(relative, 3),
    possible && relative && action("Make collinear", failure, () => store({ collinear: [pair] })),
  ]);
  const made = (fit.result.edits ?? []).map(({ edit, of, source }) => [edit, of, source]);
  return card(
    "Edit",
    made.length > 0 && table(["Edit made", "Of", "Source"], made),
    h(
      "div.fields.bottom",
      field("Channel", channel),
      field("Change", kind),
      field("Value", value),
      action("Store as a new model", failure, apply),
    ),
    rows.length > 0 && table(["Near-collinear pair", "Relative gain#", "Repair"], rows),
    failure,
  );
}

const titleOf = ({ kind, signal, size }) =>
  kind === "load" ? "load at every MV" : `${signal}${kind === "setpoint" ? " SP" : ""} +${number(size, 3)}`;

function responses(study) {
  const [figure, unit] = [figureBox("Responses"), timeUnit(study.time_s.at(-1))];
  const x = study.time_s.map((seconds) => seconds / unit.size);
  const step = select(study.scenarios.map((each, index) => [index, titleOf(each)]));
  function draw() {
    const panels = study.scenarios[step.value].trends.map(({ name, value, low, high, ...rest }) => ({
      title: `${study.cvs.includes(name) ? "CV" : "MV"} ${name}, change`,
      unit: rest.unit,
      range: paddedRange([...value, ...low, ...high]),
      traces: [{ x, y: value, low, high }],
    }));
    figure.draw({ panels, panelPx: 80, xTitle: "time", xUnit: unit.name, xRange: [0, x.at(-1)] });
  }
  step.addEventListener("change", draw);
  draw();
  const key = "The line is the model. The band holds 95 % of the stable likely plants.";
  return [h("div.fields", field("Step", step)), figure, h("p.quiet", key)];
}

function studyView(study) {
  const { probability_stable: probability, loops, scenarios, influences, follow_up: test } = study;
  const saveTest = () => save(new Blob([test.text]), "follow-up.toml");
  return [
    notice(
      probability >= TRUSTED ? "normal" : "warning",
      h("strong", `Stable on ${share(probability)} of ${study.plants} likely plants.`),
      !study.nominal_stable && " It is unstable on the model itself.",
      probability < TRUSTED && " Detune, or run the follow-up test.",
    ),
    warnings(study.warnings),
    loops.length > 0 &&
      table(
        ["CV", "MV", "Kc#", "Ti#"],
        loops.map(({ cv, mv, kc, ti_s: reset }) => [cv, mv, number(kc, 3), duration(reset)]),
      ),
    scenarios.length > 0 && [
      table(
        ["Step", "Settles in", "95 % within", "CVs past a limit", "MVs at a limit"],
        scenarios.map((each) => [
          titleOf(each),
          [each.settling_s, each.longest_settling_s].map(settled),
          [each.violations, each.saturations].map(shares),
        ].flat()),
      ),
      responses(study),
    ],
    test && [
      table(
        ["Uncertainty that matters most", "Grade", "Risk (1 can destabilise)#"],
        influences.map(({ input, output, grade, risk }) => [`${input} → ${output}`, grade, risk.toFixed(2)]),
      ),
      h("p", h("button", { onclick: saveTest }, `Download a follow-up test of ${duration(test.duration_s)}`)),
    ],
  ];
}

function controlCard({ id, result }, plant) {
  const [failure, shown] = [h("div"), results()];
  const moved = result.inputs.filter(({ role }) => role !== "DV").map(({ name }) => name);
  const outputs = result.outputs.map(({ name }) => name);
  const [mvs, cvs] = [ticks("MVs", moved, moved), ticks("CVs with a set point", outputs, outputs)];
  const kind = select([
    ["mpc", "MPC"],
    ["pid", "PI loops"],
  ]);
  const limits = textBox({ className: "wide", placeholder: "such as steam=20..40; DP=..190" });
  const detune = textBox({ placeholder: "1" });
  function options() {
    if (!mvs.chosen().length || !cvs.chosen().length) throw new Error("Choose an MV and a CV.");
    return {
      controller: kind.value,
      mvs: mvs.chosen(),
      cvs: cvs.chosen(),
      limit: pairsIn(limits.value),
      detune: parseNumber(given(detune) ?? "1", "Detune by"),
      plant: plant ?? undefined,
    };
  }
  async function run() {
    fill(shown);
    fill(shown, studyView(await post(`/identifications/${id}/control`, { json: options() })));
  }
  async function report() {
    const reply = await send(`/identifications/${id}/control/report`, { method: "POST", json: options() });
    save(await reply.blob(), `control-${id}.html`);
  }
  return card(
    "Controller",
    mvs,
    cvs,
    h(
      "div.fields.bottom",
      field("Kind", kind),
      field("Limits", limits),
      field("Detune by", detune),
      action("Try it", failure, run, { className: "primary" }),
      action("Download the report", failure, report),
    ),
    failure,
    shown,
  );
}

function checkCard(id) {
  const [failure, shown, run] = [h("div"), results(), textBox()];
  async function check() {
    fill(shown);
    const query = { run: needed(run, "the number of a run") };
    const checked = await get(`/identifications/${id}/check`, { query });
    const rows = checked.channels.map(({ input, output, verdict, gain, low, high, ...rest }) => [
      `${input} → ${output}`,
      verdict === "changed" ? flagged("warning", verdict) : verdict,
      number(rest.model_gain, 3),
      gain !== null && `${number(gain, 3)} (${number(low, 3)} to ${number(high, 3)})`,
      rest.reason,
    ]);
    const headings = ["Channel", "Verdict", "Model's gain#", "Gain now (95 % CI)#", "Why"];
    fill(shown, warnings(checked.warnings), table(headings, rows));
  }
  const fields = h("div.fields.bottom", field("Run number", run), action("Check", failure, check));
  return card("Check against new history", fields, failure, shown);
}

export async function controlPage({ root, heading, signal }, id) {
  const fit = await get(`/identifications/${id}`, { signal });
  const pairs = await get(`/identifications/${id}/collinear-pairs`, { signal });
  const { plant } = await get(`/runs/${fit.run}`, { signal });
  const doubts = fit.result.findings.filter(({ code }) => /contradicted|disagree/.test(code));
  fill(
    root,
    heading(`Control with model ${id}`, h("div.actions", linkButton(`/models/${id}`, "Channels and exports"))),
    h("p.quiet", "Fitted to ", link(`/runs/${fit.run}`, `run ${fit.run}`), ". Nothing here writes to a plant."),
    warnings(doubts.map(({ input, output, message }) => `${input} → ${output}: ${message}`)),
    editCard(fit, pairs),
    controlCard(fit, plant),
    checkCard(id),
  );
}
