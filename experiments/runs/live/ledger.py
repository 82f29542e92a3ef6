"""The file that tells a recovery where a run left each input.

It is written before each write to the plant, and in place, which takes no new disk space. Another
thread syncs it, so that no disk delays a guard. One that a power cut has left behind the plant
makes a recovery take our own last move for a person's, and so leave the plant alone.
"""

import json
import math
import os
import time
from contextlib import suppress
from io import FileIO

from bumptest_common.schema import Document
from experiments.runs.live.markers import Markers, writing_in

_BLOCK = 4096
_PULSE_S = 0.25


def read_ledger(markers: Markers, key: str) -> Document | None:
    try:
        return dict(json.loads(markers.path(key, ".ledger").read_bytes()))
    except (OSError, ValueError):
        return None


class LedgerFile:
    """A `Ledger`. Without `notes` it only shows that its run is alive."""

    def __init__(self, markers: Markers, key: str, *, notes: bool = False) -> None:
        self.notes = notes
        self._folder = markers.folder
        self._path, self._marker = markers.path(key, ".ledger"), markers.path(key)
        self._file: FileIO | None = None
        self._size = 0
        self._kept = self._synced = ""
        self._pulsed_at = -math.inf

    def keep(self, ownership: Document) -> None:
        if not self.notes or (text := json.dumps(ownership)) == self._kept:
            return
        with writing_in(self._folder):
            if self._file is None:
                self._path.touch()
                self._size, self._file = self._path.stat().st_size, FileIO(self._path, "r+")
            # With room to grow, and blanks over whatever a longer text left.
            if len(text) > self._size:
                self._size = _BLOCK * math.ceil(2 * len(text) / _BLOCK)
            self._file.seek(0)
            if self._file.write(text.encode().ljust(self._size)) < len(text):
                raise OSError("no space is left")
        self._kept = text

    def pulse(self) -> None:
        if time.monotonic() - self._pulsed_at >= _PULSE_S:
            self._pulsed_at = time.monotonic()
            with suppress(OSError):
                os.utime(self._marker)

    def sync(self) -> None:
        if self._file is not None and (text := self._kept) != self._synced:
            os.fsync(self._file.fileno())
            self._synced = text

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError), self._file:
                self.sync()
