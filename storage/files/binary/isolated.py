"""A process of its own for a parser that a damaged file can crash, or make ask for all memory."""

import gc
import re
import sys
from contextlib import closing, suppress
from functools import partial
from pkgutil import resolve_name
from typing import Any, NamedTuple

from bumptest_common.errors import InputError
from bumptest_common.processes import ChildDiedError, Processes, TooSlowError

_LONGEST_S = 600


class Failures(NamedTuple):
    """What to say if the child dies, or runs out of memory."""

    damaged: str
    too_large: str


def isolated(function: str, arguments: tuple[Any, ...], failures: Failures, most_bytes: int) -> Any:
    """Call a `function` of this package, such as ``matlab:read_mat``, in a child process."""
    task = partial(_within_memory, function, arguments, most_bytes)
    try:
        with closing(Processes({"RUST_BACKTRACE": "0"}, quiet=True)) as processes:
            return processes.call(task, limit_s=_LONGEST_S)
    except TooSlowError as error:
        raise InputError(f"reading {error}") from None
    except ChildDiedError as error:
        starved = re.search("MemoryError|memory allocation of|Cell limit exceeded", error.stderr)
        message = failures.too_large if starved else failures.damaged
        raise InputError(message) from RuntimeError(error.stderr)


def _within_memory(function: str, arguments: tuple[Any, ...], most_bytes: int) -> Any:
    if sys.platform == "linux":  # Windows refuses memory that it does not have.
        import resource

        with suppress(ValueError):
            resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))
    gc.disable()  # It would scan a large file's cells again and again.
    try:
        return resolve_name(f"{__package__}.{function}")(*arguments)
    except InputError:
        raise
    except Exception as error:
        # Whatever else a parser raises counts as its crash.
        raise SystemExit(repr(error)) from error
