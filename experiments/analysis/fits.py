"""Identifications of stored runs: queued, fitted, and kept with their settings."""

import hashlib
import logging
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from operator import not_
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, GetPydanticSchema, TypeAdapter

from bumptest_common.dates import Range
from bumptest_common.errors import BumptestError, ConflictError, InputError, reason_of
from bumptest_common.messages import parts_as_json
from bumptest_common.schema import Document, validate
from bumptest_common.structs import OptionalTimestamp, Parts, Struct, Timestamp
from bumptest_common.version import __version__
from experiments.analysis.models.identifying import identify_tables
from experiments.runs.stored import imports, tables
from experiments.runs.stored.store import RunStore
from experiments.specification.experiment import as_written
from experiments.specification.identify_entry import IdentifyEntry
from storage.sql import DatabaseError
from storage.sql.schema import FitRow

if TYPE_CHECKING:
    from identification import Model

FitStatus = Literal["queued", "running", "completed", "failed", "cancelled"]
Entry = IdentifyEntry | Mapping[str, Any]

UNFINISHED = ("queued", "running")
LARGE = 250_000
"""Samples times channels. From here on even the quickest search takes several seconds."""

_log = logging.getLogger("bumptest")


def _model_schema(_: Any, handler: Any) -> Any:
    from identification.model.schema import ModelResult

    return handler(TypeAdapter(ModelResult).core_schema)


ModelFile = Annotated[Document, GetPydanticSchema(get_pydantic_json_schema=_model_schema)]
"""A model as it was stored, and as it is handed out. Only `Model.from_dict` reads it."""


class FitProgress(Struct):
    done: int = Field(examples=[4], description="The outputs that have been fitted.")
    total: int = Field(examples=[15])


class Validation(Struct):
    """How well a model simulates data that it was not fitted to."""

    run: int
    period: Range | None
    exclude: list[str]
    fits: dict[str, float | None] = Field(description="In percent, by output.")
    warnings: list[str]
    created_at: Timestamp


class Identification(Struct):
    id: int = Field(examples=[1])
    status: FitStatus
    run: int
    runs: list[int]
    name: str
    large: bool = Field(description="It belongs in the queue of large fits.")
    entry: Document = Field(examples=[{"inputs": ["reflux"], "outputs": ["T6"]}])
    result: ModelFile | None = Field(description="What `bumptest identify --json` prints.")
    version: str
    error: str | None
    error_parts: Parts = Field(None, exclude_if=not_)
    progress: FitProgress | None = Field(description="While several outputs are being fitted.")
    validations: list[Validation]
    created_at: Timestamp
    ended_at: OptionalTimestamp

    def model(self) -> "Model":
        """Load its model, or raise `ConflictError`."""
        from identification import Model

        if ended := {"failed": "failed", "cancelled": "was cancelled"}.get(self.status):
            raise ConflictError(
                f"identification {self.id} {ended}, so it has no model; start another"
            )
        if self.result is None:
            raise ConflictError(f"identification {self.id} is {self.status}; wait for its model")
        return Model.from_dict(self.result)


