"""Identifications of stored runs: queued, fitted, and kept with their settings."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from bumptest_common.errors import BumptestError, reason_of
from bumptest_common.messages import parts_as_json
from bumptest_common.schema import Document, validate
from bumptest_common.version import __version__
from experiments.analysis.models.identifying import identify_tables
from experiments.specification.experiment import as_written
from experiments.specification.identify_entry import IdentifyEntry
from storage.sql import Database, DatabaseError
from storage.table import Table

UNFINISHED = ("queued", "running")
LARGE = 250_000
"""Samples times channels. From here on even the quickest search takes several seconds."""

TableOf = Callable[..., Table]
"""As `Workbench.table`."""

_log = logging.getLogger("bumptest")


def is_large(database: Database, run_ids: Sequence[int], entry: IdentifyEntry) -> bool:
    samples = sum(database.run(run_id)["samples"] for run_id in set(run_ids))
    return bool(samples * len(entry.inputs) * len(entry.outputs) >= LARGE)


def store(
    database: Database, run_ids: Sequence[int], entry: IdentifyEntry, result: Document | None = None
) -> int:
    """Store an identification: completed if there is a `result`, and otherwise queued."""
    now = time.time()
    return database.create_identification(
        run_id=run_ids[0],
        run_ids=list(dict.fromkeys(run_ids)),
        entry=as_written(entry),
        status="queued" if result is None else "completed",
        large=is_large(database, run_ids, entry),
        result=result,
        version=__version__,
        created_at=now,
        ended_at=None if result is None else now,
    )


def fit(database: Database, number: int, table_of: TableOf) -> None:
    """Fit an unfinished identification and store its model or its error. A finished one stays."""
    row = database.identification(number)
    if not database.advance_identification(number, UNFINISHED, status="running", progress=None):
        return

    def end(status: str, **columns: object) -> None:
        columns |= {"status": status, "version": __version__, "ended_at": time.time()}
        database.advance_identification(number, UNFINISHED, **columns)

    def tell(done: int, total: int) -> None:
        if total > 1:
            with suppress(DatabaseError):
                progress = {"done": done, "total": total}
                database.advance_identification(number, UNFINISHED, progress=progress)

    try:
        entry = validate(IdentifyEntry, row["entry"], f"identification {number}")
        tables = [table_of(run_id, **entry.signals) for run_id in row["run_ids"]]
        result = identify_tables(tables, entry, progress=tell).to_dict()
    except DatabaseError:
        # No fault of the fit's: it stays unfinished, and a server takes it up again.
        raise
    except Exception as error:
        if not isinstance(error, BumptestError):
            _log.exception("identification %d failed", number)
        reason = reason_of(error)
        end("failed", error=reason, error_parts=parts_as_json(reason))
    except BaseException:
        with suppress(BumptestError):
            end("failed", error="the fit was interrupted")
        raise
    else:
        end("completed", result=result)
