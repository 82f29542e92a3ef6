"""Fitting models to stored runs."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Response

from api import shapes
from api.examples import ENTRY, example
from api.replies import Actor, Id, Key, Page, TheService, created, reply
from experiments.models.identifying import IdentifyEntry
from experiments.service.views import identifications

router = APIRouter(tags=["identifications"])


@router.post("/runs/{id}/identifications", status_code=202, response_model=shapes.Identification)
def start_identification(
    id: Id,
    entry: Annotated[IdentifyEntry, example("A second-order model", ENTRY)],
    service: TheService,
    actor: Actor,
    key: Key = None,
) -> Response:
    """Queue a fit to the samples that the run has by then."""
    return created("identifications", service.identify(id, entry, actor, key))


@router.get("/runs/{id}/identifications", response_model=list[shapes.Identification])
def list_run_identifications(id: Id, service: TheService, page: Page) -> Response:
    """A run's identifications, the oldest first."""
    return page.of(partial(identifications, service.bench.database, id, None))


@router.get("/identifications", response_model=list[shapes.Identification])
def list_identifications(
    service: TheService, page: Page, status: shapes.FitStatus | None = None
) -> Response:
    """Every run's identifications, the newest first."""
    return page.of(partial(identifications, service.bench.database, None, status))


@router.get("/identifications/{id}", response_model=shapes.Identification)
def get_identification(id: Id, service: TheService) -> Response:
    """Once it is `completed`, `result` holds the model."""
    return reply(service.bench.identification(id))
