"""Keeps a run's record for the engine, so that no database can delay a guard."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from experiments.engine.control import Control, Request
from experiments.runs.live.journal import append_to_journal, new_event
from storage.sql import Change, Database, Entry, Sample

POLL_S = 0.1
"""How often requests are looked for, and a failed commit is tried again."""
PATIENCE_S = 0.25
"""How long an entry waits for its commit before it goes to the journal as well."""
_LONGEST_CATCH_UP_S = 1.0
_HUNG_S = 5.0
_BATCH = 5000
_OPEN: set["Recorder"] = set()


def _idle_s() -> float:
    """Among many runs each looks less often, or their looking would delay the ticks."""
    return min(max(POLL_S, len(_OPEN) / 100), 0.5)


class Recorder:
    """A `Log` with two threads.

    One commits each entry as it comes, in order, and reads operators' requests. It may hang with
    the database. The other never touches the database: it copies what is overdue to the journal,
    and calls `periodic`, which must go on without a database too.
    """

    def __init__(
        self,
        database: Database,
        run_id: int,
        control: Control,
        journal: Path,
        periodic: Callable[[], None],
    ) -> None:
        self._database = database
        self._run_id = run_id
        self._control = control
        self._journal = journal
        self._periodic = periodic
        self._changed = threading.Condition()
        self._waiting: list[Entry] = []
        # Counts of entries since the start: `_waiting[0]` is entry number `_committed`.
        self._committed = self._kept = 0
        self._progress_at = time.monotonic()
        self._closed = False
        self._spooling = False
        self.database_problem: str | None = None
        self.problem: str | None = None
        self.samples = 0
        self._threads = [
            threading.Thread(target=work, name=f"run {run_id} {name}", daemon=True)
            for name, work in (("database", self._commit_loop), ("journal", self._spool_loop))
        ]
        _OPEN.add(self)
        for thread in self._threads:
            thread.start()

    def sample(self, sample: Sample) -> None:
        self.samples += 1
        self._put(sample)

    def event(
        self,
        kind: str,
        message: str,
        time_s: float | None = None,
        signal: str | None = None,
        value: float | None = None,
        actor: str | None = None,
    ) -> None:
        self._put(new_event(kind, message, time_s, signal, value, actor))

    def change(self, **columns: object) -> None:
        self._put(Change(columns))

    def catch_up(self) -> None:
        self._wait(lambda: self._kept == self._total or self.problem, _LONGEST_CATCH_UP_S)

    def flush(self, timeout_s: float) -> bool:
        """Wait until the database holds everything, and say whether it does."""
        return self._wait(lambda: not self._waiting, timeout_s)

    def close(self) -> None:
        """Stop, with whatever the database has not taken in the journal."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        _OPEN.discard(self)
        committer, spooler = self._threads
        spooler.join()
        committer.join(POLL_S if self._waiting else _LONGEST_CATCH_UP_S)

    @property
    def _total(self) -> int:
        return self._committed + len(self._waiting)

    def _wait(self, done: Callable[[], object], timeout_s: float) -> bool:
        with self._changed:
            return bool(self._changed.wait_for(done, timeout_s))

    def _put(self, entry: Entry) -> None:
        with self._changed:
            if not self._waiting:
                self._progress_at = time.monotonic()
            self._waiting.append(entry)
            self._changed.notify_all()

    def _commit_loop(self) -> None:
        polled_at = 0.0
        while not self._closed:
            if self._wait(lambda: self._waiting or self._closed, _idle_s()) and not self._commit():
                self._wait(lambda: self._closed, POLL_S)
            if not self._closed and time.monotonic() - polled_at >= POLL_S:
                polled_at = time.monotonic()
                with suppress(Exception):
                    if request := self._database.request(self._run_id):
                        self._control.ask(Request(request))

    def _commit(self) -> bool:
        with self._changed:
            batch = self._waiting[:_BATCH]
        if self._closed:
            return False
        try:
            self._database.append(self._run_id, batch)
        except Exception as error:
            self.database_problem = str(error)
            return False
        with self._changed:
            del self._waiting[: len(batch)]
            self._committed += len(batch)
            self._kept = max(self._kept, self._committed)
            self._progress_at = time.monotonic()
            self.database_problem = None
            self._spooling = self._spooling and bool(self._waiting)
            self._changed.notify_all()
        return True

    def _overdue(self) -> bool:
        stuck = self.database_problem or time.monotonic() - self._progress_at > PATIENCE_S
        return self._kept < self._total and bool(stuck)

    def _spool_loop(self) -> None:
        while not self._closed:
            if self._wait(lambda: self._closed or self._overdue(), _idle_s()) and not self._spool():
                self._wait(lambda: self._closed, POLL_S)
            with suppress(OSError):
                self._periodic()
        self._spool()

    def _spool(self) -> bool:
        with self._changed:
            if self._kept == self._total:
                return True
            if not self._spooling and not self._closed:
                self._spooling = True
                why = self.database_problem or "the database is slow or locked"
                self._put(new_event("storage", f"samples go to the journal for now: {why}"))
            entries, total = self._waiting[self._kept - self._committed :], self._total
        try:
            append_to_journal(self._journal, entries)
        except Exception as error:
            if self.database_problem or time.monotonic() - self._progress_at > _HUNG_S:
                self.problem = (
                    f"samples cannot be kept in the database or in {self._journal} "
                    f"({getattr(error, 'strerror', None) or error})"
                )
            return False
        with self._changed:
            self._kept = max(self._kept, total)
            self._changed.notify_all()
        return True
