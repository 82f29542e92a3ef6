// All that needs an operator, on top of every page.
import { get, post } from "../lib/api.js";
import { fill, h, notice, refill } from "../lib/dom.js";
import { dateTime, withFullStop } from "../lib/format.js";
import { action, confirmed } from "../lib/forms.js";
import { poll } from "../lib/poll.js";
import { standingLine, standingTable } from "../parts/standing.js";
import { announce, onRunChanged } from "./active.js";
import { forOperators } from "./session.js";

const LEFT_IN_TEST = ["left-in-test", "crashed"];
const ENDED = ["attention", "not-safe"];

/** A test that was cut short, and left its plant as it was found. */
const isMild = ({ code, status, plant_state, earlier }) =>
  code === "attention" &&
  ["aborted", "completed"].includes(status) &&
  ["restored", "untouched"].includes(plant_state) &&
  !earlier.length;

export function watchAlerts(element, signal, onstale) {
  const [list, failure] = [h("div"), h("div")];
  fill(element, list, failure);
  signal.addEventListener("abort", () => fill(element));

  async function acknowledge(alert) {
    const body = [
      h("p", withFullStop(alert.cause)),
      alert.standing && standingTable(alert.standing),
      alert.earlier.length > 0 && [
        h("p", "This also acknowledges:"),
        h("ul", alert.earlier.map(({ cause }) => h("li", cause))),
      ],
      h(
        "p",
        alert.latched ? "Acknowledging lets tests start again. " : "Acknowledging lets campaigns start tests again. ",
        h("strong", "It writes nothing to the plant. "),
      ),
      h("p", "First see for yourself that each input and mode is where it should be."),
    ];
    const question = alert.latched
      ? { title: `Lift the latch on ${alert.plant}?`, yes: "The plant is safe: lift the latch" }
      : { title: `Acknowledge the alert on ${alert.plant}?`, yes: "I have seen to the plant" };
    if (await confirmed({ ...question, body })) announce(await post(`/runs/${alert.run}/acknowledge`));
  }

  async function recover(alert, leave) {
    const question = leave
      ? {
          title: `Leave ${alert.plant} as it is?`,
          body: h("p", "Nothing is written, and tests can start again."),
          yes: "Leave it to the operator",
        }
      : {
          title: `Send ${alert.plant} to its safe values?`,
          body: h(
            "p",
            h("strong", "This moves the inputs. "),
            "If anyone has moved a tested one, nothing is written. An untested one that has moved since the run began is left.",
          ),
          yes: "Write the safe values",
        };
    if (await confirmed(question)) {
      announce(await post(`/runs/${alert.run}/recover`, { query: { leave } }));
    }
  }

  function remedies(alert) {
    const button = (label, work) => action(label, failure, work, forOperators());
    const makeSafe = button("Make safe…", () => recover(alert, false));
    if (LEFT_IN_TEST.includes(alert.code))
      return [makeSafe, button("Leave as it is…", () => recover(alert, true))];
    if (ENDED.includes(alert.code))
      return [
        alert.plant_state === "not-safe" && makeSafe,
        button("Acknowledge", () => acknowledge(alert)),
      ];
    const seen = () => post(`/campaigns/${alert.campaign}/acknowledge`).then(refresh);
    return alert.campaign && button("Dismiss", seen);
  }

  function words(alert) {
    if (![...LEFT_IN_TEST, ...ENDED].includes(alert.code)) return alert.message;
    const others = alert.earlier.length && ` Not acknowledged either: run ${alert.earlier.map(({ run }) => run).join(", ")}.`;
    return [
      `${alert.cause}. See to the plant${ENDED.includes(alert.code) ? ", then choose “Acknowledge”" : ""}.`,
      h(
        "span.detail",
        alert.ended_at && `Ended ${dateTime(alert.ended_at)}. `,
        alert.standing && standingLine(alert.standing),
        others || null,
      ),
      alert.problem && alert.code !== "crashed" && h("span.detail", alert.problem),
    ];
  }

  const banner = (alert) =>
    notice(
      isMild(alert) ? "warning" : "alarm",
      h(
        "span.grows",
        h("strong", alert.latched ? "Latched fault: " : "Needs attention: "),
        words(alert),
      ),
      alert.run && h("a.whole", { href: `#/runs/${alert.run}` }, `Run ${alert.run}`),
      alert.campaign &&
        h("a.whole", { href: `#/campaigns/${alert.campaign}` }, `Campaign ${alert.campaign}`),
      remedies(alert),
    );

  const refresh = poll(
    async () => {
      const alerts = await get("/alerts", { signal });
      refill(list, alerts, () => (fill(failure), alerts.map(banner)));
    },
    { everyMs: 2000, signal, onstale },
  );
  // A run that needs attention loses its strip, so its banner must not wait for the next refresh.
  onRunChanged(refresh, signal);
}
