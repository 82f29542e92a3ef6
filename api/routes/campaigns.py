"""Campaigns: experiments in a row, once or on a schedule."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Response

from api import shapes
from api.examples import CAMPAIGN, example
from api.guards.lanes import at_once
from api.replies import Actor, Id, Key, Page, TheService, created, reply
from experiments.service.campaigns.campaign import Campaign

router = APIRouter(prefix="/campaigns", tags=["campaigns"])


@router.post("", status_code=202, response_model=shapes.CampaignState)
def start_campaign(
    campaign: Annotated[Campaign, example("Every Saturday night", CAMPAIGN)],
    service: TheService,
    actor: Actor,
    key: Key = None,
) -> Response:
    """Check every step against its plant, and schedule it. **This will move the plant.**"""
    return created("campaigns", service.start_campaign(campaign, actor, key))


@router.get("", response_model=list[shapes.CampaignSummary])
def list_campaigns(service: TheService, page: Page) -> Response:
    """The newest first."""
    return page.of(service.campaigns.listed)


@router.get("/{id}", response_model=shapes.CampaignState)
def get_campaign(id: Id, service: TheService) -> Response:
    return reply(service.campaigns.document(id))


@router.get("/{id}/rounds", response_model=list[shapes.Round])
def list_rounds(id: Id, service: TheService, page: Page) -> Response:
    """Each round, run or missed, with its runs, models and drift. The newest first."""
    return page.of(partial(service.campaigns.rounds, id))


@router.post("/{id}/pause", response_model=shapes.CampaignState)
def pause_campaign(id: Id, service: TheService, actor: Actor) -> Response:
    """Start nothing more. A run that is under way goes on to its end."""
    return reply(service.steer_campaign(id, "pause", actor))


@router.post("/{id}/resume", response_model=shapes.CampaignState)
def resume_campaign(id: Id, service: TheService, actor: Actor) -> Response:
    """Go on with the next step."""
    return reply(service.steer_campaign(id, "resume", actor))


@router.post("/{id}/cancel", response_model=shapes.CampaignState)
async def cancel_campaign(id: Id, service: TheService, actor: Actor) -> Response:
    """End it for good, and abort its run."""
    return reply(await at_once(lambda: service.steer_campaign(id, "cancel", actor)))


@router.post("/{id}/acknowledge", response_model=shapes.CampaignState)
def acknowledge_campaign(id: Id, service: TheService, actor: Actor) -> Response:
    """Take down the alert of an error. Resuming or cancelling it does that too."""
    return reply(service.steer_campaign(id, "acknowledge", actor))
