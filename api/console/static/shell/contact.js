// Says so on top, and hatches every live value, while the service cannot be heard.
import { h, notice, refill } from "../lib/dom.js";
import { clockTime, withFullStop } from "../lib/format.js";

const troubles = new Map();

function show() {
  const [first] = troubles.values();
  document.body.classList.toggle("stale", Boolean(first));
  refill(document.getElementById("contact"), first ?? null, () => {
    if (!first) return null;
    const advice = "What you see may be out of date, and a test may still be moving the plant.";
    return notice(
      "warning",
      h("span", h("strong", `No fresh data since ${first.since}. `), `${first.reason} ${advice}`),
    );
  });
}

/** Return an `onstale` for `poll`. */
export function contact(name, signal) {
  let heard = Date.now();
  signal.addEventListener("abort", () => troubles.delete(name) && show());
  return (reason) => {
    if (reason) {
      troubles.set(name, { reason: withFullStop(reason), since: clockTime(heard) });
    } else {
      heard = Date.now();
      troubles.delete(name);
    }
    show();
  };
}