class Fits:
    def __init__(self, runs: RunStore) -> None:
        self._runs, self._database = runs, runs.database

    def get(self, number: int) -> Identification:
        return self._described([self._database.identification(number)])[0]

    def _described(self, rows: list[FitRow]) -> list[Identification]:
        kept: dict[int, list[Validation]] = {row.id: [] for row in rows}
        for each in self._database.validations(kept) if rows else ():
            validation = Validation(**each.result, created_at=each.created_at)
            kept.get(each.identification_id, []).append(validation)
        return [
            Identification.of(
                row,
                run=row.run_id,
                runs=row.run_ids,
                progress=row.progress if row.status == "running" else None,
                validations=kept[row.id],
            )
            for row in rows
        ]

    def keep(self, number: int, validation: Validation) -> None:
        """It takes the place of any earlier one on the same rows."""
        rows = validation.model_dump_json(include={"run", "period", "exclude"})
        result = validation.model_dump(mode="json", exclude={"created_at"})
        self._database.keep_validation(number, hashlib.sha256(rows.encode()).hexdigest(), result)

    def listed(
        self, run_id: int | None = None, statuses: Collection[str] | None = None, **page: Any
    ) -> list[Identification]:
        """List a run's, or all. `page` holds the keywords of `Database.identifications`."""
        if run_id is not None:
            self._database.run(run_id)
        return self._described(self._database.identifications(run_id, statuses, **page))

    def is_large(self, run_ids: Sequence[int], entry: IdentifyEntry) -> bool:
        samples = sum(self._database.run(run_id).samples for run_id in set(run_ids))
        return samples * len(entry.inputs) * len(entry.outputs) >= LARGE

    def check(self, run_ids: Sequence[int], entry: IdentifyEntry) -> None:
        """Each run needs every signal but the outputs, which one run may have for all."""
        lacking, spelt = [], dict[str, str]()
        for run_id in run_ids:
            run, signals = self._database.run(run_id), self._database.signals(run_id)
            file = None
            if run.source == "import":
                file = imports.imported_file(run, signals, self._database.samples(run_id, 0, 0))
            for name in dict.fromkeys([*entry.inputs, *entry.outputs, *entry.where]):
                try:
                    if not file:
                        tables.check_names(run_id, signals, [name])
                    spelt.setdefault(name, file.resolve(name) if file else name)
                except InputError:
                    lacking.append(name)
                    if name not in entry.outputs or lacking.count(name) == len(run_ids):
                        raise
        inputs, outputs = (
            [spelt.get(n, n) for n in side] for side in (entry.inputs, entry.outputs)
        )
        entry.respelt(spelt).check_names(inputs, outputs)

    def queue(self, run_id: int, entry: Entry) -> Identification:
        """Check an `[[identify]]` entry against the run, and queue it for `fit`."""
        entry = _checked(entry)
        self.check(run_ids := [run_id, *entry.runs], entry)
        return self.get(self.store(run_ids, entry))

    def store(self, run_ids: Sequence[int], entry: Entry, result: Document | None = None) -> int:
        """Store an identification: completed if there is a `result`, and otherwise queued."""
        now, entry = time.time(), _checked(entry)
        return self._database.create_identification(
            run_ids=list(dict.fromkeys(run_ids)),
            entry=as_written(entry),
            status="queued" if result is None else "completed",
            large=self.is_large(run_ids, entry),
            result=result,
            version=__version__,
            created_at=now,
            ended_at=None if result is None else now,
        )

    def fit(self, number: int) -> Identification:
        """Fit it in this thread, and store its model or its error. One that has ended stays."""
        row = self._database.identification(number)
        if self._advance(number, status="running", progress=None):
            self._fit(row)
        return self.get(number)

    def _advance(self, number: int, **columns: object) -> bool:
        return self._database.advance_identification(number, UNFINISHED, **columns)

    def _fit(self, row: FitRow) -> None:
        def end(status: str, **columns: object) -> None:
            self._advance(
                row.id, status=status, version=__version__, ended_at=time.time(), **columns
            )

        def tell(done: int, total: int) -> None:
            if total > 1:
                with suppress(DatabaseError):
                    self._advance(row.id, progress=FitProgress(done=done, total=total).to_dict())

        try:
            entry = validate(IdentifyEntry, row.entry, f"identification {row.id}")
            sources = [self._runs.table(run_id, **entry.signals) for run_id in row.run_ids]
            result = identify_tables(sources, entry, progress=tell).to_dict()
        except DatabaseError:
            # No fault of the fit's: it stays unfinished, and a server takes it up again.
            raise
        except Exception as error:
            if not isinstance(error, BumptestError):
                _log.exception("identification %d failed", row.id)
            reason = reason_of(error)
            end("failed", error=reason, error_parts=parts_as_json(reason))
        except BaseException:
            with suppress(BumptestError):
                end("failed", error="the fit was interrupted")
            raise
        else:
            end("completed", result=result)


def _checked(entry: Entry) -> IdentifyEntry:
    data = entry if isinstance(entry, IdentifyEntry) else dict(entry)
    return validate(IdentifyEntry, data, "identification")
