"""Marker files: what another process must know if this one dies, kept outside the database.

A run has a marker from before its first write until the plant is dealt with, the database holds
the whole record, and any alert is acknowledged. Whoever holds the marker's lock owns the run.
The operating system drops that lock when a process dies, however it dies.
"""

import json
import math
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout
from pydantic import Field, TypeAdapter

from bumptest_common.errors import BumptestError
from bumptest_common.schema import Document
from bumptest_common.structs import Struct
from experiments.engine.standing import Standing
from experiments.engine.states import LATCHING, Outcome, PlantState, Status

# Long enough to outwait another process that is only looking.
_LOCK_WAIT_S = 0.1
_PATIENT_S = 5.0
_DATE_SLACK_S = 5.0
_SUFFIXES = (".journal", ".abort", ".hands-off", ".ledger", ".draft")
_TAG = ".tag"

T = TypeVar("T")


class Ending(Struct):
    """A run's final columns."""

    status: Status
    reason: str | None
    plant_state: PlantState
    ended_at: float
    latched_at: float | None = None
    # Up to release 0.2, only a latch called for attention.
    attention_at: float | None = Field(default_factory=lambda stored: stored.get("latched_at"))
    standing: Standing | None = None

    def columns(self) -> Document:
        return self.model_dump(mode="json")


@dataclass
class Marker:
    database: str
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    run_id: int | None = None
    plant: str | None = None
    plant_text: str | None = None
    """None where nothing outlives the process: an import, or a twin that only it can reach."""
    claims: list[str] = field(default_factory=list)
    armed: bool = False
    """True from just before the first write."""
    ending: Ending | None = None
    """Set once the plant has been dealt with."""
    recorded: bool = False
    acknowledged_at: float | None = None
    patience_s: float | None = None
    """How long its run may go without reading the plant. The file's date says when it last did."""

    @property
    def needs_attention(self) -> bool:
        """True from any ending but an undisturbed return, until a person acknowledges it."""
        return bool(self.ending and self.ending.attention_at) and not self.acknowledged_at

    @property
    def latched(self) -> bool:
        """The strongest case of that, in which not even a person can start a run."""
        return self.needs_attention and bool(self.ending and self.ending.latched_at)

    @property
    def left_in_test(self) -> bool:
        return self.armed and self.ending is None and self.plant_text is not None

    def end(
        self, outcome: Outcome, *, disturbed: bool = True, standing: Standing | None = None
    ) -> None:
        """A plant that ends with its process needs nobody to see to it."""
        now, attention = time.time(), disturbed and self.plant_text is not None
        self.ending = Ending.of(
            outcome,
            ended_at=now,
            attention_at=now if attention else None,
            latched_at=now if attention and outcome.plant_state in LATCHING else None,
            standing=standing if attention else None,
        )


_STORED = TypeAdapter(Marker)


def _patiently(action: Callable[[], T]) -> T:
    """Windows refuses a file for the moment that another process reads or replaces it."""
    for _ in range(10):
        with suppress(PermissionError):
            return action()
        time.sleep(0.02)
    return action()


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    """Put a full disk or a lack of permission into words."""
    try:
        yield
    except OSError as error:
        raise BumptestError(
            f"cannot write in {folder}: {error.strerror or error}; "
            "free some disk space, or set BUMPTEST_HOME to a folder that you may write in"
        ) from None


