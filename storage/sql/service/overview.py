"""Questions about many runs or identifications at once."""

from collections.abc import Collection

from sqlalchemy import func, select, update

from storage.sql.schema import (
    FitRow,
    RunRow,
    campaigns,
    identifications,
    runs,
    signals,
)
from storage.sql.service.machines import UNSETTLED
from storage.sql.service.store import Store


class Overview(Store):
    def unsettled_runs(self) -> list[RunRow]:
        """List the runs that have not ended, or whose plants need attention."""
        names = "id", "key", "plant", "status", "reason", "plant_state", "standing"
        columns = [runs.c[name] for name in (*names, "ended_at", "attention_at", "latched_at")]
        query = select(*columns).where(UNSETTLED, runs.c.plant.is_not(None))
        return sorted(self._rows(query), key=lambda row: row.id)

    def unannounced_runs(self, limit: int) -> list[int]:
        ended = runs.c.announced_at.is_(None), runs.c.ended_at.is_not(None)
        return self._values(select(runs.c.id).where(*ended).limit(limit))

    def set_announced(self, run_id: int, now: float) -> None:
        self._changed(update(runs).where(runs.c.id == run_id).values(announced_at=now))

    def unfinished_fits(self, statuses: Collection[str]) -> dict[int, bool]:
        """Say of each whether it is large."""
        table = identifications
        query = select(table.c.id, table.c.large).where(table.c.status.in_(statuses))
        return {row.id: row.large for row in self._rows(query)}

    def is_unfinished(self, number: int) -> bool:
        chosen = identifications.c.id == number, identifications.c.ended_at.is_(None)
        return bool(self._values(select(identifications.c.id).where(*chosen)))

    def plant_texts(self, after: int) -> list[RunRow]:
        """List the plant files of the runs past number `after`, each with its last run's `id`."""
        query = select(func.max(runs.c.id).label("id"), runs.c.plant_text)
        chosen = runs.c.id > after, runs.c.plant_text.is_not(None)
        return self._rows(query.where(*chosen).group_by(runs.c.plant_text))

    def models_of(self, plant: str) -> list[FitRow]:
        """List a plant's completed identifications without their results, the newest test first."""
        table = identifications
        query = select(table.c.id, table.c.entry).join(runs)
        query = query.where(runs.c.plant == plant, table.c.status == "completed")
        query = query.where(table.c.deleted_at.is_(None))
        return self._rows(query.order_by(runs.c.id.desc(), table.c.id.desc()))

    def sharing_signals(self, run_id: int, offset: int, limit: int) -> list[RunRow]:
        """List the other runs that have two or more of a run's signals: enough for a channel."""
        name = func.lower(signals.c.name)
        shared = name.in_(select(name).where(signals.c.run_id == run_id))
        sharing = select(signals.c.run_id).where(shared).group_by(signals.c.run_id)
        chosen = runs.c.id.in_(sharing.having(func.count() > 1)), runs.c.id != run_id
        query = select(runs.c.id, runs.c.name, runs.c.plant, runs.c.created_at)
        query = query.where(*chosen, runs.c.deleted_at.is_(None)).order_by(runs.c.id.desc())
        return self._rows(query.offset(offset).limit(limit))

    def model_names(self, run_ids: Collection[int]) -> list[FitRow]:
        fit = identifications.c
        chosen = fit.run_id.in_(run_ids), fit.status == "completed", fit.deleted_at.is_(None)
        return self._rows(
            select(fit.id, fit.run_id, fit.name).where(*chosen).order_by(fit.id.desc())
        )

    def counts(self) -> dict[str, dict[str, int]]:
        """Count runs, identifications and campaigns by status."""
        counts = {}
        for table in (runs, identifications, campaigns):
            query = select(table.c.status, func.count().label("n")).group_by(table.c.status)
            if "deleted_at" in table.c:
                query = query.where(table.c.deleted_at.is_(None))
            counts[table.name] = {row.status: row.n for row in self._rows(query)}
        return counts
