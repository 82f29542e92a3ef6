"""The plant under guard. All waiting, reading and writing of a run goes through here."""

import math
from collections.abc import Callable, Mapping, Sequence

from bumptest_common.words import counted
from daq.clock import Clock
from daq.driver import DeviceError, Driver, Reading
from daq.plant import HEARTBEAT, Plant
from experiments.engine.actuator import Actuator
from experiments.engine.control import Control, Log
from experiments.engine.guards import Guards
from experiments.engine.limits import amount
from experiments.engine.states import TripError

Readings = dict[str, Reading]

READBACK_POLLS = 5
# Sums of guard intervals miss a tick's deadline by rounding alone.
_SAME_TIME_S = 1e-6


class Watch:
    """Keeps the guards and the heartbeat going, whatever the run is waiting for."""

    def __init__(
        self,
        plant: Plant,
        owned: Sequence[str],
        driver: Driver,
        clock: Clock,
        log: Log,
        control: Control,
    ) -> None:
        self._plant = plant
        self._safety = plant.safety
        self._driver = driver
        self._clock = clock
        self._log = log
        self._wake = control.wake
        self.guards = Guards(plant, owned, self.note)
        self.actuators: dict[str, Actuator] = {}
        self.origin_s: float | None = None
        """The deadline of tick 0."""
        self.latest: Readings = {}
        self._reached_s = -math.inf
        self._next_look_s = self.now()
        self._look_took_s = 0.0
        self._next_beat_s = math.inf if self._safety.heartbeat is None else self.now()
        self._beats = 0
        self._beat_failing_since_s: float | None = None

    def now(self) -> float:
        # A served twin's clock is rounded, and may read just short of a deadline that it met.
        return max(self._clock.now(), self._reached_s)

    def note(
        self, kind: str, message: str, signal: str | None = None, value: float | None = None
    ) -> None:
        time_s = None if self.origin_s is None else self.now() - self.origin_s
        self._log.event(kind, message, time_s, signal, value)

    def look(self, names: Sequence[str] | None = None) -> Readings:
        """Read `names`, which hold the vital signals, and raise `TripError` if they say so."""
        start_s = self.now()
        self.latest = readings = self._driver.read(names or self.guards.vital)
        self._look_took_s = self.now() - start_s
        self._next_look_s = start_s + self._safety.guard_interval_s
        self.guards.check(readings, start_s)
        for name, actuator in self.actuators.items():
            actuator.observe(readings[name])
        return readings

    def wait_until(self, deadline_s: float, attend: Callable[[], None] = lambda: None) -> None:
        """Wait under guard, calling `attend` whenever a request may have come.

        The caller looks at the plant next, so a look that would make it late is left out.
        """
        while True:
            self._wake.clear()
            attend()
            if self.now() >= self._next_beat_s:
                self._beat()
            margin_s = min(1.5 * self._look_took_s, self._safety.guard_interval_s) + _SAME_TIME_S
            look_s = self._next_look_s if self._next_look_s < deadline_s - margin_s else math.inf
            until_s = min(deadline_s, look_s, self._next_beat_s)
            self._clock.wait_until(until_s, self._wake)
            if not self._wake.is_set():
                self._reached_s = max(self._reached_s, until_s)
            if self.now() >= deadline_s:
                attend()
                return
            if self.now() >= look_s:
                self.look()

    def _beat(self) -> None:
        heartbeat, now_s = self._safety.heartbeat, self.now()
        assert heartbeat is not None
        self._next_beat_s = now_s + heartbeat.period_s
        self._beats += 1
        try:
            self._driver.write(HEARTBEAT, self._beats % heartbeat.modulus)
        except DeviceError as error:
            if self._beat_failing_since_s is None:
                self._beat_failing_since_s = now_s
                self.note("bad", f"the heartbeat was not written: {error}")
            if not now_s - self._beat_failing_since_s < self._safety.grace_s:
                raise TripError(
                    f"the heartbeat failed for longer than the grace time: {error}"
                ) from None
        else:
            if self._beat_failing_since_s is not None:
                self.note("good", "the heartbeat is being written again")
            self._beat_failing_since_s = None

    def move(self, targets: Mapping[str, float], elapsed_s: float) -> int:
        """Move towards `targets` within the rate limits, and read back. Call it after a look.

        Returns the number of attempts. A write that reads back wrong every time trips. One that
        cannot be read back stays pending, for the grace time.
        """
        if self.guards.blind:
            return 0
        moving = [
            actuator
            for name, target in targets.items()
            if (actuator := self.actuators[name]).aim(actuator.next_level(target, elapsed_s))
        ]
        attempts, start_s = 0, self.now()
        refusals: dict[str, str] = {}
        while moving and attempts < self._safety.write_attempts and not self.guards.blind:
            attempts += 1
            for actuator in moving:
                refusals[actuator.name] = self._write(actuator, attempts)
            moving = self._read_back(moving)
        for actuator in moving:
            self._give_up(actuator, refusals[actuator.name], attempts, start_s)
        return attempts

    def _write(self, actuator: Actuator, attempt: int) -> str:
        """Send the pending level, and return the device's objection if it made one."""
        name, value, refusal = actuator.name, actuator.commanded, ""
        try:
            self._driver.write(name, value)
        except DeviceError as error:
            refusal = f" ({error})"
        kind, again = ("write", "") if attempt == 1 else ("retry", f", attempt {attempt}")
        failed = f" was not acknowledged{refusal}" if refusal else ""
        self.note(kind, f"{name} = {amount(value, actuator.spec.unit)}{again}{failed}", name, value)
        return refusal

    def _read_back(self, moving: list[Actuator]) -> list[Actuator]:
        """Give the inputs their time to answer, and return those that have not."""
        start_s, wait_s = self.now(), self._safety.readback_wait_s
        for poll in range(READBACK_POLLS + 1):
            if poll:
                self.wait_until(start_s + wait_s * poll / READBACK_POLLS)
            self.look()
            moving = [actuator for actuator in moving if actuator.pending is not None]
            if not moving or self.now() >= start_s + wait_s:
                break
        return moving

    def _give_up(self, actuator: Actuator, refusal: str, attempts: int, start_s: float) -> None:
        name, reading = actuator.name, self.latest[actuator.name]
        sent = amount(actuator.commanded, actuator.spec.unit)
        if reading.good and attempts == self._safety.write_attempts:
            raise TripError(
                f"{name} still reads {reading.value:.7g} after {counted(attempts, 'write')} "
                f"of {sent}{refusal}"
            )
        if actuator.failing_since_s is None:
            actuator.failing_since_s = start_s
        elif not self.now() - actuator.failing_since_s < self._safety.grace_s:
            raise TripError(f"{name} could not be set to {sent} within the grace time{refusal}")
