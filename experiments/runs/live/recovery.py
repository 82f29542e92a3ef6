"""A run whose process has gone: see to its plant, bring in its journal, record its outcome."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import islice

from bumptest_common.errors import BumptestError
from bumptest_common.schema import Document
from daq.clock import Clock, WallClock
from daq.connect import make_driver
from daq.driver import CrowdedError, DeviceError, Driver, Reading
from daq.plant import Plant, parse_plant
from experiments.engine.control import Control, Request
from experiments.engine.ownership import Ownership
from experiments.engine.safe import after_crash
from experiments.engine.standing import LeftSignal, Standing, last_look, standing
from experiments.engine.states import LATCHING, Outcome, PlantState, Status
from experiments.runs.live.journal import append_to_journal, new_event, read_journal
from experiments.runs.live.ledger import LedgerFile, read_ledger
from experiments.runs.live.locks import holding
from experiments.runs.live.markers import Ending, Marker, Markers
from experiments.runs.live.requests import collect
from experiments.specification import bindings
from storage.sql import Change, Database, Entry
from storage.sql.schema import RunRow

_PLANT_WAIT_S = 35.0
_DATABASE_WAIT_S = 3.0
_RETRY_S = 0.5
_BATCH = 5000

_log = logging.getLogger("bumptest.engine")


def settled_elsewhere(database: Database, marker: Marker) -> RunRow | None:
    """Return the run's row if an operator has dealt with it from another home folder."""
    row = _row_of(database, marker)
    return row if row and row.acknowledged_at else None


def _row_of(database: Database, marker: Marker) -> RunRow | None:
    """No database may hold up a safe write for long, so one that is slow counts as having none."""
    rows: list[RunRow | None] = []

    def ask() -> None:
        with suppress(BumptestError):
            rows.append(database.run_by_key(marker.key))

    if marker.database == database.where and database.exists:
        (thread := threading.Thread(target=ask, name="recovery", daemon=True)).start()
        thread.join(_DATABASE_WAIT_S)
    return next(iter(rows), None)


def _open_patiently(driver: Driver) -> None:
    """Outwait the dead run's own sessions. What can be reached is made safe if the rest cannot."""
    deadline = time.monotonic() + CrowdedError.wait_s
    with suppress(DeviceError):
        while time.monotonic() < deadline:
            with suppress(CrowdedError):
                driver.open()
                return
            time.sleep(_RETRY_S)


