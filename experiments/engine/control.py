"""How operators and the record reach a run from outside its thread."""

import threading
from collections.abc import Callable
from enum import StrEnum
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from storage.sql import Sample


class Request(StrEnum):
    PAUSE = "pause"
    RESUME = "resume"
    ABORT = "abort"
    HANDS_OFF = "hands-off"
    """Abort, and write nothing more."""


ENDING = (Request.ABORT, Request.HANDS_OFF)


def abort_request(hands_off: bool) -> Request:
    return Request.HANDS_OFF if hands_off else Request.ABORT


class Control:
    """The operator's latest wish. Only hands off overrules an abort."""

    def __init__(self) -> None:
        self.wake = threading.Event()
        self.pause = False
        self.abort_reason: str | None = None
        self.hands_off = False
        self.collect: Callable[[], None] = lambda: None
        """Fetches requests now. After a stall, the thread that does so has stood still too."""

    def ask(self, request: Request, reason: str = "an operator aborted it") -> None:
        """Pass on a request. A repeat takes no lock, so one signal may interrupt another here."""
        if request is Request.HANDS_OFF:
            if not self.hands_off:
                self.hands_off = True
                self.wake.set()
        elif request is Request.ABORT:
            if self.abort_reason is None:
                self.abort_reason = reason
                self.wake.set()
        elif self.pause != (request is Request.PAUSE):
            self.pause = request is Request.PAUSE
            self.wake.set()

    @property
    def ending(self) -> str | None:
        """Say why the run is to end, if anyone has asked for that."""
        return self.abort_reason or (
            "an operator aborted it, hands off" if self.hands_off else None
        )

    def idle(self, seconds: float) -> None:
        """Pass real time, or less if a request comes. A twin would race through a pause."""
        self.wake.wait(seconds)


class Log(Protocol):
    """Where a run's record goes. No method raises, and only `catch_up` ever waits."""

    @property
    def problem(self) -> str | None:
        """Why samples cannot be kept anywhere, if that is so."""

    def sample(self, sample: "Sample") -> None: ...

    def event(
        self,
        kind: str,
        message: str,
        time_s: float | None = None,
        signal: str | None = None,
        value: float | None = None,
    ) -> None: ...

    def change(self, **columns: object) -> None:
        """Set columns of the run's own row."""

    def catch_up(self) -> None:
        """Wait, briefly, until all that was logged is on disk."""


class Note(Protocol):
    """Adds a line to the event log, at the run's present time."""

    def __call__(
        self, kind: str, message: str, signal: str | None = None, value: float | None = None
    ) -> None: ...
