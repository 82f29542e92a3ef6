"""After a crash: make the plant safe, then bring in the journal, then record the outcome."""

import time
from contextlib import ExitStack, suppress
from itertools import islice

from bumptest_common.errors import BumptestError, ConflictError, NotFoundError
from bumptest_common.schema import Document
from daq.clock import WallClock
from daq.connect import make_driver
from daq.driver import DeviceError
from daq.plant import parse_plant
from experiments.engine.safe import make_safe
from experiments.engine.states import Outcome, PlantState, Status
from experiments.live.journal import append_to_journal, read_journal
from experiments.live.locks import holding
from experiments.live.markers import Marker, Markers
from experiments.live.recorder import new_event
from experiments.live.session import ending_columns
from experiments.live.signals import deferring_signals
from storage.sql import Change, Database, Entry

_PLANT_WAIT_S = 5.0
_BATCH = 5000


def recover(database: Database, markers: Markers, *, retry_latched: bool) -> list[Document]:
    """Deal with every run whose process has gone, and report on each that needed anything.

    Every plant is seen to before the database is touched, and no failure stops the others.
    """
    reports: list[Document] = []
    with ExitStack() as held:
        orphans = []
        for key in markers.all_keys():
            try:
                if held.enter_context(markers.owning(key)) and (marker := markers.load(key)):
                    orphans.append(_Orphan(marker, database, markers))
            except (BumptestError, OSError) as error:
                reports.append(_report(Marker(""), str(error)))
        with deferring_signals():
            for orphan in orphans:
                orphan.see_to_plant(retry_latched)
        for orphan in orphans:
            orphan.see_to_record()
            if orphan.acted:
                reports.append(_report(orphan.marker, orphan.problem))
    return reports


def _report(marker: Marker, problem: str | None) -> Document:
    ending = marker.ending or {}
    parts = [_describe(marker)] if ending else []
    return {
        "run": marker.run_id,
        "plant": marker.plant,
        "status": ending.get("status"),
        "plant_state": ending.get("plant_state"),
        "latched": marker.latched,
        "problem": problem,
        "message": "\n".join(parts + ([problem] if problem else [])),
    }


def _describe(marker: Marker) -> str:
    assert marker.ending is not None
    status, reason, state = (marker.ending[key] for key in Outcome._fields)
    run = "a run" if marker.run_id is None else f"run {marker.run_id}"
    if marker.plant is None:
        return f"{run}, an import, was {status}"
    words = f"{run} on {marker.plant}: "
    words += Outcome(Status(status), reason, PlantState(state)).describe()
    if marker.latched:
        words += f". See to the plant, then run `bumptest acknowledge {marker.run_id}`"
    return words


