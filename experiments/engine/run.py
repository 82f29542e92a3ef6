"""One run from start to end: check, lead in, tick, and leave the plant restored or safe."""

import math
import time
from collections.abc import Callable, Mapping

from bumptest_common.durations import format_duration
from bumptest_common.errors import BumptestError, reason_of
from bumptest_common.words import counted
from daq.clock import Clock
from daq.driver import Driver, Reading
from experiments.adaptive.pilot import Pilot
from experiments.adaptive.thinking import AtOnce, InBackground
from experiments.engine.actuator import Actuator
from experiments.engine.control import Control, Log
from experiments.engine.preflight import objections
from experiments.engine.quality import LATE_FRACTION, Quality
from experiments.engine.safe import make_safe
from experiments.engine.states import (
    TRANSITIONS,
    AbortError,
    Outcome,
    PlantState,
    Status,
    TripError,
)
from experiments.engine.watch import Readings, Watch
from experiments.plan import Plan
from storage.sql import Sample

_LONGEST_IDLE_S = 1.0
_SMALLEST_SLEEP_S = 2.0


class Engine:
    """Runs a plan on an open driver. `arm` is called once, before the first write."""

    def __init__(
        self,
        plan: Plan,
        driver: Driver,
        clock: Clock,
        log: Log,
        control: Control,
        arm: Callable[[], None] = lambda: None,
    ) -> None:
        self._plan = plan
        self._plant = plant = plan.plant
        self._interval_s = plan.experiment.interval
        self._driver = driver
        self._clock = clock
        self._log = log
        self._control = control
        self._arm = arm
        self._watch = Watch(plant, list(plan.levels), driver, clock, log, control)
        self._pilot: Pilot | None = None
        if plan.course is not None:
            thinker = AtOnce() if clock.lockstep else InBackground()
            self._pilot = Pilot(plan.course, plant, thinker, self._watch.note)
        self._names = [*plant.inputs, *plant.outputs]
        self._origin_s = 0.0
        self._tick = 0
        self._segment = 0
        self._date_offset_s = _date_offset_s()
        self._found: dict[str, float] = {}
        self.status = Status.QUEUED
        self.step = 0
        """How much of the schedule is done. Unlike the tick, it stands still in a pause."""

    def run(self) -> Outcome:
        """Never raises: whatever goes wrong, the plant is dealt with and the outcome says how."""
        try:
            outcome = self._test_and_restore()
        except BaseException as error:
            outcome = self._stop(error)
        if self._pilot:
            self._pilot.close()
        self.status = outcome.status
        return outcome

    def _test_and_restore(self) -> Outcome:
        status, reason = Status.COMPLETED, None
        self._start()
        try:
            before = self._lead_in()
            self._ticks(before)
            reason = self._pilot.finish() if self._pilot else None
        except AbortError as abort:
            status, reason = Status.ABORTED, str(abort)
            self._watch.note("abort", reason)
        self._watch.note("restore", "returning the inputs to the values that were found")
        found = {name: actuator.found for name, actuator in self._watch.actuators.items()}
        self._ramp(found, final=True)
        return Outcome(status, reason, PlantState.RESTORED)

    def _stop(self, error: BaseException) -> Outcome:
        reason = reason_of(error)
        if self.status is Status.QUEUED:
            status = Status.ABORTED if isinstance(error, AbortError) else Status.FAILED
            return Outcome(status, reason, PlantState.UNTOUCHED)
        status = Status.TRIPPED if isinstance(error, TripError) else Status.FAILED
        watch = self._watch
        try:
            if isinstance(error, TripError):
                watch.note("trip", reason, error.signal, error.value)
            else:
                watch.note("failure", reason)
        finally:
            out_of_reach = watch.guards.bad_since_s
            problem = make_safe(self._plant, self._driver, self._clock, watch.note, out_of_reach)
        if problem:
            return Outcome(status, f"{reason}; then {problem}", PlantState.NOT_SAFE)
        return Outcome(status, reason, PlantState.SAFE)

    def _become(self, status: Status, **columns: object) -> None:
        if status not in TRANSITIONS[self.status]:
            raise BumptestError(f"a {self.status} run cannot become {status}")
        self.status = status
        self._log.change(status=status, **columns)

    def _start(self) -> None:
        plan = self._plan
        readings = self._driver.read(self._names)
        if not all(reading.good for reading in readings.values()):
            # A device that has just been switched on may garble its first reply.
            readings = self._driver.read(self._names)
        for _, objection in objections(self._plant, readings, plan.levels, plan.identified):
            raise BumptestError(objection)
        self._found = {name: readings[name].value for name in plan.levels}
        for name, found in self._found.items():
            self._watch.actuators[name] = Actuator(self._plant, name, found)
        if self._control.abort_reason is not None:
            raise AbortError(self._control.abort_reason)
        self._arm()
        self._become(
            Status.RUNNING, plant_state=PlantState.IN_TEST, details=self._details(before={})
        )
        found_text = ", ".join(f"{name} = {value:.7g}" for name, value in self._found.items())
        self._watch.note("start", f"found {found_text or 'the plant ready; no input will move'}")

    def _details(self, before: Mapping[str, float]) -> dict[str, object]:
        return {"warnings": list(self._plan.warnings), "found": self._found, "before": before}

    def _attend(self) -> None:
        """Act on the operator's requests, and stop if samples have nowhere to go."""
        if (problem := self._log.problem) is not None:
            raise BumptestError(problem)
        if self._control.abort_reason is not None:
            raise AbortError(self._control.abort_reason)
        pause = self._control.pause
        if pause and self.status is Status.RUNNING:
            self._become(Status.PAUSED)
            self._watch.note("pause", "an operator paused the run; the inputs stay where they are")
        elif not pause and self.status is Status.PAUSED:
            self._become(Status.RUNNING)
            self._segment += self._tick > 0
            self._watch.note("resume", "an operator resumed the run")

    def _wait_until(self, deadline_s: float) -> None:
        if self.status is Status.PAUSED and self._clock.lockstep:
            self._control.idle(max(0, min(deadline_s - self._watch.now(), _LONGEST_IDLE_S)))
        self._watch.wait_until(deadline_s, self._attend)

    def _lead_in(self) -> dict[str, float]:
        """Get ready for tick 0. Return the levels that the inputs had held for a while by then."""
        plan, watch, settle_s = self._plan, self._watch, self._plan.experiment.settle
        if settle_s:
            self._ramp(plan.base)
            self._wait_until(watch.now() + settle_s)
        else:
            limited = [n for n in plan.levels if self._plant.inputs[n].max_rate_per_s is not None]
            self._ramp({name: float(plan.levels[name][0]) for name in limited})
        return {
            name: actuator.commanded
            for name, actuator in watch.actuators.items()
            if not actuator.written or settle_s >= self._interval_s
        }

    def _ramp(self, targets: Mapping[str, float], *, final: bool = False) -> None:
        """Reach `targets` within the rate limits. No request interrupts the `final` ramp."""
        watch = self._watch
        step_s = min(self._interval_s, self._plant.safety.guard_interval_s)
        wait_until = watch.wait_until if final else self._wait_until
        elapsed_s = 0.0
        while True:
            wait_until(watch.now() + elapsed_s)
            watch.look()
            if final or self.status is Status.RUNNING:
                watch.move(targets, elapsed_s)
            arrived = all(watch.actuators[name].at(level) for name, level in targets.items())
            if arrived and not watch.guards.blind:
                return
            elapsed_s = step_s

    def _ticks(self, before: Mapping[str, float]) -> None:
        watch, interval_s = self._watch, self._interval_s
        self._log.change(started_at=time.time(), details=self._details(before))
        watch.origin_s = self._origin_s = watch.now()
        if pilot := self._pilot:
            pilot.start(before)
        while self.step < self._plan.ticks and not (pilot and pilot.verdict):
            deadline_s = self._origin_s + self._tick * interval_s
            earlier = self._oversample(deadline_s) if self._tick else None
            self._wait_until(deadline_s)
            if watch.now() < deadline_s + interval_s:
                self._take_tick(deadline_s, earlier)
            else:
                self._lose_ticks()
            if pilot and self.status is Status.RUNNING:
                pilot.steer()
            if self._clock.lockstep:
                # The plant stands still meanwhile, so this delays no guard.
                self._log.catch_up()
        self._wait_until(self._origin_s + self._tick * interval_s)
        while self.status is Status.PAUSED:
            watch.look()
            self._wait_until(watch.now() + self._plant.safety.guard_interval_s)

    def _oversample(self, deadline_s: float) -> list[Readings]:
        """Take the readings that are averaged with the tick's own, evenly spaced before it."""
        count = self._plan.experiment.oversample
        spacing_s = self._interval_s / count
        taken = []
        for early in range(count - 1, 0, -1):
            self._wait_until(due_s := deadline_s - early * spacing_s)
            if self._watch.now() < due_s + spacing_s / 2:
                taken.append(self._watch.look(self._names))
        return taken

    def _take_tick(self, deadline_s: float, earlier: list[Readings] | None) -> None:
        watch, actual_s = self._watch, self._watch.now()
        if not self._clock.lockstep:
            self._notice_sleep()
        late = actual_s - deadline_s > LATE_FRACTION * self._interval_s
        quality = Quality.LATE if late else Quality.GOOD
        readings: Readings = {}
        watch.latest = {}
        try:
            readings = watch.look(self._names)
            quality |= Quality.PAUSED if self.status is Status.PAUSED else self._move()
        except BaseException:
            quality |= Quality.TRIPPED
            raise
        finally:
            # The row that tripped the run is the one that its operator will want most.
            readings = readings or watch.latest
            values = {name: _value(readings.get(name)) for name in self._names}
            values |= {name: _value(watch.latest.get(name)) for name in watch.actuators}
            if earlier is not None and self._plan.experiment.oversample > 1:
                quality |= self._average(values, earlier)
            if any(map(math.isnan, values.values())):
                quality |= Quality.BAD
            self._record(actual_s - self._origin_s, quality, list(values.values()))

    def _notice_sleep(self) -> None:
        """The monotonic clock can stand still while the computer sleeps, but the plant does not."""
        before_s, self._date_offset_s = self._date_offset_s, _date_offset_s()
        jump_s = self._date_offset_s - before_s
        if self._tick and jump_s > max(self._interval_s / 2, _SMALLEST_SLEEP_S):
            self._segment += 1
            self._watch.note(
                "clock",
                f"the computer slept, or its date was put forward, by {format_duration(jump_s)}; "
                "a new segment starts",
            )

    def _move(self) -> Quality:
        targets = {name: float(levels[self.step]) for name, levels in self._plan.levels.items()}
        if self._pilot:
            present = {name: own.position for name, own in self._watch.actuators.items()}
            targets |= self._pilot.targets(present)
        attempts = self._watch.move(targets, self._interval_s)
        quality = Quality.RETRIED if attempts > 1 else Quality.GOOD
        if not all(self._watch.actuators[name].at(level) for name, level in targets.items()):
            quality |= Quality.HELD
        return quality

    def _average(self, values: dict[str, float], earlier: list[Readings]) -> Quality:
        """Replace each output by its mean. With half its readings or fewer, it has no value."""
        count, quality = self._plan.experiment.oversample, Quality.GOOD
        for name in self._plant.outputs:
            taken = [*(_value(readings[name]) for readings in earlier), values[name]]
            good = [value for value in taken if not math.isnan(value)]
            values[name] = sum(good) / len(good) if 2 * len(good) > count else math.nan
            if len(good) < count:
                quality = Quality.PARTIAL
        return quality

    def _lose_ticks(self) -> None:
        """Record every tick whose interval has passed. The schedule goes on as if they had not."""
        first, now_s = self._tick, self._watch.now()
        quality = Quality.LOST | (Quality.PAUSED if self.status is Status.PAUSED else Quality.GOOD)
        while self._tick == first or (
            self.step < self._plan.ticks
            and now_s >= self._origin_s + (self._tick + 1) * self._interval_s
        ):
            self._record(None, quality, [math.nan] * len(self._names))
        count = self._tick - first
        self._watch.note("lost", f"lost {counted(count, 'tick')} from tick {first} on")

    def _record(self, actual_s: float | None, quality: Quality, measured: list[float]) -> None:
        actuators = self._watch.actuators
        commanded = [
            actuators[name].commanded if name in actuators else math.nan
            for name in self._plant.inputs
        ]
        tick, scheduled_s = self._tick, self._tick * self._interval_s
        row = Sample(tick, scheduled_s, actual_s, self._segment, int(quality), measured, commanded)
        self._log.sample(row)
        if self._pilot:
            self._pilot.observe(row)
        self._tick += 1
        self.step += self.status is not Status.PAUSED


def _date_offset_s() -> float:
    return time.time() - time.monotonic()


def _value(reading: Reading | None) -> float:
    return reading.value if reading is not None and reading.good else math.nan
