"""Where an adaptive run's fits are done.

On a real clock each has a process of its own. A thread would share the interpreter's lock with
the ticks, and could be neither stopped when it hangs nor kept from crashing the run.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Protocol

from bumptest_common.durations import format_duration
from bumptest_common.errors import reason_of
from experiments.adaptive.decision import Decision, Question

LONGEST_FIT_S = 600.0
_COMMAND = (sys.executable, "-P", "-m", __name__)


class Thinker(Protocol):
    """Takes one question at a time. No method raises."""

    def ask(self, question: Question) -> None: ...

    def answer(self) -> Decision | None:
        """Return the decision once it is ready, and only once."""

    def close(self) -> None: ...


def _failure(problem: str) -> Decision:
    return Decision(f"the fit failed, so the moves stay as they are: {problem}", {})


def think(question: Question) -> Decision:
    try:
        from experiments.adaptive.steering import decide

        return decide(question)
    except Exception as error:
        return _failure(reason_of(error))


class AtOnce:
    """For a twin in lockstep, which stands still meanwhile. So a seed fixes every decision."""

    def __init__(self) -> None:
        self._answers: list[Decision] = []

    def ask(self, question: Question) -> None:
        self._answers.append(think(question))

    def answer(self) -> Decision | None:
        return self._answers.pop() if self._answers else None

    def close(self) -> None:
        """There is nothing to stop."""


class InBackground(AtOnce):
    """Returns at once from every call. `command` reads a question and writes a decision."""

    def __init__(self, command: tuple[str, ...] = _COMMAND, limit_s: float = LONGEST_FIT_S) -> None:
        super().__init__()
        self._command, self._limit_s = command, limit_s
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False

    def ask(self, question: Question) -> None:
        def work() -> None:
            try:
                self._answers.append(self._in_process(question))
            except Exception as error:
                self._answers.append(_failure(repr(error)))

        try:
            threading.Thread(target=work, name="adaptive fit", daemon=True).start()
        except RuntimeError as error:
            self._answers.append(_failure(str(error)))

    def _in_process(self, question: Question) -> Decision:
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": paths}
        pipe = subprocess.PIPE
        with subprocess.Popen(
            self._command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment
        ) as self._process:
            process = self._process
            try:
                if self._closed:
                    return _failure("the run has ended")
                reply, complaint = process.communicate(pickle.dumps(question), self._limit_s)
            except subprocess.TimeoutExpired:
                return _failure(f"it took over {format_duration(self._limit_s)}")
            finally:
                process.kill()
        if process.returncode:
            last = complaint.decode(errors="replace").strip().rpartition("\n")[2]
            return _failure(f"its process ended with status {process.returncode}. {last}".strip())
        decision: Decision = pickle.loads(reply)
        return decision

    def close(self) -> None:
        self._closed = True
        if self._process is not None:
            with suppress(OSError):
                self._process.kill()


if __name__ == "__main__":
    # Ctrl-C reaches the whole group of processes. The run handles it, and then ends this one.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout.buffer.write(pickle.dumps(think(pickle.load(sys.stdin.buffer))))
