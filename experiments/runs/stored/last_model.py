"""Finding the stored model that an adaptive run may start from."""

from typing import TYPE_CHECKING

from experiments.specification.adaptive_plan import AdaptivePlan, EarlierModel
from experiments.specification.plan import Plan
from storage.sql import Database

if TYPE_CHECKING:
    from identification.model.model import PlantModel

_MOST_RUNS = 1000


def last_model(database: Database, plan: Plan) -> EarlierModel | None:
    """Return the plant's newest model of the run's signals that meets its goal, if it asks.

    The short runs that only confirm a model seldom do. So each is compared with the same full
    test, and a slow creep adds up until it is flagged.
    """
    if not ((adaptive := plan.adaptive) and adaptive.settings.from_last):
        return None
    from experiments.engine.adaptive.goal import assess
    from identification.model.stored import from_document

    for run in database.runs(plant=plan.plant.name, limit=_MOST_RUNS):
        for fit in database.identifications(run.id, ["completed"], newest_first=True):
            # Most models are of other inputs, and need not be loaded to see that.
            if set(fit.entry["inputs"]) != set(adaptive.settings.inputs):
                continue
            model = _in_order(from_document(fit.result), adaptive)
            usable = model and any(channel.grade != "D" for channel in model.channels)
            if model and usable and assess(adaptive, model).obstacle is None:
                return EarlierModel(fit.id, model)
    return None


def _in_order(model: "PlantModel", adaptive: AdaptivePlan) -> "PlantModel | None":
    """Return a model of exactly the run's signals, as it was fitted, in the run's order."""
    inputs, outputs = list(adaptive.settings.inputs), list(adaptive.settings.outputs)
    same = (set(model.input_names), set(model.output_names)) == (set(inputs), set(outputs))
    # Moves and bands are in the logged units, which the gains of a transformed signal are not.
    # An edit is somebody's choice, and no measurement to confirm.
    if not same or model.transforms or model.edits:
        return None
    ordered = {
        "inputs": sorted(model.inputs, key=lambda signal: inputs.index(signal.name)),
        "outputs": sorted(model.outputs, key=lambda signal: outputs.index(signal.name)),
        "channels": [model.channel(u, y) for y in outputs for u in inputs],
        "state_space": None,
    }
    return model.model_copy(update=ordered)
