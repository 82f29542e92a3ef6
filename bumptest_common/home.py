"""Where bumptest keeps its state."""

import os
import sys
from pathlib import Path

from platformdirs import site_data_path, user_data_path


def home_folder(given: Path | str | None = None) -> Path:
    return Path(given or os.environ.get("BUMPTEST_HOME") or _default()).expanduser().resolve()


def _default() -> Path:
    """On Windows the service and every login share a folder, and with it the locks and markers.

    A login that has data in its own folder keeps using that.
    """
    personal = user_data_path("bumptest", False)
    if sys.platform != "win32" or any(
        (personal / name).exists() for name in ("bumptest.db", "plants")
    ):
        return personal
    return site_data_path("bumptest", False)
