"""What a completed identification gives: its report, files for other tools, and settings."""

import base64
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse

from api import shapes
from api.replies import REPORT_SANDBOX, Id, TheService, reply
from experiments.models.files import Form, Format

router = APIRouter(tags=["identifications"])

_MEDIA_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "mat": "application/octet-stream",
}

Seconds = Annotated[float | None, Query(gt=0, le=1e9)]
Name = Annotated[str | None, Query(max_length=1000)]


@router.get("/identifications/{id}/report", response_class=HTMLResponse)
def get_report(id: Id, service: TheService) -> Response:
    """The report, as one web page that loads nothing else. It takes some seconds to make."""
    page = service.from_model("report", id)
    # The page states the rest of its policy itself.
    headers = {"Content-Security-Policy": REPORT_SANDBOX}
    return HTMLResponse(page.encode("utf-8", "replace"), headers=headers)


@router.get(
    "/identifications/{id}/export",
    response_class=Response,
    responses={200: {"content": {kind: {} for kind in _MEDIA_TYPES.values()}}},
)
def export_model(
    id: Id,
    service: TheService,
    format: Format = "csv",
    form: Form | None = None,
    dt_s: Seconds = None,
    steps: Annotated[int | None, Query(ge=1)] = None,
) -> Response:
    """The file that `bumptest export-model` writes. By default `mat` holds state-space matrices,
    and the other formats a step-response table."""
    content = base64.b64decode(service.from_model("model file", id, format, form, dt_s, steps))
    name = "-".join(filter(None, [f"model-{id}", form]))
    headers = {"Content-Disposition": f'attachment; filename="{name}.{format}"'}
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[format])


@router.get("/identifications/{id}/step-responses", response_model=list[shapes.StepResponse])
def list_step_responses(id: Id, service: TheService) -> Response:
    """Each channel's response to a step of 1, with its 95 % band, for a plot."""
    return reply(service.from_model("step responses", id))


@router.get("/identifications/{id}/tuning", response_model=shapes.Tuning)
def get_tuning(
    id: Id,
    service: TheService,
    input: Name = None,
    output: Name = None,
    closed_loop_s: Seconds = None,
    interval_s: Seconds = None,
) -> Response:
    """PI and PID settings with their margins, as `bumptest tune --json` prints them."""
    return reply(service.from_model("tuning", id, input, output, closed_loop_s, interval_s))
