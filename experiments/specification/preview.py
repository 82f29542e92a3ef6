"""What a plan would do to the plant as it stands, for a person to see before anything moves."""

from collections.abc import Iterator, Mapping

import numpy as np
from pydantic import Field

from bumptest_common.errors import InputError
from bumptest_common.schema import Document
from bumptest_common.structs import Struct
from experiments.specification.check import Check
from experiments.specification.experiment import Experiment, as_written
from experiments.specification.plan import Plan

_PREVIEW_TICKS = 2000


class PlannedInput(Struct):
    name: str
    unit: str
    signal: str
    relative: bool
    found: float | None
    first_level: float
    first_move: float | None
    return_move: float | None
    ramped: bool
    adaptive: bool
    low: float
    high: float
    moves: int
    largest_move: float
    safe: float
    preview: list[float] = []


class PlanSummary(Struct):
    plant: str
    name: str | None
    interval_s: float = Field(examples=[96])
    settle_s: float
    steady_timeout_s: float | None
    duration_s: float = Field(examples=[30240], description="For an adaptive test, the longest.")
    samples: int = Field(examples=[315])
    inputs: list[PlannedInput] = Field(
        description="`preview` holds the first 2,000 levels. `first_move` and `return_move` start "
        "from and end at `found`, and are null if the plant could not be read."
    )
    take_over: list[str] = Field(description="The steps that are written before the first move.")
    identify: list[Document]
    warnings: list[str]


def summarise(plan: Plan, check: Check | None = None) -> PlanSummary:
    """Without a `check` of the plant the first move is unknown, unless the plant is a twin
    or the levels are relative."""
    experiment, signals = plan.experiment, check.signals if check else []
    as_found = {each.name: each.command for each in signals if each.command is not None}
    if twin := plan.make_twin():
        as_found = dict(twin.input_values)
    values = {each.name: each.value for each in signals} | as_found
    obstacles = list(away_from_operating_point(experiment, values))
    if plan.relative <= as_found.keys():
        try:
            plan = plan.starting_at(as_found)
        except InputError as error:
            obstacles.append(str(error))
    refusals = [f"as the plant stands now, the run would not start: {why}" for why in obstacles]
    return PlanSummary(
        plant=plan.plant.name,
        name=experiment.name,
        interval_s=experiment.interval,
        settle_s=experiment.settle,
        steady_timeout_s=experiment.steady.timeout if experiment.steady else None,
        duration_s=plan.duration_s,
        samples=plan.ticks,
        inputs=[_input(plan, name, as_found.get(name)) for name in plan.levels],
        take_over=list(plan.plant.steps_for(plan.levels)),
        identify=[as_written(entry) for entry in experiment.identify],
        warnings=[*plan.warnings, *refusals],
    )


def away_from_operating_point(
    experiment: Experiment, values: Mapping[str, float | None]
) -> Iterator[str]:
    for name, band in experiment.operating_point.items():
        if (value := values.get(name)) is not None and not band.low <= value <= band.high:
            yield (
                f"{name} is at {value:.7g}, away from its operating point of "
                f"{band.low:g} to {band.high:g}"
            )


def _input(plan: Plan, name: str, as_found: float | None) -> PlannedInput:
    levels, path, spec = plan.levels[name], plan.path(name), plan.plant.inputs[name]
    start = 0.0 if name in plan.relative else as_found
    first, back = (None, None) if start is None else (path[0] - start, start - path[-1])
    largest = max(np.abs(np.diff(path)).max(initial=0), abs(first or 0), abs(back or 0))
    low, high, steered = levels.min(), levels.max(), False
    if (adaptive := plan.adaptive) and (steered := name in adaptive.settings.inputs):
        low, high = adaptive.ranges[:, list(adaptive.settings.inputs).index(name)]
        largest = min(high - low, (spec.max_rate_per_s or np.inf) * adaptive.interval_s)
    return PlannedInput(
        name=name,
        unit=spec.unit,
        signal=_describe(plan.experiment, name),
        relative=name in plan.relative,
        found=as_found,
        first_level=float(path[0]),
        first_move=_rounded(first),
        return_move=_rounded(back),
        ramped=spec.max_rate_per_s is not None,
        adaptive=steered,
        low=float(low),
        high=float(high),
        moves=int(np.count_nonzero(np.diff(levels))),
        largest_move=_rounded(largest),
        safe=spec.safe,
        preview=levels[:_PREVIEW_TICKS].tolist(),
    )


def _rounded(move: float | None) -> float | None:
    return None if move is None else float(f"{move:.12g}")


def _describe(experiment: Experiment, name: str) -> str:
    if experiment.adapt and name in experiment.adapt.inputs:
        return experiment.adapt.describe(name)
    if signal := experiment.excite.get(name):
        base = signal.describe()
    else:
        base = f"held at {experiment.hold[name]:g}" if name in experiment.hold else "as found"
    added = [each.describe(name) for each in experiment.along.values() if name in each.direction]
    return "; ".join([base, *added])
