"""A process of its own for a parser that a damaged file can crash, or make ask for all memory."""

import gc
import os
import pickle
import re
import subprocess
import sys
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any, NamedTuple

from bumptest_common.errors import InputError

_LONGEST_S = 600
_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer);"
    f"import {__name__} as own; own.serve()"
)


class Failures(NamedTuple):
    """What to say if the child dies, or runs out of memory."""

    damaged: str
    too_large: str


def isolated(function: str, arguments: tuple[Any, ...], failures: Failures, most_bytes: int) -> Any:
    """Call a `function` of this package, such as ``matlab:read_mat``, in a child process."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _START],
            input=pickle.dumps(sys.path) + pickle.dumps((function, arguments, most_bytes)),
            capture_output=True,
            timeout=_LONGEST_S,
            # Each thread of OpenBLAS would reserve memory.
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"},
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"reading it took longer than the limit of {_LONGEST_S} s") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace")
        starved = re.search("MemoryError|memory allocation of|Cell limit exceeded", said)
        raise InputError(failures.too_large if starved else failures.damaged) from RuntimeError(
            said
        )
    result = pickle.loads(done.stdout)
    if isinstance(result, InputError):
        raise result
    return result


def serve() -> None:
    answer, sys.stdout = sys.stdout.buffer, sys.stderr
    function, arguments, most_bytes = pickle.load(sys.stdin.buffer)
    if sys.platform == "linux":  # Windows refuses memory that it does not have.
        import resource

        with suppress(ValueError):
            resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))
    gc.disable()  # It would scan a large file's cells again and again.
    try:
        result = resolve_name(f"{__package__}.{function}")(*arguments)
    except InputError as error:
        result = error
    pickle.dump(result, answer)
    answer.flush()
