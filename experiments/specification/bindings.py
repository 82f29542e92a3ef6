"""Keeps a plant's addresses meaning what they did when it was first tested from this home.

An OPC UA server may give the number in `ns=2` to another namespace at any restart: in a run, before
its recovery, or between two rounds of a campaign.
"""

import hashlib
import json
from pathlib import Path

from bumptest_common.errors import BumptestError
from daq.driver import Driver
from daq.plant import Plant
from daq.plant.nodes import Node


def _file(plant: Plant, home: Path) -> Path | None:
    """It is named after the numbered nodes, so that a change of limits keeps it."""
    numbered = {
        f"{point.connection} {plant.connections[point.connection].endpoint} {point.node}"
        for point in (*plant.sources.values(), *plant.targets.values())
        if isinstance(point, Node) and point.node.startswith("ns=")
    }
    digest = hashlib.sha256("\n".join(sorted(numbered)).encode()).hexdigest()[:32]
    return home / "namespaces" / f"{digest}.json" if numbered else None


def bind(driver: Driver, plant: Plant, home: Path, *, afresh: bool = True) -> None:
    """Call it before `open`. With nothing kept, a number is taken `afresh`, or else not trusted."""
    if (file := _file(plant, home)) is None:
        return
    try:
        driver.bind(json.loads(file.read_bytes()))
    except FileNotFoundError:
        if not afresh:
            driver.bind({})
    except (OSError, ValueError):
        raise BumptestError(
            f"cannot read {file}, which says what ns= means for {plant.name}; "
            "check the plant's nodes against its server, then delete that file"
        ) from None


def keep(driver: Driver, plant: Plant, home: Path) -> None:
    """Call it once the plant has been read, and before any write. Raises `OSError`."""
    if (file := _file(plant, home)) and not file.exists():
        file.parent.mkdir(exist_ok=True)
        (draft := file.with_suffix(".draft")).write_text(json.dumps(driver.bindings()), "ascii")
        draft.replace(file)
