"""The one way to run work in another process: a pickled function in, and its outcome back.

It is for work that could starve a sampling loop, hang, crash or exhaust memory, and for using
several cores. A child is a new interpreter on every system, and never runs the user's script. It
ends when its input closes, so none outlives its parent, however that dies. `multiprocessing` and
the pools built on it leave the children of a killed parent running.
"""

import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

from bumptest_common.errors import BumptestError

T = TypeVar("T")

POLL_S = 0.5
_EXIT_WAIT_S = 1.0
# The matrices are small, and each further thread of BLAS would spin and reserve memory.
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class ChildDiedError(BumptestError):
    """The process ended before it answered, or ran out of memory."""

    stderr = ""
    """What it wrote there, if it was `quiet`."""


class TooSlowError(BumptestError):
    """The task passed its time limit, and its process was ended."""


class StoppedError(BumptestError):
    """The caller gave the task up, and its process was ended."""


def _died(stderr: str) -> ChildDiedError:
    error = ChildDiedError(
        "the process that worked on it died, perhaps for lack of memory; try less data"
    )
    error.stderr = stderr
    return error


def _start(
    environment: Mapping[str, str], niceness: int, stderr: IO[bytes] | None
) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        # Without -P, a user's folder named `experiments` would stand in for ours.
        [sys.executable, "-P", "-c", f"import {__name__} as child; child.serve({niceness})"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        env=environment,
        creationflags=getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0) if niceness else 0,
    )


class _Child:
    def __init__(self, environment: Mapping[str, str], niceness: int, quiet: bool) -> None:
        with ExitStack() as held:
            self._stderr = held.enter_context(tempfile.TemporaryFile()) if quiet else None
            self.process = held.enter_context(_start(environment, niceness, self._stderr))
            self._held = held.pop_all()

    def exchange(self, task: Callable[[], object], outcomes: queue.SimpleQueue[Any]) -> None:
        """Put the task's value and error in `outcomes`. It blocks, so it is given a thread."""
        assert self.process.stdin is not None and self.process.stdout is not None
        try:
            pickle.dump(task, self.process.stdin)
            self.process.stdin.flush()
            outcomes.put(pickle.load(self.process.stdout))
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            outcomes.put((None, _died(self._last_words())))
        except Exception as error:
            # Half a message may be left in a pipe.
            self.process.kill()
            self.process.wait()
            outcomes.put((None, error))

    def _last_words(self) -> str:
        with suppress(subprocess.TimeoutExpired, OSError, ValueError):
            if self._stderr is not None:
                self.process.wait(_EXIT_WAIT_S)
                self._stderr.seek(0)
                return self._stderr.read().decode(errors="replace").strip()
        return ""

    def end(self) -> None:
        self.process.kill()
        with suppress(OSError):
            self._held.close()


class Processes:
    """Starts a child when none is idle, and keeps it for the next task. Threads may share it.

    A positive `niceness` lowers the children's priority. `quiet` ones show the user nothing.
    """

    def __init__(
        self, environment: Mapping[str, str] = {}, *, niceness: int = 0, quiet: bool = False
    ) -> None:
        paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        self._environment = {**os.environ, **_ONE_THREAD, **paths, **environment}
        self._niceness, self._quiet = niceness, quiet
        self._lock = threading.Lock()
        self._busy: set[_Child] = set()
        self._idle: list[_Child] = []
        self._closed = False

    def call(
        self,
        task: Callable[[], T],
        *,
        limit_s: float = math.inf,
        wanted: Callable[[], bool] = lambda: True,
    ) -> T:
        """Return what `task` returns in a child, or raise what it raises there.

        It must pickle: a module's function, or a `partial` of one. The child is killed at
        `limit_s`, and soon after `wanted` turns false.
        """
        child, outcomes = self._take(), queue.SimpleQueue[Any]()
        reusable = False
        try:
            threading.Thread(target=child.exchange, args=(task, outcomes), daemon=True).start()
            value, error = _awaited(outcomes, limit_s, wanted)
            if isinstance(error, MemoryError):
                error = _died(repr(error))
            reusable = not isinstance(error, ChildDiedError)
        finally:
            self._release(child, reusable=reusable)
        if error is not None:
            raise error
        return value

    def _take(self) -> _Child:
        with self._lock:
            if self._closed:
                raise ChildDiedError("bumptest is shutting down; try again when it is back")
            while self._idle and self._idle[-1].process.poll() is not None:
                self._idle.pop().end()
            if not self._idle:
                self._idle.append(_Child(self._environment, self._niceness, self._quiet))
            self._busy.add(child := self._idle.pop())
            return child

    def _release(self, child: _Child, *, reusable: bool) -> None:
        with self._lock:
            self._busy.discard(child)
            if reusable and not self._closed:
                self._idle.append(child)
                return
        child.end()

    def close(self) -> None:
        """End every child. A call that is under way raises `ChildDiedError`."""
        with self._lock:
            self._closed = True
            for child in self._busy:
                child.process.kill()
            while self._idle:
                self._idle.pop().end()


def _awaited(outcomes: queue.SimpleQueue[Any], limit_s: float, wanted: Callable[[], bool]) -> Any:
    deadline = time.monotonic() + limit_s
    while (left_s := deadline - time.monotonic()) > 0:
        with suppress(queue.Empty):
            return outcomes.get(timeout=min(POLL_S, left_s))
        if not wanted():
            raise StoppedError("it was stopped")
    raise TooSlowError(f"it took longer than the limit of {limit_s:g} s")


def _take_pipe(descriptor: int, mode: str) -> IO[bytes]:
    """Move a pipe away from standard input or output.

    A library may print to the output. On Windows, loading a DLL asks about the input's handle,
    and waits for ever behind a blocked read.
    """
    pipe = os.fdopen(os.dup(descriptor), mode)
    with Path(os.devnull).open(mode) as nothing:
        os.dup2(nothing.fileno(), descriptor)
    return pipe


def _listen(pipe: IO[bytes], tasks: queue.SimpleQueue[Any]) -> None:
    try:
        while True:
            tasks.put(pickle.load(pipe))
    except EOFError:
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        # The parent has gone, and left whatever is under way to be done again.
        os._exit(0)


def _outcome(task: Callable[[], object]) -> tuple[object, Exception | None]:
    try:
        return task(), None
    except Exception as error:
        if not isinstance(error, BumptestError):
            error.add_note(f"In the child process:\n{traceback.format_exc()}")
        return None, error


def serve(niceness: int) -> None:
    """The program of a child."""
    # Ctrl-C reaches every process of the terminal. The parent handles it, and then ends this one.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(niceness)
    answers, tasks = _take_pipe(1, "wb"), queue.SimpleQueue[Any]()
    threading.Thread(target=_listen, args=(_take_pipe(0, "rb"), tasks), daemon=True).start()
    try:
        while True:
            pickle.dump(_outcome(tasks.get()), answers)
            answers.flush()
    except BaseException:
        traceback.print_exc()
    # An orderly exit would wait for the pipe that `_listen` is reading.
    os._exit(1)
