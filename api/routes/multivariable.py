"""From a stored model to a multivariable controller."""

from fastapi import APIRouter, Response

from api.replies import Actor, Id, TheService, locate
from experiments.analysis.fits import Identification
from experiments.service.jobs import multivariable_tasks as tasks
from identification.editing.edits import CollinearPair, Edits

router = APIRouter(tags=["identifications"])


@router.post("/identifications/{id}/edits", status_code=201)
def edit_model(
    id: Id, edits: Edits, service: TheService, actor: Actor, response: Response
) -> Identification:
    """Store an edited copy of a model. In `take`, a model is its number, as text."""
    number = service.in_child(tasks.edit, id, edits)
    service.bench.upkeep.name_model(number, f"model {id}, edited", actor)
    locate(response, "identifications", number)
    return service.bench.fits.get(number)


@router.get("/identifications/{id}/collinear-pairs")
def list_collinear_pairs(id: Id, service: TheService) -> list[CollinearPair]:
    """Each two MVs and two CVs whose relative gain is beyond ±8, the worst first."""
    return service.in_child(tasks.pairs, id)
