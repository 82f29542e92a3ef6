"""A process that takes jobs: fits, or what has to be done beside some plants."""

import hashlib
import itertools
import logging
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any, Literal, Self

from filelock import FileLock, Timeout

from bumptest_common.errors import BumptestError, ConflictError, InputError, NotFoundError
from bumptest_common.schema import Document
from bumptest_common.structs import as_document
from experiments.analysis.workbench import Workbench
from experiments.runs.live.alerts import Alert, Code, alert
from experiments.runs.live.markers import writing_in
from experiments.service.config import load_config
from experiments.service.fitter import Fitter
from experiments.service.jobs import queues
from experiments.service.jobs.periodic import PeriodicTasks
from experiments.service.jobs.tasks import processes_for
from experiments.service.plant_actions import PlantActions
from experiments.specification.plants import is_twin
from storage.sql.service.campaigns import CampaignStore
from storage.sql.service.machines import MachineStore
from storage.sql.service.overview import Overview

SWEEP_S = 5.0
_STOP_S = 5.0

_log = logging.getLogger("bumptest")


class Worker:
    """Works from `with` on. Leaving the block aborts its runs first, and then stops its jobs."""

    role = "worker"

    def __init__(self, bench: Workbench, plants: Sequence[str] = (), *, fit: bool = True) -> None:
        self.bench = bench
        self.config = load_config(bench.home)
        self.stopping = threading.Event()
        self.periodic = PeriodicTasks(self.stopping)
        self._home = bench.custody.home_name
        self._plants = list(plants)
        self._listening = [queues.FITS, queues.LARGE_FITS] if fit else []
        self._plant_actions = PlantActions(bench, self.config)
        self.machines = MachineStore(bench.database)
        self.overview = Overview(bench.database)
        self._campaigns = CampaignStore(bench.database)
        self._processes = processes_for(bench)
        self._fitter = Fitter(bench.database, self._processes, self.config, self.stopping)
        self._held = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as held:
            self.name = self._take_name(held)
            for plant in self._plants:
                self._offer(plant)
            self._beat()
            held.callback(self._stop_jobs)
            plant_queue = [self.name] if self._plants else []
            queues.launch(self, self.bench.database, self.name, self._listening + plant_queue)
            self._held = held.pop_all()
        timeout_s = self.config.worker_timeout
        self.periodic.repeat("reporting to the database", self._report, timeout_s / 5)
        self.periodic.repeat("recovering dead runs", self._recover, SWEEP_S)
        self.periodic.repeat(
            "adopting dead workers' jobs", self._adopt, min(SWEEP_S, timeout_s / 2)
        )
        return self

    def __exit__(self, *_: object) -> None:
        with self._held:
            self.stop_runs()

    def stop_runs(self) -> None:
        """Start nothing more, abort this process's runs, and wait for their plants."""
        self.stopping.set()
        self.bench.close()

    def _stop_jobs(self) -> None:
        self.stopping.set()
        self._processes.close()

        def leave() -> None:
            queues.stop()
            with suppress(BumptestError):
                self._beat(0.0)
                for plant in self._plants:
                    self._offer(plant, 0.0)

        # Without its database, DBOS waits for ever.
        (thread := threading.Thread(target=leave, daemon=True)).start()
        thread.join(_STOP_S)

    def _take_name(self, held: ExitStack) -> str:
        """Take the first free name of this home, so that a restart finds its own jobs at once."""
        folder = self.bench.home / "live" / "workers"
        home = hashlib.sha256(self._home.encode(errors="replace")).hexdigest()[:12]
        with writing_in(folder):
            folder.mkdir(parents=True, exist_ok=True)
            for slot in itertools.count(1):
                with suppress(Timeout):
                    lock = FileLock(folder / f"{self.role}-{slot}.lock", thread_local=False)
                    held.enter_context(lock.acquire(timeout=0))
                    break
        return f"{self.role}-{home}-{slot}"

    def _beat(self, lease_s: float | None = None) -> None:
        lease_s = self.config.worker_timeout if lease_s is None else lease_s
        self.machines.beat(self.name, self.role, self._home, lease_s)

    def _offer(self, name: str, lease_s: float | None = None) -> None:
        """Show servers the plant's file as it is now, and what needs an operator."""
        plant = self.bench.plant_files.get(name)
        if is_twin(plant):
            raise InputError(f"{name} is a twin, which a server runs by itself")
        lease_s = self.config.worker_timeout if lease_s is None else lease_s
        self.bench.custody.offer(plant, self.name, lease_s, self._periodic_alerts(name))

    def _periodic_alerts(self, plant: str | None = None) -> list[Alert]:
        return [
            alert(Code.SERVICE, f"the {self.role} fails at {what}: {why}", None, plant)
            for what, why in self.periodic.failing().items()
        ]

    def _report(self) -> None:
        self._beat()
        problems = []
        for plant in self._plants:
            try:
                self._offer(plant)
            except (InputError, ConflictError) as error:
                problems.append(str(error))
        if problems:
            raise BumptestError("\n".join(problems))

    def _recover(self) -> None:
        """See to a command that has died, and to records that wait since a database outage."""
        for report in self.bench.custody.recover(asked=False):
            if not report.problem:
                _log.warning("%s", report.message)

    def _adopt(self) -> None:
        for other in self.machines.workers():
            if not other.alive and other.id != self.name:
                queues.adopt(other.id)
                self.machines.forget_if_dead(other.id)

    def fit(self, number: int) -> int | Literal["moved"] | None:
        moved = self._fitter.fit(number)
        if self.stopping.is_set():
            return None
        return queues.MOVED if moved else self._campaign_awaiting(number)

    def _campaign_awaiting(self, number: int) -> int | None:
        database = self.bench.database
        try:
            run = database.run(database.identification(number).run_id)
        except NotFoundError:
            return None
        return self._campaigns.of_run(run.key)

    def at_plant(self, deadline: float, action: str, *arguments: Any) -> Any:
        if self.stopping.is_set() or not self.machines.now() < deadline:
            raise ConflictError("the request reached the plant's worker too late; send it again")
        answer = self._plant_actions.do(action, *arguments)
        if action in ("acknowledge", "recover"):
            with suppress(BumptestError):
                self._report()
        return as_document(answer)

    def advance(self, campaign: int) -> tuple[float | None, list[Document]]:
        raise BumptestError("only a server conducts campaigns")

    def deliver(self, notice: Document) -> None:
        raise BumptestError("only a server reports to the webhook")
