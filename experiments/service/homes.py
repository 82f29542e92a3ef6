"""One home folder for each plant. Lock files keep order within a home, and this between homes."""

import socket
import time
from pathlib import Path
from typing import Any

from bumptest_common.errors import ConflictError, NotFoundError
from bumptest_common.words import unknown
from experiments.engine.states import PlantState, Status
from storage.sql import Database
from storage.sql.service.machines import MachineStore

# From a claim until its run is stored; from then on the open run holds the plant.
_START_S = 30.0


def home_name(home: Path) -> str:
    return f"{socket.gethostname()}:{home}"


def claim_plant(
    database: Database, home: Path, plant: str, lease_s: float = _START_S, **as_worker: Any
) -> None:
    """Raise `ConflictError` unless this home may drive the plant."""
    store = MachineStore(database)
    if not store.claim(plant, home_name(home), lease_s, **as_worker):
        owner = next((row["home"] for row in store.homes(plant)), "another machine")
        raise ConflictError(
            f"{plant} is driven from {owner}; work there or through the service. If that machine "
            f"has gone for good, see to the plant and run `bumptest worker --release {plant}`"
        )


def release_plant(database: Database, plant: str) -> None:
    """Take an operator's word that a plant's machine has gone and that the plant is safe."""
    store = MachineStore(database)
    if not (found := store.homes(plant)):
        names = [row["name"] for row in store.homes()]
        raise NotFoundError(f"no machine holds it: {unknown('plant', plant, names)}")
    now = time.time()
    if not store.release(
        found[0]["name"],
        status=Status.INTERRUPTED,
        reason="its machine has gone, and an operator released the plant",
        request="abort",
        plant_state=PlantState.NOT_SAFE,
        ended_at=now,
        latched_at=now,
    ):
        raise ConflictError(
            f"{found[0]['home']} still reports for {plant}; stop it, wait for its timeout and retry"
        )
