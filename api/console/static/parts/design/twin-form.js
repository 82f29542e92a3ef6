// How a simulated twin runs.
import { field, given, parseNumber, select, textBox } from "../../lib/forms.js";

const SPEEDS = [
  ["", "As fast as it can"],
  ...["1000", "300", "100", "10"].map((x) => [x, `${x} × real time`]),
  ["1", "Real time"],
];

/** Returns the fields `speed` and `seed`, and `read()`, which gives a `[twin]` table. */
export function twinForm() {
  const [speed, seed] = [select(SPEEDS), textBox({ placeholder: "0", inputMode: "numeric" })];
  return {
    speed: field("Speed", speed, "Slow it down to watch, and to try Pause."),
    seed: field("Seed", seed),
    read: () => ({
      seed: parseNumber(given(seed) ?? "0", "Seed"),
      speed: Number(speed.value) || undefined,
    }),
  };
}
