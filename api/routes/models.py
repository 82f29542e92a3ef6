"""What a completed identification gives: its report, files for other tools, and settings."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, Field, model_validator

from api.replies import REPORT_SANDBOX, Id, TheService
from experiments.analysis.fits import Validation
from experiments.analysis.models.files import Form, Format
from experiments.service.jobs import model_tasks
from identification.control.controller.forms import PRESETS
from identification.control.controller.options import TuneOptions
from identification.control.results import Tuning

router = APIRouter(tags=["identifications"])

_MEDIA_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "mat": "application/octet-stream",
    "mdl": "text/plain",
    "json": "application/json",
}

Seconds = Annotated[float | None, Query(gt=0, le=1e9)]


class Channel(TuneOptions):
    input: str | None = Field(None, max_length=1000)
    output: str | None = Field(None, max_length=1000)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        """This route has always passed over parameters that it does not know."""
        return {key: value for key, value in data.items() if key in cls.model_fields}


class ControllerForm(BaseModel):
    name: str
    title: str
    needs_span: bool


@router.get("/identifications/{id}/report", response_class=HTMLResponse)
def get_report(id: Id, service: TheService) -> Response:
    """The report, as one web page that loads nothing else. It takes some seconds to make."""
    page = service.in_child(model_tasks.report, id)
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
    with_grade_d: bool = False,
) -> Response:
    """The file that `bumptest export-model` writes. By default `mat` holds state-space matrices,
    `json` GEKKO's ARX, and the others step responses. Grade D is zero unless asked for."""
    content = service.in_child(model_tasks.export, id, format, form, dt_s, steps, with_grade_d)
    name = "-".join(filter(None, [f"model-{id}", form]))
    headers = {"Content-Disposition": f'attachment; filename="{name}.{format}"'}
    return Response(content, headers=headers, media_type=_MEDIA_TYPES[format])


@router.get("/identifications/{id}/step-responses")
def list_step_responses(
    id: Id,
    service: TheService,
    beside: Annotated[
        list[int], Query(max_length=20, description="Models whose responses must end with these.")
    ] = [],  # noqa: B006
) -> list[model_tasks.StepResponse]:
    """Each channel's response to a step of 1, with its 95 % band, for a plot."""
    return service.in_child(model_tasks.step_responses, id, beside)


@router.get("/identifications/{id}/simulation")
def get_simulation(
    id: Id, service: TheService, rows: Annotated[model_tasks.Rows, Query()]
) -> list[model_tasks.Simulated]:
    """The model's outputs beside a run's, with the fit.

    On a run that it was fitted to, what the fit left out is not scored, and the range is by
    default the fit's.
    """
    return service.in_child(model_tasks.simulation, id, rows)


@router.post("/identifications/{id}/validations", status_code=201)
def validate_model(id: Id, rows: model_tasks.Rows, service: TheService) -> Validation:
    """Score the model on data that it was not fitted to, and keep that among its `validations`."""
    return service.in_child(model_tasks.validate, id, rows)


@router.get("/identifications/{id}/tuning")
def get_tuning(id: Id, service: TheService, asked: Annotated[Channel, Query()]) -> Tuning:
    """PI and PID settings with their margins, as `bumptest tune --json` prints them."""
    options = TuneOptions(**asked.model_dump(include={*TuneOptions.model_fields}))
    return service.in_child(model_tasks.tuning, id, options, asked.input, asked.output)


@router.get("/controllers")
def list_controllers() -> list[ControllerForm]:
    """The vendors' blocks that `controller` can name, beside the generic forms."""
    return [
        ControllerForm(name=form.name, title=form.title, needs_span=form.error_in == "percent")
        for form in PRESETS.values()
    ]
