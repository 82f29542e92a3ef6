"""What a child process makes of a stored model or run."""

from typing import TYPE_CHECKING, Any

from bumptest_common.dates import parse_range
from experiments.analysis.models import reports
from experiments.analysis.models.files import model_file
from experiments.analysis.models.identifying import record_of
from experiments.runs.stored.plots import thin
from identification.control.controller.options import TuneRequest

if TYPE_CHECKING:
    from experiments.analysis.workbench import Workbench

_TREND_POINTS = 1500
_STEP_POINTS = 400
_ALL_POINTS = 20_000
"""A unit's channels get fewer points each."""


def report(bench: "Workbench", number: int) -> str:
    return reports.of_identifications(bench, [number])


def export(bench: "Workbench", number: int, *options: Any) -> bytes:
    return model_file(reports.stored_model(bench, number), *options)


def tuning(
    bench: "Workbench", number: int, input: str | None, output: str | None, request: TuneRequest
) -> dict[str, Any]:
    from identification.control.tuning import tune

    model = reports.stored_model(bench, number)
    return tune(model, input, output, request.closed_loop_s, request.interval_s, request)


def simulation(
    bench: "Workbench", number: int, run_id: int | None, from_s: float | None, to_s: float | None
) -> list[dict[str, Any]]:
    """Simulate a part of a run from its inputs. Only the initial state and offset are fitted."""
    model = reports.stored_model(bench, number)
    run_id = run_id or bench.identification(number)["run"]
    table = bench.table(run_id, model.inputs, model.outputs, optional=True)
    record = record_of(table, model.inputs, model.outputs).within(parse_range((from_s, to_s)))
    times = record.times_s()
    points = min(max(_ALL_POINTS // len(model.outputs), 150), _TREND_POINTS)
    return [
        {
            "name": name,
            "unit": record.units.get(name, ""),
            "fit": own.simulation_fit,
            "measured": thin(times, own.measured, points),
            "simulated": thin(times, own.simulated, points),
        }
        for name, own in model.compare(record).items()
    ]


def step_responses(bench: "Workbench", number: int) -> list[dict[str, Any]]:
    from bumptest_common.arrays import for_json

    responses = []
    model = reports.stored_model(bench, number)
    # Far past the length of its test, a response is only an extrapolation.
    longest_s = 2 * model.result.samples * model.result.record_dt
    points = min(max(_ALL_POINTS // len(model.channels), 40), _STEP_POINTS)
    for channel in model.channels:
        band = channel.step_response_over(min(channel.horizon_s, longest_s), points)
        curves = dict(zip(("time_s", "value", "low", "high"), map(for_json, band), strict=True))
        responses.append({"input": channel.input, "output": channel.output, **curves})
    return responses
