"""The clocks that a run keeps time by."""

import sys
import threading
import time
from typing import Protocol


class Clock(Protocol):
    """Plant time in seconds from an arbitrary origin. It never runs backwards."""

    @property
    def lockstep(self) -> bool:
        """True when the plant is a twin that moves only while this clock is waited on."""

    def now(self) -> float: ...

    def wait_until(self, deadline_s: float, wake: threading.Event | None = None) -> None:
        """Return at the deadline, or sooner once `wake` is set. Never raises."""


def _asleep_s() -> float:
    """How long the computer has slept. Only on Windows does `perf_counter` count that itself."""
    if sys.platform == "win32":
        return 0.0
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)) - (
        time.monotonic()
    )


def date_offset_s() -> float:
    """The computer's date less a clock that counts sleep. It changes only if the date is set."""
    return time.time() - time.monotonic() - _asleep_s()


class WallClock:
    """Real time, or `speed` times it for a twin that runs free. It counts a computer's sleep."""

    lockstep = False
    # Event.wait is as coarse as 16 ms on Windows and time.sleep is not, so sleep ends each wait.
    _FINAL_SLEEP_S = 0.02
    # Windows delivers Ctrl-C only between waits.
    _LONGEST_WAIT_S = 0.25
    # Less than this is the time between the readings of two clocks, and no sleep.
    _SHORTEST_SLEEP_S = 0.5

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._origin = time.perf_counter()
        self._asleep_s = _asleep_s()

    def now(self) -> float:
        if (slept_s := _asleep_s() - self._asleep_s) > self._SHORTEST_SLEEP_S:
            self._asleep_s += slept_s
            self._origin -= slept_s
        return (time.perf_counter() - self._origin) * self.speed

    def wait_until(self, deadline_s: float, wake: threading.Event | None = None) -> None:
        while (left_s := (deadline_s - self.now()) / self.speed) > 0:
            if wake is None or left_s <= self._FINAL_SLEEP_S:
                time.sleep(min(left_s, self._LONGEST_WAIT_S))
            elif wake.wait(min(left_s - self._FINAL_SLEEP_S, self._LONGEST_WAIT_S)):
                return
