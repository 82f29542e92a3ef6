"""Where an adaptive run's fits are done.

On a real clock they have a process of their own. A thread would share the interpreter's lock with
the ticks, and could be neither stopped when it hangs nor kept from crashing the run.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Protocol

from bumptest_common.durations import format_duration
from bumptest_common.errors import reason_of
from experiments.engine.adaptive.decision import Decision, Question

LONGEST_FIT_S = 600.0
_COMMAND = (sys.executable, "-P", "-m", __name__)


class Thinker(Protocol):
    """Takes one question at a time. No method raises."""

    def prepare(self) -> None:
        """Get ready for the first question."""

    def ask(self, question: Question) -> None: ...

    def answer(self) -> Decision | None:
        """Return the decision once it is ready, and only once."""

    def close(self) -> None: ...


def _failure(problem: str) -> Decision:
    return Decision(f"the fit failed, so the last plan runs out: {problem}")


def think(question: Question) -> Decision:
    try:
        from experiments.engine.adaptive.steering import decide

        return decide(question)
    except Exception as error:
        return _failure(reason_of(error))


class AtOnce:
    """For a twin in lockstep, which stands still meanwhile. So a seed fixes every decision."""

    def __init__(self) -> None:
        self._answers: list[Decision] = []

    def prepare(self) -> None:
        """There is nothing to start."""

    def ask(self, question: Question) -> None:
        self._answers.append(think(question))

    def answer(self) -> Decision | None:
        return self._answers.pop() if self._answers else None

    def close(self) -> None:
        """There is nothing to stop."""


class InBackground(AtOnce):
    """Returns at once from every call. `command` answers each question on its standard input.

    One process serves them all, since it takes longer to start than most fits do. If it fails,
    the next question starts another.
    """

    def __init__(self, command: tuple[str, ...] = _COMMAND, limit_s: float = LONGEST_FIT_S) -> None:
        super().__init__()
        self._command, self._limit_s = command, limit_s
        self._questions: SimpleQueue[Question | None] = SimpleQueue()
        self._thread: threading.Thread | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False

    def prepare(self) -> None:
        if self._thread is None:
            thread = threading.Thread(target=self._serve, name="adaptive fit", daemon=True)
            with suppress(RuntimeError):
                thread.start()
                self._thread = thread

    def ask(self, question: Question) -> None:
        self.prepare()
        if self._thread is None:
            self._answers.append(_failure("no thread could be started"))
        else:
            self._questions.put(question)

    def _serve(self) -> None:
        while not self._closed:
            try:
                with tempfile.TemporaryFile() as complaints:
                    problem = self._converse(complaints)
            except OSError as error:
                problem = self._questions.get() and repr(error)
            if problem:
                self._answers.append(_failure(problem))

    def _converse(self, complaints: IO[bytes]) -> str | None:
        """Pass questions to one process, until the run ends or one fails. Returns why it did."""
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": paths}
        pipe = subprocess.PIPE
        self._process = process = subprocess.Popen(
            self._command, stdin=pipe, stdout=pipe, stderr=complaints, env=environment
        )
        assert process.stdin is not None
        assert process.stdout is not None
        overdue = threading.Event()

        def give_up() -> None:
            overdue.set()
            process.kill()

        try:
            while (question := self._questions.get()) is not None:
                timer = threading.Timer(self._limit_s, give_up)
                try:
                    timer.start()
                    pickle.dump(question, process.stdin)
                    process.stdin.flush()
                    self._answers.append(pickle.load(process.stdout))
                finally:
                    timer.cancel()
            return None
        except Exception:
            with suppress(subprocess.TimeoutExpired):
                process.wait(1.0)
            if overdue.is_set():
                return f"it took over {format_duration(self._limit_s)}"
            complaints.seek(0)
            last = complaints.read().decode(errors="replace").strip().rpartition("\n")[2]
            return f"its process ended with status {process.returncode}. {last}".strip()
        finally:
            with suppress(OSError), process:
                process.kill()

    def close(self) -> None:
        self._closed = True
        self._questions.put(None)
        if self._process is not None:
            with suppress(OSError):
                self._process.kill()


def _answer_questions() -> None:
    # Ctrl-C reaches the whole group of processes. The run handles it, and then ends this one.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(5)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    import experiments.engine.adaptive.steering  # noqa: F401 - loaded while the run watches the plant

    with suppress(EOFError):
        while True:
            pickle.dump(think(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


if __name__ == "__main__":
    _answer_questions()
