"""A stored run as the trend of one control loop or of many: diagnoses, settings and reports."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import HTMLResponse

from api.replies import REPORT_SANDBOX, Id, TheService
from experiments.analysis.models.loops import LoopRequest
from experiments.analysis.models.surveys import ListedLoop
from experiments.service.jobs import loop_tasks
from experiments.service.jobs.model_tasks import Curve
from identification.control.loop.results import LoopAdvice
from identification.control.survey.results import Survey


def _run_exists(id: Id, service: TheService) -> None:
    service.bench.database.run(id)


router = APIRouter(prefix="/runs/{id}", tags=["loops"], dependencies=[Depends(_run_exists)])

Asked = Annotated[LoopRequest, Query()]


@router.get("/loop")
def get_loop(id: Id, asked: Asked, service: TheService) -> LoopAdvice:
    """The document that `bumptest loop --json` prints. Nothing is stored.

    The first answer takes some seconds. Those for other settings on the same signals are quick.
    """
    return service.in_child(loop_tasks.advice, id, asked)


@router.get("/loop/plot")
def plot_loop(
    id: Id, view: Annotated[loop_tasks.LoopView, Query()], service: TheService
) -> dict[str, Curve]:
    """`pv`, `op`, `sp` and the `model`'s PV, in few points."""
    return service.in_child(loop_tasks.plot, id, view)


@router.get("/loop/report", response_class=HTMLResponse)
def get_loop_report(id: Id, asked: Asked, service: TheService) -> Response:
    """The one-page report, which loads nothing else."""
    return _page(service.in_child(loop_tasks.report, id, asked))


@router.get("/loops")
def get_loops(id: Id, service: TheService) -> Survey:
    """The document that `bumptest loops --json` prints, of the loops that the tags' names show.

    It takes some tenths of a second for each loop. Nothing is stored.
    """
    return service.in_child(loop_tasks.survey, id, ())


@router.post("/loops")
def survey_listed_loops(id: Id, loops: list[ListedLoop], service: TheService) -> Survey:
    """The same for a list of loops, which may give their tags, spans and controllers."""
    return service.in_child(loop_tasks.survey, id, tuple(loops))


@router.get("/loops/report", response_class=HTMLResponse)
def get_loops_report(id: Id, service: TheService) -> Response:
    """The survey as a page, which loads nothing else."""
    return _page(service.in_child(loop_tasks.survey_report, id))


def _page(html: str) -> Response:
    headers = {"Content-Security-Policy": REPORT_SANDBOX}
    return HTMLResponse(html.encode("utf-8", "replace"), headers=headers)
