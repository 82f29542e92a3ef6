"""A stored run as the trend of a control loop: its diagnosis, settings, plot and report."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import HTMLResponse
from pydantic import Field

from api import loop_shapes
from api.replies import REPORT_SANDBOX, Id, TheService, reply
from experiments.analysis.models.loops import LoopRequest
from experiments.service.jobs import loop_tasks
from experiments.service.service import Service


def _run_exists(id: Id, service: TheService) -> None:
    service.bench.get_run(id)


router = APIRouter(prefix="/runs/{id}/loop", tags=["loops"], dependencies=[Depends(_run_exists)])

Asked = Annotated[LoopRequest, Query()]


class LoopView(LoopRequest):
    view_from_s: float | None = Field(None, description="Draw only from this time on.")
    view_to_s: float | None = Field(None, description="Draw only up to this time.")


def _from_run(
    service: Service, task: Callable[..., Any], run_id: int, asked: LoopRequest, *more: Any
) -> Any:
    request = asked.model_dump(include={*LoopRequest.model_fields})
    return service.in_child(task, run_id, request, *more)


@router.get("", response_model=loop_shapes.Loop)
def get_loop(id: Id, asked: Asked, service: TheService) -> Response:
    """The document that `bumptest loop --json` prints. Nothing is stored.

    The first answer takes some seconds. Those for other settings on the same signals are quick.
    """
    return reply(_from_run(service, loop_tasks.loop_document, id, asked))


@router.get("/plot", response_model=dict[str, loop_shapes.Curve])
def plot_loop(id: Id, view: Annotated[LoopView, Query()], service: TheService) -> Response:
    """`pv`, `op`, `sp` and the `model`'s PV, in few points."""
    return reply(
        _from_run(service, loop_tasks.loop_plot, id, view, view.view_from_s, view.view_to_s)
    )


@router.get("/report", response_class=HTMLResponse)
def get_loop_report(id: Id, asked: Asked, service: TheService) -> Response:
    """The one-page report, which loads nothing else."""
    page = _from_run(service, loop_tasks.loop_report, id, asked).encode("utf-8", "replace")
    return HTMLResponse(page, headers={"Content-Security-Policy": REPORT_SANDBOX})
