"""``bumptest backup`` and ``bumptest restore``."""

from pathlib import Path
from typing import Annotated

import typer

from bumptest.console import print_json, say
from bumptest.flags import JsonFlag
from bumptest_common.words import counted

Folder = Annotated[Path, typer.Argument(metavar="FOLDER", show_default=False)]


def backup(folder: Folder, as_json: JsonFlag = False) -> None:
    """Copy the database, the plant files and the settings to a new folder, while runs go on."""
    from experiments import Workbench
    from experiments.service.backup import back_up

    with Workbench() as bench:
        runs = back_up(bench, folder)
    if as_json:
        print_json({"folder": str(folder), "runs": runs})
    else:
        say(f"wrote {counted(runs, 'run')} to {folder}")


def restore(folder: Folder, as_json: JsonFlag = False) -> None:
    """Fill an empty database, SQLite or PostgreSQL, from a backup. Campaigns come back paused."""
    from experiments import Workbench
    from experiments.service import backup

    with Workbench() as bench:
        runs = backup.restore(bench, folder)
    if as_json:
        print_json({"database": bench.database.where, "runs": runs})
    else:
        say(f"restored {counted(runs, 'run')} to {bench.database.where}")
