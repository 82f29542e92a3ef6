"""Seeing a fit through in a child process: its retries, its time limit, and its cancellation.

Large fits have a queue of their own. Size does not tell every slow fit, though, so only one at a
time may outstay `small_fit_time` among the small ones while others wait. A second is moved.
"""

import logging
import threading
import time

from bumptest_common.errors import BumptestError, NotFoundError, reason_of
from bumptest_common.processes import ChildDiedError, Processes, StoppedError, TooSlowError
from experiments.analysis.fits import UNFINISHED
from experiments.service.config import Config
from experiments.service.jobs import tasks
from experiments.service.jobs.queues import FITS_AT_ONCE
from storage.sql import Database, DatabaseError
from storage.sql.service.overview import Overview

_ATTEMPTS = 3

_log = logging.getLogger("bumptest")


class Fitter:
    def __init__(
        self, database: Database, processes: Processes, config: Config, stopping: threading.Event
    ) -> None:
        self._database = database
        self._overview = Overview(database)
        self._processes = processes
        self._config = config
        self._stopping = stopping
        self._began: dict[int, float] = {}
        """When each of the small fits under way here began."""

    def fit(self, number: int) -> bool:
        """Fit it, unless it has ended. Return True if it has to start again as a large fit."""
        if not self._overview.is_unfinished(number):
            return False
        try:
            if not self._database.identification(number).large:
                self._began[number] = time.monotonic()
            error = self._attempt(number)
        except NotFoundError:
            return False
        except StoppedError:
            again = {"status": "queued", "large": True}
            return self._database.advance_identification(number, UNFINISHED, **again)
        finally:
            self._began.pop(number, None)
        if error and not self._stopping.is_set():
            columns = {"status": "failed", "error": error, "ended_at": time.time()}
            self._database.advance_identification(number, UNFINISHED, **columns)
        return False

    def _attempt(self, number: int) -> str | None:
        """Return why no process could see it through. The child stores any other outcome."""
        limit_s, error = self._config.fit_time_limit, None
        task = tasks.on_bench(tasks.fit, number)
        for _ in range(_ATTEMPTS):
            try:
                self._processes.call(task, limit_s=limit_s, wanted=lambda: self._may_go_on(number))
                return None
            except ChildDiedError as died:
                error = str(died)
            except OSError as fault:
                _log.exception("identification %d could not be started", number)
                error = f"no process could be started for it: {fault}"
            except TooSlowError as slow:
                return f"{slow}; give the orders, or raise fit_time_limit in service.toml"
            except BumptestError:
                raise
            except Exception as fault:
                _log.exception("identification %d failed", number)
                return reason_of(fault)
        return error

    def _may_go_on(self, number: int) -> bool:
        try:
            return self._overview.is_unfinished(number) and not self._blocks_small_fits(number)
        except DatabaseError:
            return True

    def _blocks_small_fits(self, number: int) -> bool:
        """True for the latest to begin, when all places are held by slow fits and another waits."""
        began = dict(self._began)
        if len(began) < FITS_AT_ONCE or max(began, key=began.__getitem__) != number:
            return False
        if time.monotonic() - began[number] < self._config.small_fit_time:
            return False
        waiting = self._overview.unfinished_fits(["queued"])
        return any(not large and other not in began for other, large in waiting.items())
