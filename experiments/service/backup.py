"""A backup is a folder laid out like a home: an SQLite database, plant files and settings."""

import shutil
import tempfile
from collections import defaultdict
from contextlib import closing, suppress
from pathlib import Path

from bumptest_common.errors import BumptestError, InputError
from experiments.analysis.workbench import Workbench
from experiments.runs.live.alerts import Alert, Code
from experiments.runs.live.journal import read_journal
from experiments.runs.live.markers import Markers
from experiments.service.config import FILE_NAME
from storage.sql import Change, Database, Entry
from storage.sql.service.copying import copy_database

_DATABASE = "bumptest.db"


def back_up(bench: Workbench, folder: Path) -> int:
    """Write the folder whole or not at all, while runs go on. Return the count of runs."""
    if folder.exists():
        raise InputError(f"{folder} exists; name a new folder for each backup")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".part-", dir=folder.parent) as scratch:
        # It will hold device addresses and the webhook's secret.
        (draft := Path(scratch, "backup")).mkdir(mode=0o700)
        # A journal goes once the database has it, so it must be read first.
        waiting = _waiting(bench.custody.markers)
        with closing(Database(draft / _DATABASE)) as copy:
            count = copy_database(bench.database, copy, waiting)
        _copy_files(bench.home, draft)
        draft.rename(folder)
    for worker in bench.custody.workers().values():
        for alert in map(Alert.model_validate, worker.alerts or ()):
            if alert.code == Code.RECORD and worker.home != bench.custody.home_name:
                raise BumptestError(
                    f"{folder} is written, but lacks what waits in a journal at {worker.home}; "
                    "run `bumptest recover` there, and take another backup"
                )
    return count


def restore(bench: Workbench, folder: Path) -> int:
    """Fill an empty database from a backup. Files that the home already has are kept."""
    if not (folder / _DATABASE).is_file():
        raise InputError(f"{folder} holds no {_DATABASE}; name a folder from `bumptest backup`")
    # Opening a database of an earlier release upgrades it, and the backup must stay as it is.
    with tempfile.TemporaryDirectory() as scratch:
        for file in (*folder.glob(_DATABASE), *folder.glob(f"{_DATABASE}-wal")):
            shutil.copyfile(file, Path(scratch, file.name))
        with closing(Database(Path(scratch, _DATABASE))) as saved:
            count = copy_database(saved, bench.database, _waiting(Markers(folder / "live")))
    _copy_files(folder, bench.home)
    return count


def _waiting(markers: Markers) -> dict[str, list[Entry]]:
    """Return what a recovery would bring in for each run: its journal, and its ending."""
    waiting: dict[str, list[Entry]] = defaultdict(list)
    for path in markers.folder.glob("*.journal"):
        with suppress(FileNotFoundError):
            waiting[path.stem] += read_journal(path)
    for marker in markers.readable():
        if marker.ending:
            waiting[marker.key].append(Change(marker.ending.columns()))
    return waiting


def _copy_files(source: Path, target: Path) -> None:
    for file in (*source.glob("plants/*.toml"), *source.glob(FILE_NAME)):
        if not (copy := target / file.relative_to(source)).exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(file, copy)
