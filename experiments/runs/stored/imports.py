"""Data files stored as runs."""

import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from bumptest_common.errors import InputError
from bumptest_common.version import __version__
from bumptest_common.words import unused
from experiments.engine.states import Status
from experiments.runs.live.markers import Marker, Markers, writing_in
from experiments.runs.stored.cache import RunCache
from experiments.runs.stored.plots import Outlines
from experiments.runs.stored.run import details_of
from experiments.runs.stored.tables import export_name
from storage.files import DataFile
from storage.sql import Change, Database, DatabaseError, SampleBlock, Signal
from storage.sql.file_rows import FileRows, StoredFile, rebuild_file, stored_words
from storage.sql.schema import RunRow


def store_file(database: Database, home: Path, markers: Markers, file: DataFile) -> int:
    """Store `file` in short transactions. If it is cut short, recovery marks it interrupted."""
    rows, marker, start = FileRows(file), Marker(database.where), file.start
    with writing_in(markers.folder), markers.owning(marker.key):
        markers.save(marker)
        try:
            marker.run_id = run_id = database.create_run(
                rows.signals,
                key=marker.key,
                source="import",
                name=file.name,
                status=Status.RUNNING,
                version=__version__,
                interval_s=file.dt_s,
                planned_samples=rows.count,
                details=rows.details,
                created_at=time.time(),
                # Without a zone, the file's dates are no instants.
                started_at=start.timestamp() if start and start.tzinfo else None,
            )
            outlines, cache = Outlines(home, marker.key), RunCache(home, marker.key)
            for block in rows.blocks():
                database.append_block(run_id, block)
                outlines.add(block)
                cache.add(block, last=block.tick[-1] + 1 == rows.count)
            database.append(run_id, [Change({"status": Status.COMPLETED, "ended_at": time.time()})])
        except BaseException as error:
            with suppress(DatabaseError):
                if marker.run_id is not None:
                    reason = str(error) or "the import was stopped"
                    ending = {"status": Status.FAILED, "reason": reason, "ended_at": time.time()}
                    database.append(marker.run_id, [Change(ending)])
                markers.remove(marker.key)
            raise
        markers.remove(marker.key)
    return run_id


def _stored_file(run: RunRow) -> StoredFile:
    stored = details_of(run).file
    assert stored is not None
    return stored


def imported_file(run: RunRow, signals: Sequence[Signal], block: SampleBlock) -> DataFile:
    if run.status != Status.COMPLETED:
        raise InputError(
            f"run {run.id} is an import that is {run.status}, and holds only part of its "
            "file; import the file again"
        )
    return rebuild_file(f"run {run.id}", _stored_file(run), signals, block)


def imported_columns(
    run: RunRow, signals: Sequence[Signal], block: SampleBlock
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the columns of an export, and their units."""
    stored = _stored_file(run)
    several_axes = len({column.rows for column in (*stored.signals, *stored.words)}) > 1
    order = np.argsort(block.scheduled_s, kind="stable") if several_axes else slice(None)
    columns: dict[str, Any] = {"time_s": block.scheduled_s[order]}
    if stored.start:
        start = datetime.fromisoformat(stored.start)
        with suppress(OverflowError):
            columns["timestamp"] = [
                (start + timedelta(seconds=s)).isoformat() for s in block.actual_s[order].tolist()
            ]
    units, names = {}, [signal.name for signal in signals]
    for position, signal in enumerate(signals):
        name = export_name(signal.name, names)
        columns[name], units[name] = block.measured[order, position], signal.unit
    # An import that was cut short may lack the rows that its words belong to.
    whole = stored_words(stored, block) if run.status == Status.COMPLETED else []
    for words, column in zip(whole, stored.words, strict=False):
        cells = np.full(len(block), "", dtype=object)
        cells[slice(*column.rows)] = words.cells()
        columns[unused(export_name(words.name, names), columns)] = cells[order].tolist()
    return columns | {"segment": block.segment[order], "quality": ["good"] * len(block)}, units
