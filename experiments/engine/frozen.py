"""A frozen (flatlined) sensor: a reading that stands still far longer than its noise allows.

Each output is judged by its own past in the run. It is checked only once it has shown noise: sharp
reversals, of two counts or more, and more zigzags than the inputs' moves can account for. A coarse
sensor that flickers by one count never does, nor does a noise-free twin. The limit is then a
multiple of the longest that it has ever held a value, so an analyser's cycle sets its own.
"""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from bumptest_common.durations import format_duration
from daq.driver import Reading
from daq.plant import Plant
from experiments.specification.limits import amount, guarded_outputs, near

HOLDS = 10
"""Frozen is this many times the longest hold, and at least this many readings."""
WINDOW, REVERSALS = 24, 6
"""Noise is this many sharp reversals among the latest changes. White noise gives two in three."""
RESTS = (0.0, 100.0)
"""A low-flow cut-off and a controller's output stand still at these ends of their ranges."""
_REST_SLACK = 1e-6
"""A filtered flow only nears zero."""
_LEAP = 10
_TWO_COUNTS = 1.5
_ZIGZAGS_A_MOVE = 2
"""A zigzag is two reversals in a row. An inverse response can make this many of one move."""


class _Change(NamedTuple):
    step: float
    at_s: float
    moves: int
    reversal: bool


class FrozenCheck:
    """One signal. Times need not be evenly spaced.

    A dead transmitter also reads 0 or 100. So one that `guards` the plant rests there only if it
    has not come by a leap, far beyond its latest changes.
    """

    def __init__(self, *, guards: bool = False) -> None:
        self._guards, self._leapt = guards, False
        self._value = math.nan
        self._since_s = self._seen_s = self._longest_s = 0.0
        self._readings = self._zigzags = self._moves = 0
        self._moved_s = self._longest_rest_s = 0.0
        """Since it last changed: when the inputs last moved, and the longest that they rested."""
        self._count = math.inf
        """The smallest change so far: the sensor's resolution or deadband, or more."""
        self._low, self._high = math.inf, -math.inf
        self._changes: deque[_Change] = deque(maxlen=WINDOW)
        self._has_own_noise = self._frozen = False
        self._noise = 0
        """The most reversals that a window has held since it had noise of its own."""

    def frozen_for(self, value: float, now_s: float, moves: int) -> float | None:
        """Take a good reading. `moves` counts the times that the plant's inputs have moved."""
        if value != self._value:
            self._change(value, now_s, moves)
            return None
        self._readings += 1
        self._seen_s, still_s = now_s, now_s - self._since_s
        self._longest_rest_s = max(self._longest_rest_s, now_s - self._moved_s)
        if moves != self._moves:
            self._moves, self._moved_s = moves, now_s
        if not self._frozen and self._readings >= HOLDS and still_s > HOLDS * self._longest_s:
            self._frozen = not self._rests and self._is_implausible(still_s, moves)
        return still_s if self._frozen else None

    @property
    def suspect(self) -> bool:
        """True if it is noisy and has outlasted its longest hold, but may yet move."""
        still_s = self._seen_s - self._since_s
        if not (self._readings and self._noise) or self._rests:
            return False
        return still_s > self._longest_s + self._cycle_s

    @property
    def _rests(self) -> bool:
        slack = _REST_SLACK * (self._high - self._low)
        return not (self._guards and self._leapt) and all(
            any(near(self._value, end, slack) for end in ends)
            for ends in (RESTS, (self._low, self._high))
        )

    def _change(self, value: float, now_s: float, moves: int) -> None:
        if not math.isnan(step := value - self._value):
            if not (self._frozen or self._rests):
                self._longest_s = max(self._longest_s, self._seen_s - self._since_s)
            self._count = min(self._count, abs(step))
            last = self._changes[-1].step if self._changes else 0.0
            sharp = step * last < 0 and max(abs(step), abs(last)) > _TWO_COUNTS * self._count
            usual = max((abs(change.step) for change in self._changes), default=math.inf)
            self._leapt = abs(step) > _LEAP * usual or (self._leapt and not sharp)
            self._zigzags += sharp and self._changes[-1].reversal
            self._changes.append(_Change(step, now_s, moves, sharp))
            self._has_own_noise |= self._zigzags > _ZIGZAGS_A_MOVE * moves
            if sharp and self._has_own_noise and self._noise < REVERSALS:
                self._noise = min(max(self._noise, self._latest_reversals), REVERSALS)
        self._low, self._high = min(self._low, value), max(self._high, value)
        self._value, self._since_s, self._seen_s = value, now_s, now_s
        self._readings, self._frozen = 0, False
        self._moves, self._moved_s, self._longest_rest_s = moves, now_s, 0.0

    @property
    def _latest_reversals(self) -> int:
        return sum(change.reversal for change in self._changes)

    @property
    def _cycle_s(self) -> float:
        return median(later.at_s - earlier.at_s for earlier, later in pairwise(self._changes))

    def _is_implausible(self, still_s: float, moves: int) -> bool:
        if self._noise:
            # The less noise it has shown, the longer it must stand.
            return still_s * self._noise > HOLDS * REVERSALS * max(self._longest_s, self._cycle_s)
        if not (self._latest_reversals >= REVERSALS and still_s > HOLDS * self._cycle_s):
            return False
        # The inputs move as often as it is read, so its jitter may be their doing. It is frozen
        # only if they have kept that up, and it has stopped answering them.
        first, last = self._changes[0], self._changes[-1]
        pace = (last.moves - first.moves) / (last.at_s - first.at_s or math.inf)
        kept_up = self._longest_rest_s < HOLDS * self._cycle_s
        return kept_up and moves - last.moves >= max(pace * still_s / 2, REVERSALS)


class FrozenOutputs:
    """Turns the readings of a plant's frozen outputs into bad ones."""

    def __init__(self, plant: Plant, *, only_logs: bool) -> None:
        self._plant = plant
        guarded = guarded_outputs(plant)
        self._checks = {
            name: FrozenCheck(guards=name in guarded) for name in _checked(plant, only_logs)
        }

    def screen(
        self, readings: Mapping[str, Reading], now_s: float, moves: int
    ) -> dict[str, Reading]:
        screened = dict(readings)
        for name, reading in readings.items():
            check = self._checks.get(name) if reading.good else None
            if check and (still_s := check.frozen_for(reading.value, now_s, moves)):
                screened[name] = Reading(problem=self._problem(name, reading.value, still_s))
        return screened

    def any_suspect(self, names: Iterable[str]) -> bool:
        return any(self._checks[name].suspect for name in names if name in self._checks)

    def _problem(self, name: str, value: float, still_s: float) -> str:
        return (
            f"it has been frozen at {amount(value, self._plant.outputs[name].unit)} for "
            f"{format_duration(still_s)}, far longer than its noise allows"
        )


def _checked(plant: Plant, only_logs: bool) -> Iterable[str]:
    """An output's own `frozen_after` takes the place of this check.

    A run that only logs may well see a loop go to manual, so it checks only what guards it.
    """
    for name in guarded_outputs(plant) if only_logs else plant.outputs:
        if plant.outputs[name].frozen_check and plant.outputs[name].frozen_after_s is None:
            yield name
