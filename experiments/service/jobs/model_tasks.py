"""What a child process makes of a stored model or run."""

from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, Field

from bumptest_common.arrays import for_json
from bumptest_common.dates import parse_range
from experiments.analysis.models import reports
from experiments.analysis.models.files import model_file
from experiments.analysis.models.identifying import record_of
from experiments.runs.stored.plots import thin
from identification.control.controller.options import TuneOptions
from identification.control.results import Tuning

if TYPE_CHECKING:
    from experiments.analysis.workbench import Workbench

_TREND_POINTS = 1500
_STEP_POINTS = 400
_ALL_POINTS = 20_000
"""A unit's channels get fewer points each."""


class Curve(BaseModel):
    time_s: list[float]
    values: list[float | None]


class Simulated(BaseModel):
    """One output of a model beside a run."""

    name: str
    unit: str
    fit: float | None = Field(description="100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖), from the inputs alone.")
    measured: Curve
    simulated: Curve


class StepResponse(BaseModel):
    input: str
    output: str
    time_s: list[float]
    value: list[float | None]
    low: list[float | None]
    high: list[float | None]


def report(bench: "Workbench", number: int) -> str:
    return reports.of_identifications(bench, [number])


def export(bench: "Workbench", number: int, *options: Any) -> bytes:
    return model_file(bench.fits.get(number).model().plant, *options)


def tuning(
    bench: "Workbench", number: int, options: TuneOptions, input: str | None, output: str | None
) -> Tuning:
    from identification.control.tuning import tune

    return tune(bench.fits.get(number).model().plant, options, input, output)


def simulation(
    bench: "Workbench", number: int, run_id: int | None, from_s: float | None, to_s: float | None
) -> list[Simulated]:
    """Simulate a part of a run from its inputs, as `Model.compare` does."""
    model = bench.fits.get(number).model()
    run_id = run_id or bench.fits.get(number).run
    table = bench.table(run_id, model.inputs, model.outputs, optional=True)
    record = record_of(table, model.inputs, model.outputs).within(parse_range((from_s, to_s)))
    times = record.times_s()
    points = min(max(_ALL_POINTS // len(model.outputs), 150), _TREND_POINTS)
    return [
        Simulated(
            name=name,
            unit=record.units.get(name, ""),
            fit=comparison.simulation_fit,
            measured=thin(times, comparison.measured, points),
            simulated=thin(times, comparison.simulated, points),
        )
        for name, comparison in model.compare(record).items()
    ]


def step_responses(bench: "Workbench", number: int) -> list[StepResponse]:
    model, responses = bench.fits.get(number).model().plant, []
    # Far past the length of its test, a response is only an extrapolation.
    longest_s = 2 * model.samples * model.record_dt
    points = min(max(_ALL_POINTS // len(model.channels), 40), _STEP_POINTS)
    for channel in model.channels:
        band = channel.step_response_over(min(channel.horizon_s, longest_s), points)
        curves = dict(zip(("time_s", "value", "low", "high"), map(for_json, band), strict=True))
        responses.append(StepResponse(input=channel.input, output=channel.output, **curves))
    return responses
