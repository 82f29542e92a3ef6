"""What a plan would do to the plant as it stands, for a person to see before anything moves."""

from collections.abc import Iterator, Mapping

import numpy as np

from bumptest_common.errors import InputError
from bumptest_common.schema import Document
from experiments.specification.experiment import Experiment, as_written
from experiments.specification.plan import Plan

_PREVIEW_TICKS = 2000


def plan_document(
    plan: Plan, check: Document | None = None, attention: Document | None = None
) -> Document:
    """Describe a plan, with the first `_PREVIEW_TICKS` levels of each input.

    `check` is a reading of the plant from `check_plant`. Without it the first move is unknown,
    unless the plant is a built-in twin or the levels are relative. `attention` is the plant's
    alert, if it has one.
    """
    experiment, signals = plan.experiment, (check or {}).get("signals", [])
    found = {each["name"]: each["command"] for each in signals if each.get("command") is not None}
    if twin := plan.make_twin():
        found = dict(twin.input_values)
    values = {each["name"]: each["value"] for each in signals} | found
    obstacles = list(away_from_operating_point(experiment, values))
    if plan.relative <= found.keys():
        try:
            plan = plan.starting_at(found)
        except InputError as error:
            obstacles.append(str(error))
    return {
        "plant": plan.plant.name,
        "name": experiment.name,
        "interval_s": experiment.interval,
        "settle_s": experiment.settle,
        "steady_timeout_s": experiment.steady and experiment.steady.timeout,
        "duration_s": plan.duration_s,
        "samples": plan.ticks,
        "inputs": [_input(plan, name, found.get(name)) for name in plan.levels],
        "take_over": list(plan.plant.steps_for(plan.levels)),
        "identify": [as_written(entry) for entry in experiment.identify],
        "attention": attention,
        "warnings": [
            *([attention_warning(attention)] if attention else []),
            *plan.warnings,
            *(f"as the plant stands now, the run would not start: {why}" for why in obstacles),
        ],
    }


def attention_warning(alert: Document) -> str:
    return (
        f"{alert['plant']} needs attention after run {alert['run']} ({alert['status']}), "
        "and nobody has acknowledged that"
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


def _input(plan: Plan, name: str, found: float | None) -> Document:
    levels, path, spec = plan.levels[name], plan.path(name), plan.plant.inputs[name]
    start = 0.0 if name in plan.relative else found
    first, back = (None, None) if start is None else (path[0] - start, start - path[-1])
    largest = max(np.abs(np.diff(path)).max(initial=0), abs(first or 0), abs(back or 0))
    low, high, adaptive = levels.min(), levels.max(), False
    if (course := plan.course) and (adaptive := name in course.settings.inputs):
        low, high = course.ranges[:, list(course.settings.inputs).index(name)]
        largest = min(high - low, (spec.max_rate_per_s or np.inf) * course.interval_s)
    return {
        "name": name,
        "unit": spec.unit,
        "signal": _describe(plan.experiment, name),
        "relative": name in plan.relative,
        "found": found,
        "first_level": float(path[0]),
        "first_move": _rounded(first),
        "return_move": _rounded(back),
        "ramped": spec.max_rate_per_s is not None,
        "adaptive": adaptive,
        "low": float(low),
        "high": float(high),
        "moves": int(np.count_nonzero(np.diff(levels))),
        "largest_move": _rounded(largest),
        "safe": spec.safe,
        "preview": levels[:_PREVIEW_TICKS].tolist(),
    }


def _rounded(move: float | None) -> float | None:
    return None if move is None else float(f"{move:.12g}")


def _describe(experiment: Experiment, name: str) -> str:
    if experiment.adapt and name in experiment.adapt.inputs:
        return experiment.adapt.describe(name)
    if signal := experiment.excite.get(name):
        own = signal.describe()
    else:
        own = f"held at {experiment.hold[name]:g}" if name in experiment.hold else "as found"
    added = [each.describe(name) for each in experiment.along.values() if name in each.direction]
    return "; ".join([own, *added])
