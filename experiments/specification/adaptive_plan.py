"""An adaptive run laid against its plant, and its moves until the plant is seen to answer."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.messages import Mention, Message
from bumptest_common.words import unknown
from daq.plant import Plant
from excitation import Schedule
from excitation.timing import MAX_TICKS
from experiments.specification.adapt import Adapt
from experiments.specification.identify_entry import IdentifyEntry
from experiments.specification.limits import check_levels

if TYPE_CHECKING:
    from identification.model.model import PlantModel

BY_DIRECTION = {"method": "rotation", "estimator": "bj"}
WATCH = 12
"""The samples before the first move, which show the noise and where the outputs lie."""
_BUDGET = Mention("budget", "adapt.budget")
_FIRST_HOLD = 8
_HINTED = 0.2
"""The share of a guessed settling time that the first cycle of steps takes."""
_CAUTIOUS, _CAUTIOUS_GROWTH = 0.6, 2 / 3
"""Before there is a model: the share of the way to a limit that halves the moves, and the power of
the time with which they grow."""
_BLIND_GROWTH = 3.0
"""The most that they grow by while a dead time may be hiding them."""
_TO_TRIP = 0.7
"""A band that is relative or left open ends at this share of the way to a trip limit."""


@dataclass(frozen=True)
class EarlierModel:
    """A stored model of the same signals."""

    identification: int
    model: "PlantModel"


@dataclass(frozen=True)
class AdaptivePlan:
    """What an adaptive run keeps to. Arrays follow the order of the settings' inputs or outputs.

    Each of `limits`, `ranges` and `trips` has the lows in its first row, and the highs in its
    second.
    """

    settings: Adapt
    interval_s: float
    entry: IdentifyEntry
    """The fit that steers the run, and that the run reports."""
    largest_steps: Array
    """What each input's rate limit allows in one interval."""
    limits: Array
    """The plant's own, of the inputs."""
    trips: Array
    base: Array
    ranges: Array
    earlier: EarlierModel | None = None

    def starting_at(self, as_found: Mapping[str, float]) -> "AdaptivePlan":
        """Lay the relative inputs about the values found."""
        inputs = self.settings.inputs.items()
        shift = np.array([as_found[name] if moves.relative else 0.0 for name, moves in inputs])
        base, ranges = (
            np.clip(levels + shift, *self.limits) for levels in (self.base, self.ranges)
        )
        return replace(self, base=base, ranges=ranges)

    @property
    def room(self) -> Array:
        """The lowest and the highest moves from the base levels."""
        return self.ranges - self.base

    @property
    def reach(self) -> Array:
        return np.array([moves.reach for moves in self.settings.inputs.values()])

    def bands(self, baseline: Array) -> Array:
        """Return the outputs' bands, given where they lay before the first move."""
        bands = baseline + _TO_TRIP * (self.trips - baseline)
        for index, band in enumerate(self.settings.outputs.values()):
            for side, (end, nearer) in enumerate(((band.low, max), (band.high, min))):
                if end is not None:
                    clear = bands[side, index]
                    bands[side, index] = (
                        nearer(baseline[index] + end, clear) if band.relative else end
                    )
        return bands

    def cautious_envelope(self, baseline: Array, now: Array) -> Array:
        """Return how far the outputs may go under moves that no model has sized."""
        bands = self.bands(baseline)
        middle = np.clip(baseline, *bands)
        (low, high), (below, above) = middle + _CAUTIOUS * (bands - middle), bands - middle
        return np.array([np.fmin(low, now + below / 4), np.fmax(high, now + above / 4)])

    @property
    def ticks(self) -> int:
        return math.floor(self.settings.budget / self.interval_s + 1e-9)

    @property
    def _pattern(self) -> Array:
        """One cycle of uncorrelated steps, a row for each hold: Walsh functions."""
        count, signs = len(self.base), np.array([[(-1.0) ** self.settings.seed]])
        while len(signs) <= count:
            signs = np.block([[signs, signs], [signs, -signs]])
        return signs[:, 1 : count + 1]

    @property
    def first_moves(self) -> Array:
        return np.array([moves.opening for moves in self.settings.inputs.values()])

    @property
    def _first_hold(self) -> int:
        hinted = min(_HINTED * (self.settings.settling_time or 0.0), self.settings.budget / 4)
        ramp = min((4 * self.first_moves / self.largest_steps).max(), MAX_TICKS)
        return math.ceil(max(_FIRST_HOLD, hinted / self.interval_s / len(self._pattern), ramp + 1))

    @property
    def first_fit(self) -> int:
        """The tick at which the moves are first planned."""
        return WATCH + len(self._pattern) * self._first_hold * (self.earlier is None)

    @property
    def longest_dead_time(self) -> int:
        """In ticks. A plant that takes longer to answer cannot be tested within the budget."""
        return max(self.ticks // 5, WATCH + 2 * self._first_hold)

    def probe_sizes(self, tick: int) -> Array:
        """Return how far the inputs may move while they show no effect.

        That grows with the time. But where an output has a limit, a dead time may be hiding the
        effect. They then stay small until the longest is over, and are full half of that later.
        """
        cycles = 1 + max(tick - WATCH, 0) / (2 * self._first_hold)
        first, over = self.first_moves, tick / self.longest_dead_time
        if np.isfinite(self.bands(np.zeros(self.trips.shape[1]))).any():
            cycles, over = min(cycles**_CAUTIOUS_GROWTH, _BLIND_GROWTH), 2 * (over - 1)
        return first * np.maximum(cycles, (self.reach / first) ** min(over, 1.0))

    def probe(self, start: int, stop: int) -> Array:
        """Return the moves from the base levels while no effect is seen, a row for each tick.

        The holds double with each cycle, so that any time scale has its turn.
        """
        ticks, moves, hold = [WATCH - 1], [np.zeros(len(self.base))], self._first_hold
        while ticks[-1] < stop:
            for signs in self._pattern:
                move = np.clip(signs * self.probe_sizes(ticks[-1] + 1), *self.room)
                ramp = max(math.ceil((np.abs(move - moves[-1]) / self.largest_steps).max()), 1)
                ticks += [ticks[-1] + ramp, ticks[-1] + max(hold, ramp + 1)]
                moves += [move, move]
            hold *= 2
        at = np.arange(start, stop)
        return np.column_stack([np.interp(at, ticks, column) for column in np.transpose(moves)])

    def towards(self, present: Array, move: Array) -> Array:
        """Return the next levels on the straight way from `present` to base + `move`.

        If each input went at its own rate limit, they would leave the direction on the way.
        """
        target = np.clip(self.base + move, *self.ranges)
        share = float((np.abs(target - present) / self.largest_steps).max())
        return target if share <= 1 else present + (target - present) / share

    def preview(self) -> Schedule:
        """Return the moves of a run that never sees the plant answer."""
        levels = np.clip(self.base + self.probe(0, self.ticks), *self.ranges)
        values = dict(zip(self.settings.inputs, levels.T, strict=True))
        return Schedule(values, dict(zip(values, self.base.tolist(), strict=True)))


def adaptive_plan_of(
    settings: Adapt, interval_s: float, entries: Sequence[IdentifyEntry], plant: Plant
) -> AdaptivePlan:
    """Raise `InputError` unless the plant can take every move that an adaptive run may choose."""
    _check_signals(settings, plant)
    inputs, outputs = tuple(settings.inputs), tuple(settings.outputs)
    matching = (
        e for e in entries if (set(e.inputs), set(e.outputs)) == (set(inputs), set(outputs))
    )
    entry = next(matching, None) or IdentifyEntry(
        inputs=inputs, outputs=outputs, **_default_fit(settings)
    )
    if entry.runs or entry.exclude or entry.period or entry.where or entry.transform:
        raise InputError(
            "adapt: the [[identify]] entry that steers the run can have neither runs nor exclude "
            "nor period, where or transform; put one without them first"
        )
    moved, guarded = [plant.inputs[n] for n in inputs], [plant.outputs[n] for n in outputs]
    trips = np.array([(spec.trip_low, spec.trip_high) for spec in guarded], dtype=float).T
    adaptive = AdaptivePlan(
        settings,
        interval_s,
        entry,
        np.array([spec.max_rate_per_s or math.inf for spec in moved]) * interval_s,
        np.array([(spec.min, spec.max) for spec in moved]).T,
        np.where(np.isnan(trips), [[-math.inf], [math.inf]], trips),
        np.array([moves.base_level for moves in settings.inputs.values()]),
        np.array([(moves.low, moves.high) for moves in settings.inputs.values()]).T,
    )
    if not settings.budget / interval_s <= MAX_TICKS:
        raise InputError(
            Message(
                "{}: it holds more than {:,} samples; shorten it or lengthen the sample time",
                _BUDGET,
                MAX_TICKS,
            )
        )
    if adaptive.ticks < (needed := 2 * (WATCH + _FIRST_HOLD * 2 ** len(inputs).bit_length())):
        raise InputError(
            Message(
                "{}: {} leaves no time to adapt; allow at least {}, or shorten the sample time",
                _BUDGET,
                format_duration(settings.budget),
                format_duration(needed * interval_s),
            )
        )
    return adaptive


def _default_fit(settings: Adapt) -> dict[str, Any]:
    """Moves along one direction suit a model of all outputs at once, and confound the others."""
    return BY_DIRECTION if min(len(settings.inputs), len(settings.outputs)) > 1 else {}


def _check_signals(settings: Adapt, plant: Plant) -> None:
    for name, moves in settings.inputs.items():
        if name not in plant.inputs:
            raise InputError(f"adapt.inputs: {unknown('input', name, plant.inputs)}")
        spec = plant.inputs[name]
        if not moves.relative:
            check_levels(name, spec, moves.low, moves.high)
        elif not (move := max(-moves.low, moves.high)) <= spec.max - spec.min:
            raise InputError(
                f"a move of {move:g} is more than all of {name}'s range, {spec.min:g} to "
                f"{spec.max:g}; give it in {spec.unit or 'the unit of the plant file'}"
            )
    for name, band in settings.outputs.items():
        if name not in plant.outputs:
            raise InputError(f"adapt.outputs: {unknown('output', name, plant.outputs)}")
        low, high = plant.outputs[name].trip_low, plant.outputs[name].trip_high
        for limit, end, side in ((low, band.low, -1), (high, band.high, 1)):
            if not (limit is None or end is None or band.relative or side * end < side * limit):
                raise InputError(
                    f"adapt.outputs.{name}: the band reaches the trip limit of {limit:g}, so the "
                    "run would steer into a trip; narrow it"
                )
