"""Copying one instant of a database into an empty one, of either kind."""

import time
from collections.abc import Mapping, Sequence

from sqlalchemy import Connection, func, insert, select, text, update

from bumptest_common.errors import InputError
from storage.sql.database import Database, append_entries
from storage.sql.rows import Entry
from storage.sql.schema import campaigns, metadata, plant_homes, runs, workers

_BATCH = 2000
_SNAPSHOT = {"sqlite": "BEGIN", "postgresql": "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"}


def copy_database(
    source: Database, target: Database, waiting: Mapping[str, Sequence[Entry]]
) -> int:
    """Copy everything or nothing, holding up no writer of `source`. Return the count of runs.

    `waiting` has, by a run's key, entries that `source` may lack. They go into the copy too.
    """
    tables = [table for table in metadata.sorted_tables if table not in (plant_homes, workers)]
    with source.transaction() as reading:
        reading.exec_driver_sql(_SNAPSHOT[source.kind])
        with target.transaction() as writing:
            if any(writing.execute(select(table).limit(1)).first() for table in tables):
                raise InputError(f"the database {target.where} is not empty; use a new one")
            for table in tables:
                rows = reading.execute(select(table).execution_options(yield_per=_BATCH))
                for batch in rows.mappings().partitions():
                    writing.execute(insert(table), [dict(row) for row in batch])
                if target.kind == "postgresql" and table.autoincrement_column is not None:
                    sequence = func.pg_get_serial_sequence(table.name, "id")
                    writing.execute(select(func.setval(sequence, func.max(table.c.id))))
            known = writing.execute(select(runs.c.id, runs.c.key).where(runs.c.key.in_(waiting)))
            append_entries(writing, [(run.id, waiting[run.key]) for run in known])
            _quieten(writing, list(reading.scalars(select(plant_homes.c.name))))
            return writing.scalar(text("SELECT count(*) FROM runs WHERE deleted_at IS NULL")) or 0


def _quieten(connection: Connection, devices: list[str]) -> None:
    """No process stands behind a copy's open runs, and a copy must start no test by itself.

    Nor can it know how those runs left the `devices`, the plants that are no built-in twins.
    """
    now = time.time()
    on_device = runs.c.ended_at.is_(None), runs.c.plant.in_(devices)
    connection.execute(update(runs).where(*on_device).values(attention_at=now))
    connection.execute(
        update(runs)
        .where(runs.c.ended_at.is_(None))
        .values(status="interrupted", reason="the backup was taken during this run", ended_at=now)
    )
    connection.execute(update(runs).where(runs.c.announced_at.is_(None)).values(announced_at=now))
    connection.execute(
        update(campaigns)
        .where(campaigns.c.ended_at.is_(None))
        .values(status="paused", reason="it was restored from a backup")
    )
