"""Taking the addresses of devices and machines out of documents, for those who may only view.

Drivers name a device by its address, which is what an operator needs to mend a fault. Their words
end up in errors, reasons, events and alerts, and are stored. So they are hidden on the way out: by
their shape, and by looking them up in every plant file that is here, offered or kept with a run.
"""

import re
import threading
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from bumptest_common.errors import BumptestError
from bumptest_common.messages import PARTS
from bumptest_common.schema import read_text
from daq.plant import Plant, parse_plant
from daq.plant.commands import Setting
from experiments.analysis.workbench import Workbench
from storage.sql.service.machines import MachineStore
from storage.sql.service.overview import Overview

HIDDEN = "[hidden]"
PROSE = (
    "advice",
    "alert",
    "cause",
    "description",
    "detail",
    "error",
    "hints",
    "home",
    "message",
    "problem",
    "reason",
    "warnings",
    "worker",
)
"""The keys that hold sentences or places. Under any other, `COM1` or `TI101:2` is just a name."""
_FROM_DATA_ALONE = "result"

_REST = r"""[^\s'"`]*[^\s'"`.,;:)]"""
_SHAPES = re.compile(
    "|".join(
        [
            # The complaint about a wrong plant file can quote any part of it.
            r"(?<=\.toml: ).+",
            r"(?<=connection to server at ).+?(?= failed)",
            r"(?<=resolve host )'[^']*'",
            rf"\b[a-z][\w+.-]{{1,20}}://{_REST}",
            rf"\burn:{_REST}",
            # A home, as HOST:FOLDER.
            rf"\b\w[\w.-]+:(?:/|[A-Za-z]:[\\/]|\\\\){_REST}",
            r"\('[^']+', \d+(?:, \d+)*\)",
            r"\[[0-9a-fA-F.]*:[0-9a-fA-F:.]*(?:%[\w.-]+)?\](?::\d+)?",
            r"(?<![\w.])\d{1,3}(?:\.\d{1,3}){3}(?::\d+)?(?!\.?\d)",
            r"(?<![\w:.-])(?!\d+:|\d{4}-\d\d-\d\dT)\w[\w.-]*:\d{1,5}\b",
            rf"(?<![^\s'\"(])(?:/(?!api/|docs\b)\w|[A-Za-z]:[\\/]|\\\\){_REST}",
            r"(?<=[ '])(?i:COM)\d+(?=[:;,']| within| sends|$)",
            rf"\b(?:nsu?=[^;\s]+;)[isbg]={_REST}",
            r"(?:(?<=register )|(?<=\bcoil )|(?<=discrete input ))\d+",
            r"(?:(?<=\bunit )|(?<=\bmodule ))[0-9A-F]+(?= at | answered )",
            # A DCON command or reply begins with the module's address.
            r"(?<='[#$!?])[0-9A-F]{2}",
        ]
    )
)


class Addresses:
    """Threads may share it."""

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self._overview = Overview(bench.database)
        self._machines = MachineStore(bench.database)
        self._lock = threading.Lock()
        self._known = frozenset({bench.custody.home_name, str(bench.home), bench.database.where})
        self._codes: frozenset[str] = frozenset()
        self._digests: set[int] = set()
        self._files: dict[Path, tuple[int, int]] = {}
        self._last_run = 0

    def hidden_in(self, document: Any) -> Any:
        """Return a copy of `document` whose sentences hold no address."""
        known: list[str] | None = None

        def hide(value: Any, prose: bool) -> Any:
            nonlocal known
            if isinstance(value, dict):
                shown = {
                    key: item if key == _FROM_DATA_ALONE else hide(item, key in PROSE)
                    for key, item in value.items()
                }
                # A sentence's parts would show what has been taken out of it.
                for key in PROSE:
                    if key + PARTS in shown and shown[key] != value[key]:
                        del shown[key + PARTS]
                return shown
            if isinstance(value, list):
                return [hide(item, prose) for item in value]
            if not (prose and value and isinstance(value, str)):
                return value
            known = self._look_up() if known is None else known
            for code in self._codes:
                if code in value:
                    # The device's reply comes after it, and may repeat it.
                    value = value.partition(code)[0] + HIDDEN
            for address in known:
                if address in value:
                    whole = rf"\[?(?<![\w./]){re.escape(address)}(?!\w)\]?(:\d+)?"
                    value = re.sub(whole, HIDDEN, value)
            return _SHAPES.sub(HIDDEN, value)

        return hide(document, False)

    def _look_up(self) -> list[str]:
        """List all that has ever been seen, the longest first."""
        for path in (self._bench.home / "plants").glob("*.toml"):
            with suppress(OSError, BumptestError):
                status = path.stat()
                if self._files.get(path) != (version := (status.st_mtime_ns, status.st_size)):
                    self._learn(read_text(path))
                    self._files[path] = version
        with suppress(BumptestError):
            holders, workers = self._machines.homes(), self._machines.workers()
            with self._lock:
                self._known |= {row.home for row in holders} | {row.home for row in workers}
            for row in holders:
                self._learn(row.plant_text or "")
            runs = self._overview.plant_texts(after=self._last_run)
            for run in runs:
                self._learn(run.plant_text or "")
            self._last_run = max((run.id for run in runs), default=self._last_run)
        return sorted(self._known, key=len, reverse=True)

    def _learn(self, plant_text: str) -> None:
        with self._lock:
            if (digest := hash(plant_text)) not in self._digests:
                with suppress(ValueError, RecursionError):
                    self._known |= set(_addresses(tomllib.loads(plant_text)))
                with suppress(BumptestError):
                    self._codes |= set(_unlock_codes(parse_plant(plant_text, "")))
                self._digests.add(digest)


def _unlock_codes(plant: Plant) -> Iterator[str]:
    """Give the write-only commands as they stand in the reasons and events of release 0.2."""
    for name, step in plant.take_over.items():
        for target, value in ((name, step.value), (plant.hand_back_of(name), step.hand_back)):
            point = plant.targets[target]
            if step.write_only and value is not None and isinstance(point, Setting):
                yield repr(point.command(point.to_raw(value)))


def _addresses(table: Any) -> Iterator[str]:
    """Read a plant file that may be wrong in any way."""
    if isinstance(table, list):
        for item in table:
            yield from _addresses(item)
    for key, value in table.items() if isinstance(table, dict) else ():
        if not isinstance(value, str):
            yield from _addresses(value)
        elif (
            key in ("port", "node", "password_file") and value.strip() and not value.isdecimal()
        ) or (key == "host" and re.search("[.:]", value)):
            yield value
