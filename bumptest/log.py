"""The log file, which gets the tracebacks that a terminal is spared, and the wire trace."""

import logging
import queue
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import QueueHandler, QueueListener, RotatingFileHandler

from bumptest.console import plain
from bumptest_common.home import home_folder

FORMAT = "%(asctime)s %(levelname)s %(message)s"
_LARGEST_BYTES = 5_000_000


class _LogFile(RotatingFileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported by whatever it stops."""


def keep_log() -> None:
    """The file is made when there is first something to put in it."""
    path = home_folder() / "bumptest.log"
    handler = _LogFile(path, maxBytes=_LARGEST_BYTES, backupCount=1, encoding="utf-8", delay=True)
    handler.setFormatter(logging.Formatter(FORMAT))
    handler.setLevel(logging.WARNING)
    logging.getLogger("bumptest").addHandler(handler)


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return plain(super().format(record))


@contextmanager
def tracing(wanted: bool) -> Iterator[None]:
    """Print each exchange with a device, and each event of a run, on standard error.

    A thread of its own does the printing, so that a terminal that is held up delays no guard.
    """
    if not wanted:
        yield
        return
    logger, lines = logging.getLogger("bumptest"), queue.SimpleQueue[logging.LogRecord]()
    handler, screen = QueueHandler(lines), logging.StreamHandler(sys.stderr)
    handler.addFilter(lambda record: record.levelno < logging.WARNING)
    screen.setFormatter(_Plain("%(asctime)s %(message)s"))
    (listener := QueueListener(lines, screen)).start()
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.setLevel(logging.NOTSET)
        logger.removeHandler(handler)
        listener.stop()
