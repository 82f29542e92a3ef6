"""Who has a plant. Every part of bumptest that needs to know asks here.

A plant is free, or it is one process's, or it needs attention: then only a person may start a run
on it, and if it is latched, nobody.

- Within a home folder, the process that holds the plant's file locks has it. The operating system
  drops them when that process dies, and its marker then keeps the plant until a recovery.
- Between home folders that share a database, a lease says which home may drive it.
- The need for attention is the run's row in the database. Its marker carries it too, for when
  there is no database. It stands if either has it, until either has the acknowledgement.
"""

import math
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bumptest_common.durations import format_duration
from bumptest_common.errors import AttentionError, BumptestError, ConflictError, NotFoundError
from bumptest_common.messages import LIST_OF_RUNS, Message
from bumptest_common.structs import as_document
from bumptest_common.words import unknown
from daq.plant import Plant
from experiments.engine.control import Request
from experiments.engine.states import PlantState, Status
from experiments.runs.live.alerts import (
    ENDINGS,
    Alert,
    Code,
    alert,
    one_for_each_plant,
    refusal,
    remedy,
    report_on,
)
from experiments.runs.live.locks import claims_of, holding
from experiments.runs.live.markers import Ending, Marker, Markers, writing_in
from experiments.runs.live.recovery import Orphan, settled_elsewhere
from experiments.runs.live.signals import deferring_signals
from experiments.specification.plants import is_twin
from storage.sql import Database
from storage.sql.schema import PlantHomeRow, RunRow
from storage.sql.service.campaigns import CampaignStore
from storage.sql.service.machines import MachineStore
from storage.sql.service.overview import Overview

# From a claim until its run is stored; from then on the open run holds the plant.
_START_S = 30.0
# Long enough to outwait a display that reads a slow plant.
_READER_WAIT_S = 10.0
SLACKS_S = (2.0, 5.0)
"""A run is overdue when it is late by its grace time, kept within these bounds."""


