// The frame of a page that starts a test: the choice of plant, and the way to the other form.
import { getAll, segment } from "../../lib/api.js";
import { empty, fill, go, h, linkButton } from "../../lib/dom.js";
import { field } from "../../lib/forms.js";
import { isTwin, kindTag } from "../states.js";

const at = (path, name) => (name ? `${path}?plant=${segment(name)}` : path);

function optionGroup(label, plants) {
  const options = plants.map(({ name }) => h("option", { value: name }, name));
  return options.length > 0 && h("optgroup", { label }, options);
}

/** `other` is the path and label of the other form. `build(plant, chooser)` gives the page's body. */
export async function withPlantChoice(view, { path, title, other: [otherPath, label] }, build) {
  const plants = (await getAll("/plants", { signal: view.signal })).filter((plant) => !plant.error);
  const plant = plants.find(({ name }) => name === view.query.get("plant"));
  const ofKind = (twin) => plants.filter(({ kind }) => isTwin(kind) === twin);
  const choice = h(
    "select",
    { className: "unkept", value: plant?.name ?? "", onchange: () => go(at(path, choice.value)) },
    h("option", { value: "" }, "Choose…"),
    optionGroup("Real plants", ofKind(false)),
    optionGroup("Simulated twins", ofKind(true)),
  );
  const chooser = field("Plant", choice, plant?.description);
  const hint = "Choose the plant to test. A twin is a simulation, and moves nothing real.";
  const toOther = h("div.actions", linkButton(at(otherPath, plant?.name), label));
  fill(
    view.root,
    view.heading(title, plant && kindTag(plant.kind), toOther),
    plant ? build(plant, chooser) : h("div.card", chooser, empty(hint)),
  );
  choice.focus();
}
