// The steps of a campaign that is not yet scheduled, and the name under which its form is kept.
import { stored } from "../../lib/memory.js";

export const FORM = "campaign form";
const kept = stored("campaign steps", []);

export const draft = {
  steps: kept.get,
  add: ({ experiment, preview, plant }) =>
    kept.set([...kept.get(), { experiment, plant, duration_s: preview.duration_s }]),
  remove: (index) => kept.set(kept.get().toSpliced(index, 1)),
  clear: () => [kept, stored(FORM)].forEach((each) => each.forget()),
};
