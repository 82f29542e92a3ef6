"""The database, and the queries about runs and their models."""

import math
import threading
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import (
    ColumnElement,
    Connection,
    Engine,
    Executable,
    Insert,
    Table,
    and_,
    bindparam,
    delete,
    func,
    insert,
    or_,
    select,
    update,
)

from bumptest_common.errors import NotFoundError
from bumptest_common.messages import LIST_OF_RUNS, Message
from bumptest_common.schema import Document
from storage.sql import audit, schema
from storage.sql.connection import describe_url, make_engine, parse_url, plain_errors
from storage.sql.lifeline import Lifeline, clear_leftovers
from storage.sql.rows import Change, Entry, Event, Sample, SampleBlock, Signal
from storage.sql.sample_rows import block_columns, block_from_rows, join_blocks, sample_row
from storage.sql.schema import (
    EventRow,
    FitRow,
    RunRow,
    ValidationRow,
    events,
    identifications,
    runs,
    samples,
    validations,
)
from storage.sql.sharing import GroupCommit, SharedAnswer
from storage.sql.upgrade import upgrade

R = TypeVar("R", RunRow, FitRow)

_LARGEST_INTEGER = 2**31 - 1
_VALUES_PER_QUERY = 200_000
_ROWS_PER_INSERT = 120
"""An old SQLite takes 999 values to a statement."""
_REQUESTS_FRESH_S = 0.05

# Ticks are stored in order from 0, lost ones too, so the index gives the count without a scan.
_SAMPLE_COUNT = (
    select(func.coalesce(func.max(samples.c.tick) + 1, 0))
    .where(samples.c.run_id == runs.c.id)
    .scalar_subquery()
    .label("samples")
)
# Clients poll these two, and building a statement costs more than running it.
_RUN = select(runs, _SAMPLE_COUNT).where(runs.c.id == bindparam("run"))
_SAMPLES = (
    select(*list(samples.c)[1:])
    .where(samples.c.run_id == bindparam("run"), samples.c.tick >= bindparam("start"))
    .order_by(samples.c.tick)
    .limit(bindparam("size"))
)
_MOST_REMEMBERED = 1000


def _in_range(number: int | None) -> int:
    """Keep an id, offset or limit within what an INTEGER holds. None is no limit."""
    return _LARGEST_INTEGER if number is None else max(0, min(number, _LARGEST_INTEGER))


def is_set(column: ColumnElement[float]) -> ColumnElement[bool]:
    """SQLite searches an index for a range, but reads the whole table for IS NOT NULL alone.

    A query that is repeated would then grow, in time and in memory, with every run stored.
    """
    return and_(column.is_not(None), column > 0)


