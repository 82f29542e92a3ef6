"""An experiment laid against its plant, and checked, before anything moves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.words import unknown
from daq.plant import Plant
from excitation.directions import generate_along
from excitation.timing import MAX_TICKS
from experiments.adaptive.opening import Course, course_of
from experiments.engine.actuator import RATE_SLACK
from experiments.engine.limits import check_levels, guarded_outputs
from experiments.experiment import Experiment, TwinSettings, as_written
from experiments.plants import is_built_in
from sim_plant.in_process import check_speed
from sim_plant.twin import Twin
from sim_plant.twins import TWINS

_PREVIEW_TICKS = 2000
# Rounding a level by less than this part of the signal's span is not worth a warning.
_NOTABLE_ROUNDING = 0.05


@dataclass(frozen=True, eq=False)
class Plan:
    """What a run will do. Only `make_plan` makes one, so it is within the plant's limits."""

    experiment: Experiment
    text: str
    plant: Plant
    ticks: int
    levels: dict[str, Array]
    """For each input that the run sets, its level at each step of the schedule."""
    base: dict[str, float]
    warnings: tuple[str, ...]
    course: Course | None = None
    """What an adaptive run keeps to. Its `levels` are only those that it starts with."""

    @property
    def duration_s(self) -> float:
        return self.experiment.settle + self.ticks * self.experiment.interval

    @property
    def identified(self) -> set[str]:
        return {name for e in self.experiment.identify for name in (*e.inputs, *e.outputs)}

    @property
    def twin_settings(self) -> TwinSettings:
        return self.experiment.twin or TwinSettings()

    def make_twin(self) -> Twin | None:
        """Make a fresh twin, if the plant is a built-in one."""
        if not is_built_in(self.plant):
            return None
        settings = self.twin_settings
        return TWINS[self.plant.name](settings.seed, settings.noise, settings.options)


def make_plan(experiment: Experiment, text: str, plant: Plant) -> Plan:
    """Raise `InputError` unless the plant can take the whole experiment."""
    _check_names(experiment, plant)
    if (course := course_of(experiment, plant)) is None:
        moves = experiment.excite, experiment.hold, experiment.along
        schedule = generate_along(*moves, experiment.interval)
    else:
        schedule = course.preview()
        if course.entry not in experiment.identify:
            entries = (course.entry, *experiment.identify)
            experiment = experiment.model_copy(update={"identify": entries})
    ticks = _count_ticks(experiment, schedule.ticks)
    levels = {
        name: np.append(values, np.full(ticks - len(values), schedule.base[name]))
        for name, values in schedule.values.items()
    }
    held = {name: value for name, value in experiment.hold.items() if name not in levels}
    levels |= {name: np.broadcast_to(value, ticks) for name, value in held.items()}
    base = schedule.base | held
    warnings = list(schedule.warnings)
    for name, values in levels.items():
        path = np.append(base[name], values) if experiment.settle else values
        _check_path(name, path, plant, experiment.interval)
        warnings += _rounding_warnings(name, values, plant)
    if levels and not guarded_outputs(plant) and not is_built_in(plant):
        warnings.append(
            f"no output of {plant.name} has a trip limit, so no upset would stop this test; "
            "add trip_low or trip_high to the plant file"
        )
    plan = Plan(experiment, text, plant, ticks, levels, base, tuple(warnings), course)
    _check_entries(plan)
    if plan.make_twin() is None and experiment.twin is not None:
        raise InputError(f"twin: {plant.name} is not a built-in twin; remove this table")
    check_speed(plan.twin_settings.speed)
    return plan


def _check_names(experiment: Experiment, plant: Plant) -> None:
    for table, names in (("excite", experiment.excite), ("hold", experiment.hold)):
        for name in names:
            if name in plant.outputs:
                raise InputError(
                    f"{table}: {name} is an output of {plant.name}, and only inputs can be set"
                )
            if name not in plant.inputs:
                raise InputError(f"{table}: {unknown('input', name, plant.inputs)}")
    for name in experiment.hold:
        if name in experiment.excite:
            raise InputError(f"{name} is both excited and held; remove one of the two")


