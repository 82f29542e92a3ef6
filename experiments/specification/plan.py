"""An experiment laid against its plant, and checked, before anything moves."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.words import unknown
from daq.plant import Plant
from excitation.directions import generate_along, tidy
from excitation.schedule import Schedule
from excitation.timing import MAX_TICKS
from experiments.specification.adaptive_plan import AdaptivePlan, adaptive_plan_of
from experiments.specification.experiment import Experiment, Steady, TwinSettings
from experiments.specification.limits import RATE_SLACK, check_levels, guarded_outputs
from experiments.specification.plants import is_twin
from sim_plant.in_process import TwinPlant, check_speed
from sim_plant.twin import Twin

# Rounding a level by less than this part of the signal's span is not worth a warning.
_NOTABLE_ROUNDING = 0.05
_LONGEST_WINDOW = 10_000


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
    adaptive: AdaptivePlan | None = None
    """What an adaptive run keeps to. Its `levels` hold only until the plant answers."""
    relative: frozenset[str] = frozenset()
    """The inputs whose `levels` and `base` are still changes from the value found."""

    @property
    def duration_s(self) -> float:
        """The longest that it may take, ramps aside."""
        experiment = self.experiment
        steady_s = experiment.steady.timeout if experiment.steady else 0.0
        return experiment.settle + steady_s + self.ticks * experiment.interval

    @property
    def rests_first(self) -> bool:
        """True if the inputs go to their base levels, and wait there, before the first sample."""
        return bool(self.experiment.settle or self.experiment.steady)

    def path(self, name: str) -> Array:
        """Give every level that an input is sent to, in order."""
        levels = self.levels[name]
        return np.append(self.base[name], levels) if self.rests_first else levels

    def starting_at(self, as_found: Mapping[str, float]) -> "Plan":
        """Lay the relative levels about the values found. Raise `InputError` if they do not fit."""
        if adaptive := self.adaptive and self.adaptive.starting_at(as_found):
            # Its moves are cut off at the plant's limits, where a fixed signal is refused.
            ends = dict(zip(adaptive.settings.inputs, adaptive.ranges.T, strict=True))
            levels = {n: np.clip(self.levels[n] + as_found[n], *ends[n]) for n in self.relative}
            base = {n: float(np.clip(self.base[n] + as_found[n], *ends[n])) for n in self.relative}
        else:
            levels = {n: tidy(self.levels[n] + as_found[n]) for n in self.relative}
            base = {n: float(tidy(self.base[n] + as_found[n])) for n in self.relative}
        changes = {"levels": self.levels | levels, "base": self.base | base, "adaptive": adaptive}
        plan = replace(self, relative=frozenset(), **changes)  # type: ignore[arg-type]
        warnings = list(self.warnings)
        for name in sorted(self.relative):
            try:
                warnings += _check_levels(plan, name)
            except InputError as error:
                raise InputError(f"with {name} found at {as_found[name]:.7g}, {error}") from None
        return replace(plan, warnings=tuple(warnings))

    @property
    def needed(self) -> set[str]:
        """The signals that must be good at the start, guarded or not."""
        experiment = self.experiment
        fitted = (name for e in experiment.identify for name in (*e.inputs, *e.outputs))
        steady = experiment.steady.within if experiment.steady else ()
        return {*fitted, *steady, *experiment.operating_point}

    @property
    def twin_settings(self) -> TwinSettings:
        return self.experiment.twin or TwinSettings()

    def make_twin(self) -> Twin | None:
        """Make a fresh twin, if the plant is one."""
        if not isinstance(self.plant, TwinPlant):
            return None
        settings = self.twin_settings
        return self.plant.twin_class(settings.seed, settings.noise, settings.options)


def make_plan(experiment: Experiment, text: str, plant: Plant) -> Plan:
    """Raise `InputError` unless the plant can take the whole experiment."""
    _check_names(experiment, plant)
    adaptive, relative = None, frozenset[str]()
    if experiment.adapt is None:
        schedule, relative = _schedule_of(experiment, plant)
    else:
        adaptive = adaptive_plan_of(
            experiment.adapt, experiment.interval, experiment.identify, plant
        )
        schedule = adaptive.preview()
        relative = frozenset(n for n, moves in experiment.adapt.inputs.items() if moves.relative)
        if adaptive.entry not in experiment.identify:
            entries = (adaptive.entry, *experiment.identify)
            experiment = experiment.model_copy(update={"identify": entries})
    ticks = _count_ticks(experiment, schedule.ticks)
    levels = {
        name: np.append(values, np.full(ticks - len(values), schedule.base[name]))
        for name, values in schedule.values.items()
    }
    held = {name: value for name, value in experiment.hold.items() if name not in levels}
    levels |= {name: np.broadcast_to(value, ticks) for name, value in held.items()}
    plan = Plan(
        experiment, text, plant, ticks, levels, schedule.base | held, (), adaptive, relative
    )
    warnings = list(schedule.warnings)
    for name in levels:
        if name not in relative:
            warnings += _check_levels(plan, name)
        elif adaptive is None:
            _check_span(plan, name)
        _check_rate(plan, name)
    if levels and not guarded_outputs(plant) and not is_twin(plant):
        warnings.append(
            f"no output of {plant.name} has a trip limit, so no upset would stop this test; "
            "add trip_low or trip_high to the plant file"
        )
    _check_entries(plan)
    if plan.make_twin() is None and experiment.twin is not None:
        raise InputError(f"twin: {plant.name} is not a twin; remove this table")
    check_speed(plan.twin_settings.speed)
    return replace(plan, warnings=tuple(warnings))


def _schedule_of(experiment: Experiment, plant: Plant) -> tuple[Schedule, frozenset[str]]:
    """Lay out the signals, and name the inputs that move about the value found."""
    about_found = {
        name: 0.0
        for along in experiment.along.values()
        for name in along.direction
        if along.move.relative
        and name in plant.inputs
        and name not in (*experiment.excite, *experiment.hold)
    }
    held, interval_s = experiment.hold | about_found, experiment.interval
    schedule = generate_along(experiment.excite, held, experiment.along, interval_s)
    relative = [name for name, signal in experiment.excite.items() if signal.relative]
    return schedule, frozenset([*relative, *about_found])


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
    if experiment.adapt:
        for key in ("excite", "along", "duration"):
            if getattr(experiment, key):
                raise InputError(
                    f"{key}: an adaptive run chooses its own moves and length; remove it"
                )
        for name in experiment.hold.keys() & experiment.adapt.inputs.keys():
            raise InputError(f"{name} is both adapted and held; remove one of the two")
    signals, steady = [*plant.inputs, *plant.outputs], experiment.steady
    for table, keys in (
        ("operating_point", list(experiment.operating_point)),
        ("steady.within", list(steady.within if steady else ())),
    ):
        for name in keys:
            if name not in signals:
                raise InputError(f"{table}: {unknown('signal', name, signals)}")
    if steady and not Steady.PARTS <= steady.window / experiment.interval <= _LONGEST_WINDOW:
        raise InputError(
            f"steady.window: it must hold {Steady.PARTS} to {_LONGEST_WINDOW:,} samples; change it "
            "or the interval"
        )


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


def _check_levels(plan: Plan, name: str) -> list[str]:
    """Refuse levels outside the limits, and return any warnings about them."""
    path = plan.path(name)
    check_levels(name, plan.plant.inputs[name], path.max(), path.min())
    return list(_rounding_warnings(name, plan.levels[name], plan.plant))


def _check_span(plan: Plan, name: str) -> None:
    """Refuse relative levels that would pass a limit wherever the input is found."""
    spec, span = plan.plant.inputs[name], np.ptp(np.append(plan.path(name), 0.0))
    if not span <= (spec.max - spec.min) * RATE_SLACK:
        raise InputError(
            f"{name} would move over a range of {span:g}, and the plant allows only "
            f"{spec.min:g} to {spec.max:g}; make smaller moves"
        )


def _check_rate(plan: Plan, name: str) -> None:
    spec, path, interval_s = plan.plant.inputs[name], plan.path(name), plan.experiment.interval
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
        for name in (*entry.inputs, *entry.outputs, *entry.where):
            if name not in signals:
                raise InputError(f"identify[{number}]: {unknown('signal', name, signals)}")
        entry.check_names(entry.inputs, entry.outputs)
        for name in entry.inputs:
            still = name in plant.inputs and np.ptp(plan.levels.get(name, 0.0)) == 0
            if still and not entry.runs:
                raise InputError(
                    f"identify[{number}]: {name} never moves in this experiment; "
                    "excite it, or take it out of the entry's inputs"
                )
