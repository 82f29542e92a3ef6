"""Real bumptest processes, forked from one that has already paid for the imports."""

import multiprocessing
import os
import sys
from contextlib import contextmanager

import pytest

from bumptest.main import run

_PRELOAD = [__name__, "experiments.workbench", "daq.modbus.device", "daq.modbus.tcp"]
_PRELOAD += ["sqlalchemy.dialects.sqlite", "bumptest.commands.records.runs"]


def _main(home, arguments):
    os.environ["BUMPTEST_HOME"] = home
    os.environ.pop("BUMPTEST_DATABASE_URL", None)
    # Not a file, so that printing still works when the disk is made to look full.
    sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115
    sys.exit(run(arguments))


@contextmanager
def child(home, *arguments):
    if "forkserver" not in multiprocessing.get_all_start_methods():
        pytest.skip("these tests send POSIX signals")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_PRELOAD)
    process = context.Process(target=_main, args=(str(home), list(map(str, arguments))))
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()
        process.close()


def exit_status(process):
    process.join(60)
    return process.exitcode
