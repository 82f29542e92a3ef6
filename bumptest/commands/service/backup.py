"""``bumptest backup`` and ``bumptest restore``."""

from pathlib import Path
from typing import Annotated

import typer

import experiments
from bumptest.console import show
from bumptest.flags import JsonFlag
from bumptest_common.words import counted

Folder = Annotated[Path, typer.Argument(metavar="FOLDER", show_default=False)]


def backup(folder: Folder, as_json: JsonFlag = False) -> None:
    """Copy the database, the plant files and the settings to a new folder, while runs go on."""
    from experiments.service.backup import back_up

    with experiments.Workbench() as bench:
        runs = back_up(bench, folder)
    show(
        {"folder": str(folder), "runs": runs}, as_json, f"wrote {counted(runs, 'run')} to {folder}"
    )


def restore(folder: Folder, as_json: JsonFlag = False) -> None:
    """Fill an empty database, SQLite or PostgreSQL, from a backup. Campaigns come back paused."""
    from experiments.service import backup

    with experiments.Workbench() as bench:
        runs = backup.restore(bench, folder)
    show(
        {"database": bench.database.where, "runs": runs},
        as_json,
        f"restored {counted(runs, 'run')} to {bench.database.where}",
    )