class _Orphan:
    """A marker whose lock this process holds."""

    def __init__(self, marker: Marker, database: Database, markers: Markers) -> None:
        self.marker = marker
        self._database = database
        self._markers = markers
        self._journal = markers.path(marker.key, ".journal")
        self._unwritten: list[Entry] = []
        self.acted = False
        self.problem: str | None = None

    def note(
        self,
        kind: str,
        message: str,
        signal: str | None = None,
        value: float | None = None,
        actor: str | None = None,
    ) -> None:
        self._unwritten.append(new_event(kind, message, None, signal, value, actor))

    def see_to_plant(self, retry_latched: bool) -> None:
        marker = self.marker
        if marker.ending is None:
            self.note("recover", "the process that ran this has gone")
            reason, state = "its process ended without warning", PlantState.UNTOUCHED
            if marker.left_in_test:
                problem = self._make_safe()
                reason += f"; then {problem}" if problem else ""
                state = PlantState.NOT_SAFE if problem else PlantState.SAFE
            outcome = Outcome(Status.INTERRUPTED, reason, state)
            marker.ending = ending_columns(outcome)
            self.note("latch" if marker.latched else "end", outcome.describe())
        elif retry_latched and marker.latched:
            self.acted = True
            if marker.ending["plant_state"] == PlantState.NOT_SAFE and not self._make_safe():
                marker.ending["plant_state"] = PlantState.SAFE
                self.note("recover", "the inputs have now reached their safe values")
        self.keep()

    def keep(self) -> None:
        """Put what has happened on the disk, in case the database will not take it."""
        if self._unwritten:
            self.marker.recorded = False
            with suppress(OSError):
                append_to_journal(self._journal, self._unwritten)
                self._unwritten = []
            with suppress(OSError):
                self._markers.save(self.marker)

    def _make_safe(self) -> str | None:
        marker = self.marker
        if marker.plant is None or marker.plant_text is None:
            return None
        try:
            plant = parse_plant(marker.plant_text, marker.plant)
            with holding(self._markers, plant.name, marker.claims, _PLANT_WAIT_S):
                driver = make_driver(plant)
                try:
                    # What can be reached is made safe even if the rest cannot.
                    with suppress(DeviceError):
                        driver.open()
                    return make_safe(plant, driver, WallClock(), self.note)
                finally:
                    driver.close()
        except Exception as error:
            return f"the plant could not be made safe: {error}"

    def see_to_record(self) -> None:
        marker = self.marker
        if not marker.recorded:
            if marker.database != self._database.where:
                self.problem = (
                    f"its record waits for a recovery with the database {marker.database}"
                )
            else:
                try:
                    self._record()
                    marker.recorded = True
                except (BumptestError, OSError) as error:
                    self.problem = f"its record waits in a journal: {error}"
            self.acted = True
        if marker.recorded and not marker.latched:
            self._markers.remove(marker.key)
        elif self.acted:
            with suppress(OSError):
                self._markers.save(marker)

    def _record(self) -> None:
        marker, database = self.marker, self._database
        assert marker.ending is not None
        run = database.run_by_key(marker.key)
        if run is None:
            # It died before its row was made, or the database has since been replaced.
            if marker.armed and self._journal.exists():
                self._journal.replace(self._journal.with_suffix(".orphaned"))
            return
        marker.run_id = run["id"]
        entries = read_journal(self._journal)
        while batch := list(islice(entries, _BATCH)):
            database.append(run["id"], batch)
        database.append(run["id"], [*self._unwritten, Change(marker.ending)])
        if marker.plant is not None:
            database.set_latch(
                run["id"],
                plant_state=marker.ending["plant_state"],
                latched_at=marker.ending["latched_at"],
                acknowledged_at=marker.acknowledged_at,
            )


def acknowledge(
    database: Database, markers: Markers, run_or_plant: int | str, actor: str | None = None
) -> list[Document]:
    """Lift the latch of a run, or each latch on a plant. It writes nothing to the plant."""
    reports = []
    for found in markers.readable():
        if not found.latched or str(run_or_plant) not in (str(found.run_id), found.plant):
            continue
        with markers.owning(found.key, _PLANT_WAIT_S) as owned:
            if not owned:
                raise ConflictError(f"run {found.run_id} is still being dealt with; try again")
            if (marker := markers.load(found.key)) is None:
                continue
            marker.acknowledged_at = time.time()
            orphan = _Orphan(marker, database, markers)
            said = f"{actor or 'an operator'} acknowledged that the safe write had failed"
            orphan.note("acknowledge", said, actor=actor)
            orphan.keep()
            orphan.see_to_record()
            message = f"run {marker.run_id} is acknowledged, and {marker.plant} can be tested again"
            reports.append(_report(marker, orphan.problem) | {"message": message})
    if not reports:
        raise NotFoundError(
            f"no latch on {run_or_plant!s:.80} waits to be acknowledged; `bumptest runs` shows any"
        )
    return reports


def alerts(markers: Markers) -> list[Document]:
    """List what needs an operator: latches, and runs whose process has gone. Changes nothing."""
    found = []
    for key in markers.all_keys():
        try:
            marker = markers.load(key)
        except BumptestError as error:
            found.append(_report(Marker(""), str(error)))
            continue
        if marker is None:
            continue
        if marker.latched:
            found.append(_report(marker, None))
        elif not markers.is_alive(key) and markers.path(key).exists():
            if marker.left_in_test:
                problem = f"run {marker.run_id} died and left {marker.plant} in a test"
            else:
                problem = f"the record of run {marker.run_id or '?'} is not complete"
            found.append(_report(marker, f"{problem}; run `bumptest recover`"))
    return found
