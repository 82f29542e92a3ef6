"""What a child process makes of a stored model. Arguments and answers are plain JSON."""

import base64
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from experiments.models import reports
from experiments.models.files import model_file

if TYPE_CHECKING:
    from experiments.workbench import Workbench

_STEP_POINTS = 400
_ALL_POINTS = 20_000
"""A unit's channels get fewer points each."""


def _report(bench: "Workbench", number: int) -> str:
    return reports.of_identifications(bench, [number])


def _model_file(bench: "Workbench", number: int, *options: Any) -> str:
    return base64.b64encode(model_file(reports.stored_model(bench, number), *options)).decode()


def _tuning(bench: "Workbench", number: int, *options: Any) -> dict[str, Any]:
    return reports.stored_model(bench, number).tune(*options)


def _step_responses(bench: "Workbench", number: int) -> list[dict[str, Any]]:
    from identification.figures.style import listed

    responses = []
    model = reports.stored_model(bench, number)
    # Far past the length of its test, a response is only an extrapolation.
    longest_s = 2 * model.result.samples * model.result.record_dt
    points = min(max(_ALL_POINTS // len(model.channels), 40), _STEP_POINTS)
    for channel in model.channels:
        band = channel.step_response_over(min(channel.horizon_s, longest_s), points)
        curves = dict(zip(("time_s", "value", "low", "high"), map(listed, band), strict=True))
        responses.append({"input": channel.input, "output": channel.output, **curves})
    return responses


MODEL_TASKS: dict[str, Callable[..., Any]] = {
    "report": _report,
    "model file": _model_file,
    "tuning": _tuning,
    "step responses": _step_responses,
}
