"""Threads that do something again and again, and outlast any failure of it, but not in silence."""

import logging
import threading
from collections.abc import Callable, Iterable

from bumptest_common.errors import reason_of

_log = logging.getLogger("bumptest")


class PeriodicTasks:
    def __init__(self, stopping: threading.Event) -> None:
        self._stopping = stopping
        self._failing: dict[str, str] = {}

    def failing(self) -> dict[str, str]:
        """Give the reason of each task whose last attempt failed."""
        return dict(self._failing)

    def attempt(self, what: str, task: Callable[[], None]) -> None:
        """A failure that repeats is logged once."""
        try:
            task()
            self._failing.pop(what, None)
        except Exception as error:
            if reason_of(error) != self._failing.get(what) and not self._stopping.is_set():
                _log.exception("%s failed", what)
            self._failing[what] = reason_of(error)

    def repeat(self, what: str, task: Callable[[], None], period_s: float) -> None:
        """Each task has its own thread, so that one that hangs cannot stop the heartbeat."""

        def work() -> None:
            while not self._stopping.is_set():
                self.attempt(what, task)
                self._stopping.wait(period_s)

        threading.Thread(target=work, name=what, daemon=True).start()


def each_of(numbers: Iterable[int], work: Callable[[int], None]) -> None:
    """Do `work` for all, so that one that fails holds up no other. Then raise the first error."""
    errors = []
    for number in numbers:
        try:
            work(number)
        except Exception as error:
            errors.append(error)
    if errors:
        raise errors[0]
