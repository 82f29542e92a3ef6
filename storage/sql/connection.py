"""Opening SQLite or PostgreSQL, and putting their failures into words."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from bumptest_common.errors import BumptestError, InputError

BUSY_TIMEOUT_S = 5.0
_CONNECT_TIMEOUT_S = 5

_REMEDIES = {
    "locked": "close the program that holds it and try again",
    "full": "free some disk space and try again",
    "not a database": "move the file away, or set BUMPTEST_HOME to another folder",
    "malformed": "restore the file from a backup",
}


class DatabaseError(BumptestError):
    """The database is locked, full, damaged or out of reach."""


def parse_url(location: str | Path) -> URL:
    """Take the path of an SQLite file, or a database URL."""
    if isinstance(location, Path):
        return URL.create("sqlite", database=str(location))
    try:
        url = make_url(location)
    except (ArgumentError, ValueError):
        url = URL.create("")
    if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
        return url.set(drivername="postgresql+psycopg")
    if url.drivername == "sqlite" and url.database and url.database != ":memory:":
        return URL.create("sqlite", database=str(Path(url.database).absolute()))
    # The URL may hold a password, so it is not repeated.
    raise InputError(
        "BUMPTEST_DATABASE_URL is not understood; "
        "write postgresql://USER:PASSWORD@HOST/DATABASE or sqlite:///PATH"
    )


def describe_url(url: URL) -> str:
    """Say where a database is, without its password."""
    if url.drivername == "sqlite":
        return str(url.database)
    return str(URL.create("postgresql", url.username, None, url.host, url.port, url.database))


def make_engine(url: URL) -> Engine:
    if url.drivername == "sqlite":
        Path(str(url.database)).parent.mkdir(parents=True, exist_ok=True)
        engine = create_engine(
            url, connect_args={"timeout": BUSY_TIMEOUT_S}, pool_size=20, max_overflow=-1
        )
        event.listen(engine, "connect", _make_durable)
        return engine
    if "connect_timeout" not in url.query:
        url = url.update_query_dict({"connect_timeout": str(_CONNECT_TIMEOUT_S)})
    try:
        return create_engine(url, pool_pre_ping=True, connect_args={"client_encoding": "utf8"})
    except ImportError:
        raise InputError(
            'PostgreSQL needs its driver; install it with: pip install "psycopg[binary]"'
        ) from None


def _make_durable(connection: sqlite3.Connection, _record: Any) -> None:
    """Let readers work beside the writer, and make each commit survive a power cut."""
    deadline = time.monotonic() + BUSY_TIMEOUT_S
    while True:
        try:
            connection.execute("PRAGMA journal_mode=WAL").close()
            break
        except sqlite3.OperationalError as error:
            # Two first opens can collide here, and SQLite then skips its own busy wait.
            if "locked" not in str(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
    connection.execute("PRAGMA synchronous=FULL").close()
    connection.execute("PRAGMA foreign_keys=ON").close()


@contextmanager
def plain_errors(where: str) -> Iterator[None]:
    """Turn whatever the database raises into a `DatabaseError` of one line."""
    try:
        yield
    except (SQLAlchemyError, sqlite3.Error, OSError) as error:
        cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
        remedy = next(
            (remedy for word, remedy in _REMEDIES.items() if word in cause),
            "check that it is reachable and writable",
        )
        raise DatabaseError(f"cannot use the database {where}: {cause}; {remedy}") from error
