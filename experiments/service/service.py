"""The use cases of a server: a worker that also takes requests and conducts campaigns."""

import hashlib
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from pydantic import Field

from bumptest_common.errors import BumptestError, ConflictError, NotFoundError
from bumptest_common.schema import Document
from bumptest_common.structs import iso
from experiments.analysis import fits, rehearsal
from experiments.analysis.inspection import Inspection
from experiments.analysis.runner import DryRun
from experiments.analysis.workbench import Workbench
from experiments.runs.live.alerts import Alert
from experiments.runs.stored.last_model import last_model
from experiments.runs.stored.run import Run
from experiments.service import views
from experiments.service.addresses import Addresses
from experiments.service.campaigns.campaign import Campaign
from experiments.service.campaigns.scheduler import Scheduler
from experiments.service.campaigns.state import CampaignState
from experiments.service.campaigns.store import Campaigns
from experiments.service.config import Webhook
from experiments.service.idempotency import IdempotencyKeys
from experiments.service.interim import InterimModels
from experiments.service.jobs import queues, tasks
from experiments.service.jobs.periodic import each_of
from experiments.service.plants import KnownPlants
from experiments.service.tokens import Tokens
from experiments.service.worker import SWEEP_S, Worker
from experiments.specification.experiment import Experiment, as_written
from experiments.specification.identify_entry import IdentifyEntry
from storage.files import ReadOptions

P = ParamSpec("P")
T = TypeVar("T")
Send = Callable[[Webhook, Document], None]

_ANNOUNCE_S = 0.25
_NEWS_S = 86400.0
_ASK_S = 10.0
_READ_LIMIT_S = 900.0


class QueueFullError(ConflictError):
    """No more fits are taken until some have ended."""


class Preview(DryRun):
    earlier: int | None = Field(description="The identification that `from_last` would start from.")
    can_rehearse: bool = Field(description="The plant has a model for `POST /rehearsals`.")
    rehearsal_model: int | None = Field(description="Its identification, unless it is a twin's.")


