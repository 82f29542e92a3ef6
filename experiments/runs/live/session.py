"""One run in this process, from taking the plant's lock to storing the outcome."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import NamedTuple

from bumptest_common.errors import BumptestError, reason_of
from bumptest_common.version import __version__
from daq.clock import WallClock
from daq.driver import Driver
from experiments.engine.adaptive.interim import Steering
from experiments.engine.control import ENDING, Control
from experiments.engine.run import Engine
from experiments.engine.standing import Standing
from experiments.engine.states import Outcome, PlantState, Status
from experiments.runs.live.awake import staying_awake
from experiments.runs.live.custody import SLACKS_S, Custody
from experiments.runs.live.ledger import LedgerFile
from experiments.runs.live.markers import writing_in
from experiments.runs.live.recorder import Recorder
from experiments.runs.live.requests import collect
from experiments.specification import bindings
from experiments.specification.plan import Plan
from experiments.specification.plants import connected
from storage.sql import Signal
from storage.sql.service.campaigns import CampaignStore

FLUSH_S = 5.0
"""How long an ended run waits for the database before it leaves the rest in its journal."""


class Progress(NamedTuple):
    run_id: int
    status: str
    done: int
    total: int
    left_s: float | None
    """The real time still needed, once sampling has begun."""
    steering: Steering | None = None
    """How an adaptive run stands. Its `total` is its budget, and `left_s` a forecast."""


class Session:
    """Making one takes the plant and stores a queued run; `start` must then be called.

    A `private` plant ends with this process, so it needs no lock and no recovery. `completed` is
    called with the run's id when all its samples are stored, just before its status says so.
    """

    def __init__(
        self,
        plan: Plan,
        custody: Custody,
        control: Control,
        *,
        private: bool,
        completed: Callable[[int], None],
        actor: str | None = None,
        key: str | None = None,
    ) -> None:
        self._plan = plan
        self._database = custody.database
        self._markers = custody.markers
        self._home = custody.home
        self._completed = completed
        self._actor = actor
        self._engine: Engine | None = None
        self._standing: Standing | None = None
        self._speed: float | None = None
        self._began = time.monotonic()
        self.control = control
        self.outcome: Outcome | None = None
        self.storage_problem: str | None = None
        self.ended = threading.Event()
        with ExitStack() as held:
            self._marker = held.enter_context(custody.take(plan.plant, key, private=private))
            try:
                self.run_id = self._marker.run_id = self._create_run()
            except BaseException:
                self._markers.remove(self._marker.key)
                raise
            self._held = held.pop_all()
        self._ledger = LedgerFile(self._markers, self._marker.key)
        control.collect = partial(collect, self._markers, self._marker.key, control)

    def _create_run(self) -> int:
        plan, plant, now = self._plan, self._plan.plant, time.time()
        # A campaign gives every round the same name, which sets none of them apart.
        named = plan.experiment.name and not CampaignStore(self._database).has_step(
            self._marker.key
        )
        return self._database.create_run(
            [Signal(name, "input", spec.unit) for name, spec in plant.inputs.items()]
            + [Signal(name, "output", spec.unit) for name, spec in plant.outputs.items()],
            key=self._marker.key,
            source="experiment",
            name=plan.experiment.title,
            named_at=now if named else None,
            status=Status.QUEUED,
            plant=plant.name,
            plant_state=PlantState.UNTOUCHED,
            plant_text=plant.text,
            experiment_text=plan.text,
            version=__version__,
            interval_s=plan.experiment.interval,
            planned_samples=plan.ticks,
            details={"warnings": list(plan.warnings)},
            created_at=now,
        )

    def start(self, afterwards: Callable[[], None]) -> threading.Thread:
        """Run in a thread that the interpreter waits for, out of reach of signals and terminals."""

        def work() -> None:
            try:
                with self._held:
                    self._run_and_record()
            finally:
                self.ended.set()
            afterwards()

        thread = threading.Thread(target=work, name=f"run {self.run_id}", daemon=False)
        thread.start()
        return thread

    def progress(self) -> Progress:
        engine = self._engine
        status, done = (engine.status, engine.step) if engine else (Status.QUEUED, 0)
        total, left_s = self._plan.ticks, None
        interval_s, steering = self._plan.experiment.interval, engine.steering if engine else None
        left: float = total - done
        if steering and steering.time_left_s is not None:
            left = max(steering.samples + steering.time_left_s / interval_s - done, 0)
        if done and not (steering and steering.time_left_s is None):
            each_s = interval_s / self._speed if self._speed else None
            left_s = left * (each_s or (time.monotonic() - self._began) / done)
        return Progress(self.run_id, str(status), done, total, left_s, steering)

    def _run_and_record(self) -> None:
        journal = self._markers.path(self._marker.key, ".journal")
        recorder = Recorder(self._database, self.run_id, self.control, journal, self._poll_and_sync)
        try:
            if self._actor is not None:
                recorder.event("request", f"{self._actor} started the run", actor=self._actor)
            self._let_go(self._run(recorder))
            self._record(recorder)
        finally:
            recorder.close()
            self._ledger.close()
        if self._marker.recorded and not self._marker.needs_attention:
            self._markers.remove(self._marker.key)
        else:
            self._markers.keep_ending(self._marker)

    def _poll_and_sync(self) -> None:
        self.control.collect()
        self._ledger.sync()

    def _run(self, recorder: Recorder) -> Outcome:
        plan, outcome = self._plan, None
        try:
            with connected(
                plan.plant, plan.make_twin(), plan.twin_settings.speed, self._home
            ) as link:
                driver, clock = link
                self._speed = clock.speed if isinstance(clock, WallClock) else None
                self._engine = Engine(
                    plan,
                    driver,
                    clock,
                    recorder,
                    self.control,
                    partial(self._arm, driver),
                    self._let_go,
                )
                with ExitStack() as held:
                    if self._marker.plant_text is not None and not clock.lockstep:
                        held.enter_context(staying_awake(f"run {self.run_id} tests a plant"))
                    outcome = self._engine.run()
                self._let_go(outcome)
                if self._marker.needs_attention:
                    self._standing = Standing(signals=self._engine.standing(), message=None)
        except Exception as error:
            return outcome or Outcome(Status.FAILED, reason_of(error), PlantState.UNTOUCHED)
        return outcome

    def _arm(self, driver: Driver) -> LedgerFile:
        """Nothing may move unless a crash from here on would be found and put right."""
        marker, safety = self._marker, self._plan.plant.safety
        if self._speed is not None:
            slack_s = min(max(safety.grace_s, SLACKS_S[0]), SLACKS_S[1])
            marker.patience_s = 2 * safety.guard_interval_s / self._speed + slack_s
        with writing_in(self._markers.folder):
            bindings.keep(driver, self._plan.plant, self._home)
            (self._markers.arm if self._plan.levels else self._markers.save)(marker)
        self._ledger.notes = marker.left_in_test
        return self._ledger

    def _let_go(self, outcome: Outcome) -> None:
        """From here on the run is not overdue, and a crash calls for no safe write."""
        self.control.collect()
        engine, asked = self._engine, self.control.ending
        disturbed = engine.disturbed(outcome) if engine else bool(asked)
        self.outcome = outcome.then(asked)
        self._marker.end(self.outcome, disturbed=disturbed, standing=self._standing)
        self._markers.keep_ending(self._marker)

    def _record(self, recorder: Recorder) -> None:
        marker, outcome = self._marker, self.outcome
        assert marker.ending is not None and outcome is not None
        recorder.event("latch" if marker.latched else "end", outcome.describe())
        flushed = recorder.flush(FLUSH_S)
        if flushed and outcome.status is Status.COMPLETED:
            with suppress(BumptestError):
                self._completed(self.run_id)
        recorder.change(**marker.ending.columns())
        marker.recorded = flushed and recorder.flush(FLUSH_S)
        if marker.recorded:
            self._heed_last_request(outcome)
        else:
            self.storage_problem = (
                recorder.problem
                or recorder.database_problem
                or f"the database {self._database.where} is locked or does not answer"
            )

    def _heed_last_request(self, outcome: Outcome) -> None:
        """The database takes an abort until it has the ending, and the plant is still locked."""
        marker = self._marker
        if marker.needs_attention or marker.plant_text is None:
            return
        with suppress(BumptestError):
            if self._database.run(self.run_id).request in ENDING:
                marker.end(outcome.then("an operator aborted it"))
                assert marker.ending is not None
                marker.recorded = False
                self._database.amend(self.run_id, **marker.ending.columns())
                marker.recorded = True
