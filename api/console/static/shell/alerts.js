// Latched faults and crashed runs, on top of every page.
import { get, post } from "../lib/api.js";
import { fill, h, notice, refill } from "../lib/dom.js";
import { action, confirmed } from "../lib/forms.js";
import { poll } from "../lib/poll.js";
import { reworded } from "../lib/remedies.js";
import { onRunChanged } from "./active.js";
import { forOperators } from "./session.js";

export function watchAlerts(element, signal, onstale) {
  const [list, failure] = [h("div"), h("div")];
  fill(element, list, failure);
  signal.addEventListener("abort", () => fill(element));

  async function acknowledge(alert) {
    const body = [
      h("p", alert.message.replace(/ See to the plant.*/, "")),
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

  const banner = (alert) =>
    notice(
      "alarm",
      h(
        "span.grows",
        h("strong", alert.latched ? "Latched fault: " : "Needs attention: "),
        reworded(alert.message),
      ),
      alert.run && h("a.whole", { href: `#/runs/${alert.run}` }, `Run ${alert.run}`),
      alert.latched &&
        alert.run &&
        action("Acknowledge", failure, () => acknowledge(alert), forOperators()),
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
