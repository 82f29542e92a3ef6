"""Ctrl-C, a service stop and a closed terminal, kept from leaving a plant half dealt with.

Python gives signals to the main thread alone; in any other, these do nothing.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from experiments.engine.control import Control, Request

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
# A service also hears of every login that ends, which is nothing to it.
_CTRL_CLOSE, _CTRL_SHUTDOWN = 2, 6


@contextmanager
def aborting_on_signals(control: Control) -> Iterator[None]:
    """In the block a signal only asks for an abort, so a second cannot cut the restore short."""
    with (
        _handling(lambda got: control.ask(Request.ABORT, f"the process got {got.name}")),
        _outlasting_console(lambda: control.ask(Request.ABORT, "its console was closed")),
    ):
        yield


@contextmanager
def deferring_signals() -> Iterator[None]:
    """Hold signals back until the block has ended."""
    held: list[signal.Signals] = []
    try:
        with _handling(held.append), _outlasting_console(lambda: None):
            yield
    finally:
        if held:
            signal.raise_signal(held[0])


@contextmanager
def _outlasting_console(closing: Callable[[], None]) -> Iterator[None]:
    """Windows ends a process whose console is closed as soon as its handler returns, or in 5 s.

    So this handler waits for the block to end.
    """
    if sys.platform == "win32":
        import ctypes

        ended = threading.Event()

        @ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint32)
        def handle(event: int) -> bool:
            if event in (_CTRL_CLOSE, _CTRL_SHUTDOWN):
                closing()
                return ended.wait()
            return False

        ctypes.windll.kernel32.SetConsoleCtrlHandler(handle, True)
        try:
            yield
        finally:
            ended.set()
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handle, False)
    else:
        yield


@contextmanager
def _handling(handle: Callable[[signal.Signals], None]) -> Iterator[None]:
    previous = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _NAMES if hasattr(signal, name)):
                # Under nohup, the user has asked for the run to outlive its terminal.
                if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
                    previous[number] = signal.signal(number, lambda n, _: handle(signal.Signals(n)))
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
