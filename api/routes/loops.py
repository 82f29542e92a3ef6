"""A stored run as the trend of a control loop: its diagnosis, settings, plot and report."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import HTMLResponse

from api.replies import REPORT_SANDBOX, Id, TheService
from experiments.analysis.models.loops import LoopRequest
from experiments.service.jobs import loop_tasks
from experiments.service.jobs.model_tasks import Curve
from identification.control.loop.results import LoopAdvice


def _run_exists(id: Id, service: TheService) -> None:
    service.bench.database.run(id)


router = APIRouter(prefix="/runs/{id}/loop", tags=["loops"], dependencies=[Depends(_run_exists)])

Asked = Annotated[LoopRequest, Query()]


@router.get("")
def get_loop(id: Id, asked: Asked, service: TheService) -> LoopAdvice:
    """The document that `bumptest loop --json` prints. Nothing is stored.

    The first answer takes some seconds. Those for other settings on the same signals are quick.
    """
    return service.in_child(loop_tasks.advice, id, asked)


@router.get("/plot")
def plot_loop(
    id: Id, view: Annotated[loop_tasks.LoopView, Query()], service: TheService
) -> dict[str, Curve]:
    """`pv`, `op`, `sp` and the `model`'s PV, in few points."""
    return service.in_child(loop_tasks.plot, id, view)


@router.get("/report", response_class=HTMLResponse)
def get_loop_report(id: Id, asked: Asked, service: TheService) -> Response:
    """The one-page report, which loads nothing else."""
    page = service.in_child(loop_tasks.report, id, asked).encode("utf-8", "replace")
    return HTMLResponse(page, headers={"Content-Security-Policy": REPORT_SANDBOX})
