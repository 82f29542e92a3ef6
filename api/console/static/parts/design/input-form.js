// What one input does in a test: nothing, stay at a level, follow a signal, or move within a range.
import { fill, h } from "../../lib/dom.js";
import { inputLimits, labelled, number, tripLimits } from "../../lib/format.js";
import { field, needed, parseNumber, parseNumbers, select, textBox, tick, timeText } from "../../lib/forms.js";

// `keys` are shown at once and `more` on request. A key that ends in "?" may be left empty.
export const SIGNALS = {
  prbs: {
    label: "PRBS",
    keys: "low high length periods? hold?",
    more: "lead_in? base?",
    use: "The most information for a given move.",
  },
  "three-level": {
    label: "Three-level sequence",
    keys: "levels length periods? hold?",
    more: "lead_in? base?",
    use: "Shows nonlinearity, which two levels hide.",
  },
  gbn: {
    label: "Generalised binary noise",
    keys: "low high duration mean_hold",
    more: "hold? lead_in? base? seed?",
    use: "Any length, with more power at low frequencies.",
  },
  step: {
    label: "Step",
    keys: "base level duration lead_in?",
    more: "hold?",
    use: "A first look at gain and settling time.",
  },
  pulse: {
    label: "Pulse",
    keys: "base level width duration",
    more: "lead_in? hold?",
    use: "A short upset. Suits integrating processes.",
  },
  ramp: {
    label: "Ramp",
    keys: "base level duration rise?",
    more: "lead_in? hold?",
    use: "A gentle move.",
  },
  staircase: {
    label: "Staircase",
    keys: "levels hold?",
    more: "lead_in? base?",
    use: "How the gain changes with level.",
  },
  sine: {
    label: "Sine",
    keys: "low high period periods?",
    more: "hold? lead_in? base?",
    use: "One frequency.",
  },
  multisine: {
    label: "Multisine",
    keys: "low high period periods?",
    more: "shortest_period? hold? lead_in? base?",
    use: "A band of frequencies, with no jumps.",
  },
};
export const ADAPTED = {
  range: {
    label: "Move within a range",
    keys: "low high first_move?",
    more: "base?",
    use: "The first move is made without a model, so keep it small.",
  },
};
const HELD = { keys: "level", more: "", use: "Set once, and kept there." };

// The label, the type, and what an empty field means.
const KEYS = {
  low: ["Low", "level"],
  high: ["High", "level"],
  base: ["Base", "level", "automatic"],
  level: ["Level", "level"],
  first_move: ["First move", "level", "automatic"],
  levels: ["Levels", "levels"],
  length: ["Length", "length"],
  periods: ["Periods", "number", "1"],
  seed: ["Seed", "number", "0"],
  hold: ["Hold", "time", "one sample"],
  lead_in: ["Lead-in", "time", "automatic"],
  duration: ["Duration", "time"],
  mean_hold: ["Mean hold", "time"],
  width: ["Width", "time"],
  rise: ["Rise time", "time", "the duration"],
  period: ["Period", "time"],
  shortest_period: ["Shortest period", "time", "automatic"],
};

const lengths = (base, powers) =>
  Array.from({ length: powers }, (_, n) => String(base ** (n + 2) - 1));
const LENGTHS = { prbs: [lengths(2, 19), "63"], "three-level": [lengths(3, 8), "80"] };

export const likelyOutput = ({ outputs }) => (outputs.find(tripLimits) ?? outputs[0])?.name;

/** Moves of a tenth of the range, over some tens of intervals. For twins only. */
export function suggestions({ min, max, safe }, intervalS) {
  const move = Number(((max - min) / 10).toPrecision(1));
  const base = Math.min(Math.max(safe, min + move), max - move);
  const [low, middle, high] = [base - move, base, base + move].map((level) =>
    String(Number(level.toPrecision(8))),
  );
  const intervals = (count) => `${count * intervalS}s`;
  const times = {
    duration: intervals(150),
    mean_hold: intervals(6),
    width: intervals(15),
    period: intervals(60),
  };
  return {
    low,
    high,
    base: middle,
    level: high,
    levels: `${low} ${middle} ${high}`,
    periods: "5",
    ...times,
  };
}

function parse(type, text, label) {
  if (type === "time") return timeText(text, label);
  return (type === "levels" ? parseNumbers : parseNumber)(text, label);
}

/**
 * Returns the fields, with `read()`, which gives {}, { hold } or { move }, and `showNow(values)`.
 * `kinds` is `SIGNALS` or `ADAPTED`.
 */
export function inputForm(input, kinds, firstKind, suggested) {
  const moves = Object.entries(kinds).map(([name, { label }]) => [name, label]);
  const choice = select([["", "Leave alone"], ["held", "Hold at a level"], ...moves], {
    value: firstKind,
    onchange: build,
  });
  const [now, use, fields] = [h("span"), h("span"), h("div")];
  const relative = tick("Levels are changes from the value found");
  const typed = {};
  let controls = [];

  function control(spec) {
    const [key, optional] = [spec.replace("?", ""), spec.endsWith("?")];
    const [name, type, otherwise] = KEYS[key];
    const first =
      choice.value === "held"
        ? suggested.base
        : optional && key !== "periods"
          ? ""
          : suggested[key];
    const slot = choice.value === "held" ? "held" : spec;
    const box =
      type === "length"
        ? select(LENGTHS[choice.value][0], { value: LENGTHS[choice.value][1], className: "slim" })
        : textBox({
            value: typed[slot] ?? first ?? "",
            placeholder: optional
              ? otherwise
              : { time: "such as 30min", levels: "separated by spaces" }[type],
            required: !optional,
            className: type === "levels" ? "wide" : "",
            oninput: () => (typed[slot] = box.value),
          });
    controls.push({ key, name, type, optional, box });
    return field(labelled(name, type.startsWith("level") && input.unit), box);
  }

  function build() {
    const kind = choice.value === "held" ? HELD : kinds[choice.value];
    const row = (keys) => h("div.fields", keys.split(" ").map(control));
    controls = [];
    fill(use, kind?.use ?? "Logged, and left to the operators.");
    fill(
      fields,
      kind && row(kind.keys),
      choice.value in SIGNALS && relative,
      kind?.more && h("details", h("summary", "More"), row(kind.more)),
    );
  }

  build();
  const about = [input.description, inputLimits(input)].filter(Boolean).join(" · ");
  const element = h(
    "fieldset.input",
    h(
      "legend",
      h("strong", input.name),
      input.unit && ` [${input.unit}]`,
      " ",
      h("small", about, now),
    ),
    h("div.fields", field(kinds === SIGNALS ? "Signal" : "Use", choice, use)),
    fields,
  );
  element.showNow = (values) => fill(now, ` · now ${number(values.get(input.name))}`);
  element.read = () => {
    const values = {};
    for (const { key, name, type, optional, box } of controls) {
      if (optional && !box.value.trim()) continue;
      const what = name.toLowerCase() + (type === "level" && key !== "level" ? " level" : "");
      const text = needed(box, `the ${what} of ${input.name}`);
      values[key] = parse(type, text, `${input.name}, ${name.toLowerCase()}`);
    }
    if (choice.value === "held") return { hold: values.level };
    if (!choice.value) return {};
    if (kinds === SIGNALS && relative.control.checked) values.relative = true;
    return { move: kinds === SIGNALS ? { signal: choice.value, ...values } : values };
  };
  return element;
}
