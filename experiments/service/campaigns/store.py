"""Stored campaigns, and what an operator does to them. The scheduler does the rest."""

import time
from collections.abc import Callable
from contextlib import suppress

from bumptest_common.errors import ConflictError
from bumptest_common.schema import Document
from bumptest_common.structs import as_document
from experiments.analysis.workbench import Workbench
from experiments.engine.control import Request
from experiments.runs.live.alerts import Alert, Code, alert
from experiments.service.campaigns.campaign import Campaign
from experiments.service.campaigns.state import (
    CampaignState,
    CampaignSummary,
    ComingCampaign,
    Round,
    Step,
    against_operating_point,
    planned_steps,
    summary_of,
)
from experiments.specification.experiment import Experiment
from experiments.specification.plan import Plan
from storage.sql.service.campaigns import CampaignStore

ACTIVE = ("scheduled", "running")
OPEN = (*ACTIVE, "paused")


def ending(status: str, reason: str | None, now: float) -> Document:
    return {"status": status, "reason": reason, "ended_at": now, "next_start_at": None}


class Campaigns:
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
            steps=as_document(steps),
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
        if row.status not in ACTIVE:
            status = "scheduled" if row.round is None else "running"
            columns = {"status": status, "reason": None, "resumed_at": self._now()}
            self._change(number, ["paused"], "resumed", alert=None, **columns)

    def acknowledge(self, number: int) -> None:
        """Take its alert down, and change nothing else."""
        self._store.get(number)
        self._store.set_alert(number, None)

    def alerts(self) -> list[Alert]:
        return [
            Alert.of(alert(Code.CAMPAIGN, f"campaign {row.id}: {row.alert}"), campaign=row.id)
            for row in self._store.alerts()
        ]

    def cancel(self, number: int, actor: str) -> None:
        """End it for good, and abort its run."""
        if self._store.get(number).status != "cancelled":
            columns = ending("cancelled", f"{actor} cancelled it", self._now())
            self._change(number, OPEN, "cancelled", alert=None, **columns)
        step = self._store.running_step(number)
        if step and (run := self._bench.database.run_by_key(step.run_key)):
            with suppress(ConflictError):
                self._bench.runner.request(run.id, Request.ABORT, actor=actor)

    def _change(
        self, number: int, was: tuple[str, ...] | list[str], verb: str, **columns: object
    ) -> None:
        if not self._store.change(number, was, wake_at=self._now(), **columns):
            status = self._store.get(number).status
            raise ConflictError(f"campaign {number} is {status}, so it cannot be {verb}")

    def listed(self, offset: int = 0, limit: int | None = None) -> list[CampaignSummary]:
        return list(map(summary_of, self._store.page(offset, limit)))

    def by_plant(self) -> dict[str, list[ComingCampaign]]:
        """List the campaigns that may yet start a run on each plant."""
        coming: dict[str, list[ComingCampaign]] = {}
        for row in self._store.unended():
            for plant in {step.plant for step in planned_steps(row)}:
                coming.setdefault(plant, []).append(ComingCampaign.of(summary_of(row)))
        return coming

    def state(self, number: int) -> CampaignState:
        row, latest = self._store.get(number), next(iter(self.rounds(number, 0, 1)), None)
        return CampaignState.of(summary_of(row), steps=row.steps, last_round=latest)

    def rounds(self, number: int, offset: int = 0, limit: int | None = None) -> list[Round]:
        """List rounds with their steps, the newest first."""
        planned = planned_steps(self._store.get(number))
        rows = self._store.rounds(number, offset, limit)
        steps: dict[int, list[Step]] = {row.round: [] for row in rows}
        for step in self._store.steps(number, list(steps)):
            steps[step.round].append(Step.of(step, step=step.position + 1, run=step.run_id))
        return [
            Round.of(row, steps=done, sweep=against_operating_point(planned, done))
            for row, done in zip(rows, steps.values(), strict=True)
        ]
