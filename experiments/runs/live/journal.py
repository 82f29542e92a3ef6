"""The file that keeps a run's record while the database cannot."""

import json
import os
import time
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from experiments.runs.live.markers import sync_folder
from storage.sql import Change, Entry, Event, Sample

_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Sample, Event, Change)}


def new_event(
    kind: str,
    message: str,
    time_s: float | None = None,
    signal: str | None = None,
    value: float | None = None,
    actor: str | None = None,
) -> Event:
    return Event(uuid.uuid4().hex, time.time(), time_s, kind, message, signal, value, actor)


def append_to_journal(path: Path, entries: Sequence[Entry]) -> None:
    """Return once `entries` are on the disk, or raise `OSError`."""
    # Each line starts with its own newline, so a torn one never spoils the next.
    text = "".join("\n" + json.dumps([type(entry).__name__, *entry]) for entry in entries)
    new = not path.exists()
    with path.open("ab") as file:
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())
    if new:
        sync_folder(path.parent)


def read_journal(path: Path) -> Iterator[Entry]:
    """Yield every whole entry. A crash or a full disk may have torn one."""
    if not path.exists():
        return
    with path.open("rb") as file:
        for line in file:
            try:
                kind, *values = json.loads(line)
                entry = _KINDS[kind](*values)
            except (ValueError, TypeError, KeyError):
                continue
            yield entry
