"""Child processes for fits and uploads, which could starve a sampling loop or exhaust memory."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from bumptest_common.errors import BumptestError
from experiments.service.jobs.errors import unpacked

Child = subprocess.Popen[str]

WATCH_S = 0.5
_GRACE_S = 2.0


class ChildDiedError(BumptestError):
    """The process ended before it answered."""


class TooSlowError(BumptestError):
    """The task passed its time limit, and its process was ended."""


class StoppedError(BumptestError):
    """The caller gave the task up, and its process was ended."""


def _start(environment: Mapping[str, str]) -> Child:
    return subprocess.Popen(
        # Without -P, a user's folder named `experiments` would stand in for ours.
        [sys.executable, "-P", "-m", "experiments.service.jobs.child"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        encoding="ascii",
        env=environment,
        creationflags=getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
    )


def _stop(child: Child) -> None:
    """A child whose input closes ends the processes that it has started. A killed one cannot."""
    assert child.stdin is not None
    with suppress(OSError):
        child.stdin.close()
    with suppress(subprocess.TimeoutExpired):
        child.wait(_GRACE_S)
    child.kill()


class _Watch:
    """Stops a child whose task has passed its time limit, or is no longer wanted."""

    def __init__(self, child: Child, limit_s: float, wanted: Callable[[], bool]) -> None:
        self._ended, self._lock = threading.Event(), threading.Lock()
        self._verdict: BumptestError | None = None
        threading.Thread(target=self._watch, args=(child, limit_s, wanted), daemon=True).start()

    def _watch(self, child: Child, limit_s: float, wanted: Callable[[], bool]) -> None:
        deadline = time.monotonic() + limit_s
        while not self._ended.wait(min(WATCH_S, deadline - time.monotonic())):
            verdict: BumptestError
            if time.monotonic() >= deadline:
                verdict = TooSlowError(f"it took longer than the limit of {limit_s:g} s")
            elif not wanted():
                verdict = StoppedError("it was stopped")
            else:
                continue
            with self._lock:
                if self._ended.is_set():
                    return
                self._verdict = verdict
            _stop(child)
            return

    def end(self) -> BumptestError | None:
        """Say why the child was stopped. If it was not, it now never will be."""
        with self._lock:
            self._ended.set()
            return self._verdict


class Processes:
    """Starts a child when none is idle, and keeps it for the next task."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, **environment}
        self._lock = threading.Lock()
        self._all: set[Child] = set()
        self._idle: list[Child] = []
        self._closed = False

    def call(
        self, task: str, *arguments: Any, limit_s: float, wanted: Callable[[], bool] = lambda: True
    ) -> Any:
        """Have a child do the task. It is stopped soon after `wanted` turns false."""
        child = self._take()
        assert child.stdin is not None and child.stdout is not None
        watch = _Watch(child, limit_s, wanted)
        try:
            print(json.dumps([task, *arguments]), file=child.stdin, flush=True)
            answer = json.loads(child.stdout.readline())
        except (OSError, ValueError):
            answer = None
        finally:
            verdict = watch.end()
        if answer is None or verdict is not None:
            self._end(child)
        else:
            with self._lock:
                self._idle.append(child)
        if answer is None:
            raise verdict or ChildDiedError(
                "the process that worked on it died, perhaps for lack of memory; try less data"
            )
        return unpacked(answer)

    def _take(self) -> Child:
        with self._lock:
            if self._closed:
                raise ChildDiedError("bumptest is shutting down; try again when it is back")
            if self._idle and self._idle[-1].poll() is None:
                return self._idle.pop()
            child = _start(self._environment)
            self._all.add(child)
            return child

    def _end(self, child: Child) -> None:
        _stop(child)
        with suppress(OSError), child:
            self._all.discard(child)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for child in list(self._all):
            self._end(child)
