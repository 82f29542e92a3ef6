"""Stored campaigns, and what an operator does to them. The conductor does the rest."""

import time
from collections.abc import Callable
from contextlib import suppress

from bumptest_common.errors import ConflictError
from bumptest_common.schema import Document
from experiments.analysis.workbench import Workbench
from experiments.runs.live.alerts import Code, alert
from experiments.runs.stored.documents import iso
from experiments.service.campaigns.campaign import Campaign
from experiments.service.campaigns.sweep import against_operating_point
from experiments.specification.experiment import Experiment
from experiments.specification.plan import Plan
from storage.sql.service.campaigns import CampaignStore

ACTIVE = ("scheduled", "running")
OPEN = (*ACTIVE, "paused")


def ending(status: str, reason: str | None, now: float) -> Document:
    return {"status": status, "reason": reason, "ended_at": now, "next_start_at": None}


class Book:
    def __init__(self, bench: Workbench, now: Callable[[], float] = time.time) -> None:
        self._bench = bench
        self._store = CampaignStore(bench.database)
        self._now = now

    def create(
        self,
        campaign: Campaign,
        plan_of: Callable[[Experiment], Plan],
        actor: str,
        *,
        offline: bool = False,
    ) -> int:
        steps, now = campaign.steps(plan_of), self._now()
        return self._store.create(
            status="scheduled",
            actor=actor,
            offline=offline,
            rules=campaign.rules(),
            steps=steps,
            rounds=0,
            rounds_run=0,
            created_at=now,
            next_start_at=campaign.first_start(now),
            wake_at=now,
        )

    def pause(self, number: int, actor: str) -> None:
        """Start nothing more. A run that is going goes on to its end."""
        self._change(number, OPEN, "paused", status="paused", reason=f"{actor} paused it")

    def resume(self, number: int) -> None:
        """Go on with the next step. One that failed is not tried again."""
        row = self._store.get(number)
        if row["status"] not in ACTIVE:
            status = "scheduled" if row["round"] is None else "running"
            columns = {"status": status, "reason": None, "resumed_at": self._now()}
            self._change(number, ["paused"], "resumed", alert=None, **columns)

    def acknowledge(self, number: int) -> None:
        """Take its alert down, and change nothing else."""
        self._store.get(number)
        self._store.set_alert(number, None)

    def alerts(self) -> list[Document]:
        return [
            alert(Code.CAMPAIGN, f"campaign {row['id']}: {row['alert']}") | {"campaign": row["id"]}
            for row in self._store.alerts()
        ]

    def cancel(self, number: int, actor: str) -> None:
        """End it for good, and abort its run."""
        if self._store.get(number)["status"] != "cancelled":
            columns = ending("cancelled", f"{actor} cancelled it", self._now())
            self._change(number, OPEN, "cancelled", alert=None, **columns)
        step = self._store.running_step(number)
        if step and (run := self._bench.database.run_by_key(step["run_key"])):
            with suppress(ConflictError):
                self._bench.abort(run["id"], actor=actor)

    def _change(
        self, number: int, was: tuple[str, ...] | list[str], verb: str, **columns: object
    ) -> None:
        if not self._store.change(number, was, wake_at=self._now(), **columns):
            status = self._store.get(number)["status"]
            raise ConflictError(f"campaign {number} is {status}, so it cannot be {verb}")

    def listed(self, offset: int = 0, limit: int | None = None) -> list[Document]:
        return [summary(row) for row in self._store.page(offset, limit)]

    def by_plant(self) -> dict[str, list[Document]]:
        """List the campaigns that may yet start a run on each plant."""
        coming: dict[str, list[Document]] = {}
        for row in self._store.unended():
            whole = summary(row)
            brief = {key: whole[key] for key in ("id", "name", "status", "next_start_at")}
            for plant in {step["experiment"]["plant"] for step in row["steps"]}:
                coming.setdefault(plant, []).append(brief)
        return coming

    def document(self, number: int) -> Document:
        row = self._store.get(number)
        latest = self.rounds(number, 0, 1)
        return summary(row) | {"steps": row["steps"], "last_round": latest[0] if latest else None}

    def rounds(self, number: int, offset: int = 0, limit: int | None = None) -> list[Document]:
        """List rounds with their steps, the newest first."""
        planned = self._store.get(number)["steps"]
        rounds = self._store.rounds(number, offset, limit)
        steps = self._store.steps(number, [row["round"] for row in rounds])
        listed: list[Document] = [
            {key: row[key] for key in ("round", "status", "reason")}
            | {key: iso(row[key]) for key in ("due_at", "ended_at")}
            | {"steps": [_step(step) for step in steps if step["round"] == row["round"]]}
            for row in rounds
        ]
        return [own | {"sweep": against_operating_point(planned, own["steps"])} for own in listed]


def summary(row: Document) -> Document:
    return {
        "id": row["id"],
        "name": row["rules"].get("name", ""),
        **{key: row[key] for key in ("status", "reason", "actor", "offline", "rules", "rounds")},
        "alert": row["alert"],
        "drift": row["drifted_at"] is not None,
        **{key: iso(row[key]) for key in ("created_at", "next_start_at", "ended_at")},
    }


def _step(row: Document) -> Document:
    return {
        "step": row["position"] + 1,
        "run": row["run_id"],
        **{key: row[key] for key in ("status", "reason", "models")},
        **{key: iso(row[key]) for key in ("started_at", "ended_at")},
    }
