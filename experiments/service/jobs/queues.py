"""The jobs, as DBOS workflows. No other module knows DBOS.

The main database says what has to be done, and DBOS sees that one process does it. Arguments are
plain JSON. DBOS is one object for each process, and so is `Queues`.
"""

import contextvars
import logging
import math
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Final, Literal, Protocol

from dbos import DBOS, DBOSPortableJSONSerializer, EnqueueOptions

from bumptest_common.errors import BumptestError, reason_of
from bumptest_common.schema import Document
from experiments.service.jobs.errors import packed, unpacked
from storage.sql import Database
from storage.sql.connection import plain_errors

FITS, LARGE_FITS, CAMPAIGNS, NOTICES = "fits", "large fits", "campaigns", "notices"
FITS_AT_ONCE = 2
MOVED: Final = "moved"
"""What a fit gives that has proved large, and must start again in the queue of large fits."""
# Not the release: jobs that wait through an upgrade must be taken up after it.
_JOB_FORMAT = "1"
_WAITING = ["ENQUEUED", "PENDING"]
_DONE = ["SUCCESS", "ERROR", "CANCELLED", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"]
_NOTICE_WAITS_S = (2, 10, 60, 300, 1800, 7200)

_log = logging.getLogger("bumptest")


class Work(Protocol):
    """What the jobs do in this process."""

    def fit(self, number: int) -> int | Literal["moved"] | None:
        """Return the campaign that waits for it, if any, or `MOVED`."""

    def advance(self, campaign: int) -> tuple[float | None, list[Document]]:
        """Return when to advance again, and the notices to send."""

    def deliver(self, notice: Document) -> None: ...

    def at_plant(self, deadline: float, action: str, *arguments: Any) -> Any: ...


_work: Work
_listening: list[str] = []


@DBOS.step()
def _step(name: str, *arguments: Any) -> Document:
    try:
        return packed(lambda: getattr(_work, name)(*arguments))
    except Exception as error:
        _log.exception("the job %s failed", name)
        return {"error": reason_of(error), "kind": BumptestError.__name__}


@DBOS.workflow(name="fit")
def _fit(number: int) -> None:
    if (outcome := _step("fit", number).get("value")) == MOVED:
        queue_fit(number, large=True)
    elif outcome:
        wake(outcome)


@DBOS.workflow(name="advance")
def _advance(campaign: int) -> None:
    wake_at, notices = _step("advance", campaign).get("value", (None, []))
    for notice in notices:
        notify(notice)
    if wake_at is not None:
        wake(campaign, wake_at)


@DBOS.workflow(name="notify")
def _notify(notice: Document, attempt: int) -> None:
    if error := _step("deliver", notice).get("error"):
        if attempt < len(_NOTICE_WAITS_S):
            options = _options("notify", NOTICES, delay_seconds=_NOTICE_WAITS_S[attempt])
            DBOS.enqueue_workflow_with_options(options, notice, attempt + 1)
        _log.warning("attempt %d to report %s failed: %s", attempt + 1, notice["event"], error)


# An interrupted step is run again, which must never happen to one that moves a plant.
@DBOS.workflow(name="at_plant", max_recovery_attempts=0)
def _at_plant(*arguments: Any) -> Document:
    return _step("at_plant", *arguments)


def _options(workflow: str, queue: str, **more: Any) -> EnqueueOptions:
    options = {"workflow_name": workflow, "queue_name": queue, "app_version": _JOB_FORMAT}
    return options | more  # type: ignore[return-value]


def launch(work: Work, database: Database, worker: str, listening: Sequence[str]) -> None:
    """Start taking jobs, beginning with those that an earlier `worker` of this name left."""
    global _work
    _work, _listening[:] = work, listening
    with plain_errors(database.where):
        DBOS(
            config={
                "name": "bumptest",
                "system_database_url": jobs_url(database),
                "executor_id": worker,
                "application_version": _JOB_FORMAT,
                "serializer": DBOSPortableJSONSerializer(),
                "log_level": "ERROR",
                "enable_otlp": False,
                "use_listen_notify": False,
                "sys_db_pool_size": 5,
            }
        )
        DBOS.listen_queues(listening)
        DBOS.launch()
        limits: dict[str, Document] = {
            FITS: {"worker_concurrency": FITS_AT_ONCE},
            # One large fit spreads over all the cores by itself.
            LARGE_FITS: {"worker_concurrency": 1},
            CAMPAIGNS: {"partition_concurrency": 1, "worker_concurrency": 8},
            NOTICES: {"worker_concurrency": 1},
        }
        for queue in listening:
            period_s = {NOTICES: 1.0, LARGE_FITS: 1.0, CAMPAIGNS: 0.5}.get(queue, 0.25)
            DBOS.register_queue(queue, polling_interval_sec=period_s, **limits.get(queue, {}))


def jobs_url(database: Database) -> str:
    """On SQLite the jobs have a file of their own, so that they never hold up a sample."""
    if database.kind == "sqlite":
        return database.url_for(Path(database.where).with_suffix(".jobs.db"))
    return database.url_for()


def stop() -> None:
    DBOS.destroy()


def queue_fit(number: int, *, large: bool) -> None:
    once = {"deduplication_id": str(number), "duplication_policy": "return-existing"}
    queue = LARGE_FITS if large else FITS
    DBOS.enqueue_workflow_with_options(_options("fit", queue, **once), number)
    if queue in _listening:
        DBOS.wake_queue(queue)


def queued_fits() -> set[int]:
    jobs = DBOS.list_workflows(queue_name=[FITS, LARGE_FITS], status=_WAITING, load_output=False)
    return {job.input["args"][0] for job in jobs if job.input}


def wake(campaign: int, at: float | None = None) -> None:
    """Have a campaign advanced, now or at a time. Timers for the same second are one timer."""
    options = _options("advance", CAMPAIGNS, queue_partition_key=str(campaign))
    if at is not None:
        options["workflow_id"] = f"campaign-{campaign}-{math.ceil(at)}"
        options["delay_seconds"] = max(0.0, math.ceil(at) - time.time())
    DBOS.enqueue_workflow_with_options(options, campaign)
    if at is None and CAMPAIGNS in _listening:
        DBOS.wake_queue(CAMPAIGNS)


def notify(notice: Document) -> None:
    options = _options("notify", NOTICES, workflow_id=f"notice-{notice['id']}")
    DBOS.enqueue_workflow_with_options(options, notice, 0)


def ask(worker: str, wait_s: float, *arguments: Any) -> Any:
    """Have a worker call `at_plant`, and return its answer."""
    # A campaign asks from within a step, where DBOS lets no job be queued.
    return contextvars.Context().run(_ask, worker, wait_s, *arguments)


def _ask(worker: str, wait_s: float, *arguments: Any) -> Any:
    job = DBOS.enqueue_workflow_with_options(_options("at_plant", worker), *arguments)
    deadline = time.monotonic() + wait_s
    while (status := job.get_status()).status in _WAITING and time.monotonic() < deadline:
        time.sleep(0.05)
    if status.status != "SUCCESS":
        raise BumptestError(
            "the plant's worker did not answer; look whether the request took effect"
        )
    return unpacked(job.get_result())


def adopt(worker: str) -> None:
    """Put the unfinished jobs of a dead process back in their queues."""
    DBOS.recover_workflows([worker])


def forget_finished() -> None:
    before = (datetime.now(UTC) - timedelta(days=1)).isoformat()
    while jobs := DBOS.list_workflows(
        status=_DONE, completed_before=before, limit=500, load_input=False, load_output=False
    ):
        DBOS.delete_workflows([job.workflow_id for job in jobs])
