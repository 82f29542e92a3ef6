"""Finding the stored model that an adaptive run may start from."""

from bumptest_common.schema import Document
from experiments.specification.adaptive_plan import AdaptivePlan, EarlierModel
from experiments.specification.plan import Plan
from storage.sql import Database

_MOST_RUNS = 1000


def last_model(database: Database, plan: Plan) -> EarlierModel | None:
    """Return the plant's newest model of the run's signals that meets its goal, if it asks.

    The short runs that only confirm a model seldom do. So each is compared with the same full
    test, and a slow creep adds up until it is flagged.
    """
    if not ((adaptive := plan.adaptive) and adaptive.settings.from_last):
        return None
    from experiments.engine.adaptive.goal import standing

    for run in database.runs(plant=plan.plant.name, limit=_MOST_RUNS):
        for row in reversed(database.identifications(run.id, ("completed",))):
            model = _in_order(row.result or {}, adaptive)
            if model and standing(adaptive, model).obstacle is None and _usable(model):
                return EarlierModel(row.id, model)
    return None


def _usable(model: Document) -> bool:
    return any(own["grade"] != "D" for own in model["channels"])


def _in_order(model: Document, adaptive: AdaptivePlan) -> Document | None:
    """Return a model of exactly the run's signals, untransformed, and listed in the run's order."""
    names = {"inputs": list(adaptive.settings.inputs), "outputs": list(adaptive.settings.outputs)}
    listed = {key: {own["name"]: own for own in model[key]} for key in names}
    if any(listed[key].keys() != set(own) for key, own in names.items()):
        return None
    # Moves and bands are in the logged units, which the gains of a transformed signal are not.
    if any(own.get("transform") for key in names for own in model[key]):
        return None
    channels = {(own["output"], own["input"]): own for own in model["channels"]}
    return model | {
        "state_space": None,
        **{key: [listed[key][name] for name in own] for key, own in names.items()},
        "channels": [channels[y, u] for y in names["outputs"] for u in names["inputs"]],
    }
