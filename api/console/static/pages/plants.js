// Every plant with its state and present values. Real plants come first, apart from the twins.
import { get, getAll, post, segment } from "../lib/api.js";
import {
  badge,
  empty,
  fill,
  flagged,
  h,
  link,
  linkButton,
  notice,
  refill,
  table,
} from "../lib/dom.js";
import { clockTime, dateTime, limits, number, sentence } from "../lib/format.js";
import { action, confirmed } from "../lib/forms.js";
import { limiter, poll, SLOW } from "../lib/poll.js";
import { wasOverdue } from "../parts/overdue.js";
import { isTwin, kindTag } from "../parts/states.js";
import { contact } from "../shell/contact.js";
import { forOperators } from "../shell/session.js";

const STATES = {
  idle: ["normal", "Idle"],
  "in-test": ["live", "In a test"],
  latched: ["alarm", "Latched"],
  unsettled: ["alarm", "Needs attention"],
  offline: ["warning", "Offline"],
  error: ["warning", "Plant file is wrong"],
  unreachable: ["warning", "Unreachable"],
  unread: ["normal", "Not read"],
};
// Real plants do not wait behind twins, some of which take a second to find their rest.
const [realInTurn, twinsInTurn] = [limiter(2), limiter(1)];

/** A person may test a plant that needs attention, unless it is latched. */
const takesTest = ({ state, runs, alerts }) =>
  state === "idle" || (state === "unsettled" && !runs.length && alerts.every(({ code }) => code === "attention"));

function comingCampaign({ id, name, status, next_start_at }) {
  const due = next_start_at ? `is due at ${dateTime(next_start_at)}` : "is ending";
  const when = { paused: "is paused", running: "is under way, and starts its tests by itself" }[status] ?? due;
  return h("p", link(`/campaigns/${id}`, `Campaign ${id}`), name && ` (${name})`, ` ${when}.`);
}

function valuesTable(plant, live) {
  const row = (signal, role) => {
    const reading = live?.signals.find(({ name }) => name === signal.name);
    const value = h("strong", number(reading?.value));
    const name = [signal.name, reading?.problem && h("small", flagged("warning", reading.problem))];
    return [
      h("span", { title: signal.description }, name),
      role,
      value,
      signal.unit,
      h("span.quiet", limits(signal)),
    ];
  };
  const rows = [
    ...plant.inputs.map((each) => row(each, "input")),
    ...plant.outputs.map((each) => row(each, "output")),
  ];
  return table(["Signal", "Role", "Value#", "Unit", "Limits"], rows);
}

function card(first, signal) {
  let [plant, live, silent] = [first, null, false];
  const twin = isTwin(plant.kind);
  const [top, values, when, actions] = [
    h("div"),
    h("div.current"),
    h("p.quiet", "Reading…"),
    h("div.actions"),
  ];

  const onlyIfAsked = () => plant.restarts_on_connect && !plant.runs.length;

  async function readNow() {
    const body = h("p", "Connecting restarts its device, which drops its outputs.");
    if (!(await confirmed({ title: `Read ${plant.name}?`, body, yes: "Connect and read" }))) return;
    await take(post(`/plants/${segment(plant.name)}/read`));
    onstale(null);
  }

  async function take(reading) {
    try {
      live = await reading;
      silent = !live.run && live.signals.every(({ value }) => value === null);
    } catch (error) {
      silent = error.status === 503;
      throw error;
    } finally {
      show();
    }
  }

  /** The service calls a plant idle if no test has it. Only a reading shows that it is there. */
  function state() {
    if (plant.state !== "idle" || twin) return plant.state;
    return silent ? "unreachable" : live ? "idle" : "unread";
  }

  function show() {
    const [level, words] = STATES[state()] ?? ["warning", sentence(plant.state)];
    const query = `?plant=${segment(plant.name)}`;
    refill(top, [plant, words], () => [
      h(
        "div.heading",
        h("h3", plant.name),
        kindTag(plant.kind),
        h("div.actions.current", badge(level, words)),
      ),
      plant.error ? notice("warning", plant.error) : h("p.quiet", plant.description),
      plant.edited &&
        notice("warning", "Its file has changed. These are the limits of the run under way."),
      plant.campaigns.map(comingCampaign),
    ]);
    refill(actions, [plant.runs, takesTest(plant), plant.state], () => [
      !plant.error && (twin || takesTest(plant)) && linkButton(`/new${query}`, "New test"),
      onlyIfAsked() && action("Read now…", when, readNow, forOperators()),
      plant.runs.map((id) => linkButton(`/runs/${id}`, `Watch run ${id}`)),
      link(`/runs${query}`, "Runs"),
      !plant.error && link(`/history${query}`, "Model history"),
    ]);
    refill(
      values,
      [plant.inputs, plant.outputs, live?.signals],
      () => !plant.error && valuesTable(plant, live),
    );
  }

  async function read() {
    if (plant.error || onlyIfAsked()) return false;
    const inTurn = twin ? twinsInTurn : realInTurn;
    await take(inTurn(() => get(`/plants/${segment(plant.name)}/live`, { signal })));
    // A twin stands still between tests.
    return !twin || plant.runs.length > 0;
  }

  function onstale(reason) {
    // A twin that is still waiting for its turn is no cause for a warning.
    if (twin && !live && reason === SLOW) return;
    values.classList.toggle("stale", Boolean(reason) || Boolean(live?.stale) || wasOverdue(live?.run));
    if (reason)
      return fill(
        when,
        flagged(
          "warning",
          `${live ? `Last read at ${clockTime(live.timestamp)}.` : "No values."} ${reason}`,
        ),
      );
    if (!live) return fill(when, onlyIfAsked() && "Not read, since connecting restarts its device.");
    if (twin)
      return fill(
        when,
        live.run ? `The last sample of run ${live.run}` : "At its initial steady state",
      );
    return fill(
      when,
      live.run ? `The last sample of run ${live.run}, at ` : "Read at ",
      clockTime(live.timestamp),
    );
  }

  show();
  const refresh = poll(read, { everyMs: 2000, signal, onstale });
  return {
    element: h(
      `section.card.plant.${twin ? "twin" : "real"}`,
      { "aria-label": plant.name },
      top,
      values,
      when,
      actions,
    ),
    update(newer) {
      const changed = newer.state !== plant.state || newer.runs.length !== plant.runs.length;
      plant = newer;
      show();
      if (changed) refresh();
    },
  };
}

export async function plantsPage({ root, heading, signal }) {
  const list = h("div", empty("Loading…"));
  let [cards, shown] = [new Map(), new AbortController()];
  signal.addEventListener("abort", () => shown.abort());

  function lay(plants) {
    shown.abort();
    shown = new AbortController();
    cards = new Map(plants.map((plant) => [plant.name, card(plant, shown.signal)]));
    const group = (twin) =>
      plants.filter(({ kind }) => isTwin(kind) === twin).map(({ name }) => cards.get(name).element);
    const none = empty("None yet. Install a plant file with “bumptest plants add”, or try a twin.");
    return [
      h("h2", "Real plants"),
      group(false).length ? h("div.cards", group(false)) : none,
      h("h2", "Simulated twins"),
      h("div.cards", group(true)),
    ];
  }

  async function step() {
    const plants = await getAll("/plants", { signal });
    refill(
      list,
      plants.map(({ name, kind }) => [name, kind]),
      () => lay(plants),
    );
    for (const plant of plants) cards.get(plant.name).update(plant);
  }

  fill(root, heading("Plants"), list);
  poll(step, { everyMs: 2000, signal, onstale: contact("page", signal) });
}
