"""One run from start to end: check, lead in, tick, and leave the plant restored or safe."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from bumptest_common.durations import format_duration
from bumptest_common.errors import BumptestError, reason_of
from bumptest_common.schema import Document
from bumptest_common.words import counted
from daq.clock import Clock, date_offset_s
from daq.driver import Driver, Reading
from experiments.engine.adaptive.interim import Steering
from experiments.engine.adaptive.refit_executor import BackgroundRefitExecutor, RefitExecutor
from experiments.engine.adaptive.sequencer import Sequencer
from experiments.engine.control import Control, Log
from experiments.engine.handover import Handover
from experiments.engine.ownership import Ownership
from experiments.engine.quality import LATE_FRACTION, Quality
from experiments.engine.standing import LeftSignal, last_look, standing
from experiments.engine.states import (
    AS_FOUND,
    TRANSITIONS,
    AbortError,
    Outcome,
    PlantState,
    ReleaseError,
    SkipError,
    Status,
    TripError,
)
from experiments.engine.steady import Window
from experiments.engine.supervisor import Readings, Supervisor
from experiments.engine.write_gate import Ledger, WriteGate
from experiments.specification.limits import travel_s
from experiments.specification.plan import Plan
from experiments.specification.preview import away_from_operating_point
from experiments.specification.survey import Survey, survey
from storage.sql import Sample

ROW_PATIENCE = 0.4
"""The share of an interval for which a row waits for its inputs to arrive."""
_LONGEST_IDLE_S = 1.0
_FIT_POLL_S = 0.05
_SMALLEST_JUMP_S = 2.0

_logger = logging.getLogger("bumptest.engine")


class Engine:
    """Runs a plan on an open driver. `arm` is called once, before the first write.

    `let_go` is told that the plant has been dealt with, where the run then waits for a last fit.
    """

    _supervisor: Supervisor
    _handover: Handover

    def __init__(
        self,
        plan: Plan,
        driver: Driver,
        clock: Clock,
        log: Log,
        control: Control,
        arm: Callable[[], Ledger | None] = lambda: None,
        let_go: Callable[[Outcome], None] = lambda _: None,
    ) -> None:
        self._plan = plan
        self._plant = plant = plan.plant
        self._interval_s = plan.experiment.interval
        self._driver = driver
        self._clock = clock
        self._log = log
        self._control = control
        self._arm = arm
        self._let_go = let_go
        self._sequencer: Sequencer | None = None
        self.steering: Steering | None = None
        """How an adaptive run stands."""
        self._names = [*plant.inputs, *plant.outputs]
        self._logged: list[str] = []
        self._origin_s = math.nan
        """The deadline of tick 0."""
        self._tick = 0
        self._segment = 0
        self._date_offset_s = math.nan
        self._date_jumps: list[Document] = []
        self._details: Document = {}
        self.status = Status.QUEUED
        self._ownership: Ownership | None = None
        self._began = False
        self.step = 0
        """How much of the schedule is done. Unlike the tick, it stands still in a pause."""

    def run(self) -> Outcome:
        """Never raises: whatever goes wrong, the plant is dealt with and the outcome says how."""
        try:
            outcome = self._test_and_restore()
        except BaseException as error:
            outcome = self._stop(error)
            if not isinstance(error, BumptestError):
                _logger.error("a run on %s failed", self._plant.name, exc_info=error)
        if self._sequencer:
            try:
                outcome = self._judged(self._sequencer, outcome)
            except Exception:
                _logger.exception("a run on %s was left with no verdict", self._plant.name)
            self._sequencer.close()
        self.status = outcome.status
        return outcome

    def disturbed(self, outcome: Outcome) -> bool:
        """False after an undisturbed return, and after a start that was refused or skipped."""
        if self._control.ending:
            return True
        returned = outcome.status is Status.COMPLETED and outcome.plant_state in AS_FOUND
        return self._began and not (returned and not self._supervisor.clamps)

    def standing(self) -> list[LeftSignal]:
        """Read where each input and mode has been left."""
        if (ownership := self._ownership) is None:
            return []
        return standing(self._plant, ownership, last_look(self._driver, ownership))

    def _judged(self, sequencer: Sequencer, outcome: Outcome) -> Outcome:
        """Add the verdict on a spent budget. The plant is not kept waiting for it."""
        if sequencer.verdict or outcome.status is not Status.COMPLETED:
            return outcome
        self._let_go(outcome)
        verdict = sequencer.finish(self._await_fit)
        return outcome._replace(reason="; ".join(filter(None, (verdict, outcome.reason))))

    def _await_fit(self) -> bool:
        control = self._control
        control.wake.clear()
        control.idle(_FIT_POLL_S)
        return control.ending is None

    def _note(
        self, kind: str, message: str, signal: str | None = None, value: float | None = None
    ) -> None:
        time_s = None if math.isnan(self._origin_s) else self._supervisor.now() - self._origin_s
        self._log.event(kind, message, time_s, signal, value)
        _logger.info("%s: %s: %s", self._plant.name, kind, message)

    def _test_and_restore(self) -> Outcome:
        status, reason = Status.COMPLETED, None
        self._start()
        try:
            self._take_over()
            self._ticks(self._lead_in())
            reason = self._sequencer.verdict if self._sequencer else None
        except (AbortError, ReleaseError) as abort:
            status, reason = Status.ABORTED, str(abort)
            self._note("abort", reason)
        return self._handover.give_back(status, reason)

    def _stop(self, error: BaseException) -> Outcome:
        reason = reason_of(error)
        if self.status is Status.QUEUED:
            status = Status.ABORTED if isinstance(error, AbortError) else Status.FAILED
            return Outcome(status, reason, PlantState.UNTOUCHED)
        with suppress(Exception):
            if isinstance(error, TripError):
                self._note("trip", reason, error.signal, error.value)
            else:
                self._note("failure", reason)
        return self._handover.stop(error)

    def _become(self, status: Status, **columns: object) -> None:
        if status not in TRANSITIONS[self.status]:
            raise BumptestError(f"a {self.status} run cannot become {status}")
        self.status = status
        self._log.change(status=status, **columns)

    def _start(self) -> None:
        plan, as_found = self._plan, self._survey()
        values = {name: each.value for name, each in as_found.readings.items() if each.good}
        for why in away_from_operating_point(plan.experiment, values | as_found.commands):
            self._detail(skipped=True)
            raise SkipError(f"skipped: {why}")
        for _, objection in as_found.objections(plan.levels, plan.needed):
            raise BumptestError(objection)
        plan.starting_at(as_found.commands)
        self._heed_abort()
        self._ownership = ownership = Ownership.at_start(as_found, plan.levels)
        self._logged = [*self._names, *(command.signal for command in ownership.commands.values())]
        gate = WriteGate(
            self._plant, self._driver, self._clock.now, ownership, self._control, self._arm()
        )
        gate.keep()
        self._supervisor = Supervisor(gate, self._clock, self._control, self._note)
        self._handover = Handover(gate, self._supervisor, self._clock, self._note, self._interval_s)
        state = PlantState.IN_TEST if plan.levels else PlantState.UNTOUCHED
        self._detail(found={name: as_found.commands[name] for name in plan.levels})
        self._become(Status.RUNNING, plant_state=state)
        self._began = True

    def _survey(self) -> Survey:
        """Read everything, once any valve that is still travelling has had its time."""
        plant, clock = self._plant, self._clock
        as_found, until_s = survey(plant, self._driver), clock.now() + travel_s(plant.safety)
        if not all(reading.good for reading in as_found.readings.values()):
            # A device that has just been switched on may garble its first reply.
            as_found = survey(plant, self._driver)
        while any(map(as_found.astray, self._plan.levels)) and clock.now() < until_s:
            self._control.wake.clear()
            self._heed_abort()
            clock.wait_until(clock.now() + plant.safety.guard_interval_s, self._control.wake)
            as_found = survey(plant, self._driver)
        return as_found

    def _take_over(self) -> None:
        self._handover.take(self._attend)
        try:
            # Until its loop was taken over, the plant may have gone on moving an input.
            self._plan = self._plan.starting_at(self._handover.as_found)
        except BumptestError as error:
            raise AbortError(str(error)) from None
        self._detail(found=self._handover.as_found)
        levels = ", ".join(
            f"{name} = {value:.7g}" for name, value in self._handover.as_found.items()
        )
        self._note("start", f"found {levels or 'the plant ready; no input will move'}")

    def _detail(self, **more: object) -> None:
        """Add to the run's details."""
        self._details = self._details | more | {"warnings": list(self._plan.warnings)}
        self._log.change(details=self._details)

    def _heed_abort(self) -> None:
        if why := self._control.ending:
            raise AbortError(why)

    def _attend(self) -> None:
        """Act on the operator's requests, and stop if samples have nowhere to go."""
        if (problem := self._log.problem) is not None:
            raise BumptestError(problem)
        self._heed_abort()
        pause = self._control.pause
        if pause and self.status is Status.RUNNING:
            self._become(Status.PAUSED)
            self._note("pause", "an operator paused the run; the inputs stay where they are")
        elif not pause and self.status is Status.PAUSED:
            self._become(Status.RUNNING)
            self._segment += self._tick > 0
            self._note("resume", "an operator resumed the run")

    def _wait_until(self, deadline_s: float) -> None:
        if self.status is Status.PAUSED and self._clock.lockstep:
            self._control.idle(max(0, min(deadline_s - self._supervisor.now(), _LONGEST_IDLE_S)))
        self._supervisor.wait_until(deadline_s, self._attend)

    def _lead_in(self) -> dict[str, float]:
        """Get ready for tick 0. Return the levels that the inputs had held for a while by then."""
        plan, supervisor, experiment = self._plan, self._supervisor, self._plan.experiment
        limited = [n for n in plan.levels if self._plant.inputs[n].max_rate_per_s is not None]
        first = {name: float(plan.levels[name][0]) for name in limited}
        self._handover.ramp(
            plan.base if plan.rests_first else first,
            self._wait_until,
            lambda: self.status is Status.RUNNING,
        )
        if experiment.settle:
            self._wait_until(supervisor.now() + experiment.settle)
        self._wait_for_steady_state()
        rested = experiment.settle >= self._interval_s or experiment.steady
        return {
            # A fit takes the position, which may lie a tolerance from the command.
            name: supervisor.latest[name].value
            if actuator.apart
            and supervisor.latest[name].good
            and not actuator.at(plan.levels[name][0])
            else actuator.commanded
            for name, actuator in supervisor.actuators.items()
            if rested or not actuator.attempts
        }

    def _wait_for_steady_state(self) -> None:
        if (steady := self._plan.experiment.steady) is None:
            return
        supervisor, window = self._supervisor, Window(steady, self._interval_s)
        self._note("steady", f"waiting up to {format_duration(steady.timeout)} for steady state")
        start_s = due_s = supervisor.now()
        while True:
            window.add(supervisor.look(list(steady.within)))
            waited = format_duration(supervisor.now() - start_s)
            if (unrest := window.unrest()) is None:
                self._note("steady", f"the plant is steady after {waited}")
                return
            if not supervisor.now() - start_s < steady.timeout:
                raise AbortError(f"the plant was not steady after {waited}: {unrest}")
            self._wait_until(due_s := max(due_s + self._interval_s, supervisor.now()))

    def _ticks(self, before: Mapping[str, float]) -> None:
        supervisor, interval_s = self._supervisor, self._interval_s
        self._detail(before=before)
        self._log.change(started_at=time.time())
        self._origin_s, self._date_offset_s = supervisor.now(), date_offset_s()
        if sequencer := self._sequencer_for(before):
            supervisor.guards.steered = sequencer.outputs
            sequencer.start()
        while self.step < self._plan.ticks and not (sequencer and sequencer.verdict):
            deadline_s = self._origin_s + self._tick * interval_s
            earlier = self._oversample(deadline_s) if self._tick else None
            self._wait_until(deadline_s)
            if supervisor.now() < deadline_s + interval_s:
                self._take_tick(deadline_s, earlier)
            else:
                self._lose_ticks()
            if sequencer and self.status is Status.RUNNING:
                sequencer.steer(supervisor.frozen.any_suspect)
            if self._clock.lockstep:
                # The plant stands still meanwhile, so this delays no guard.
                self._log.catch_up()
        self._wait_until(self._origin_s + self._tick * interval_s)
        while self.status is Status.PAUSED:
            supervisor.look()
            self._wait_until(supervisor.now() + self._plant.safety.guard_interval_s)

    def _sequencer_for(self, before: Mapping[str, float]) -> Sequencer | None:
        def show(steering: Steering) -> None:
            self.steering = steering
            self._detail(steering=steering.to_dict())

        if (adaptive := self._plan.adaptive) is not None:
            executor = RefitExecutor() if self._clock.lockstep else BackgroundRefitExecutor()
            self._sequencer = Sequencer(adaptive, self._plant, before, executor, self._note, show)
        return self._sequencer

    def _oversample(self, deadline_s: float) -> list[Readings]:
        """Take the readings that are averaged with the tick's own, evenly spaced before it."""
        count = self._plan.experiment.oversample
        spacing_s = self._interval_s / count
        taken = []
        for early in range(count - 1, 0, -1):
            self._wait_until(due_s := deadline_s - early * spacing_s)
            if self._supervisor.now() < due_s + spacing_s / 2:
                taken.append(self._supervisor.look(self._names))
        return taken

    def _take_tick(self, deadline_s: float, earlier: list[Readings] | None) -> None:
        quality = Quality.GOOD if self._clock.lockstep else self._notice_jump()
        supervisor, actual_s = self._supervisor, self._supervisor.now()
        if actual_s - deadline_s > LATE_FRACTION * self._interval_s:
            quality |= Quality.LATE
        readings: Readings = {}
        supervisor.latest = {}
        try:
            readings = supervisor.look(self._logged)
            quality |= Quality.PAUSED if self.status is Status.PAUSED else self._move()
        except BaseException:
            quality |= Quality.TRIPPED
            raise
        finally:
            # The row that tripped the run is the one that its operator will want most.
            readings = readings or supervisor.latest
            values = {name: _value(readings.get(name)) for name in self._names}
            values |= {name: _value(supervisor.latest.get(name)) for name in supervisor.actuators}
            if earlier is not None and self._plan.experiment.oversample > 1:
                quality |= self._average(values, earlier)
            if any(map(math.isnan, values.values())):
                quality |= Quality.BAD
            self._record(actual_s - self._origin_s, quality, list(values.values()))

    def _notice_jump(self) -> Quality:
        """Let the samples' dates follow the computer's, as those of the events do.

        A paused virtual machine stops every clock, and only its date is put right later. So the
        plant may have gone on through a jump forward.
        """
        if abs(jump_s := date_offset_s() - self._date_offset_s) <= _SMALLEST_JUMP_S:
            return Quality.GOOD
        self._date_offset_s += jump_s
        self._date_jumps.append({"time_s": self._supervisor.now() - self._origin_s, "by_s": jump_s})
        self._detail(date_jumps=list(self._date_jumps))
        broken = self._tick > 0 and jump_s > self._interval_s / 2
        self._segment += broken
        how = f"{'forward' if jump_s > 0 else 'back'} by {format_duration(abs(jump_s))}"
        self._note(
            "clock", f"the computer's date was put {how}" + "; a new segment starts" * broken
        )
        return Quality.CLOCK

    def _move(self) -> Quality:
        targets = {name: float(levels[self.step]) for name, levels in self._plan.levels.items()}
        if self._sequencer:
            present = {
                name: actuator.level for name, actuator in self._supervisor.actuators.items()
            }
            targets |= self._sequencer.targets(present, self._supervisor.guards.bad_since_s)
        attempts = self._supervisor.move(targets, self._interval_s, ROW_PATIENCE * self._interval_s)
        quality = Quality.RETRIED if attempts > 1 else Quality.GOOD
        if not self._supervisor.reached(targets):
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
        first, now_s = self._tick, self._supervisor.now()
        quality = Quality.LOST | (Quality.PAUSED if self.status is Status.PAUSED else Quality.GOOD)
        while self._tick == first or (
            self.step < self._plan.ticks
            and now_s >= self._origin_s + (self._tick + 1) * self._interval_s
        ):
            self._record(None, quality, [math.nan] * len(self._names))
        count = self._tick - first
        self._note("lost", f"lost {counted(count, 'tick')} from tick {first} on")

    def _record(self, actual_s: float | None, quality: Quality, measured: list[float]) -> None:
        actuators = self._supervisor.actuators
        commanded = [
            actuators[name].commanded if name in actuators else math.nan
            for name in self._plant.inputs
        ]
        tick, scheduled_s = self._tick, self._tick * self._interval_s
        row = Sample(tick, scheduled_s, actual_s, self._segment, int(quality), measured, commanded)
        self._log.sample(row)
        if self._sequencer:
            self._sequencer.observe(row)
        self._tick += 1
        self.step += self.status is not Status.PAUSED


def _value(reading: Reading | None) -> float:
    return reading.value if reading is not None and reading.good else math.nan
