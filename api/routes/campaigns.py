"""Campaigns: experiments in a row, once or on a schedule."""

from functools import partial
from typing import Annotated

from fastapi import Response

from api.examples import CAMPAIGN, example
from api.guards.lanes import at_once
from api.replies import Actor, Id, Key, Page, Router, TheService, locate
from experiments.service.campaigns.campaign import Campaign
from experiments.service.campaigns.state import CampaignState, CampaignSummary, Round

router = Router(prefix="/campaigns", tags=["campaigns"])


@router.post("", status_code=202)
def start_campaign(
    campaign: Annotated[Campaign, example("Every Saturday night", CAMPAIGN)],
    service: TheService,
    actor: Actor,
    response: Response,
    key: Key = None,
) -> CampaignState:
    """Check every step against its plant, and schedule it. **This will move the plant.**"""
    number = service.start_campaign(campaign, actor, key)
    locate(response, "campaigns", number)
    return service.wake_campaign(number)


@router.get("")
def list_campaigns(service: TheService, page: Page) -> list[CampaignSummary]:
    """The newest first."""
    return page.of(service.campaigns.listed)


@router.get("/{id}")
def get_campaign(id: Id, service: TheService) -> CampaignState:
    return service.campaigns.state(id)


@router.get("/{id}/rounds")
def list_rounds(id: Id, service: TheService, page: Page) -> list[Round]:
    """Each round, run or missed, with its runs, models and drift. The newest first."""
    return page.of(partial(service.campaigns.rounds, id))


@router.post("/{id}/pause")
def pause_campaign(id: Id, service: TheService, actor: Actor) -> CampaignState:
    """Start nothing more. A run that is under way goes on to its end."""
    service.campaigns.pause(id, actor)
    return service.wake_campaign(id)


@router.post("/{id}/resume")
def resume_campaign(id: Id, service: TheService) -> CampaignState:
    """Go on with the next step."""
    service.campaigns.resume(id)
    return service.wake_campaign(id)


@router.post("/{id}/cancel")
async def cancel_campaign(id: Id, service: TheService, actor: Actor) -> CampaignState:
    """End it for good, and abort its run."""
    await at_once(lambda: service.campaigns.cancel(id, actor))
    return await at_once(lambda: service.wake_campaign(id))


@router.post("/{id}/acknowledge")
def acknowledge_campaign(id: Id, service: TheService) -> CampaignState:
    """Take down the alert of an error. Resuming or cancelling it does that too."""
    service.campaigns.acknowledge(id)
    return service.wake_campaign(id)
