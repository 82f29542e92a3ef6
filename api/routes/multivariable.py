"""From a stored model to a multivariable controller."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse

from api.replies import REPORT_SANDBOX, Actor, Id, TheService, locate
from experiments.analysis.fits import Identification
from experiments.service.jobs import multivariable_tasks as tasks
from experiments.service.jobs.model_tasks import Rows
from identification.control.multivariable.results import ControlOptions, ControlStudy, ModelCheck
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


@router.post("/identifications/{id}/control")
def study_control(id: Id, options: ControlOptions, service: TheService) -> ControlStudy:
    """Design a controller, and try it on likely plants. Nothing is stored, or sent to a plant."""
    return service.in_child(tasks.control, id, options)


@router.post("/identifications/{id}/control/report", response_class=HTMLResponse)
def report_control(id: Id, options: ControlOptions, service: TheService) -> Response:
    """The same as one web page."""
    page = service.in_child(tasks.control_report, id, options).encode("utf-8", "replace")
    return HTMLResponse(page, headers={"Content-Security-Policy": REPORT_SANDBOX})


@router.get("/identifications/{id}/check")
def check_model(id: Id, service: TheService, rows: Annotated[Rows, Query()]) -> ModelCheck:
    """Each channel against a run: `same`, `changed` or `unknown`."""
    return service.in_child(tasks.check, id, rows)
