"""Getting back an SQLite file that is deleted while it is open.

Outside Windows nothing prevents that, and SQLite goes on committing to a file that no name leads
to. A connection that stays open can still read all of it.
"""

import logging
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from filelock import FileLock

from storage.sql.connection import BUSY_TIMEOUT_S

_SIDE_FILES = ("-wal", "-shm")

_log = logging.getLogger("bumptest")


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_dev, status.st_ino


def clear_leftovers(path: Path) -> None:
    """A new file must not share the log of a deleted one, which a process may still be using."""
    # In this order, since a file that is only just being made comes before its log.
    leftovers = [side for ending in _SIDE_FILES if (side := _beside(path, ending)).exists()]
    if not path.exists():
        for side in leftovers:
            side.unlink(missing_ok=True)


def _run_keys(connection: sqlite3.Connection) -> set[str]:
    return {key for (key,) in connection.execute("SELECT key FROM runs")}


class Lifeline:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._connection = sqlite3.connect(path, BUSY_TIMEOUT_S, check_same_thread=False)
        # Reading opens the log, which SQLite then keeps for as long as this connection lasts.
        self._connection.execute("SELECT count(*) FROM sqlite_master").fetchall()
        self._identities = self._identify()

    def _identify(self) -> list[tuple[int, int] | None]:
        return [_identity(_beside(self._path, ending)) for ending in ("", *_SIDE_FILES)]

    @property
    def cut(self) -> bool:
        return self._identify() != self._identities

    def rescue(self) -> Path:
        """See that all this file holds has a name again, and return that name."""
        path = self._path
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(_beside(path, ".lock"), timeout=BUSY_TIMEOUT_S):
            ours, theirs = _run_keys(self._connection), self._keys_of_newcomer()
            if theirs and ours <= theirs:
                # Another process has put it back.
                return path
            if theirs:
                path = path.with_stem(f"{path.stem}-rescued-{time.strftime('%Y%m%d-%H%M%S')}")
            (draft := _beside(path, ".draft")).unlink(missing_ok=True)
            with closing(sqlite3.connect(draft)) as copy:
                self._connection.backup(copy)
            for ending in _SIDE_FILES:
                _beside(path, ending).unlink(missing_ok=True)
            draft.replace(path)
        _log.warning("%s was deleted while in use; all that it held is in %s", self._path, path)
        return path

    def _keys_of_newcomer(self) -> set[str]:
        """List the runs of any other database that has taken this one's name."""
        if _identity(self._path) in (None, self._identities[0]):
            return set()
        with closing(sqlite3.connect(self._path, BUSY_TIMEOUT_S)) as newcomer:
            made = newcomer.execute("SELECT 1 FROM sqlite_master WHERE name = 'runs'").fetchall()
            return _run_keys(newcomer) if made else set()

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._connection.close()
