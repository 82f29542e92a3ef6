"""Reading stored runs, and storing a file as one."""

import math
from collections.abc import Sequence
from typing import Any

from bumptest_common.errors import InputError
from bumptest_common.structs import iso
from experiments.engine.quality import quality_text
from experiments.runs.live.custody import Custody
from experiments.runs.stored import imports, tables
from experiments.runs.stored.cache import all_samples
from experiments.runs.stored.run import (
    Event,
    RelatedRun,
    Run,
    RunSummary,
    Sample,
    Samples,
    details_of,
)
from storage.files import DataFile
from storage.sql.schema import RunRow
from storage.sql.service.overview import Overview
from storage.table import Table


class RunStore:
    def __init__(self, custody: Custody) -> None:
        self._custody = custody
        self.home, self.database = custody.home, custody.database

    def listed(
        self,
        plant: str | None = None,
        status: str | None = None,
        offset: int = 0,
        limit: int | None = None,
    ) -> list[RunSummary]:
        """List runs, the newest first."""
        rows = self.database.runs(plant=plant, status=status, offset=offset, limit=limit)
        return [RunSummary.of(row, **self._derived(row)) for row in rows]

    def get(self, run_id: int) -> Run:
        signals, row = self.database.signals(run_id), self.database.run(run_id)
        return Run.of(row, signals=signals, **self._derived(row))

    def related(self, run_id: int, offset: int, limit: int) -> list[RelatedRun]:
        """List the other runs that share signals with one, the newest first."""
        self.database.run(run_id)
        overview = Overview(self.database)
        rows = overview.sharing_signals(run_id, offset, limit)
        fits = overview.model_names([row.id for row in rows])
        return [
            RelatedRun.of(row, models=[fit for fit in fits if fit.run_id == row.id]) for row in rows
        ]

    def _derived(self, row: RunRow) -> dict[str, Any]:
        """Give the fields of a run that are no columns of its row."""
        details, waits = details_of(row), row.acknowledged_at is None
        return dict(details) | {
            "named": row.named_at is not None,
            "request": row.request if row.ended_at is None else None,
            "needs_attention": waits and row.attention_at is not None,
            "latched": waits and row.latched_at is not None,
            "stale": row.ended_at is None and self._custody.is_stale(row.key),
            "word_columns": [column.name for column in details.file.words] if details.file else [],
        }

    def samples(self, run_id: int, offset: int = 0, limit: int = 1000) -> Samples:
        """Return a page of samples from tick `offset`. At the end, `next_offset` is None."""
        block = self.database.samples(run_id, offset, limit)
        run, signals = self.database.run(run_id), self.database.signals(run_id)
        names = [signal.name for signal in signals]
        inputs = [signal.name for signal in signals if signal.role == "input"]
        dated_s = details_of(run).by_the_date(block.actual_s).tolist()
        samples = [
            Sample(
                tick=int(block.tick[row]),
                time_s=float(block.scheduled_s[row]),
                actual_s=_finite(actual_s),
                timestamp=None if run.started_at is None else iso(run.started_at + dated_s[row]),
                segment=int(block.segment[row]),
                quality=quality_text(int(block.quality[row])),
                values=_by_name(names, block.measured[row].tolist()),
                commanded=_by_name(inputs, block.commanded[row].tolist()),
            )
            for row, actual_s in enumerate(block.actual_s.tolist())
        ]
        end = max(offset, 0) + len(block)
        following = end if end < run.samples else None
        return Samples(
            run=run_id, total=run.samples, offset=offset, next_offset=following, samples=samples
        )

    def events(
        self, run_id: int, offset: int = 0, limit: int | None = None, *, writes: bool = True
    ) -> list[Event]:
        self.database.run(run_id)
        rows = self.database.events(run_id, offset, limit, writes=writes)
        return list(map(Event.model_validate, rows))

    def import_file(self, file: DataFile) -> Run:
        return self.get(imports.store_file(self.database, self.home, self._custody.markers, file))

    def imported_file(self, run_id: int) -> DataFile | None:
        """Return an import as its file was read, with its columns of words. None for a test."""
        if (run := self.database.run(run_id)).source != "import":
            return None
        signals, block = self.database.signals(run_id), all_samples(self.database, self.home, run)
        return imports.imported_file(run, signals, block)

    def export(self, run_id: int) -> tuple[dict[str, Any], dict[str, str]]:
        """Return a run's columns and their units, for `storage.files.write_table`."""
        run, signals = self.database.run(run_id), self.database.signals(run_id)
        columns_of = imports.imported_columns if run.source == "import" else tables.run_columns
        return columns_of(run, signals, all_samples(self.database, self.home, run))

    def table(
        self,
        run_id: int,
        inputs: Sequence[str],
        outputs: Sequence[str],
        dt_s: float | None = None,
        *,
        others: Sequence[str] = (),
        optional: bool = False,
    ) -> Table:
        """Return signals for identification, as `DataFile.table` does."""
        if (file := self.imported_file(run_id)) is not None:
            return file.table(inputs, outputs, dt_s, others=others, optional=optional)
        run, signals = self.database.run(run_id), self.database.signals(run_id)
        block = all_samples(self.database, self.home, run)
        if dt_s not in (None, run.interval_s):
            raise InputError(
                f"run {run_id} was sampled every {run.interval_s:g} s; leave the sample time out"
            )
        names = [*inputs, *outputs]
        return tables.run_table(run, signals, block, names, others, outputs if optional else ())


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _by_name(names: list[str], values: list[float]) -> dict[str, float | None]:
    return dict(zip(names, map(_finite, values), strict=True))
