"""``bumptest serve`` and ``bumptest worker``: the processes that stay up."""

import ctypes
import gc
import logging
import os
import platform
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import experiments
from bumptest.console import say, warn
from bumptest.flags import TraceFlag
from bumptest.log import FORMAT, tracing
from bumptest.text.run import recover_unasked
from bumptest_common.errors import InputError

if TYPE_CHECKING:
    from experiments import Workbench

_LINGER_S = 2.0
_M_MMAP_THRESHOLD = -3


def _return_large_blocks() -> None:
    """Have glibc give each freed block of 1 MB or more back to the system.

    Otherwise each thread's arena keeps the largest that it has held. Python rebuilds its 4 MB table
    of interned strings every so many file names, in whichever thread, so an idle copy would pile
    up in one arena after another.
    """
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 2**20)


@contextmanager
def _staying_up(trace: bool) -> Iterator[tuple["Workbench", Callable[[str], None]]]:
    """Recover first. Give the workbench, and a function that greets and waits for a signal."""
    from experiments.engine.control import Control
    from experiments.runs.live.signals import aborting_on_signals

    _return_large_blocks()
    stop = Control()

    def wait(greeting: str) -> None:
        # A full collection of all that was imported would stop every thread for 0.1 s or more.
        gc.freeze()
        say(greeting)
        sys.stdout.flush()
        # Windows delivers Ctrl-C only between waits.
        while not stop.wake.wait(0.25):
            pass

    (screen := logging.StreamHandler()).setLevel(logging.WARNING)
    logging.basicConfig(format=FORMAT, handlers=[screen])
    with tracing(trace), aborting_on_signals(stop), experiments.Workbench() as bench:
        recover_unasked(bench)
        yield bench, wait
    _leave()


def _leave() -> None:
    """The plants are restored. A job that waits for a lost database must not keep us here."""
    deadline = time.monotonic() + _LINGER_S
    for thread in threading.enumerate():
        if not thread.daemon and thread is not threading.current_thread():
            thread.join(max(0.0, deadline - time.monotonic()))
            if thread.is_alive():
                os._exit(0)


def serve(
    host: Annotated[
        str, typer.Option(metavar="H", help="Address to listen on. Beyond loopback needs a token.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="P", min=0, max=65535, help="0: any free.")] = 8000,
    tls_cert: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Serve HTTPS with this PEM certificate.")
    ] = None,
    tls_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Its key, if in a file of its own.")
    ] = None,
    no_fits: Annotated[bool, typer.Option("--no-fits", help="Leave all fits to workers.")] = False,
    trace: TraceFlag = False,
) -> None:
    """Serve the REST API, and run campaigns and fits.

    Ctrl-C aborts its runs and returns their inputs to the values that they found.
    """
    with _staying_up(trace) as (bench, wait):
        from api import server, webhook
        from api.guards.hosts import is_loopback
        from experiments.service.service import Service

        service = Service(bench, webhook.send, fit=not no_fits)
        server.check_host(host, service.tokens.exist())
        server.check_tls(tls_cert, tls_key)
        if tls_cert is None and not is_loopback(host):
            warn("warning: tokens will cross the network unencrypted; add --tls-cert and --tls-key")
        with (
            server.listen(host, port) as listener,
            service,
            server.serving(service, host, listener, tls_cert, tls_key) as address,
        ):
            try:
                wait(f"bumptest is serving at {address}, with its API docs at {address}/docs")
            finally:
                service.stop_runs()


def worker(
    plant: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Run this plant's tests, and no fits. May be repeated."),
    ] = None,
    release: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Free a plant whose machine has gone for good, once you have made it safe.",
        ),
    ] = None,
    trace: TraceFlag = False,
) -> None:
    """Take jobs from a server that shares the database: fits, or the runs of some plants."""
    if release is not None:
        if plant:
            raise InputError("--release starts no worker; give it without --plant")

        with experiments.Workbench() as bench:
            bench.custody.release(release)
        say(f"{release} is released, and another machine may now drive it")
        return
    with _staying_up(trace) as (bench, wait):
        from experiments.service.worker import Worker

        with Worker(bench, plant or (), fit=not plant) as working:
            jobs = f"the runs of {', '.join(plant)}" if plant else "fits"
            wait(f"{working.name} takes {jobs} from {bench.database.where}")