class Custody:
    def __init__(self, home: Path, database: Database) -> None:
        self.home = home
        self.database = database
        self.markers = Markers(home / "live")
        self.home_name = f"{socket.gethostname()}:{home}"
        self._machines = MachineStore(database)
        self._overview = Overview(database)

    @contextmanager
    def take(self, plant: Plant, key: str | None, *, private: bool) -> Iterator[Marker]:
        """Have the plant for a run, or raise `ConflictError`. A private one needs no lock."""
        marker = Marker(self.database.where, plant=plant.name)
        marker.key = key or marker.key
        with ExitStack() as held:
            with writing_in(self.markers.folder):
                if not private:
                    marker.plant_text, marker.claims = plant.text, claims_of(plant)
                    self._claim(plant.name, _START_S)
                    held.enter_context(self.borrow(plant))
                    self._refuse_if_unsettled(marker)
                held.enter_context(self.markers.owning(marker.key, running=True))
                self.markers.save(marker)
            yield marker

    @contextmanager
    def borrow(self, plant: Plant) -> Iterator[None]:
        """Have the plant in order to read it. Many devices take one client at a time."""
        with holding(self.markers, plant.name, claims_of(plant), _READER_WAIT_S):
            yield

    def _refuse_if_unsettled(self, new: Marker) -> None:
        """A run is unattended if its key is a campaign's, whichever process has been asked."""
        plant, ours = str(new.plant), map(self.markers.load, self.markers.all_keys())
        earlier = [m for m in ours if m and set(new.claims) & set(m.claims)]
        earlier += [m for m in self._stored() if str(m.plant).casefold() == plant.casefold()]
        unattended = CampaignStore(self.database).of_run(new.key) is not None
        if why := refusal(plant, earlier, unattended=unattended):
            raise AttentionError(why)

    def _stored(self, unsettled: list[RunRow] | None = None) -> list[Marker]:
        """Give the alerts that only the database has: another home's, or a restored backup's."""
        here = set(self.markers.all_keys())
        return [
            Marker(
                self.database.where,
                run.key,
                run.id,
                run.plant,
                ending=Ending.of(run),
                recorded=True,
            )
            for run in (self._overview.unsettled_runs() if unsettled is None else unsettled)
            if run.attention_at and run.key not in here
        ]

    def _claim(self, plant: str, lease_s: float, **as_worker: object) -> None:
        if not self._machines.claim(plant, self.home_name, lease_s, **as_worker):
            owner = next((row.home for row in self._machines.homes(plant)), "another machine")
            raise ConflictError(
                f"{plant} is driven from {owner}; work there or through the service. If that "
                f"machine has gone for good, see to the plant and run "
                f"`bumptest worker --release {plant}`"
            )

    def offer(self, plant: Plant, worker: str, lease_s: float, more: list[Alert]) -> None:
        """Show servers a worker's plant, and what there needs an operator."""
        alerts = [each for each in self._local_alerts() if each.plant == plant.name] + more
        self._claim(
            plant.name, lease_s, worker=worker, plant_text=plant.text, alerts=as_document(alerts)
        )

    def workers(self, plant: str | None = None) -> dict[str, PlantHomeRow]:
        """Give the workers' offers, by plant."""
        return {row.name: row for row in self._machines.homes(plant) if row.worker}

    def release(self, plant: str) -> None:
        """Take an operator's word that a plant's machine has gone, and that they have the plant."""
        if not (holders := self._machines.homes(plant)):
            names = [row.name for row in self._machines.homes()]
            raise NotFoundError(f"no machine holds it: {unknown('plant', plant, names)}")
        now = time.time()
        if not self._machines.release(
            holders[0].name,
            status=Status.INTERRUPTED,
            reason="its machine has gone, and an operator released the plant",
            # A process that was only cut off hears this when its database is back.
            request=Request.HANDS_OFF,
            plant_state=PlantState.RELEASED,
            ended_at=now,
            attention_at=now,
            latched_at=now,
        ):
            raise ConflictError(
                f"{holders[0].home} still reports for {plant}; stop it, wait for its timeout "
                "and retry"
            )

    def text_in_test(self, plant: str) -> str | None:
        """Give the plant file that a run under way in this home started with."""
        going = (m for m in self.markers.readable() if m.plant == plant and m.ending is None)
        return next((m.plant_text for m in going if self.markers.is_alive(m.key)), None)

    def is_stale(self, key: str) -> bool:
        """True if a run that has not ended has stopped reading its plant."""
        # Displays ask this many times a second.
        if self.markers.silent_s(key) < SLACKS_S[0]:
            return False
        with suppress(BumptestError):
            return (marker := self.markers.load(key)) is not None and bool(self._overdue_s(marker))
        return False

    def _overdue_s(self, marker: Marker) -> float | None:
        if marker.ending is not None or marker.patience_s is None:
            return None
        silent_s = self.markers.silent_s(marker.key)
        return silent_s if marker.patience_s < silent_s < math.inf else None

    def alerts(self) -> list[Alert]:
        """List what needs an operator, at this home's plants and at others'. Changes nothing.

        Without the database it still gives this home's own.
        """
        alerts = self._local_alerts()
        if self.database.exists:
            with suppress(BumptestError):
                alerts += self._shared_alerts()
        return one_for_each_plant(alerts)

    def attention_on(self, plant: Plant) -> Alert | None:
        """Give the alert that a person who starts a run on this plant must be told of."""
        for each in () if is_twin(plant) else self.alerts():
            if each.code in ENDINGS and str(each.plant).casefold() == plant.name.casefold():
                return each
        return None

    def _local_alerts(self) -> list[Alert]:
        alerts: list[Alert] = []
        for key in self.markers.all_keys():
            try:
                # In this order, so that a run that is just ending does not pass for a dead one.
                alive = self.markers.is_alive(key)
                if marker := self.markers.load(key):
                    alerts += self._alerts_of(marker, alive=alive)
            except BumptestError as error:
                alerts.append(alert(Code.RECORD, str(error)))
        return alerts

    def _alerts_of(self, marker: Marker, *, alive: bool) -> Iterator[Alert]:
        number, plant = marker.run_id, marker.plant
        waits = marker.needs_attention and not settled_elsewhere(self.database, marker)
        if waits:
            yield report_on(marker)
        if waits and marker.recorded:
            return
        if alive:
            if silent_s := self._overdue_s(marker):
                problem = (
                    f"run {number} has not read {plant} for {format_duration(round(silent_s))}, so "
                    "its samples are overdue and nothing guards the plant; see if its process is "
                    "suspended"
                )
                yield alert(Code.OVERDUE, problem, number, plant)
        elif marker.left_in_test and not settled_elsewhere(self.database, marker):
            cause = f"run {number} died and left {plant} in a test"
            yield alert(Code.CRASHED, cause, number, plant, remedy(number, PlantState.IN_TEST))
        else:
            problem = f"the record of run {number or '?'} is not complete; run `bumptest recover`"
            yield alert(Code.RECORD, problem, number, plant)

    def _shared_alerts(self) -> list[Alert]:
        unsettled, workers = self._overview.unsettled_runs(), self.workers()
        alerts = [report_on(marker) for marker in self._stored(unsettled)]
        stored = {each.run for each in alerts}
        going = {run.id for run in unsettled if run.ended_at is None}
        for row in workers.values():
            # A worker's word on an ending counts only until the database has it.
            alerts += [
                each
                for each in map(Alert.model_validate, row.alerts or ())
                if each.run not in stored and (each.run in going or each.code not in ENDINGS)
                if row.home != self.home_name or each.run is None
            ]
        for run in unsettled:
            worker = workers.get(str(run.plant))
            if run.id in going and worker and not worker.alive:
                problem = (
                    f"the worker at {worker.home} is silent, and run {run.id} may have left "
                    f"{run.plant} in a test; see to the plant, and start the worker again"
                )
                alerts.append(alert(Code.SILENT_WORKER, problem, run.id, run.plant))
        return alerts

    def recover(
        self,
        which: int | str | None = None,
        actor: str | None = None,
        *,
        asked: bool,
        leave: bool = False,
    ) -> list[Alert]:
        """Deal with each run whose process has gone, and report on each that needed anything.

        Unless an operator has `asked`, only a recent crash gets a write. Every plant is seen to
        before any record, and no failure stops the others.
        """
        reports: list[Alert] = []
        with ExitStack() as held:
            orphans = []
            for key in self.markers.all_keys():
                try:
                    if marker := self._adopt(key, which, held, wait=asked):
                        orphans.append(Orphan(marker, self.database, self.markers, actor))
                except (BumptestError, OSError) as error:
                    reports.append(alert(Code.RECORD, str(error)))
            with deferring_signals():
                for orphan in orphans:
                    orphan.see_to_plant(asked=asked, leave=leave)
            for marker in self._restored(which) if asked else ():
                if marker.latched and _is_meant(marker, which):
                    orphans.append(orphan := Orphan(marker, self.database, self.markers, actor))
                    orphan.acted = True
                    if leave:
                        orphan.acknowledge(leave=True)
            for orphan in orphans:
                orphan.see_to_record()
                if orphan.acted:
                    reports.append(report_on(orphan.marker, orphan.problem))
        return reports

    def _adopt(
        self, key: str, which: int | str | None, held: ExitStack, *, wait: bool
    ) -> Marker | None:
        """Take the lock of a marker whose process has gone. A server's sweep may hold it."""
        if (marker := self.markers.load(key)) is None or not _is_meant(marker, which):
            return None
        patient = wait and marker.needs_attention
        if held.enter_context(self.markers.owning(key, patient=patient)):
            return self.markers.load(key)
        if patient:
            raise ConflictError(f"run {marker.run_id} is still being dealt with; try again")
        return None

    def _restored(self, which: int | str | None) -> list[Marker]:
        """Give the alerts that have no marker here. Another home's must be asked for by name."""
        if not self.database.exists:
            return []
        try:
            stored, homes = self._stored(), self._machines.homes()
        except BumptestError:
            return []
        elsewhere = {row.name for row in homes if row.home != self.home_name}
        return [marker for marker in stored if which is not None or marker.plant not in elsewhere]

    def acknowledge(self, which: int | str, actor: str | None) -> list[Alert]:
        """End a plant's alert, and any latch. It writes nothing to the plant.

        A run's number takes in the earlier runs on its plant, but none that has ended since.
        """
        restored = self._restored(which)
        ours = [marker for marker in self.markers.readable() if marker.needs_attention]
        meant = [marker for marker in (*restored, *ours) if _is_meant(marker, which)]
        if not meant:
            raise NotFoundError(
                Message(
                    "no latch or alert on {!s:.80} waits to be acknowledged; {} shows any",
                    which,
                    LIST_OF_RUNS,
                )
            )

        def is_covered(marker: Marker) -> bool:
            same = [
                each for each in meant if str(each.plant).casefold() == str(marker.plant).casefold()
            ]
            return any((marker.run_id or 0) <= (each.run_id or 0) for each in same)

        reports = []
        with ExitStack() as held:
            owned = [self._adopt(m.key, None, held, wait=True) for m in filter(is_covered, ours)]
            markers = [*filter(is_covered, restored), *filter(None, owned)]
            for marker in sorted(markers, key=lambda marker: marker.run_id or 0):
                orphan = Orphan(marker, self.database, self.markers, actor)
                orphan.acknowledge(leave=False)
                orphan.see_to_record()
                done = f"run {marker.run_id} on {marker.plant} is acknowledged"
                reports.append(Alert.of(report_on(marker, orphan.problem), message=done))
        return reports


def _is_meant(marker: Marker, which: int | str | None) -> bool:
    return which is None or str(which) in (str(marker.run_id), marker.plant)
