"""Where an adaptive run's fits are done.

On a real clock they have a process of their own. A thread would share the interpreter's lock with
the ticks, and could be neither stopped when it hangs nor kept from crashing the run.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue

from bumptest_common.errors import reason_of
from bumptest_common.processes import ChildDiedError, Processes
from experiments.engine.adaptive.decision import Decision, RefitRequest

LONGEST_FIT_S = 600.0


def _failure(problem: str) -> Decision:
    return Decision(f"the fit failed, so the last plan runs out: {problem}")


def _load_estimators() -> None:
    import experiments.engine.adaptive.steering  # noqa: F401


def refit(request: RefitRequest) -> Decision:
    try:
        from experiments.engine.adaptive.steering import decide

        return decide(request)
    except Exception as error:
        return _failure(reason_of(error))


class RefitExecutor:
    """Takes one request at a time. No method raises.

    It fits at once, which suits a twin in lockstep: that stands still meanwhile, so a seed fixes
    every decision.
    """

    def __init__(self) -> None:
        self._results: list[Decision] = []

    def prepare(self) -> None:
        """Get ready for the first request."""

    def submit(self, request: RefitRequest) -> None:
        self._results.append(refit(request))

    def result(self) -> Decision | None:
        """Return the decision once it is ready, and only once."""
        return self._results.pop() if self._results else None

    def close(self) -> None:
        """Stop a fit that is under way."""


class BackgroundRefitExecutor(RefitExecutor):
    """Returns at once from every call.

    One process does all the fits, since it takes longer to start than most of them do. If it
    fails, the next request starts another.
    """

    def __init__(
        self, work: Callable[[RefitRequest], Decision] = refit, limit_s: float = LONGEST_FIT_S
    ) -> None:
        super().__init__()
        self._work, self._limit_s = work, limit_s
        self._requests: SimpleQueue[RefitRequest | None] = SimpleQueue()
        self._thread: threading.Thread | None = None
        self._processes = Processes(niceness=5, quiet=True)

    def prepare(self) -> None:
        if self._thread is None:
            thread = threading.Thread(target=self._serve, name="adaptive fit", daemon=True)
            with suppress(RuntimeError):
                thread.start()
                self._thread = thread

    def submit(self, request: RefitRequest) -> None:
        self.prepare()
        if self._thread is None:
            self._results.append(_failure("no thread could be started"))
        else:
            self._requests.put(request)

    def _serve(self) -> None:
        # While the run watches the plant.
        with suppress(Exception):
            self._processes.call(_load_estimators, limit_s=self._limit_s)
        while (request := self._requests.get()) is not None:
            try:
                decision = self._processes.call(partial(self._work, request), limit_s=self._limit_s)
            except ChildDiedError as error:
                last_line = error.stderr.rpartition("\n")[2]
                decision = _failure(f"its process died. {last_line}".strip())
            except Exception as error:
                decision = _failure(reason_of(error))
            self._results.append(decision)

    def close(self) -> None:
        self._requests.put(None)
        self._processes.close()
