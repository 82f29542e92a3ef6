"""Keeping the store tidy: naming, deleting and pruning runs and models, and cancelling fits."""

import time
from collections.abc import Callable, Collection, Sequence
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StrictBool, field_validator

from bumptest_common.durations import parse_age
from bumptest_common.errors import ConflictError
from bumptest_common.schema import Schema, validate
from bumptest_common.structs import Struct, Timestamp
from experiments.runs.live.custody import Custody
from experiments.runs.stored.cache import RunCache
from experiments.runs.stored.dependencies import Dependencies
from storage.sql.audit import MODEL, RUN
from storage.sql.schema import FitRow, RunRow
from storage.sql.service.upkeep import UpkeepStore

_PRUNED_AT_ONCE = 500
_KIND_OF_SOURCE = {"experiment": "runs", "import": "imports"}


class Naming(Schema):
    name: Annotated[str, Field(max_length=200)] = Field(
        description="Pruning keeps what has been named. An empty name undoes that."
    )

    @field_validator("name")
    @classmethod
    def _one_line(cls, name: str) -> str:
        if not "".join(name.split()).isprintable() or len(name.strip().splitlines()) > 1:
            raise ValueError("write it on one line, with no control characters")
        return name.strip()


class Numbers(Schema):
    runs: frozenset[int] = frozenset()
    models: frozenset[int] = frozenset()


class Pruning(Schema):
    kinds: Annotated[tuple[Literal["runs", "imports", "models"], ...], Field(min_length=1)]
    older_than: Annotated[float, BeforeValidator(parse_age, json_schema_input_type=str)] = Field(
        description='How long ago it must have ended, such as "90d", "6mo" or "2y".'
    )
    plant: Annotated[str, Field(max_length=200)] | None = None
    only: Numbers | None = Field(None, description="Take nothing but these, from a dry run's list.")
    dry_run: StrictBool = Field(True, description="Only list what would be deleted.")


class Stored(Struct):
    kind: Literal["run", "model"] = Field(description="An import is a run.")
    id: int = Field(examples=[1])
    name: str


class Kept(Stored):
    reason: str = Field(examples=["it has been named"])


class Deletion(Struct):
    dry_run: bool = Field(description="If true, `deleted` is only what would be deleted.")
    deleted: list[Stored]
    kept: list[Kept] = Field(description="What is old enough to prune, but stays.")


class Pruned(Deletion):
    ended_before: Timestamp = Field(description="The cut-off that `older_than` comes to.")


class AuditEntry(Stored):
    timestamp: Timestamp
    actor: str = Field(examples=["night-shift"])
    action: Literal["name", "cancel", "delete", "prune"]
    old_name: str | None


