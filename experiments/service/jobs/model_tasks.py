"""What a child process makes of a stored model or run."""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from bumptest_common.arrays import for_json
from bumptest_common.dates import Range, parse_range
from bumptest_common.errors import InputError
from bumptest_common.schema import Schema
from experiments.analysis.fits import Validation
from experiments.analysis.models import reports
from experiments.analysis.models.files import model_file
from experiments.analysis.models.identifying import record_of
from experiments.runs.stored.plots import thin
from identification.control.controller.options import TuneOptions
from identification.control.results import Tuning
from identification.data.notation import slices

if TYPE_CHECKING:
    from experiments.analysis.workbench import Workbench

_TREND_POINTS = 1500
_STEP_POINTS = 400
_ALL_POINTS = 20_000
"""A unit's channels get fewer points each."""
_Time = Annotated[float, Field(ge=-1e15, le=1e15)]


class Rows(Schema):
    """What to lay a model over."""

    run: Annotated[int, Field(ge=1, lt=2**31)] | None = Field(
        None, description="By default, the model's own."
    )
    from_s: _Time | None = None
    to_s: _Time | None = None
    exclude: list[str] = Field([], max_length=1000, description="Slices, each as `[TAG:]FROM..TO`.")

    @property
    def period(self) -> Range | None:
        ends = self.from_s, self.to_s
        return None if ends == (None, None) else parse_range(ends)


class Curve(BaseModel):
    time_s: list[float]
    values: list[float | None]


class Simulated(BaseModel):
    """One output of a model beside a run."""

    name: str
    unit: str
    fit: float | None = Field(description="100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖), from the inputs alone.")
    fitted: bool = Field(description="The model was fitted to some of these rows.")
    left_out_s: list[tuple[float, float]] = Field(description="Readings that are not scored.")
    warnings: list[str]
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


def simulation(bench: "Workbench", number: int, rows: Rows) -> list[Simulated]:
    """Simulate a part of a run from its inputs, as `Model.compare` does."""
    from experiments.analysis.models.validation import in_model_units, rows_to_score
    from identification.data.record import stretches

    fit = bench.fits.get(number)
    model, run_id = fit.model(), rows.run or fit.run
    where = list(fit.entry.get("where", ())) if run_id in fit.runs else []
    table = bench.table(run_id, model.inputs, model.outputs, others=where, optional=True)
    record = record_of(table, model.inputs, model.outputs, where)
    record, warnings, unscored = in_model_units(model, f"run {run_id}", record)
    record, kept, fitted = rows_to_score(
        model, record, rows.period, slices(rows.exclude), source=run_id in fit.runs
    )
    times, outputs = record.times_s(), []
    points = min(max(_ALL_POINTS // len(model.outputs), 150), _TREND_POINTS)
    for name, comparison in model.compare(kept).items():
        # From one reading that counts to the next, so that a slow output's gaps split no stretch.
        read = np.flatnonzero(np.isfinite(measured := record.outputs[name]))
        left_out = stretches(np.isnan(comparison.measured[read]))[:points]
        simulated = Simulated(
            name=name,
            unit=record.units.get(name, ""),
            fit=None if name in unscored else comparison.simulation_fit,
            fitted=fitted,
            left_out_s=[
                (times[read[start]], times[read[stop - 1]] + record.dt) for start, stop in left_out
            ],
            warnings=warnings + ([table.lacking[name]] if name in table.lacking else []),
            measured=thin(times, measured, points),
            simulated=thin(times, comparison.simulated, points),
        )
        outputs.append(simulated)
    return outputs


def validate(bench: "Workbench", number: int, rows: Rows) -> Validation:
    """Score a model on rows that it was not fitted to, and keep that with it."""
    outputs = simulation(bench, number, rows)
    if outputs[0].fitted:
        raise InputError(f"model {number} was fitted to these rows; choose another run or range")
    validation = Validation(
        run=rows.run or bench.fits.get(number).run,
        period=rows.period,
        exclude=rows.exclude,
        fits={output.name: output.fit for output in outputs},
        warnings=list(dict.fromkeys(text for output in outputs for text in output.warnings)),
        created_at=time.time(),
    )
    bench.fits.keep(number, validation)
    return validation


def step_responses(bench: "Workbench", number: int, beside: Sequence[int]) -> list[StepResponse]:
    model, *others = (bench.fits.get(each).model().plant for each in (number, *beside))
    # Far past the length of its test, a response is only an extrapolation. One of grade D can be
    # wild, so it sets the length only if there is no other.
    lengths: dict[str, list[tuple[bool, float]]] = defaultdict(list)
    for plant in (model, *others):
        for channel in plant.channels:
            length_s = min(channel.horizon_s, 2 * plant.samples * plant.record_dt)
            lengths[channel.name].append((channel.grade != "D", length_s))
    points, responses = min(max(_ALL_POINTS // len(model.channels), 40), _STEP_POINTS), []
    for channel in model.channels:
        band = channel.step_response_over(max(lengths[channel.name])[1], points)
        curves = dict(zip(("time_s", "value", "low", "high"), map(for_json, band), strict=True))
        responses.append(StepResponse(input=channel.input, output=channel.output, **curves))
    return responses
