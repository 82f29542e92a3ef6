"""One thing that a run sets: where it is wanted, what was sent, and whether that has arrived."""

import math

from bumptest_common.durations import format_duration
from bumptest_common.errors import BumptestError
from bumptest_common.words import counted
from daq.driver import BusyError, DeviceError, LinkError, Reading
from daq.plant import Plant
from daq.trace import WITHHELD
from experiments.engine.states import TripError
from experiments.specification.limits import (
    RATE_SLACK,
    amount,
    near,
    nearer,
    outside_limits,
    travel_s,
)

SHORTEST_RETRY_S = 0.2
"""A device that is busy or out of reach is not asked again sooner."""


class Setting:
    """A take-over step. `Actuator` adds what an input has."""

    unit = ""
    kind = "mode"

    def __init__(self, plant: Plant, name: str, level: float = math.nan) -> None:
        self._plant = plant
        self.name = self.target = name
        self.level = level
        """The last level that was confirmed, before rounding to the register."""
        self.commanded = level
        """The last value sent, as its register holds it."""
        self.wanted: float | None = None
        self.pending: float | None = None
        """A level that was sent and has not been confirmed."""
        self.passing = False
        """`wanted` is a step of a ramp, which goes on."""
        self._ramping = False
        """So was `level`."""
        self.attempts = 0
        self.sent_s = -math.inf
        self.due_s = math.inf
        """When `wanted` is sent, or sent again."""
        self._shows_within_s = plant.safety.readback_wait_s
        self._ignored = 0
        self._first_sent_s = 0.0
        self._refusal = ""

    def at(self, level: float) -> bool:
        return self.pending is None and self.level == level

    def value_of(self, level: float) -> float:
        return level

    def aim(self, level: float, now_s: float, *, passing: bool = False) -> None:
        """Take `level` as the next one, unless a write is still being tried.

        Were that one given up, a schedule that comes back to the old level would hide a device
        that ignores every write.
        """
        if self.pending is not None:
            if self.due_s == math.inf:
                self.wanted, self.due_s, self.passing = level, now_s, passing
        elif self.level != level and self.value_of(level) != self.commanded:
            self.wanted, self.due_s, self.attempts, self._ignored = level, now_s, 0, 0
            self.passing = passing
        else:
            self.level = level

    def sent(self, now_s: float, error: DeviceError | None) -> None:
        assert self.wanted is not None
        self.pending, self.commanded = self.wanted, self.value_of(self.wanted)
        self._first_sent_s = self._first_sent_s if self.attempts else now_s
        self.attempts += 1
        self._refusal = f" ({error})" if error else ""
        wait_s = self._plant.safety.readback_wait_s if error else self._shows_within_s
        if isinstance(error, BusyError | LinkError):
            wait_s = max(wait_s, SHORTEST_RETRY_S)
        else:
            self._ignored += 1
        self.sent_s, self.due_s = now_s, now_s + wait_s

    def confirm(self) -> None:
        assert self.pending is not None
        self.level, self._ramping = self.pending, self.passing
        self.drop()

    @property
    def stalled(self) -> bool:
        """True if the device has followed a ramp so far, and takes its next step to no effect."""
        spent = self._ignored >= self._plant.safety.write_attempts
        return self._ramping and spent and not self._refusal

    def send_again(self, now_s: float) -> None:
        """The level that was confirmed is no longer there."""
        self.pending = self.wanted = self.level
        self.due_s, self._first_sent_s, self._ignored = now_s, now_s, 0

    def drop(self) -> None:
        self.pending = self.wanted = None
        self.due_s = math.inf

    def check_patience(self, reading: Reading | None, now_s: float) -> None:
        """Before a retry, trip if the device has had its attempts, or if busy, the grace time."""
        # A step that cannot be read may be an unlock code.
        safety, sent = (
            self._plant.safety,
            amount(self.commanded, self.unit) if reading else WITHHELD,
        )
        if self._ignored >= safety.write_attempts:
            state = f"still reads {reading.value:.7g}" if reading else "was not acknowledged"
            writes = counted(self.attempts, "write")
            raise TripError(f"{self.name} {state} after {writes} of {sent}{self._refusal}")
        overdue = not now_s - self._first_sent_s < safety.grace_s
        if overdue and self.attempts >= safety.write_attempts:
            raise TripError(
                f"{self.name} could not be set to {sent} within the grace time{self._refusal}"
            )


class Actuator(Setting):
    """An input, with its limits and a position that follows its command."""

    kind = "write"

    def __init__(
        self, plant: Plant, name: str, as_found: float, *, apart: bool, only_position: bool
    ) -> None:
        self.apart = apart
        """The position and the command are read apart."""
        self.spec = plant.inputs[name]
        # A found value at a limit can read up to a tolerance beyond it.
        self.as_found = min(max(as_found, self.spec.min), self.spec.max)
        super().__init__(plant, name, self.as_found)
        self.unit = self.spec.unit
        if only_position:
            self._shows_within_s = travel_s(plant.safety) / plant.safety.write_attempts
        self.commanded = plant.rounded(name, self.as_found)
        self._astray: tuple[float, float] | None = None
        """Since when the position has been away from the command, and where it was then."""

    @property
    def arrived(self) -> bool:
        return self.pending is None and self._astray is None

    def value_of(self, level: float) -> float:
        if problem := outside_limits(self.name, self.spec, level):
            raise BumptestError(f"refused to write: {problem}")
        return self._plant.rounded(self.name, level)

    def next_level(self, target: float, elapsed_s: float, now_s: float) -> float:
        """Go as far towards `target` as the rate limit allows in `elapsed_s`."""
        rate, distance = self.spec.max_rate_per_s, target - self.level
        if self.attempts > 1:
            # The last move was made later than planned.
            elapsed_s = min(elapsed_s, now_s - self.sent_s)
        if rate is None or abs(distance) <= rate * elapsed_s * RATE_SLACK:
            return target
        return self.level + math.copysign(rate * elapsed_s, distance)

    def stop_at(self, level: float) -> None:
        """The device has clamped the last write at `level`."""
        self.level = self.commanded = min(max(level, self.spec.min), self.spec.max)
        self._ramping = False
        self.drop()

    def follow(self, position: Reading, command: float, now_s: float) -> None:
        """Trip if the position stays away from its command, and makes no way towards it."""
        if not position.good:
            return
        if near(position.value, command, self.spec.tolerance):
            self._astray = None
            return
        since_s, was = self._astray = self._astray or (now_s, position.value)
        moved = self.sent_s > since_s and not near(position.value, was, self.spec.tolerance)
        if moved or nearer(position.value, was, command, self.spec.tolerance):
            self._astray = now_s, position.value
        elif now_s - since_s > (limit_s := travel_s(self._plant.safety)) and self.pending is None:
            raise TripError(
                f"{self.name} reads {amount(position.value, self.unit)}, and has not followed its "
                f"command of {command:.7g} within {format_duration(limit_s)}",
                self.name,
                position.value,
            )