class Upkeep:
    """Every change goes into the audit log, under `actor`."""

    def __init__(self, custody: Custody) -> None:
        self._custody = custody
        self._database = custody.database
        self._store = UpkeepStore(custody.database)

    def name_run(self, run_id: int, name: str, actor: str) -> None:
        self._database.run(run_id)
        self._store.rename(RUN, run_id, _checked(name), actor)

    def name_model(self, number: int, name: str, actor: str) -> None:
        self._database.identification(number)
        self._store.rename(MODEL, number, _checked(name), actor)

    def cancel(self, number: int, actor: str) -> None:
        """End a queued or running fit. A worker that has it sees this, and stops its process."""
        self._database.identification(number)
        ending = {"status": "cancelled", "error": f"{actor} cancelled it", "ended_at": time.time()}
        if not self._store.cancel(number, actor, **ending):
            status = self._database.identification(number).status
            if status != "cancelled":
                raise ConflictError(f"the fit of model {number} has {status}; it is too late")

    def delete_models(
        self, numbers: Sequence[int], actor: str, *, dry_run: bool = False
    ) -> Deletion:
        """Delete all of them, or raise `ConflictError` and delete none."""
        dependencies = Dependencies(self._store, self._custody)
        _refuse(
            MODEL, numbers, self._database.identification, dependencies.fits, dependencies.of_fit
        )
        return self._delete(dependencies, set(), set(numbers), actor, dry_run)

    def delete_runs(
        self,
        run_ids: Sequence[int],
        actor: str,
        *,
        with_models: bool | Collection[int] = False,
        dry_run: bool = False,
    ) -> Deletion:
        """Delete all of them, or raise `ConflictError` and delete none.

        `with_models` takes the models that were fitted to these runs alone, and never one that
        also has a source that stays. It may list the numbers of those that may go.
        """
        dependencies, chosen = Dependencies(self._store, self._custody), set(run_ids)
        models = {
            fit.id
            for run_id in chosen
            for fit in dependencies.fits_to(run_id)
            if with_models is True or fit.id in (with_models or ())
            if chosen.issuperset(fit.run_ids)
        }
        _refuse(
            RUN,
            run_ids,
            self._database.run,
            dependencies.runs,
            lambda n: dependencies.of_run(n, models),
        )
        _refuse(
            MODEL,
            sorted(models),
            self._database.identification,
            dependencies.fits,
            dependencies.of_fit,
        )
        return self._delete(
            dependencies,
            chosen,
            models | _ended_without_model(dependencies, chosen),
            actor,
            dry_run,
        )

    def _delete(
        self, dependencies: Dependencies, runs: set[int], fits: set[int], actor: str, dry_run: bool
    ) -> Deletion:
        if not dry_run:
            self._store.delete(runs, fits, actor, "delete")
        return _report(dependencies, runs, fits, [], dry_run)

    def prune(self, pruning: Pruning, actor: str) -> Pruned:
        """Delete what is old enough, but for what is named or needed. That is listed as `kept`."""
        dependencies, only = Dependencies(self._store, self._custody), pruning.only
        before = max(time.time() - pruning.older_than, 0.0)
        kept: list[Kept] = []

        def old(row: RunRow | FitRow, run: RunRow | None) -> bool:
            ended = row.ended_at is not None and row.ended_at < before
            return ended and pruning.plant in (None, run and run.plant)

        def goes(kind: str, row: RunRow | FitRow, why: str | None) -> bool:
            if why:
                kept.append(Kept.of(row, kind=kind, reason=why))
            return not why

        fits = {
            number
            for number, fit in dependencies.fits.items()
            for run in [dependencies.runs.get(fit.run_id)]
            if "models" in pruning.kinds and old(fit, run) and (not only or number in only.models)
            if goes(MODEL, fit, _named(run, fit) or dependencies.of_fit(number))
        }
        runs = {
            number
            for number, run in dependencies.runs.items()
            if _KIND_OF_SOURCE[run.source] in pruning.kinds and old(run, run)
            if not only or number in only.runs
            if goes(RUN, run, _named(run) or dependencies.of_run(number, fits))
        }
        fits |= _ended_without_model(dependencies, runs)
        if not pruning.dry_run:
            for batch in _batches(fits):
                self._store.delete((), batch, actor, "prune")
            for batch in _batches(runs):
                self._store.delete(batch, (), actor, "prune")
        kept = [each for each in kept if not (each.kind == MODEL and each.id in fits)]
        report = _report(dependencies, runs, fits, kept, pruning.dry_run)
        return Pruned.of(report, ended_before=before)

    def erase(self) -> None:
        """Free the space of deleted runs. If this is cut short, the next call goes on with it."""
        for run in self._store.unerased():
            RunCache(self._custody.home, run.key).discard()
            began = time.monotonic()
            while self._store.erase_some(run.id):
                # SQLite has no queue of writers, so a live run gets in only during a pause.
                time.sleep(time.monotonic() - began)
                began = time.monotonic()

    def log(self, offset: int = 0, limit: int | None = None) -> list[AuditEntry]:
        """List who did what, the newest first."""
        return [AuditEntry.of(row, id=row.number) for row in self._store.audit_log(offset, limit)]


def _checked(name: str) -> str:
    return validate(Naming, {"name": name}, "the name").name


def _named(run: RunRow | None, fit: FitRow | None = None) -> str | None:
    """An import is listed by its file's name, and that does not count."""
    if fit and fit.name:
        return "it has been named"
    return f"{'its run' if fit else 'it'} has been named" if run and run.named_at else None


def _refuse(
    kind: str,
    numbers: Sequence[int],
    find: Callable[[int], object],
    known: Collection[int],
    need_of: Callable[[int], str | None],
) -> None:
    for number in numbers:
        if number not in known:
            find(number)
        if need := need_of(number) if number in known else "it has only just been made":
            raise ConflictError(f"{kind} {number} cannot be deleted: {need}")


def _ended_without_model(dependencies: Dependencies, runs: Collection[int]) -> set[int]:
    return {
        fit.id for run in runs for fit in dependencies.fits_to(run) if fit.status != "completed"
    }


def _batches(numbers: set[int]) -> list[list[int]]:
    ordered = sorted(numbers)
    return [ordered[n : n + _PRUNED_AT_ONCE] for n in range(0, len(ordered), _PRUNED_AT_ONCE)]


def _report(
    dependencies: Dependencies, runs: set[int], fits: set[int], kept: list[Kept], dry_run: bool
) -> Deletion:
    deleted = [Stored.of(dependencies.runs[number], kind=RUN) for number in sorted(runs)]
    deleted += [Stored.of(dependencies.fits[number], kind=MODEL) for number in sorted(fits)]
    return Deletion(dry_run=dry_run, deleted=deleted, kept=kept)