class Service(Worker):
    """`key` is a request's idempotency key, and `actor` the name of its token."""

    role = "server"

    def __init__(self, bench: Workbench, send: Send, *, fit: bool = True) -> None:
        super().__init__(bench, fit=fit)
        self._listening += [queues.CAMPAIGNS, queues.NOTICES]
        self._send = send
        self._model_tasks = threading.BoundedSemaphore(3)
        self._admitting = threading.Lock()
        self._keys = IdempotencyKeys(bench.database)
        self.tokens = Tokens(bench.database)
        self.plants = KnownPlants(bench, self.config)
        self.campaigns = Campaigns(bench)
        self.addresses = Addresses(bench)
        # However many watch, and however large the unit, they get one core between them.
        self._watchers_process = tasks.processes_for(bench, BUMPTEST_FIT_PROCESSES="1")
        self.interim = InterimModels(bench, self._watchers_process if fit else None)

    def __enter__(self) -> Self:
        super().__enter__()
        self._held.callback(self._watchers_process.close)
        self.periodic.repeat("following up ended runs", self._announce, _ANNOUNCE_S)
        self.periodic.repeat("queueing fits", self._queue_fits, SWEEP_S)
        self.periodic.repeat("waking campaigns", self._wake_campaigns, SWEEP_S)
        self.periodic.repeat("erasing deleted runs", self.bench.upkeep.erase, SWEEP_S)
        self.periodic.repeat("forgetting old jobs", self._tidy, 3600.0)
        return self

    def start(self, experiment: Experiment, actor: str, key: str | None = None) -> Run:
        def make(run_key: str) -> int:
            return self._start(as_written(experiment), run_key, actor)

        request = ["run", as_written(experiment)]
        return self.bench.store.get(self._keys.make(actor, key, request, make))

    def _start(self, experiment: Document, run_key: str, actor: str) -> int:
        plant = self.plants.plan(Experiment.model_validate(experiment)).plant.name
        return int(self._at(plant, "start", experiment, run_key, actor))

    def _at(self, plant: str, action: str, *arguments: Any) -> Any:
        """Do something in the process that is beside the plant."""
        if (remote := self.plants.worker_of(plant)) is None:
            return self._plant_actions.do(action, *arguments)
        if not remote.alive:
            raise ConflictError(
                f"the worker of {plant} at {remote.home} is not running; "
                f"start `bumptest worker --plant {plant}` there"
            )
        deadline = self.machines.now() + _ASK_S
        return queues.ask(str(remote.worker), 2 * _ASK_S, deadline, action, *arguments)

    def acknowledge(self, run_id: int, actor: str) -> Run:
        run = self.bench.store.get(run_id)
        worker = self.plants.worker_of(plant := run.plant or "")
        if worker and not worker.alive and not run.latched:
            # Its worker learns of it from the database, before it starts another run.
            self._plant_actions.do("acknowledge", run_id, actor)
        else:
            self._at(plant, "acknowledge", run_id, actor)
        return self.bench.store.get(run_id)

    def recover(self, run_id: int, actor: str, *, leave: bool) -> Run:
        self._at(self.bench.store.get(run_id).plant or "", "recover", run_id, actor, leave)
        return self.bench.store.get(run_id)

    def alerts(self) -> list[Alert]:
        """List what needs an operator: at the plants, in campaigns and in the service itself."""
        alerts = self.bench.custody.alerts() + self._periodic_alerts()
        with suppress(BumptestError):
            alerts += self.campaigns.alerts()
        return alerts

    def live(self, plant: str, *, operator: bool = True, asked: bool = False) -> views.Live:
        """Give the newest sample of the plant's run, or else read the plant, writing nothing."""
        if going := self.plants.runs_of(plant):
            stale = False
            if worker := self.plants.worker_of(plant):
                alerts = map(Alert.model_validate, worker.alerts or ())
                stale = not worker.alive or any(alert.run == going[-1] for alert in alerts)
            return views.last_reading(self.bench, going[-1], stale=stale)
        if asked:
            self.plants.get(plant)
        else:
            self.plants.check_readable(plant, operator=operator)
        return views.Live.model_validate(self._at(plant, "read", plant))

    def preview(self, experiment: Experiment) -> Preview:
        plan = self.plants.plan(experiment)
        dry_run = self.bench.runner.dry_run(plan, lambda plant: self.live(plant.name))
        earlier = last_model(self.bench.database, plan)
        known = rehearsal.model_for(self.bench.database, plan)
        return Preview.of(
            dry_run,
            earlier=earlier and earlier.identification,
            can_rehearse=known is not None,
            rehearsal_model=known and known[0],
        )

    def rehearse(self, experiment: Experiment, plants: int) -> rehearsal.Expectation:
        stage = rehearsal.Stage.of(self.bench.database, self.plants.plan(experiment))
        return self.in_child(tasks.rehearse, stage, plants)

    def identify(
        self, run_id: int, entry: IdentifyEntry, actor: str, key: str | None = None
    ) -> fits.Identification:
        def make(_: str) -> int:
            with self._admitting:
                self._refuse_if_full(self.bench.fits.is_large([run_id, *entry.runs], entry))
                return self.bench.fits.queue(run_id, entry).id

        number = self._keys.make(actor, key, ["fit", run_id, as_written(entry)], make)
        if (fit := self.bench.fits.get(number)).ended_at is None:
            queues.queue_fit(number, large=fit.large)
        return fit

    def _refuse_if_full(self, large: bool) -> None:
        count = list(self.overview.unfinished_fits(fits.UNFINISHED).values()).count(large)
        if count >= self.config.max_queued_fits:
            raise QueueFullError(
                f"the queue of {'large' if large else 'small'} fits holds {count}, which is the "
                "limit; wait, cancel some, or raise max_queued_fits in service.toml"
            )

    def cancel_fit(self, number: int, actor: str) -> fits.Identification:
        self.bench.upkeep.cancel(number, actor)
        if campaign := self._campaign_awaiting(number):
            queues.wake(campaign)
        return self.bench.fits.get(number)

    def in_child(
        self, task: Callable[Concatenate[Workbench, P], T], *arguments: P.args, **keywords: P.kwargs
    ) -> T:
        """Make a report, export or plot. None waits its turn, on a thread that an abort needs."""
        if not self._model_tasks.acquire(blocking=False):
            raise BumptestError("other reports and exports are being made; try again in a moment")
        try:
            return self._processes.call(tasks.on_bench(task, *arguments, **keywords), limit_s=600)
        finally:
            self._model_tasks.release()

    def inspect(self, path: Path, name: str, options: ReadOptions) -> Inspection:
        task = tasks.on_bench(tasks.inspect_upload, path, name, options)
        return self._processes.call(task, limit_s=_READ_LIMIT_S)

    def import_file(
        self, path: Path, name: str, options: ReadOptions, actor: str, key: str | None
    ) -> Run:
        def make(_: str) -> int:
            task = tasks.on_bench(tasks.import_upload, path, name, options)
            return self._processes.call(task, limit_s=_READ_LIMIT_S)

        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        request = ["import", name, options.model_dump(mode="json", exclude_none=True), digest]
        return self.bench.store.get(self._keys.make(actor, key, request, make))

    def start_campaign(self, campaign: Campaign, actor: str, key: str | None = None) -> int:
        def make(_: str) -> int:
            return self.campaigns.create(campaign, self.plants.plan, actor)

        return self._keys.make(actor, key, ["campaign", as_written(campaign)], make)

    def wake_campaign(self, number: int) -> CampaignState:
        """Give a campaign that has just been made or changed, and have it advanced."""
        state = self.campaigns.state(number)
        queues.wake(number)
        return state

    def advance(self, campaign: int) -> tuple[float | None, list[Document]]:
        if self.stopping.is_set() or self._campaigns.get(campaign).offline:
            return None, []
        scheduler = Scheduler(self.bench, campaign, self._start)
        wake_at = scheduler.advance()
        notices = scheduler.notices if self.config.webhook else []
        return wake_at, [_stamped(notice, uuid.uuid4().hex) for notice in notices]

    def deliver(self, notice: Document) -> None:
        if self.config.webhook:
            self._send(self.config.webhook, notice)

    def _announce(self) -> None:
        """Follow up each run that has ended, in whichever process and however it did."""
        # One that has been deleted meanwhile needs nothing more.
        with suppress(NotFoundError):
            each_of(self.overview.unannounced_runs(limit=100), self._follow_up)

    def _follow_up(self, run_id: int) -> None:
        row = self.bench.database.run(run_id)
        for fit in self.bench.database.identifications(run_id, ["queued"]):
            queues.queue_fit(fit.id, large=fit.large)
        if campaign := self._campaigns.of_run(row.key):
            queues.wake(campaign)
        if self.config.webhook and row.plant and time.time() - (row.ended_at or 0) < _NEWS_S:
            event = "run.tripped" if row.status == "tripped" else "run.ended"
            notice = {"event": event, "run": self.bench.store.get(run_id).to_dict()}
            queues.notify(_stamped(notice, row.key))
        self.overview.set_announced(run_id, time.time())

    def _queue_fits(self) -> None:
        """Queue what has no job: after a crash, an outage or a restore, or from a command."""
        if is_large := self.overview.unfinished_fits(fits.UNFINISHED):
            jobless = sorted(is_large.keys() - queues.queued_fits())
            each_of(jobless, lambda number: queues.queue_fit(number, large=is_large[number]))

    def _wake_campaigns(self) -> None:
        at = time.time() // SWEEP_S * SWEEP_S
        each_of(self._campaigns.due(time.time()), lambda campaign: queues.wake(campaign, at))

    def _tidy(self) -> None:
        self._keys.forget_old()
        queues.forget_finished()


def _stamped(notice: Document, key: str) -> Document:
    return {"id": key, "timestamp": iso(time.time()), **notice}
