"""Rehearsing a campaign against twins, on a clock that skips every wait."""

import time
from collections.abc import Callable
from contextlib import suppress

from bumptest_common.errors import BumptestError, InputError
from bumptest_common.schema import Document
from experiments.analysis.workbench import Workbench
from experiments.runs.stored.run import Run
from experiments.service.campaigns.campaign import Campaign
from experiments.service.campaigns.scheduler import Scheduler
from experiments.service.campaigns.state import CampaignState, Round
from experiments.service.campaigns.store import ACTIVE, OPEN, Campaigns, ending
from experiments.specification.experiment import Experiment
from experiments.specification.loading import load_plan
from experiments.specification.plan import Plan
from experiments.specification.plants import is_twin
from storage.sql.service.campaigns import CampaignStore


class Rehearsal(CampaignState):
    history: list[Round]


def rehearse(
    bench: Workbench,
    campaign: Campaign,
    rounds: int | None = None,
    ran: Callable[[Run], None] = lambda run: None,
) -> Rehearsal:
    """Run `rounds` of a repeating campaign (by default its own number, or one), or its only one."""
    if campaign.cron:
        campaign = campaign.model_copy(update={"rounds": rounds or campaign.rounds or 1})
    elif rounds not in (None, 1):
        raise InputError("only a campaign with a cron line has several rounds; leave --rounds out")
    now = time.time() if campaign.start_at is None else campaign.start_at - 1

    def plan_of(experiment: Experiment) -> Plan:
        plan = load_plan(experiment, bench.plant_files)
        if not is_twin(plan.plant):
            raise InputError(
                f"{plan.plant.name} is not a twin; add --submit to have the service run it"
            )
        return plan

    def start(experiment: Document, key: str, actor: str) -> None:
        nonlocal now
        ran(run := bench.runner.run(experiment, actor=actor, key=key))
        now += experiment.get("settle", 0.0) + run.samples * (run.interval_s or 0.0)

    def clock() -> float:
        return now

    campaigns, store = Campaigns(bench, clock), CampaignStore(bench.database)
    number = campaigns.create(campaign, plan_of, "command line", offline=True)
    try:
        while True:
            wake_at = Scheduler(bench, number, start, clock).advance()
            if wake_at is None or store.get(number).status not in ACTIVE:
                break
            now = max(now, wake_at)
    finally:
        with suppress(BumptestError):
            reason = store.get(number).reason or "the rehearsal was stopped"
            store.change(number, OPEN, **ending("failed", reason, now))
    return Rehearsal.of(campaigns.state(number), history=campaigns.rounds(number)[::-1])
