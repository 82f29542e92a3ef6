// All that needs an operator, on top of every page.
import { get, post } from "../lib/api.js";
import { fill, h, notice, refill } from "../lib/dom.js";
import { action, confirmed } from "../lib/forms.js";
import { poll } from "../lib/poll.js";
import { announce, onRunChanged } from "./active.js";
import { forOperators } from "./session.js";

const LEFT_IN_TEST = ["left-in-test", "crashed"];

export function watchAlerts(element, signal, onstale) {
  const [list, failure] = [h("div"), h("div")];
  fill(element, list, failure);
  signal.addEventListener("abort", () => fill(element));

  async function acknowledge(alert) {
    const body = [
      h("p", alert.cause),
      h(
        "p",
        "Acknowledging lets tests start again. ",
        h("strong", "It writes nothing to the plant. "),
      ),
      h("p", "First see for yourself that each input is where it should be."),
    ];
    if (
      await confirmed({
        title: `Lift the latch on ${alert.plant}?`,
        body,
        yes: "The plant is safe: lift the latch",
      })
    ) {
      await post(`/runs/${alert.run}/acknowledge`);
      refresh();
    }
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
            h("strong", "This moves every input. "),
            "If anyone has moved one since the run stopped, nothing is written.",
          ),
          yes: "Write the safe values",
        };
    if (await confirmed(question)) {
      announce(await post(`/runs/${alert.run}/recover`, { query: { leave } }));
    }
  }

  function remedies(alert) {
    const button = (label, work) => action(label, failure, work, forOperators());
    if (LEFT_IN_TEST.includes(alert.code))
      return [
        button("Make safe…", () => recover(alert, false)),
        button("Leave as it is…", () => recover(alert, true)),
      ];
    if (alert.latched) return button("Acknowledge", () => acknowledge(alert));
    const seen = () => post(`/campaigns/${alert.campaign}/acknowledge`).then(refresh);
    return alert.campaign && button("Dismiss", seen);
  }

  function words(alert) {
    if (LEFT_IN_TEST.includes(alert.code)) return `${alert.cause}. See to the plant.`;
    if (alert.code !== "not-safe") return alert.message;
    const wayOut = `${alert.cause}. See to the plant, then choose “Acknowledge”`;
    return [wayOut, alert.problem].filter(Boolean).join("\n");
  }

  const banner = (alert) =>
    notice(
      "alarm",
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
  // A run that latches loses its strip, so its banner must not wait for the next refresh.
  onRunChanged(refresh, signal);
}
