"""Fitting models to stored runs."""

from functools import partial
from typing import Annotated

from fastapi import Query, Response
from pydantic import Field

from api.examples import ENTRY, example
from api.replies import Actor, AName, Id, Key, Page, Router, TheService, locate
from bumptest_common.schema import Schema
from experiments.analysis.fits import FitStatus, Identification
from experiments.runs.stored.upkeep import Deletion
from experiments.specification.identify_entry import IdentifyEntry

router = Router(tags=["identifications"])


# Strict, since a misspelt option would otherwise delete a model.
class DeleteModel(Schema):
    dry_run: bool = Field(False, examples=[True])


@router.post("/runs/{id}/identifications", status_code=202)
def start_identification(
    id: Id,
    entry: Annotated[IdentifyEntry, example("A second-order model", ENTRY)],
    service: TheService,
    actor: Actor,
    response: Response,
    key: Key = None,
) -> Identification:
    """Queue a fit to the samples that the run has by then. A full queue answers 429."""
    fit = service.identify(id, entry, actor, key)
    locate(response, "identifications", fit.id)
    return fit


@router.get("/runs/{id}/identifications")
def list_run_identifications(id: Id, service: TheService, page: Page) -> list[Identification]:
    """A run's identifications, the oldest first."""
    return page.of(partial(service.bench.fits.listed, id))


@router.get("/identifications")
def list_identifications(
    service: TheService, page: Page, status: FitStatus | None = None
) -> list[Identification]:
    """Every run's identifications, the newest first."""
    statuses = [status] if status else None
    return page.of(partial(service.bench.fits.listed, None, statuses, newest_first=True))


@router.get("/identifications/{id}")
def get_identification(id: Id, service: TheService) -> Identification:
    """Once it is `completed`, `result` holds the model."""
    return service.bench.fits.get(id)


@router.post("/identifications/{id}/cancel")
def cancel_identification(id: Id, service: TheService, actor: Actor) -> Identification:
    """Take a fit out of its queue, or stop it."""
    return service.cancel_fit(id, actor)


@router.patch("/identifications/{id}")
def name_identification(id: Id, naming: AName, service: TheService, actor: Actor) -> Identification:
    """Give a model a name."""
    service.bench.upkeep.name_model(id, naming.name, actor)
    return service.bench.fits.get(id)


@router.delete("/identifications/{id}")
def delete_identification(
    id: Id, service: TheService, actor: Actor, query: Annotated[DeleteModel, Query()]
) -> Deletion:
    """Delete a model for good. An unfinished fit and a campaign's drift baseline are refused."""
    return service.bench.upkeep.delete_models([id], actor, dry_run=query.dry_run)
