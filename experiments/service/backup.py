"""A backup is a folder laid out like a home: an SQLite database, plant files and settings."""

import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from bumptest_common.errors import InputError
from experiments.analysis.workbench import Workbench
from experiments.service.config import FILE_NAME
from storage.sql import Database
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
        with closing(Database(draft / _DATABASE)) as copy:
            count = copy_database(bench.database, copy)
        _copy_files(bench.home, draft)
        draft.rename(folder)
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
            count = copy_database(saved, bench.database)
    _copy_files(folder, bench.home)
    return count


def _copy_files(source: Path, target: Path) -> None:
    for file in (*source.glob("plants/*.toml"), *source.glob(FILE_NAME)):
        if not (copy := target / file.relative_to(source)).exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(file, copy)
