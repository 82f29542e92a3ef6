"""Where bumptest keeps its state."""

import os
from pathlib import Path

from platformdirs import user_data_path


def home_folder(given: Path | str | None = None) -> Path:
    home = given or os.environ.get("BUMPTEST_HOME") or user_data_path("bumptest", False)
    return Path(home).expanduser().resolve()
