"""Fitting models to stored runs."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import Field

from api import shapes
from api.examples import ENTRY, example
from api.replies import Actor, AName, Id, Key, Page, TheService, created, reply
from bumptest_common.schema import Schema
from experiments.service.views import identifications
from experiments.specification.identify_entry import IdentifyEntry

router = APIRouter(tags=["identifications"])


# Strict, since a misspelt option would otherwise delete a model.
class DeleteModel(Schema):
    dry_run: bool = Field(False, examples=[True])


@router.post("/runs/{id}/identifications", status_code=202, response_model=shapes.Identification)
def start_identification(
    id: Id,
    entry: Annotated[IdentifyEntry, example("A second-order model", ENTRY)],
    service: TheService,
    actor: Actor,
    key: Key = None,
) -> Response:
    """Queue a fit to the samples that the run has by then. A full queue answers 429."""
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


@router.post("/identifications/{id}/cancel", response_model=shapes.Identification)
def cancel_identification(id: Id, service: TheService, actor: Actor) -> Response:
    """Take a fit out of its queue, or stop it."""
    return reply(service.cancel_fit(id, actor))


@router.patch("/identifications/{id}", response_model=shapes.Identification)
def name_identification(id: Id, naming: AName, service: TheService, actor: Actor) -> Response:
    """Give a model a name."""
    service.bench.upkeep.name_model(id, naming.name, actor)
    return reply(service.bench.identification(id))


@router.delete("/identifications/{id}", response_model=shapes.Deletion)
def delete_identification(
    id: Id, service: TheService, actor: Actor, query: Annotated[DeleteModel, Query()]
) -> Response:
    """Delete a model for good. An unfinished fit and a campaign's drift baseline are refused."""
    return reply(service.bench.upkeep.delete_models([id], actor, dry_run=query.dry_run))
