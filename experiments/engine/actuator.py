"""One input that a run sets: where it was sent, and what its read-back may show."""

import math

from bumptest_common.errors import BumptestError
from daq.driver import Reading
from daq.plant import Plant
from experiments.engine.limits import amount, outside_limits, reads_between
from experiments.engine.states import TripError

RATE_SLACK = 1 + 1e-9
"""Lets through a move of exactly the rate limit, whatever floating point makes of it."""


class Actuator:
    def __init__(self, plant: Plant, name: str, found: float) -> None:
        self._plant = plant
        self.name = name
        self.spec = plant.inputs[name]
        # A found value at a limit can read up to a tolerance beyond it.
        self.found = min(max(found, self.spec.min), self.spec.max)
        self.position = self.found
        """The last level that was read back, before rounding to the register."""
        self.commanded = plant.rounded(name, self.found)
        """The last value sent, as its register holds it."""
        self.pending: float | None = None
        """A level that was sent and has not been read back."""
        self.failing_since_s: float | None = None
        self.written = False
        self._band = min(found, self.commanded), max(found, self.commanded)

    def at(self, level: float) -> bool:
        return self.pending is None and self.position == level

    def next_level(self, target: float, elapsed_s: float) -> float:
        """Go as far towards `target` as the rate limit allows in `elapsed_s`."""
        rate, distance = self.spec.max_rate_per_s, target - self.position
        if rate is None or abs(distance) <= rate * elapsed_s * RATE_SLACK:
            return target
        return self.position + math.copysign(rate * elapsed_s, distance)

    def aim(self, level: float) -> bool:
        """Take `level` as the next one, and say whether that needs a write."""
        if self.at(level):
            return False
        if problem := outside_limits(self.name, self.spec, level):
            raise BumptestError(f"refused to write: {problem}")
        value = self._plant.rounded(self.name, level)
        if self.pending is None and value == self.commanded:
            self.position = level
            return False
        self.pending, self.commanded, self.written = level, value, True
        # Until the read-back agrees, the write may or may not have landed, or be on its way.
        self._band = min(self._band[0], value), max(self._band[1], value)
        return True

    def observe(self, reading: Reading) -> None:
        """Confirm a pending write, or trip if someone else has moved the input."""
        if not reading.good:
            return
        if self.pending is not None and reads_between(
            self.spec, reading, self.commanded, self.commanded
        ):
            self.position, self.pending, self.failing_since_s = self.pending, None, None
            self._band = self.commanded, self.commanded
        elif not reads_between(self.spec, reading, *self._band):
            raise TripError(
                f"{self.name} reads {amount(reading.value, self.spec.unit)} where the test set "
                f"{self.commanded:.7g}; something else has moved it",
                self.name,
                reading.value,
            )
