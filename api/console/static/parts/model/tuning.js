// PI and PID settings for one channel of a model, with their margins.
import { empty, facts, fill, h, notice, problem, warnings } from "../../lib/dom.js";
import { duration, number, sentence } from "../../lib/format.js";
import { field, parseNumber, select, textBox } from "../../lib/forms.js";
import { remember } from "../../lib/memory.js";
import { newestOnly } from "../../lib/poll.js";
import { findingTexts } from "../../lib/remedies.js";
import { comparisonView, unitsNote } from "../loop/comparison.js";
import { controllerFields } from "../loop/controller-fields.js";
import { channelName, gradeText } from "./channels.js";
import { derived } from "./derived.js";
import { gainSchedule } from "./gain-curve.js";

const RULES = [
  ["simc", "SIMC: tight, for disturbances"],
  ["lambda", "Lambda: smooth"],
];
const UNITS = { s: 1, min: 60 };

function loopView(loop) {
  if (loop.refused) return notice("warning", h("strong", "No settings: "), loop.refused);
  const { typed, closed_loop_s: closedLoopS } = loop.comparison.proposed;
  const way = loop.action === "direct" ? "rises" : "falls";
  return [
    warnings(findingTexts(loop).map(sentence)),
    unitsNote(loop.form),
    facts([
      ["Action", `${sentence(typed.action)}: ${loop.input} ${way} when ${loop.output} rises`],
      ["Scan time", duration(loop.interval_s)],
      ["Closed-loop time", closedLoopS && duration(closedLoopS)],
      ["Relative gain (RGA)", loop.relative_gain !== null && number(loop.relative_gain, 3)],
    ]),
  ];
}

/** Spans, times and present settings belong to one loop, so each channel has a form of its own. */
function channelTuning(fit, { input, output }, signal) {
  const rule = select(RULES);
  const [controller, comparison] = [controllerFields(signal), comparisonView()];
  const schedule = h("div");
  const compared = h("div.current", { hidden: true }, comparison.element, schedule);
  const unit = () => (controller.choices().time === "seconds" ? "s" : "min");
  const [closedLoop, interval] = ["automatic", "the model's"].map((placeholder) =>
    textBox({ placeholder, inputMode: "decimal" }),
  );
  const times = [
    ["Closed-loop time", closedLoop],
    ["Scan time", interval],
  ];
  const units = times.map(() => h("span"));
  const result = h("div.tuning", { role: "status" });

  function seconds([label, box]) {
    if (!box.value.trim()) return null;
    const value = parseNumber(box.value, label);
    if (!(value > 0)) throw new Error(`${label}: it must be above zero.`);
    return value * UNITS[unit()];
  }

  const load = newestOnly(signal, async (current) => {
    try {
      const [closed_loop_s, interval_s] = times.map(seconds);
      const chosen = { rule: rule.value, ...controller.read(), ...comparison.read() };
      const query = { input, output, closed_loop_s, interval_s, ...chosen };
      const [loop] = (await derived(fit.id, "tuning", query, current)).loops;
      if (current.aborted) return;
      fill(result, loopView(loop));
      fill(schedule, gainSchedule(loop));
      controller.label(loop.form);
      compared.hidden = !loop.comparison;
      compared.classList.remove("stale");
      if (loop.comparison) comparison.show(loop);
    } catch (error) {
      if (current.aborted) return;
      fill(result, problem(error));
      compared.classList.add("stale");
    }
    if (!current.aborted) result.style.minHeight = "";
  });

  // Settings for other choices must not stay on the screen, and the page must not jump.
  function changed(event) {
    for (const each of units) fill(each, ` [${unit()}]`);
    comparison.reset();
    compared.classList.add("stale");
    result.style.minHeight = `${result.offsetHeight}px`;
    fill(result, empty("Working out the settings…"));
    load(event);
  }

  changed();
  compared.oninput = load;
  const fields = h(
    "div.filters",
    { oninput: changed },
    h(
      "div.fields",
      field("Rule", rule),
      times.map(([label, box], index) => field([label, units[index]], box)),
    ),
    controller.element,
  );
  remember(fields, JSON.stringify(["tuning", fit.run, input, output]));
  return h("div", fields, result, compared);
}

/** Returns the card, with `choose(channel)`. Its user's choice of channel goes to `onchoose`. */
export function tuning(fit, signal, first = fit.result.channels[0], onchoose) {
  const { channels } = fit.result;
  const [body, forms] = [h("div"), new Map()];
  const choice = select(
    channels.map((each, index) => [index, `${channelName(each)}, ${gradeText(each)}`]),
    { onchange: () => onchoose(channels[choice.value]) },
  );
  const chooser = channels.length > 1 && h("div.fields", field("Channel", choice));
  const card = h("section.card", { "aria-label": "PID tuning" }, h("h2", "PID tuning"), chooser, body);
  card.choose = (channel) => {
    choice.value = channels.indexOf(channel);
    if (!forms.has(channel)) forms.set(channel, channelTuning(fit, channel, signal));
    fill(body, forms.get(channel));
  };
  card.choose(first);
  return card;
}
