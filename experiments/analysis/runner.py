"""A test from its dry run to its models: plan it, start it, steer it, and fit its entries."""

import threading
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace

from pydantic import Field

from bumptest_common.errors import BumptestError, ConflictError, NotFoundError
from bumptest_common.structs import Struct
from daq.plant import Plant
from experiments.analysis.fits import Fits, FitStatus, ModelFile
from experiments.analysis.rehearsal import Expectation, Stage, rehearse
from experiments.engine.control import Control, Request
from experiments.runs.demo import TrueGain, demo_plan, true_gains
from experiments.runs.live.alerts import Alert
from experiments.runs.live.custody import Custody
from experiments.runs.live.requests import request
from experiments.runs.live.session import Progress, Session
from experiments.runs.live.signals import aborting_on_signals
from experiments.runs.stored import plots
from experiments.runs.stored.last_model import last_model
from experiments.runs.stored.run import Run
from experiments.runs.stored.store import RunStore
from experiments.specification.check import Check, check_plant
from experiments.specification.loading import ExperimentSource, load_plan
from experiments.specification.plan import Plan
from experiments.specification.plants import Plants, is_twin, restarts_on_connect
from experiments.specification.preview import PlanSummary, summarise
from storage.sql import DatabaseError

OnProgress = Callable[[Progress], None]

_PROGRESS_S = 0.1


class DryRun(PlanSummary):
    attention: Alert | None = Field(
        description="The plant's alert. A person may start in spite of it."
    )


class FitOutcome(Struct):
    id: int
    status: FitStatus
    error: str | None


class FinishedRun(Run):
    confirmed_model: ModelFile | None
    """The earlier model that the run has confirmed."""
    models: list[ModelFile]
    identifications: list[FitOutcome]

    @property
    def models_to_use(self) -> dict[int, ModelFile]:
        """By number. A run that only confirms a model is too short for a better first one."""
        numbers = [fit.id for fit in self.identifications if fit.status == "completed"]
        models = dict(zip(numbers, self.models, strict=True))
        if self.confirmed_model and self.steering and self.steering.earlier:
            models.pop(self.identifications[0].id, None)
            return {self.steering.earlier.identification: self.confirmed_model} | models
        return models


class DemoRun(FinishedRun):
    true_gains: list[TrueGain]


