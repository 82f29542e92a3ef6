"""One user of a plant at a time, among the processes of a home folder."""

import hashlib
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from filelock import FileLock, Timeout

from bumptest_common.errors import ConflictError
from daq.plant import Plant
from experiments.runs.live.markers import Markers

_TURN_S = 0.3


def claims_of(plant: Plant) -> list[str]:
    """Name the plant and what it writes to, so that a copy of its file is no way round a lock."""
    return [f"plant:{plant.name.casefold()}", *plant.claims()]


@contextmanager
def holding(
    markers: Markers, plant: str, claims: Sequence[str], wait_s: float, caller_key: str = ""
) -> Iterator[None]:
    """Hold every claim, or raise `ConflictError` and hold none.

    It waits up to `wait_s` for whoever is only reading the plant, and never for a run.
    """
    folder, deadline = markers.folder / "plants", time.monotonic() + wait_s
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as held:
        for claim in sorted(claims):
            digest = hashlib.sha256(claim.encode(errors="replace")).hexdigest()[:32]
            lock = FileLock(folder / f"{digest}.lock", thread_local=False)
            while not lock.is_locked:
                try:
                    lock.acquire(timeout=_TURN_S, poll_interval=0.02)
                except Timeout:
                    _refuse_if_running(markers, plant, claim, caller_key)
                    if time.monotonic() > deadline:
                        raise ConflictError(
                            f"{plant} is in use by another bumptest command; try again in a moment"
                        ) from None
            held.callback(lock.release)
        yield


def _refuse_if_running(markers: Markers, plant: str, claim: str, caller_key: str) -> None:
    for marker in markers.readable():
        going = claim in marker.claims and marker.ending is None and marker.run_id is not None
        if going and marker.key != caller_key and markers.is_alive(marker.key):
            shared = "" if marker.plant == plant else f" of {marker.plant}, on the same device"
            raise ConflictError(
                f"{plant} is busy with run {marker.run_id}{shared}; "
                f"wait for it, or stop it with `bumptest abort {marker.run_id}`"
            ) from None
