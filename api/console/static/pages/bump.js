// The usual way to start a test: name the signals, the allowed moves and a budget.
import { bumpForm } from "../parts/design/bump-form.js";
import { bumpFacts, bumpSteps } from "../parts/design/bump-preview.js";
import { launcher } from "../parts/design/launch.js";
import { withPlantChoice } from "../parts/design/plant-choice.js";

const PAGE = { path: "/new", title: "New bump test", other: ["/design", "Design a fixed test"] };
const BUMP = {
  previewPath: "/bumps/preview",
  startPath: "/bumps",
  facts: bumpFacts,
  limits: bumpSteps,
};

export const bumpPage = (view) =>
  withPlantChoice(view, PAGE, (plant, chooser) =>
    launcher(plant, bumpForm(plant, chooser), BUMP, view.signal),
  );
