"""The log file. A terminal gets a line or two about an error, and the traceback goes here."""

import logging
from logging.handlers import RotatingFileHandler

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
    logging.getLogger("bumptest").addHandler(handler)
