"""The use case: from a request to an experiment file that the plant will accept."""

from typing import Any

import tomli_w

from bumptest_common.errors import InputError
from bumptest_common.schema import Document, validate
from bumptest_common.structs import Struct
from bumptest_common.words import unknown
from daq.plant import Plant
from experiments.analysis.design.prior import Prior, prior_of
from experiments.analysis.design.proposal import Proposal, Test, propose
from experiments.analysis.design.request import Request
from experiments.specification.adaptive_plan import BY_DIRECTION
from experiments.specification.experiment import Experiment, as_written
from experiments.specification.limits import check_levels
from experiments.specification.plan import make_plan
from experiments.specification.preview import PlannedInput, summarise
from identification import Model

_ADAPTIVE_BUDGET = 2
"""By default an adaptive run may take this many times as long as the fixed test."""


class Design(Struct):
    """A proposed test, with its predictions."""

    plant: str
    adaptive: bool
    interval_s: float
    hold_s: float | None
    duration_s: float
    samples: int
    inputs: list[PlannedInput]
    swings: dict[str, float] | None
    accuracy: dict[str, float] | None
    warnings: list[str]
    experiment: Document
    text: str
    """The experiment file."""


def design(request: Request, plant: Plant, model: Model | None = None) -> Design:
    _check(request, plant)
    if model and (
        both := [n for n in model.plant.transforms if n in (*request.inputs, *request.outputs)]
    ):
        raise InputError(
            f"the model's gains are those of a transform of {both[0]}, and a test is sized in the "
            "logged units; fit a model without the transform"
        )
    prior = prior_of(request, model)
    proposal = propose(request, prior, plant)
    test = proposal.test
    moves = _adaptive(proposal, prior) if request.adaptive else _fixed(test)
    content = {"plant": request.plant, "interval": _written(test.interval_s), **moves}
    if not request.adaptive:
        signals = {"inputs": list(request.inputs), "outputs": list(request.outputs)}
        content |= {"identify": [signals | (BY_DIRECTION if test.along else {})]}
    text = tomli_w.dumps(content)
    plan = summarise(make_plan(validate(Experiment, content, "design"), text, plant))
    fixed = not request.adaptive
    return Design(
        plant=plant.name,
        adaptive=request.adaptive,
        interval_s=test.interval_s,
        hold_s=test.hold * test.interval_s if fixed else None,
        duration_s=plan.duration_s,
        samples=plan.samples,
        inputs=[each.model_dump(exclude={"preview"}) for each in plan.inputs],
        swings=proposal.swings if fixed else None,
        accuracy=proposal.accuracy if fixed else None,
        warnings=(proposal.notes if fixed else []) + plan.warnings,
        experiment=content,
        text=text,
    )


def _check(request: Request, plant: Plant) -> None:
    for name, band in request.inputs.items():
        if name not in plant.inputs:
            raise InputError(unknown("input", name, plant.inputs))
        check_levels(name, plant.inputs[name], band.low, band.high)
    for name in request.outputs:
        if name not in plant.outputs:
            raise InputError(unknown("output", name, plant.outputs))


def _fixed(test: Test) -> Document:
    def table(signal: Any) -> Document:
        return as_written(signal) | {"hold": _written(signal.hold)}

    tables: Document = {"excite": {name: table(signal) for name, signal in test.excite.items()}}
    for label, along in test.along.items():
        tables |= {"along": {label: table(along.move) | {"direction": along.direction}}}
    return tables


def _adaptive(proposal: Proposal, prior: Prior) -> Document:
    test = proposal.test
    request = test.request
    inputs = {name: as_written(band) for name, band in request.inputs.items()}
    if prior.sized:
        for table, size in zip(inputs.values(), test.amplitudes.tolist(), strict=True):
            table.update(first_move=size)
    several = min(len(request.inputs), len(request.outputs)) > 1
    goal = dict.fromkeys(["gains", "singular_values"][: 1 + several], request.accuracy)
    budget_s = request.budget or _ADAPTIVE_BUDGET * test.ticks * test.interval_s
    adapt = {
        "budget": _written(budget_s),
        "settling_time": _written(request.settling or float(f"{prior.settling_s:.3g}")),
        "goal": goal,
        "inputs": inputs,
        "outputs": {y: as_written(band) if band else {} for y, band in request.outputs.items()},
    }
    return {"adapt": adapt}


def _written(seconds: float) -> str:
    """Write a duration exactly, in the largest unit that it is a whole number of."""
    unit, size = next(
        ((unit, size) for unit, size in (("h", 3600), ("min", 60)) if seconds % size == 0), ("s", 1)
    )
    return f"{seconds / size:.12g}{unit}"
