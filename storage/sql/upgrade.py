"""Bringing a database's tables up to this release, and refusing those of a later one."""

import threading
from pathlib import Path

from sqlalchemy import Connection, Engine, inspect, text

from bumptest_common.errors import BumptestError
from bumptest_common.version import __version__
from storage.sql.schema import REVISION

MIGRATIONS = Path(__file__).with_name("migrations")

# Alembic keeps its context in a module global.
_ONE_AT_A_TIME = threading.Lock()
_LOCK = {
    "sqlite": "BEGIN IMMEDIATE",
    "postgresql": f"SELECT pg_advisory_xact_lock({int.from_bytes(b'bumptest')})",
}


def upgrade(engine: Engine, where: str) -> None:
    """Migrate in one transaction. Any number of processes may call this at once."""
    with engine.connect() as connection:
        if _is_current(connection, where):
            return
    from alembic import command
    from alembic.config import Config

    with _ONE_AT_A_TIME, engine.begin() as connection:
        connection.exec_driver_sql(_LOCK[engine.dialect.name])
        if not _is_current(connection, where):
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
            command.upgrade(config, "head")


def _is_current(connection: Connection, where: str) -> bool:
    if not inspect(connection).has_table("alembic_version"):
        return False
    revision = connection.scalar(text("SELECT version_num FROM alembic_version"))
    if revision is not None and not (revision.isdecimal() and revision <= REVISION):
        raise BumptestError(
            f"the database {where} was written by a newer bumptest than {__version__}, or by "
            f"another program (schema {revision!r:.20}); upgrade bumptest or use another database"
        )
    return bool(revision == REVISION)
