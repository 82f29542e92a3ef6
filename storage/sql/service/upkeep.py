"""Naming, cancelling and deleting. Each is logged in the transaction that does it.

A deleted run or model keeps its row, so that its number is never used again, a campaign's history
stays whole, and a process that comes back from the dead still finds that its plant was released.
"""

import time
from collections.abc import Collection
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, delete, exists, func, or_, select, update

from bumptest_common.errors import ConflictError
from bumptest_common.schema import Document
from storage.sql import audit
from storage.sql.database import is_set
from storage.sql.schema import (
    AuditRow,
    CampaignRow,
    FitRow,
    RunRow,
    StepRow,
    audit_log,
    campaign_steps,
    campaigns,
    events,
    identifications,
    runs,
    samples,
    signals,
)
from storage.sql.service.machines import UNSETTLED
from storage.sql.service.store import Store

ROWS_AT_ONCE = 10_000
"""A transaction that erases this many lets a live run's commits in between."""

_BULKY = ("plant_text", "experiment_text", "details", "standing")
_TABLES = {audit.RUN: runs, audit.MODEL: identifications}
# Whoever stores a fit writes its row before it looks at its runs, so one of the two must wait.
_NO_NEW_FITS = {
    "sqlite": "BEGIN IMMEDIATE",
    "postgresql": "LOCK TABLE identifications IN SHARE ROW EXCLUSIVE MODE",
}


class UpkeepStore(Store):
    def runs(self) -> list[RunRow]:
        query = select(*(column for column in runs.c if column.name not in _BULKY))
        return self._rows(query.where(runs.c.deleted_at.is_(None)).order_by(runs.c.id))

    def fits(self) -> list[FitRow]:
        names = "id", "run_id", "run_ids", "name", "status", "ended_at"
        query = select(*(identifications.c[name] for name in names))
        kept = identifications.c.deleted_at.is_(None)
        return self._rows(query.where(kept).order_by(identifications.c.id))

    def open_experiments(self) -> list[RunRow]:
        query = select(runs.c.id, runs.c.experiment_text).where(runs.c.ended_at.is_(None))
        return self._rows(query.where(runs.c.experiment_text.is_not(None)))

    def open_campaigns(self) -> list[CampaignRow]:
        query = select(campaigns.c.id, campaigns.c.steps)
        return self._rows(query.where(campaigns.c.ended_at.is_(None)))

    def steps_of_open_campaigns(self) -> list[StepRow]:
        query = select(campaign_steps).join(campaigns)
        return self._rows(query.where(campaigns.c.ended_at.is_(None)))

    def rename(self, kind: str, number: int, name: str, actor: str) -> None:
        table = _TABLES[kind]
        columns: Document = {"name": name}
        if table is runs:
            columns.update(named_at=time.time() if name else None)
        chosen = table.c.id == number, table.c.deleted_at.is_(None)
        with self._database.transaction() as connection:
            old = connection.scalar(select(table.c.name).where(*chosen))
            if not connection.execute(update(table).where(*chosen).values(columns)).rowcount:
                raise audit.deleted(connection, kind, number)
            audit.record(connection, actor, "name", kind, {number: name}, old)

    def cancel(self, number: int, actor: str, **ending: Any) -> bool:
        """End a fit with the columns `ending`. False if it has ended already."""
        table = identifications
        with self._database.transaction() as connection:
            names = _change(connection, table, [number], table.c.ended_at.is_(None), ending)
            audit.record(connection, actor, "cancel", audit.MODEL, names)
        return bool(names)

    def delete(
        self, run_ids: Collection[int], fit_ids: Collection[int], actor: str, action: str
    ) -> None:
        """Delete all of them or none. The runs' samples stay, out of sight, until `erase`."""
        now, fits = time.time(), identifications
        of_fit = {"deleted_at": now, "result": None}
        of_run: Document = {
            "deleted_at": now,
            "announced_at": now,
            "experiment_text": None,
            "details": {},
        }
        with self._database.transaction() as connection:
            connection.exec_driver_sql(_NO_NEW_FITS[self._database.kind])
            gone_fits = _change(connection, fits, fit_ids, fits.c.ended_at.is_not(None), of_fit)
            gone_runs = _change(connection, runs, run_ids, ~UNSETTLED, of_run)
            sources = select(fits.c.run_ids).where(fits.c.deleted_at.is_(None))
            in_use = gone_runs and any(
                gone_runs.keys() & set(used) for used in connection.scalars(sources).all()
            )
            if in_use or len(gone_fits) < len(fit_ids) or len(gone_runs) < len(run_ids):
                raise ConflictError("someone else has just changed or used one of these; try again")
            audit.record(connection, actor, action, audit.MODEL, gone_fits)
            audit.record(connection, actor, action, audit.RUN, gone_runs)

    def unerased(self) -> list[RunRow]:
        """List the deleted runs that still have rows. A late journal can add samples to one."""
        left = [exists().where(table.c.run_id == runs.c.id) for table in (signals, samples)]
        query = select(runs.c.id, runs.c.key).where(is_set(runs.c.deleted_at))
        return self._rows(query.where(or_(*left)))

    def erase_some(self, run_id: int) -> bool:
        """Erase a batch of a deleted run's rows. False when there were none left."""
        for table, order in ((samples, "tick"), (events, "id"), (signals, "position")):
            of_run, column = table.c.run_id == run_id, table.c[order]
            batch = select(column).where(of_run).order_by(column).limit(ROWS_AT_ONCE).subquery()
            last = select(func.max(batch.c[order])).scalar_subquery()
            if self._changed(delete(table).where(of_run, column <= last)):
                return True
        return False

    def audit_log(self, offset: int, limit: int | None) -> list[AuditRow]:
        query = select(audit_log).order_by(audit_log.c.id.desc())
        return self._rows(query.offset(offset).limit(limit))


def _change(
    connection: Connection,
    table: Table,
    numbers: Collection[int],
    allowed: ColumnElement[bool],
    columns: Document,
) -> dict[int, str]:
    """Change those of the rows that it is `allowed` to, and give their names."""
    chosen = table.c.id.in_(numbers), table.c.deleted_at.is_(None), allowed
    statement = update(table).where(*chosen).values(columns).returning(table.c.id, table.c.name)
    return {row.id: row.name for row in connection.execute(statement)}
