"""One run in this process, from taking the plant's lock to storing the outcome."""

import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

from bumptest_common.errors import BumptestError, reason_of
from bumptest_common.version import __version__
from daq.clock import WallClock
from experiments.engine.control import Control
from experiments.engine.run import Engine
from experiments.engine.states import Outcome, PlantState, Status
from experiments.live.locks import claims_of, holding, refuse_if_unsettled
from experiments.live.markers import Marker, Markers, writing_in
from experiments.live.recorder import Recorder
from experiments.plan import Plan
from experiments.plants import connected
from storage.sql import Database, Signal

FLUSH_S = 5.0
"""How long an ended run waits for the database before it leaves the rest in its journal."""
# Long enough to outwait a `check`.
_PLANT_WAIT_S = 0.3


class Progress(NamedTuple):
    run_id: int
    status: str
    done: int
    total: int
    left_s: float | None
    """The real time still needed, once sampling has begun."""


def ending_columns(outcome: Outcome) -> dict[str, Any]:
    now = time.time()
    latched_at = now if outcome.plant_state is PlantState.NOT_SAFE else None
    return {**outcome._asdict(), "ended_at": now, "latched_at": latched_at}


class Session:
    """Making one takes the plant and stores a queued run; `start` must then be called.

    A `private` plant ends with this process, so it needs no lock and no recovery. `completed` is
    called with the run's id when all its samples are stored, just before its status says so.
    """

    def __init__(
        self,
        plan: Plan,
        database: Database,
        markers: Markers,
        control: Control,
        *,
        private: bool,
        completed: Callable[[int], None],
        actor: str | None = None,
        key: str | None = None,
    ) -> None:
        self._plan = plan
        self._database = database
        self._markers = markers
        self._completed = completed
        self._actor = actor
        self._engine: Engine | None = None
        self._speed: float | None = None
        self._began = time.monotonic()
        self.control = control
        self.outcome: Outcome | None = None
        self.storage_problem: str | None = None
        self.ended = threading.Event()
        plant = plan.plant
        self._marker = marker = Marker(database.where, plant=plant.name)
        marker.key = key or marker.key
        with writing_in(markers.folder), ExitStack() as held:
            if not private:
                marker.plant_text, marker.claims = plant.text, claims_of(plant)
                held.enter_context(holding(markers, plant.name, marker.claims, _PLANT_WAIT_S))
                refuse_if_unsettled(markers, plant.name, marker.claims)
            held.enter_context(markers.owning(marker.key, running=True))
            try:
                markers.save(marker)
                self.run_id = marker.run_id = self._create_run()
            except BaseException:
                markers.remove(marker.key)
                raise
            self._held = held.pop_all()

    def _create_run(self) -> int:
        plan, plant = self._plan, self._plan.plant
        return self._database.create_run(
            [Signal(name, "input", spec.unit) for name, spec in plant.inputs.items()]
            + [Signal(name, "output", spec.unit) for name, spec in plant.outputs.items()],
            key=self._marker.key,
            source="experiment",
            name=plan.experiment.name or "",
            status=Status.QUEUED,
            plant=plant.name,
            plant_state=PlantState.UNTOUCHED,
            plant_text=plant.text,
            experiment_text=plan.text,
            version=__version__,
            interval_s=plan.experiment.interval,
            planned_samples=plan.ticks,
            details={"warnings": list(plan.warnings)},
            created_at=time.time(),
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
        if done and self._speed is not None:
            left_s = (total - done) * self._plan.experiment.interval / self._speed
        elif done:
            left_s = (total - done) * (time.monotonic() - self._began) / done
        return Progress(self.run_id, str(status), done, total, left_s)

    def _run_and_record(self) -> None:
        journal, abort_file = (
            self._markers.path(self._marker.key, suffix) for suffix in (".journal", ".abort")
        )
        recorder = Recorder(self._database, self.run_id, self.control, journal, abort_file)
        try:
            if self._actor is not None:
                recorder.event("request", f"{self._actor} started the run", actor=self._actor)
            self.outcome = self._run(recorder)
            self._record(recorder, self.outcome)
        finally:
            recorder.close()
        if self._marker.recorded and not self._marker.latched:
            self._markers.remove(self._marker.key)
        else:
            self._save_marker()

    def _run(self, recorder: Recorder) -> Outcome:
        plan, outcome = self._plan, None
        try:
            with connected(plan.plant, plan.make_twin(), plan.twin_settings.speed) as link:
                driver, clock = link
                self._speed = clock.speed if isinstance(clock, WallClock) else None
                self._engine = Engine(plan, driver, clock, recorder, self.control, self._arm)
                outcome = self._engine.run()
        except Exception as error:
            return outcome or Outcome(Status.FAILED, reason_of(error), PlantState.UNTOUCHED)
        return outcome

    def _arm(self) -> None:
        """Nothing may move unless a crash from here on would be found and put right."""
        self._marker.armed = True
        with writing_in(self._markers.folder):
            self._markers.save(self._marker)

    def _save_marker(self) -> None:
        # On a full disk the old marker stays, and errs towards a safe write at the next start.
        with suppress(OSError):
            self._markers.save(self._marker)

    def _record(self, recorder: Recorder, outcome: Outcome) -> None:
        marker = self._marker
        marker.ending = ending_columns(outcome)
        self._save_marker()
        recorder.event("latch" if marker.latched else "end", outcome.describe())
        flushed = recorder.flush(FLUSH_S)
        if flushed and outcome.status is Status.COMPLETED:
            with suppress(BumptestError):
                self._completed(self.run_id)
        recorder.change(**marker.ending)
        marker.recorded = flushed and recorder.flush(FLUSH_S)
        if not marker.recorded:
            self.storage_problem = (
                recorder.problem
                or recorder.database_problem
                or f"the database {self._database.where} is locked or does not answer"
            )
