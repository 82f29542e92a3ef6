"""What the service's groups of queries share."""

from typing import Any

from sqlalchemy import ColumnElement, Connection, Double, Executable, Table, literal_column

from bumptest_common.schema import Document
from storage.sql.database import Database, insert_if_new

_NOW = {
    "sqlite": "((julianday('now') - 2440587.5) * 86400)",
    "postgresql": "CAST(EXTRACT(EPOCH FROM clock_timestamp()) AS double precision)",
}


class Store:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._rows, self._changed = database.rows, database.changed

    @property
    def _now(self) -> ColumnElement[float]:
        """The database's clock, which is the only one that all machines share."""
        return literal_column(_NOW[self._database.kind], Double)

    def _values(self, query: Executable) -> list[Any]:
        with self._database.transaction() as connection:
            return list(connection.scalars(query))


def insert_new(connection: Connection, table: Table, row: Document) -> bool:
    """Insert a row unless one has its key, and say whether it went in."""
    statement = insert_if_new(connection.dialect.name, table).values(row)
    return connection.execute(statement.execution_options(preserve_rowcount=True)).rowcount > 0
