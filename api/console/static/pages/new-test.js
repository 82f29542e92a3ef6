// Designing a test: its signals, or the ranges and goal of an adaptive one.
import { experimentForm } from "../parts/design/experiment-form.js";
import { launcher } from "../parts/design/launch.js";
import { withPlantChoice } from "../parts/design/plant-choice.js";
import { previewFacts, previewFigure, previewLimits } from "../parts/design/preview.js";

const PAGE = { path: "/design", title: "Design a test", other: ["/new", "Use a bump test"] };
const EXPERIMENT = {
  previewPath: "/previews",
  startPath: "/runs",
  facts: previewFacts,
  limits: previewLimits,
  figure: previewFigure,
};

export const newTestPage = (view) =>
  withPlantChoice(view, PAGE, (plant, chooser) =>
    launcher(plant, experimentForm(plant, chooser), EXPERIMENT, view.signal),
  );
