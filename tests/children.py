"""Real `bumptest` processes, forked from one that has already paid for the imports."""

import gc
import multiprocessing
import os
import subprocess
import sys
from contextlib import contextmanager
from unittest import mock

import pytest

from bumptest.main import run

CAN_FORK = "forkserver" in multiprocessing.get_all_start_methods()
_PRELOAD = [
    __name__,
    "alembic.command",
    "alembic.config",
    "anyio._backends._asyncio",
    "api.server",
    "api.webhook",
    "daq.modbus.device",
    "daq.modbus.tcp",
    "experiments.analysis.workbench",
    "psycopg",
    "sqlalchemy.dialects.postgresql",
    "sqlalchemy.dialects.sqlite",
    "uvicorn.protocols.http.auto",
]


def context():
    """The `multiprocessing` context whose processes start soonest."""
    if not CAN_FORK:
        return multiprocessing.get_context("spawn")
    forking = multiprocessing.get_context("forkserver")
    forking.set_forkserver_preload(_PRELOAD)
    return forking


def _environment(home, url):
    return os.environ | {"BUMPTEST_HOME": str(home), "BUMPTEST_DATABASE_URL": url or ""}


def _main(environment, arguments, output, quiet, patches):
    gc.freeze()
    for target, value in patches.items():
        mock.patch(target, value).start()
    os.environ.clear()
    os.environ.update(environment)
    os.dup2(output.fileno(), sys.stdout.fileno())
    if quiet:
        sys.stderr = sys.stdout
    sys.exit(run(arguments))


class _Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, process, stdout):
        self._process, self.pid, self.stdout = process, process.pid, stdout

    def send_signal(self, number):
        if self._process.is_alive():
            os.kill(self.pid, number)

    def kill(self):
        self._process.kill()

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self._process.exitcode


@contextmanager
def forked(home, *arguments, url=None, quiet=False, patches=None):
    """Run a command, and kill it when the block ends.

    With `quiet`, errors go to the pipe too, where they can be written though the disk looks full.
    `patches` maps the dotted names of constants to the values that they have in the process.
    """
    if not CAN_FORK:
        pytest.skip("these tests send POSIX signals")
    ours, theirs = context().Pipe(duplex=False)
    given = _environment(home, url), list(map(str, arguments)), theirs, quiet, patches or {}
    with ours, theirs:
        process = context().Process(target=_main, args=given)
        process.start()
        stdout = os.fdopen(os.dup(ours.fileno()), encoding="utf-8")
    with stdout:
        try:
            yield _Forked(process, stdout)
        finally:
            process.kill()
            process.join()
            process.close()


@contextmanager
def launched(home, *arguments, url=None):
    """Like `forked`, in a new interpreter: seconds slower, but it starts and ends as a user's."""
    command = [sys.executable, "-m", "bumptest", *map(str, arguments)]
    options = {"env": _environment(home, url), "stdout": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()
