"""Keeping the computer from going to sleep by itself. A closed lid can still make it."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_ES_CONTINUOUS, _ES_SYSTEM_REQUIRED = 0x80000000, 0x00000001


@contextmanager
def staying_awake(why: str) -> Iterator[None]:
    """The request ends with the block, or with the process. One that is refused stops nothing."""
    if sys.platform == "win32":
        import ctypes

        request = ctypes.windll.kernel32.SetThreadExecutionState
        request.argtypes = [ctypes.c_uint32]
        request(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED)
        try:
            yield
        finally:
            request(_ES_CONTINUOUS)
    else:
        with _inhibitor(why):
            yield


@contextmanager
def _inhibitor(why: str) -> Iterator[None]:
    """The system's own tool holds the request while `cat` runs, which is until our pipe closes."""
    tool = ["caffeinate", "-i"]
    if sys.platform != "darwin":
        tool = ["systemd-inhibit", "--what=sleep:idle", "--who=bumptest", f"--why={why}"]
    process = None
    with suppress(OSError):
        process = subprocess.Popen(
            [*tool, "cat"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            # Ctrl-C must not end it while the inputs are on their way back.
            start_new_session=True,
        )
    try:
        yield
    finally:
        if process is not None:
            process.terminate()
            process.communicate()