class Runner:
    """Threads may share it. `origin` holds a service's `actor`, and the run's fresh `key`."""

    def __init__(self, plants: Plants, custody: Custody, runs: RunStore, fits: Fits) -> None:
        self._plants, self._custody, self._runs, self._fits = plants, custody, runs, fits
        self._database = custody.database
        self._threads: dict[threading.Thread, Control] = {}
        self._lock = threading.Lock()
        self._closed = False

    def close(self) -> None:
        """Abort the runs that this object started, and wait until their plants are restored."""
        with self._lock:
            self._closed = True
            threads = dict(self._threads)
        for control in threads.values():
            control.ask(Request.ABORT, "bumptest was shut down")
        for thread in threads:
            thread.join()

    def check(self, plant: Plant, *, advise: bool = False) -> Check:
        with nullcontext() if is_twin(plant) else self._custody.borrow(plant):
            return check_plant(plant, self._custody.home, advise=advise)

    def plan(self, experiment: ExperimentSource, *, read: bool = False) -> DryRun:
        plan = self._load(experiment)
        reads = read and not restarts_on_connect(plan.plant)
        return self.dry_run(plan, self.check if reads else None)

    def dry_run(self, plan: Plan, read: Callable[[Plant], Check] | None) -> DryRun:
        """`read` gives the plant's present values. One that cannot be read is no error here."""
        check = None
        if read and plan.levels and not is_twin(plan.plant):
            with suppress(BumptestError):
                check = read(plan.plant)
        attention = self._custody.attention_on(plan.plant)
        return DryRun.of(summarise(_warned(plan, attention), check), attention=attention)

    def rehearse(
        self,
        experiment: ExperimentSource,
        plants: int,
        progress: Callable[[int, int], None] | None = None,
    ) -> Expectation:
        return rehearse(Stage.of(self._database, self._load(experiment)), plants, progress)

    def start(self, experiment: ExperimentSource, *, fit: bool = True, **origin: str) -> Run:
        plan = self._load(experiment)
        session = self._start(plan, Control(), is_twin(plan.plant), origin, fit=fit)
        return self._runs.get(session.run_id)

    def run(
        self, experiment: ExperimentSource, progress: OnProgress | None = None, **origin: str
    ) -> FinishedRun:
        plan = self._load(experiment)
        return self._with_models(self._run(plan, is_twin(plan.plant), progress, **origin))

    def demo(self, progress: OnProgress | None = None) -> DemoRun:
        """Run the column twin's first experiment over Modbus TCP on loopback, as `run` does."""
        with demo_plan() as plan:
            run_id = self._run(plan, True, progress)
        run = self._with_models(run_id)
        return DemoRun.of(run, true_gains=true_gains(run.models))

    def request(
        self, run_id: int, wish: Request, wait_s: float = 2.0, actor: str | None = None
    ) -> Run:
        """Wait up to `wait_s` for the run to act, in whichever process it is."""
        request(self._database, self._custody.markers, run_id, wish, wait_s, actor)
        return self._runs.get(run_id)

    def _load(self, experiment: ExperimentSource) -> Plan:
        plan = load_plan(experiment, self._plants)
        for entry in plan.experiment.identify:
            self._fits.check(entry.runs, entry)
        return plan

    def _start(
        self, plan: Plan, control: Control, private: bool, origin: Mapping[str, str], *, fit: bool
    ) -> Session:
        queued: list[int] = []

        def queue_entries(run_id: int) -> None:
            for entry in plan.experiment.identify:
                queued.append(self._fits.store([run_id, *entry.runs], entry))

        def afterwards() -> None:
            for number in queued:
                if fit and not self._closed:
                    with suppress(DatabaseError, NotFoundError):
                        self._fits.fit(number)
            # So that a long run opens at once in the console.
            with suppress(BumptestError):
                run = self._database.run(session.run_id)
                for _ in plots.full_pages(self._database, self._custody.home, run):
                    if self._closed:
                        break

        if earlier := last_model(self._database, plan):
            assert plan.adaptive is not None
            plan = replace(plan, adaptive=replace(plan.adaptive, earlier=earlier))
        self._custody.recover(asked=False)
        if not private:
            plan = _warned(plan, self._custody.attention_on(plan.plant))
        if self._closed:
            raise ConflictError("bumptest is shutting down, so no run can start")
        session = Session(
            plan, self._custody, control, private=private, completed=queue_entries, **origin
        )
        with self._lock:
            if self._closed:
                control.ask(Request.ABORT, "bumptest was shut down")
            self._threads = {t: c for t, c in self._threads.items() if t.is_alive()}
            self._threads[session.start(afterwards)] = control
        return session

    def _run(self, plan: Plan, private: bool, progress: OnProgress | None, **origin: str) -> int:
        control = Control()
        with aborting_on_signals(control):
            session = self._start(plan, control, private, origin, fit=False)
            while True:
                ended = session.ended.wait(_PROGRESS_S)
                if progress is not None:
                    # A display that has lost its terminal is no reason to end a plant test.
                    with suppress(Exception):
                        progress(session.progress())
                if ended:
                    break
        if session.outcome is not None and session.storage_problem is not None:
            raise DatabaseError(
                f"run {session.run_id} {session.outcome.describe()}\n"
                f"Its record is not all stored: {session.storage_problem}; "
                "then run `bumptest recover`"
            )
        return session.run_id

    def _with_models(self, run_id: int) -> FinishedRun:
        fits = [self._fits.fit(queued.id) for queued in self._fits.listed(run_id)]
        run, confirmed = self._runs.get(run_id), None
        if run.steering and (earlier := run.steering.earlier) and earlier.verdict == "confirmed":
            with suppress(NotFoundError):
                confirmed = self._fits.get(earlier.identification).result
        models = [fit.result for fit in fits if fit.result]
        return FinishedRun.of(run, confirmed_model=confirmed, models=models, identifications=fits)


def _warned(plan: Plan, alert: Alert | None) -> Plan:
    if alert is None:
        return plan
    warning = (
        f"{alert.plant} needs attention after run {alert.run} ({alert.status}), "
        "and nobody has acknowledged that"
    )
    return replace(plan, warnings=(warning, *plan.warnings))
