"""Fitting many outputs side by side."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, closing
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from bumptest_common.errors import InputError
from bumptest_common.processes import Processes

Progress = Callable[[int, int], None]
"""Is told the outputs that are done, and how many there are."""

_Result = TypeVar("_Result")
_WORTH_STARTING = 250_000
"""Samples times channels: about five seconds of work, for which processes take one to start."""


def one_thread() -> AbstractContextManager[object]:
    """Keep BLAS to one thread. On a fit's small matrices, more of them spin and gain nothing."""
    return _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 - its BLAS has to be loaded, to be found

    return ThreadpoolController()


def unheeded(done: int, total: int) -> None:
    """The `Progress` of a caller that wants none."""


def each(tasks: Sequence[Callable[[], _Result]], work: int, progress: Progress) -> list[_Result]:
    """Return what each task returns. They are pickled if `work` is worth other processes.

    Each must then be a module's function, or a `partial` of one.
    """
    progress(0, len(tasks))
    if work < _WORTH_STARTING or (count := min(_processes(), len(tasks))) < 2:
        results = []
        for task in tasks:
            results.append(task())
            progress(len(results), len(tasks))
        return results
    # Closed first, so that after an error or Ctrl-C no thread waits for its task.
    with ThreadPoolExecutor(count) as threads, closing(Processes()) as processes:
        futures = [threads.submit(processes.call, task) for task in tasks]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            progress(done, len(tasks))
        return [future.result() for future in futures]


def _processes() -> int:
    if not (given := os.environ.get("BUMPTEST_FIT_PROCESSES")):
        # It knows a container's share of the processors, which `os` does not.
        from loky import cpu_count

        return int(cpu_count())
    if not (given.isdecimal() and int(given) > 0):
        raise InputError(f"BUMPTEST_FIT_PROCESSES must be a number from 1, not {given!r:.40}")
    return int(given)
