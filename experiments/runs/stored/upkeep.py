"""Keeping the store tidy: naming, deleting and pruning runs and models, and cancelling fits."""

import time
from collections.abc import Callable, Collection, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, field_validator

from bumptest_common.errors import ConflictError
from bumptest_common.schema import Document, Duration, Schema, validate
from experiments.runs.live.custody import Custody
from experiments.runs.stored.cache import RunCache
from experiments.runs.stored.documents import iso
from experiments.runs.stored.needs import Needs
from storage.sql.audit import MODEL, RUN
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


class Pruning(Schema):
    kinds: Annotated[tuple[Literal["runs", "imports", "models"], ...], Field(min_length=1)]
    older_than: Duration = Field(description='How long ago it must have ended, such as "90d".')
    plant: Annotated[str, Field(max_length=200)] | None = None
    dry_run: StrictBool = Field(True, description="Only list what would be deleted.")

    @field_validator("older_than", mode="before")
    @classmethod
    def _has_unit(cls, age: Any) -> Any:
        """Elsewhere a bare number is seconds, and here that would delete nearly everything."""
        if not str(age).strip()[-1:].isalpha():
            raise ValueError(f'{age!r:.40} has no unit; write it like "90d" or "12h"')
        return age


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
            status = self._database.identification(number)["status"]
            if status != "cancelled":
                raise ConflictError(f"the fit of model {number} has {status}; it is too late")

    def delete_models(
        self, numbers: Sequence[int], actor: str, *, dry_run: bool = False
    ) -> Document:
        """Delete all of them, or raise `ConflictError` and delete none."""
        needs = Needs(self._store, self._custody)
        _refuse(MODEL, numbers, self._database.identification, needs.fits, needs.of_fit)
        return self._delete(needs, set(), set(numbers), actor, dry_run)

    def delete_runs(
        self,
        run_ids: Sequence[int],
        actor: str,
        *,
        with_models: bool = False,
        dry_run: bool = False,
    ) -> Document:
        """Delete all of them, or raise `ConflictError` and delete none.

        `with_models` takes the models that were fitted to these runs alone, and never one that
        also has a source that stays.
        """
        needs, chosen = Needs(self._store, self._custody), set(run_ids)
        own = {
            fit["id"]
            for run_id in chosen
            for fit in needs.fits_to(run_id)
            if with_models and chosen.issuperset(fit["run_ids"])
        }
        _refuse(RUN, run_ids, self._database.run, needs.runs, lambda n: needs.of_run(n, own))
        _refuse(MODEL, sorted(own), self._database.identification, needs.fits, needs.of_fit)
        return self._delete(
            needs, chosen, own | _ended_without_model(needs, chosen), actor, dry_run
        )

    def _delete(
        self, needs: Needs, runs: set[int], fits: set[int], actor: str, dry_run: bool
    ) -> Document:
        if not dry_run:
            self._store.delete(runs, fits, actor, "delete")
        return _report(needs, runs, fits, [], dry_run)

    def prune(self, pruning: Pruning, actor: str) -> Document:
        """Delete what is old enough, but for what is named or needed. That is listed as `kept`."""
        needs, before = Needs(self._store, self._custody), time.time() - pruning.older_than
        kept: list[Document] = []

        def old(row: Document, run: Document) -> bool:
            ended = row["ended_at"] is not None and row["ended_at"] < before
            return ended and pruning.plant in (None, run.get("plant"))

        def goes(kind: str, row: Document, why: str | None) -> bool:
            if why:
                kept.append({"kind": kind, "id": row["id"], "name": row["name"], "reason": why})
            return not why

        fits = {
            number
            for number, fit in needs.fits.items()
            for run in [needs.runs.get(fit["run_id"], {})]
            if "models" in pruning.kinds and old(fit, run)
            if goes(MODEL, fit, _named(run, fit) or needs.of_fit(number))
        }
        runs = {
            number
            for number, run in needs.runs.items()
            if _KIND_OF_SOURCE[run["source"]] in pruning.kinds and old(run, run)
            if goes(RUN, run, _named(run) or needs.of_run(number, fits))
        }
        fits |= _ended_without_model(needs, runs)
        if not pruning.dry_run:
            for batch in _batches(fits):
                self._store.delete((), batch, actor, "prune")
            for batch in _batches(runs):
                self._store.delete(batch, (), actor, "prune")
        kept = [each for each in kept if not (each["kind"] == MODEL and each["id"] in fits)]
        return _report(needs, runs, fits, kept, pruning.dry_run)

    def erase(self) -> None:
        """Free the space of deleted runs. If this is cut short, the next call goes on with it."""
        for run in self._store.unerased():
            RunCache(self._custody.home, run["key"]).discard()
            began = time.monotonic()
            while self._store.erase_some(run["id"]):
                # SQLite has no queue of writers, so a live run gets in only during a pause.
                time.sleep(time.monotonic() - began)
                began = time.monotonic()

    def log(self, offset: int = 0, limit: int | None = None) -> list[Document]:
        """List who did what, the newest first."""
        return [
            {"timestamp": iso(row["timestamp"]), "id": row["number"]}
            | {key: row[key] for key in ("actor", "action", "kind", "name", "old_name")}
            for row in self._store.audit_log(offset, limit)
        ]


def _checked(name: str) -> str:
    return validate(Naming, {"name": name}, "the name").name


def _named(run: Document, fit: Document | None = None) -> str | None:
    """A run has a name from its file as well, and that does not count."""
    if fit and fit["name"]:
        return "it has been named"
    return f"{'its run' if fit else 'it'} has been named" if run.get("named_at") else None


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


def _ended_without_model(needs: Needs, runs: Collection[int]) -> set[int]:
    return {fit["id"] for run in runs for fit in needs.fits_to(run) if fit["status"] != "completed"}


def _batches(numbers: set[int]) -> list[list[int]]:
    ordered = sorted(numbers)
    return [ordered[n : n + _PRUNED_AT_ONCE] for n in range(0, len(ordered), _PRUNED_AT_ONCE)]


def _report(
    needs: Needs, runs: set[int], fits: set[int], kept: list[Document], dry_run: bool
) -> Document:
    going = [(RUN, needs.runs[n]) for n in sorted(runs)]
    going += [(MODEL, needs.fits[n]) for n in sorted(fits)]
    deleted = [{"kind": kind, "id": row["id"], "name": row["name"]} for kind, row in going]
    return {"dry_run": dry_run, "deleted": deleted, "kept": kept}