class Orphan:
    """A marker whose lock this process holds."""

    def __init__(
        self, marker: Marker, database: Database, markers: Markers, actor: str | None = None
    ) -> None:
        self.marker = marker
        self._database = database
        self._markers = markers
        self._actor = actor
        self._journal = markers.path(marker.key, ".journal")
        self._unwritten: list[Entry] = []
        self._control = Control()
        self.acted = False
        self.problem: str | None = None
        self._written: dict[str, str] = {}
        self._readings: dict[str, Reading] = {}

    def _note(
        self, kind: str, message: str, signal: str | None = None, value: float | None = None
    ) -> None:
        _log.info("%s: %s: %s", self.marker.plant, kind, message)
        if kind in ("safe", "mode") and signal is not None:
            self._written[signal] = message
        self._unwritten.append(new_event(kind, message, None, signal, value, self._actor))

    def see_to_plant(self, *, asked: bool, leave: bool = False) -> None:
        """Write to the plant only in the first minutes after a crash, or when `asked`."""
        marker = self.marker
        unsettled = marker.left_in_test or marker.needs_attention
        row = _row_of(self._database, marker) if unsettled else None
        if row and row.acknowledged_at:
            marker.ending = Ending.of(row)
            marker.acknowledged_at = row.acknowledged_at
            self._note("recover", "an operator has seen to the plant, so nothing was written")
        elif marker.ending is None:
            # An operator may have said hands off to a process that hung or died, or say it now.
            self._control.collect = partial(collect, self._markers, marker.key, self._control)
            self._control.collect()
            told = self._control.hands_off or bool(row and row.request == Request.HANDS_OFF)
            self._end(asked=asked, leave=leave or told)
            if leave and marker.needs_attention:
                self.acknowledge(leave=marker.armed)
        elif marker.latched and leave:
            self.acknowledge(leave=True)
        elif marker.latched and asked:
            self._try_again()
        self._keep()

    def _end(self, *, asked: bool, leave: bool) -> None:
        self._note("recover", "the process that ran this has gone")
        state, why = PlantState.UNTOUCHED, None
        if self.marker.left_in_test:
            state, why = (PlantState.RELEASED, None) if leave else self._make_safe(asked=asked)
        reason = "; ".join(filter(None, ["its process ended without warning", why]))
        outcome = Outcome(Status.INTERRUPTED, reason, state)
        self.marker.end(outcome, standing=self._standing(None) if self.marker.armed else None)
        self._note("latch" if self.marker.latched else "end", outcome.describe())

    def _try_again(self) -> None:
        """After a safe write that failed the latch stays, since someone must look into why.

        The run's own reason never changes, so its `standing` says what came of this try.
        """
        ending, self.acted = self.marker.ending, True
        assert ending is not None
        if (was := ending.plant_state) in LATCHING:
            state, why = self._make_safe(asked=True)
            ending.plant_state, ending.standing = state, self._standing(why)
            self._note("recover", why or "the inputs have now reached their safe values")
            if was == PlantState.IN_TEST and state not in LATCHING:
                ending.latched_at = None

    def _standing(self, why: str | None) -> Standing:
        """Say what this recovery has written, and where the inputs and modes are now."""
        sent = ", ".join(self._written.values())
        said = [f"The recovery sent {sent}" if sent else "The recovery wrote nothing", why]
        signals: list[LeftSignal] = []
        with suppress(Exception):
            plant, ledger = self._plant_and_ledger()
            signals = standing(plant, Ownership.from_dict(plant, ledger), self._readings)
        return Standing(signals=signals, message="; ".join(filter(None, said)))

    def acknowledge(self, *, leave: bool) -> None:
        """End the alert, and any latch with it."""
        ending, self.marker.acknowledged_at = self.marker.ending, time.time()
        assert ending is not None
        if leave or ending.plant_state == PlantState.IN_TEST:
            ending.plant_state = PlantState.RELEASED
        said = "left the plant as it is" if leave else "acknowledged the alert"
        self._note("acknowledge", f"{self._actor or 'an operator'} {said}")
        self._keep()

    def _keep(self) -> None:
        """Put what has happened on the disk, in case the database will not take it."""
        if self._unwritten:
            self.marker.recorded = False
            if self._markers.path(self.marker.key).exists():
                self._markers.keep_ending(self.marker)
                with suppress(OSError):
                    append_to_journal(self._journal, self._unwritten)
                    self._unwritten = []

    def _plant_and_ledger(self) -> tuple[Plant, Document]:
        marker = self.marker
        if (ledger := read_ledger(self._markers, marker.key)) is None:
            raise BumptestError("there is no note of where the run left the inputs")
        return parse_plant(marker.plant_text or "", marker.plant or ""), ledger

    def _make_safe(self, *, asked: bool) -> tuple[PlantState, str | None]:
        try:
            plant, ledger = self._plant_and_ledger()
            age_s = None if asked else self._markers.silent_s(self.marker.key)
            connect = partial(self._connected, plant, Ownership.from_dict(plant, ledger))
            return after_crash(plant, ledger, age_s, connect, self._note, self._control)
        except Exception as error:
            return PlantState.NOT_SAFE, f"the plant could not be made safe: {error}"

    @contextmanager
    def _connected(
        self, plant: Plant, ownership: Ownership
    ) -> Iterator[tuple[Driver, Clock, LedgerFile]]:
        markers, key = self._markers, self.marker.key
        with (
            holding(markers, plant.name, self.marker.claims, _PLANT_WAIT_S, key),
            closing(make_driver(plant, markers.folder.parent)) as driver,
            closing(LedgerFile(markers, key, notes=True)) as ledger,
        ):
            bindings.bind(driver, plant, markers.folder.parent, afresh=False)
            _open_patiently(driver)
            yield driver, WallClock(), ledger
            self._readings = last_look(driver, ownership)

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
        if marker.recorded and not marker.needs_attention:
            self._markers.remove(marker.key)
        elif self.acted and self._markers.path(marker.key).exists():
            self._markers.keep_ending(marker)

    def _record(self) -> None:
        marker, database = self.marker, self._database
        assert marker.ending is not None
        run = database.run_by_key(marker.key)
        if run is None:
            # It died before its row was made, or the database has since been replaced.
            if self._journal.exists() and marker.run_id is not None:
                self._journal.replace(self._journal.with_suffix(".orphaned"))
            return
        marker.run_id = run.id
        entries = read_journal(self._journal)
        while batch := list(islice(entries, _BATCH)):
            database.append(run.id, batch)
        database.append(run.id, [*self._unwritten, Change(marker.ending.columns())])
        # Either record may hold the acknowledgement, and neither takes it back.
        marker.acknowledged_at = marker.acknowledged_at or run.acknowledged_at
        if marker.plant is not None:
            keys = {"plant_state", "attention_at", "latched_at", "standing"}
            amended = marker.ending.model_dump(mode="json", include=keys)
            database.amend(run.id, **amended, acknowledged_at=marker.acknowledged_at)