def sync_folder(folder: Path) -> None:
    """Make a new file's name survive a power cut. Windows neither needs nor allows this."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class Markers:
    """The markers of one home folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._owned: set[str] = set()
        self._unsaved: dict[str, Marker] = {}

    def path(self, key: str, suffix: str = ".json") -> Path:
        return self.folder / f"{key}{suffix}"

    def all_keys(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.json"))

    def load(self, key: str) -> Marker | None:
        """Return None if the marker has gone meanwhile."""
        path = self.path(key)
        try:
            return self._with_tag(_STORED.validate_python(json.loads(_patiently(path.read_bytes))))
        except FileNotFoundError:
            return None
        except (OSError, ValueError, TypeError):
            raise BumptestError(
                f"cannot read {path}, so a plant may have been left in a test; "
                "see that every plant is safe, then delete that file"
            ) from None

    def _tag(self, key: str) -> Path | None:
        # One pattern for all keys, since each pattern is compiled and kept.
        tags = self.folder.glob(f"*{_TAG}*")
        return next((path for path in tags if path.name.startswith(key + _TAG)), None)

    def _with_tag(self, marker: Marker) -> Marker:
        """Add the ending that a full disk kept out of the file."""
        tag = self._tag(marker.key)
        if marker.ending is None:
            marker = deepcopy(self._unsaved.get(marker.key, marker))
        if tag is not None and tag.suffix != _TAG:
            status, state, alert = tag.suffix.split("+")[1:]
            if marker.ending is None:
                reason = "the disk was too full to say why"
                marker.end(Outcome(Status(status), reason, PlantState(state)), disturbed=False)
            assert marker.ending is not None
            marker.ending.plant_state, marker.recorded = PlantState(state), False
            if alert:
                since = marker.ending.attention_at = marker.ending.attention_at or time.time()
                marker.ending.latched_at = since if alert == "latched" else None
            elif marker.needs_attention:
                marker.acknowledged_at = time.time()
        return marker

    def silent_s(self, key: str) -> float:
        """Say how long ago a marker's run last read its plant; for ever, if that is unknown."""
        try:
            silent_s = time.time() - self.path(key).stat().st_mtime
        except OSError:
            return math.inf
        # A date that has been put back says nothing of the time that has passed.
        return silent_s if silent_s > -_DATE_SLACK_S else math.inf

    def readable(self) -> list[Marker]:
        markers = []
        for key in self.all_keys():
            with suppress(BumptestError):
                if marker := self.load(key):
                    markers.append(marker)
        return markers

    def save(self, marker: Marker) -> None:
        """Replace the marker whole, or raise `OSError` and leave it as it was."""
        draft = self.path(marker.key, ".draft")
        with draft.open("w", encoding="ascii") as file:
            json.dump(_STORED.dump_python(marker, mode="json"), file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        _patiently(lambda: draft.replace(self.path(marker.key)))
        sync_folder(self.folder)

    def arm(self, marker: Marker) -> None:
        """Raise `OSError` unless a crash from here on would be found."""
        marker.armed = True
        self.path(marker.key, _TAG).touch()
        self.save(marker)

    def keep_ending(self, marker: Marker) -> None:
        """Save a marker that has an ending, so that its plant is never dealt with twice.

        On a full disk the ending goes into the name of the tag, an empty file made beforehand.
        """
        assert marker.ending is not None
        name = _TAG
        try:
            self.save(marker)
            self._unsaved.pop(marker.key, None)
        except OSError:
            self._unsaved[marker.key] = deepcopy(marker)
            alert = "latched" if marker.latched else "attention" * marker.needs_attention
            name = "+".join([_TAG, marker.ending.status, marker.ending.plant_state, alert])
        with suppress(OSError):
            if tag := self._tag(marker.key):
                tag.replace(self.path(marker.key, name))
            elif name != _TAG:
                self.path(marker.key, name).touch()

    def remove(self, key: str) -> None:
        # The marker outlasts its record, so that whatever a crash leaves is found again.
        paths = [*(self.path(key, suffix) for suffix in _SUFFIXES), self.path(key), self._tag(key)]
        for path in filter(None, paths):
            with suppress(OSError):
                path.unlink()
        self._unsaved.pop(key, None)

    @contextmanager
    def owning(self, key: str, *, patient: bool = False, running: bool = False) -> Iterator[bool]:
        """Try for a marker's lock, and say whether it was had. If not, its owner is alive."""
        if key in self._owned and not patient:
            # A server with fifty runs would otherwise wait out each of its own locks in turn.
            yield False
            return
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path(key, ".lock"), thread_local=False)
        try:
            lock.acquire(timeout=_PATIENT_S if patient else _LOCK_WAIT_S, poll_interval=0.01)
        except Timeout:
            owned = False
        else:
            owned = True
        try:
            if owned and running:
                self._owned.add(key)
            yield owned
        finally:
            if owned:
                self._owned.discard(key)
                lock.release()
                if not self.path(key).exists():
                    with suppress(OSError):
                        self.path(key, ".lock").unlink()

    def is_alive(self, key: str) -> bool:
        with self.owning(key) as owned:
            return not owned