class Database:
    """One database, shared by any number of threads. It is opened and upgraded at first use.

    Every method raises `DatabaseError` if the database is locked, full or out of reach.
    """

    def __init__(self, location: str | Path) -> None:
        self._url = parse_url(location)
        self.where = describe_url(self._url)
        self.kind = self._url.get_backend_name()
        self._engine: Engine | None = None
        self._lifeline: Lifeline | None = None
        self._opening = threading.Lock()
        self._signals: dict[int, list[Signal]] = {}
        self._appends = GroupCommit(self._append)
        self._requests = SharedAnswer(self._read_requests, _REQUESTS_FRESH_S)

    def url_for(self, other: Path | None = None) -> str:
        """Give the URL, password and all, for another process; or an `other` SQLite file's."""
        return (parse_url(other) if other else self._url).render_as_string(hide_password=False)

    def close(self) -> None:
        engine, lifeline, self._engine, self._lifeline = self._engine, self._lifeline, None, None
        if engine is not None:
            engine.dispose()
        if lifeline is not None:
            lifeline.close()

    @property
    def exists(self) -> bool:
        """False for an SQLite file that nothing has made yet, and that a look should not make."""
        return self.kind != "sqlite" or self._engine is not None or Path(self.where).exists()

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        with plain_errors(self.where), self._open()[0].begin() as connection:
            yield connection

    @contextmanager
    def _lasting_transaction(self) -> Iterator[Connection]:
        """For what may be tried again: it fails if its commit went into a deleted file."""
        with plain_errors(self.where):
            engine, lifeline = self._open()
            with engine.begin() as connection:
                yield connection
            if lifeline is not None and lifeline.cut:
                raise OSError("its file has been deleted")

    def _open(self) -> tuple[Engine, Lifeline | None]:
        with self._opening:
            if self._lifeline is not None and self._lifeline.cut:
                self._url = parse_url(self._lifeline.rescue())
                self.close()
            if (engine := self._engine) is None:
                file = Path(str(self._url.database)) if self.kind == "sqlite" else None
                if file:
                    clear_leftovers(file)
                engine = make_engine(self._url)
                try:
                    upgrade(engine, self.where)
                    self._lifeline = Lifeline(file) if file else None
                except BaseException:
                    engine.dispose()
                    raise
                self._engine = engine
            return engine, self._lifeline

    def rows(self, query: Executable, **values: object) -> list[Any]:
        with self.transaction() as connection:
            return list(connection.execute(query, values))

    def changed(self, statement: Executable) -> bool:
        with self.transaction() as connection:
            return connection.execute(statement).rowcount > 0

    def create_run(self, signals: Sequence[Signal], **columns: Any) -> int:
        with self.transaction() as connection:
            run_id = _insert(connection, runs, columns)
            rows = [
                {"run_id": run_id, "position": position, **signal._asdict()}
                for position, signal in enumerate(signals)
            ]
            connection.execute(insert(schema.signals), rows)
        return run_id

    def run(self, run_id: int) -> RunRow:
        """Return a run's columns and, under ``samples``, how many it holds."""
        if rows := self.rows(_RUN, run=_in_range(run_id)):
            return self._unless_deleted(audit.RUN, rows[0])
        raise NotFoundError(Message("there is no run {}; {} lists them", run_id, LIST_OF_RUNS))

    def _unless_deleted(self, kind: str, row: R) -> R:
        if row.deleted_at is None:
            return row
        with self.transaction() as connection:
            raise audit.deleted(connection, kind, row.id)

    def run_by_key(self, key: str) -> RunRow | None:
        """This finds a deleted run too: a recovery must still learn how it ended."""
        rows = self.rows(select(runs, _SAMPLE_COUNT).where(runs.c.key == key))
        return rows[0] if rows else None

    def runs(
        self,
        *,
        plant: str | None = None,
        status: str | None = None,
        offset: int = 0,
        limit: int | None = None,
    ) -> list[RunRow]:
        """List runs from the newest back, without the copies of their files."""
        query = select(*(c for c in runs.c if not c.name.endswith("_text")), _SAMPLE_COUNT)
        query = query.where(runs.c.deleted_at.is_(None))
        if plant is not None:
            query = query.where(runs.c.plant == plant)
        if status is not None:
            query = query.where(runs.c.status == status)
        query = query.order_by(runs.c.id.desc())
        return self.rows(query.offset(_in_range(offset)).limit(_in_range(limit)))

    def signals(self, run_id: int) -> list[Signal]:
        if known := self._signals.get(run_id):
            return list(known)
        if len(self._signals) > _MOST_REMEMBERED:
            self._signals.clear()
        table = schema.signals
        query = select(table.c.name, table.c.role, table.c.unit).order_by(table.c.position)
        rows = self.rows(query.where(table.c.run_id == _in_range(run_id)))
        if signals := [Signal(*row) for row in rows]:
            self._signals[run_id] = signals
        return list(signals)

    def append(self, run_id: int, entries: Sequence[Entry]) -> None:
        """Commit all of `entries` or none. Appending them again does no harm."""
        self._appends.submit((run_id, entries))

    def _append(self, batches: Sequence[tuple[int, Sequence[Entry]]]) -> None:
        with self._lasting_transaction() as connection:
            append_entries(connection, batches)

    def append_block(self, run_id: int, block: SampleBlock) -> None:
        """Commit many new samples at once, several times faster than `append`."""
        columns = block_columns(run_id, block)
        with self.transaction() as connection:
            if connection.dialect.name == "sqlite":
                _insert_samples(connection, columns)
            else:
                _copy_samples(connection, zip(*columns, strict=True))

    def amend(self, run_id: int, **columns: Any) -> None:
        """Change what a run says of its plant, which alone may change after it ends."""
        self.changed(update(runs).where(runs.c.id == run_id).values(columns))

    def ask(self, run_id: int, request: str, *, unless: str | Sequence[str]) -> bool:
        """Leave a request for a live run's process. False if it ended, or has one of `unless`."""
        stronger = [unless] if isinstance(unless, str) else unless
        free = or_(runs.c.request.is_(None), runs.c.request.not_in(stronger))
        statement = update(runs).where(runs.c.id == run_id, runs.c.ended_at.is_(None), free)
        asked = self.changed(statement.values(request=request))
        self._requests.forget()
        return asked

    def request(self, run_id: int) -> str | None:
        return self._requests.get().get(run_id)

    def _read_requests(self) -> dict[int, str]:
        # A run that was ended from elsewhere must still hear its abort.
        recent = or_(runs.c.ended_at.is_(None), is_set(runs.c.latched_at))
        query = select(runs.c.id, runs.c.request).where(recent, runs.c.request.is_not(None))
        return {row.id: row.request for row in self.rows(query)}

    def samples(self, run_id: int, offset: int = 0, limit: int | None = None) -> SampleBlock:
        """Return the samples from tick `offset` on."""
        signals = self.signals(run_id)
        inputs = sum(signal.role == "input" for signal in signals)
        start, left = _in_range(offset), _in_range(limit)
        blocks = []
        while True:
            size = min(left, _VALUES_PER_QUERY // (len(signals) + 1) + 1)
            page = {"run": _in_range(run_id), "start": start, "size": size}
            with self.transaction() as connection:
                rows = connection.execute(_SAMPLES, page).all()
            blocks.append(block_from_rows(rows, len(signals), inputs))
            left -= len(rows)
            if len(rows) < size or not left:
                return join_blocks(blocks)
            start = rows[-1].tick + 1

    def events(
        self, run_id: int, offset: int = 0, limit: int | None = None, *, writes: bool = True
    ) -> list[EventRow]:
        query = select(events).where(events.c.run_id == _in_range(run_id)).order_by(events.c.id)
        if not writes:
            query = query.where(events.c.kind != "write")
        return self.rows(query.offset(_in_range(offset)).limit(_in_range(limit)))

    def create_identification(self, run_ids: list[int], **columns: Any) -> int:
        """It belongs to the first of its runs."""
        columns |= {"run_id": run_ids[0], "run_ids": run_ids}
        gone = runs.c.id.in_(run_ids), runs.c.deleted_at.is_not(None)
        with self.transaction() as connection:
            number = _insert(connection, identifications, columns)
            # Only after the write, from which on no deletion can come between.
            if run_id := connection.scalar(select(runs.c.id).where(*gone).limit(1)):
                raise audit.deleted(connection, audit.RUN, run_id)
        return number

    def advance_identification(self, number: int, was: Collection[str], **columns: Any) -> bool:
        """Change an identification only if its status is one of `was`."""
        chosen = identifications.c.id == _in_range(number), identifications.c.status.in_(was)
        return self.changed(update(identifications).where(*chosen).values(columns))

    def identification(self, number: int) -> FitRow:
        query = select(identifications).where(identifications.c.id == _in_range(number))
        if rows := self.rows(query):
            return self._unless_deleted(audit.MODEL, rows[0])
        raise NotFoundError(f"there is no identification {number}")

    def identifications(
        self,
        run_id: int | None = None,
        statuses: Collection[str] | None = None,
        *,
        among: Collection[int] | None = None,
        newest_first: bool = False,
        offset: int = 0,
        limit: int | None = None,
    ) -> list[FitRow]:
        fit = identifications.c
        query = select(identifications).where(fit.deleted_at.is_(None))
        if run_id is not None:
            query = query.where(fit.run_id == _in_range(run_id))
        if statuses is not None:
            query = query.where(fit.status.in_(statuses))
        if among is not None:
            query = query.where(fit.id.in_(among))
        query = query.order_by(fit.id.desc() if newest_first else fit.id)
        return self.rows(query.offset(offset).limit(limit))

    def keep_validation(self, number: int, checked: str, result: Document) -> None:
        """A model has one for each text `checked`, which says on what: the newest."""
        key = {"identification_id": number, "checked": checked}
        with self.transaction() as connection:
            connection.execute(delete(validations).filter_by(**key))
            row = key | {"result": result, "created_at": time.time()}
            connection.execute(insert_if_new(self.kind, validations), row)

    def validations(self, numbers: Collection[int]) -> list[ValidationRow]:
        of_models = validations.c.identification_id.between(min(numbers), max(numbers))
        return self.rows(select(validations).where(of_models).order_by(validations.c.created_at))


def append_entries(connection: Connection, batches: Sequence[tuple[int, Sequence[Entry]]]) -> None:
    """Each batch is a run's number and its entries."""
    entries = [(run_id, entry) for run_id, batch in batches for entry in batch]
    new_samples = [sample_row(run_id, e) for run_id, e in entries if isinstance(e, Sample)]
    new_events = [_event_row(run_id, e) for run_id, e in entries if isinstance(e, Event)]
    for table, rows in ((samples, new_samples), (events, new_events)):
        if rows:
            connection.execute(insert_if_new(connection.dialect.name, table), rows)
    for run_id, entry in entries:
        if isinstance(entry, Change):
            still_open = runs.c.id == run_id, runs.c.ended_at.is_(None)
            connection.execute(update(runs).where(*still_open).values(entry.columns))


def _event_row(run_id: int, event: Event) -> Document:
    finite = event.value is not None and math.isfinite(event.value)
    return event._asdict() | {"run_id": run_id, "value": event.value if finite else None}


def _insert(connection: Connection, table: Table, columns: Document) -> int:
    key = connection.execute(insert(table), columns).inserted_primary_key
    assert key is not None
    return int(key[0])


@cache
def insert_if_new(kind: str, table: Table) -> Insert:
    if kind == "sqlite":
        from sqlalchemy.dialects import sqlite

        return sqlite.insert(table).on_conflict_do_nothing()
    from sqlalchemy.dialects import postgresql

    return postgresql.insert(table).on_conflict_do_nothing()


def _insert_samples(connection: Connection, columns: list[list[Any]]) -> None:
    """SQLite takes many rows to a statement in half the time that it takes them one by one."""
    width, count = len(columns), len(columns[0])
    values: list[Any] = [None] * (width * count)
    for place, column in enumerate(columns):
        values[place::width] = column
    row = f"({', '.join('?' * width)})"
    for start in range(0, count, _ROWS_PER_INSERT):
        stop = min(start + _ROWS_PER_INSERT, count)
        statement = f"INSERT INTO samples VALUES {', '.join([row] * (stop - start))}"
        connection.exec_driver_sql(statement, tuple(values[width * start : width * stop]))


def _copy_samples(connection: Connection, rows: Iterator[tuple[Any, ...]]) -> None:
    import psycopg

    raw: Any = connection.connection.driver_connection
    try:
        with raw.cursor() as cursor, cursor.copy("COPY samples FROM STDIN") as copy:
            for row in rows:
                copy.write_row(row)
    except psycopg.Error as error:
        # SQLAlchemy does not see COPY, so it does not wrap its errors.
        raise OSError(str(error)) from error
