"""Pause, resume and abort, for a run in this process or any other."""

import time
from contextlib import suppress

from bumptest_common.errors import ConflictError
from experiments.engine.control import ENDING, Control, Request
from experiments.engine.states import TRANSITIONS, Status
from experiments.runs.live.journal import new_event
from experiments.runs.live.markers import Markers
from storage.sql import Database, DatabaseError

_POLL_S = 0.05
_GRANTED = {Request.PAUSE: Status.PAUSED, Request.RESUME: Status.RUNNING}


def request(
    database: Database,
    markers: Markers,
    run_id: int,
    wish: Request,
    wait_s: float,
    actor: str | None,
) -> None:
    """Leave a request, and give the run up to `wait_s` to act on it."""
    told = wish in ENDING and _leave_abort_file(database, markers, run_id, wish)
    try:
        _leave_in_database(database, markers, run_id, wish, told, actor)
    except DatabaseError as error:
        if told:
            raise DatabaseError(f"run {run_id} has been told to abort, but {error}") from error
        raise
    deadline = time.monotonic() + wait_s
    while time.monotonic() < deadline:
        status = database.run(run_id).status
        if status not in TRANSITIONS or status == _GRANTED.get(wish):
            return
        time.sleep(_POLL_S)


def collect(markers: Markers, key: str, control: Control) -> None:
    """In a run's own process, pass on the aborts that were left as files."""
    for wish in reversed(ENDING):
        with suppress(OSError):
            if markers.path(key, f".{wish}").exists():
                control.ask(wish)


def _leave_abort_file(database: Database, markers: Markers, run_id: int, wish: Request) -> bool:
    """An abort must get through even when the database is locked or out of reach."""
    for marker in markers.readable():
        ours = (marker.run_id, marker.database, marker.ending) == (run_id, database.where, None)
        # Hands off holds for the recovery of a run that has died, too.
        if ours and (wish is Request.HANDS_OFF or markers.is_alive(marker.key)):
            with suppress(OSError):
                markers.path(marker.key, f".{wish}").touch()
                return True
    return False


def _leave_in_database(
    database: Database, markers: Markers, run_id: int, wish: Request, told: bool, actor: str | None
) -> None:
    run = database.run(run_id)
    status = run.status
    if told and run.request == wish:
        return
    verb = "abort, hands off" if wish is Request.HANDS_OFF else wish
    asked = new_event("request", f"{actor or 'an operator'} asked to {verb}", actor=actor)
    unless = [Request.HANDS_OFF] if wish is Request.HANDS_OFF else ENDING
    if told:
        # The run may have ended already, but its log must still say who stopped it.
        database.ask(run_id, wish, unless=unless)
        database.append(run_id, [asked])
        return
    if status not in TRANSITIONS:
        raise ConflictError(f"run {run_id} is {status}, so there is nothing to {verb}")
    if run.source != "experiment":
        raise ConflictError(f"run {run_id} is a file being imported, so there is nothing to {verb}")
    if markers.path(run.key).exists() and not markers.is_alive(run.key):
        leave = " --leave" * (wish is Request.HANDS_OFF)
        raise ConflictError(f"the process of run {run_id} has gone; run `bumptest recover{leave}`")
    if wish is Request.RESUME and status != Status.PAUSED and run.request != Request.PAUSE:
        raise ConflictError(f"run {run_id} is {status}; only a paused run can be resumed")
    if database.ask(run_id, wish, unless=unless):
        database.append(run_id, [asked])
    elif wish not in ENDING:
        raise ConflictError(f"run {run_id} is ending, so it cannot {wish}")