def _count_ticks(experiment: Experiment, signal_ticks: int) -> int:
    if experiment.duration is None:
        if not signal_ticks:
            raise InputError("nothing is excited; add an [excite.INPUT] table, or give a duration")
        return signal_ticks
    ticks = max(1, math.ceil(experiment.duration / experiment.interval - 1e-9))
    if ticks < signal_ticks:
        needed = format_duration(signal_ticks * experiment.interval)
        raise InputError(f"duration: the signals take {needed}; lengthen it or leave it out")
    if ticks > MAX_TICKS:
        raise InputError(
            f"duration: {ticks:,} samples are more than the limit of {MAX_TICKS:,}; "
            "shorten it or lengthen the interval"
        )
    return ticks


def _check_path(name: str, path: Array, plant: Plant, interval_s: float) -> None:
    spec = plant.inputs[name]
    check_levels(name, spec, path.max(), path.min())
    if spec.max_rate_per_s is not None:
        largest, allowed = np.abs(np.diff(path)).max(initial=0), spec.max_rate_per_s * interval_s
        if not largest <= allowed * RATE_SLACK:
            raise InputError(
                f"{name} moves by {largest:g} at once, but its rate limit allows {allowed:g} in an "
                f"interval of {format_duration(interval_s)}; move less or sample slower"
            )


def _rounding_warnings(name: str, values: Array, plant: Plant) -> Iterator[str]:
    low, high = float(values.min()), float(values.max())
    held_low, held_high = plant.rounded(name, low), plant.rounded(name, high)
    if low < high and held_low == held_high:
        raise InputError(
            f"{name} would never move, as its register holds both {low:g} and {high:g} "
            f"as {held_low:g}; make larger moves"
        )
    if low < high and abs(held_high - held_low - (high - low)) > _NOTABLE_ROUNDING * (high - low):
        yield f"{name}'s register rounds {low:g} to {held_low:g}, and {high:g} to {held_high:g}"


def _check_entries(plan: Plan) -> None:
    plant = plan.plant
    signals = [*plant.inputs, *plant.outputs]
    for number, entry in enumerate(plan.experiment.identify, 1):
        for name in (*entry.inputs, *entry.outputs):
            if name not in signals:
                raise InputError(f"identify[{number}]: {unknown('signal', name, signals)}")
        for name in entry.inputs:
            still = name in plant.inputs and np.ptp(plan.levels.get(name, 0.0)) == 0
            if still and not entry.runs:
                raise InputError(
                    f"identify[{number}]: {name} never moves in this experiment; "
                    "excite it, or take it out of the entry's inputs"
                )


def _describe(experiment: Experiment, name: str) -> str:
    if experiment.adapt and name in experiment.adapt.inputs:
        return experiment.adapt.describe(name)
    signal = experiment.excite.get(name)
    own = signal.describe() if signal else f"held at {experiment.hold[name]:g}"
    added = [each.describe(name) for each in experiment.along.values() if name in each.direction]
    return "; ".join([own, *added])


def plan_document(plan: Plan) -> dict[str, Any]:
    """Describe a plan, with the first `_PREVIEW_TICKS` levels of each input."""
    experiment = plan.experiment
    inputs = []
    for name, levels in plan.levels.items():
        moves = np.abs(np.diff(levels))
        inputs.append(
            {
                "name": name,
                "unit": plan.plant.inputs[name].unit,
                "signal": _describe(experiment, name),
                "low": float(levels.min()),
                "high": float(levels.max()),
                "moves": int(np.count_nonzero(moves)),
                "largest_move": float(moves.max(initial=0)),
                "safe": plan.plant.inputs[name].safe,
                "preview": levels[:_PREVIEW_TICKS].tolist(),
            }
        )
    return {
        "plant": plan.plant.name,
        "name": experiment.name,
        "interval_s": experiment.interval,
        "settle_s": experiment.settle,
        "duration_s": plan.duration_s,
        "samples": plan.ticks,
        "inputs": inputs,
        "identify": [as_written(entry) for entry in experiment.identify],
        "warnings": list(plan.warnings),
    }
