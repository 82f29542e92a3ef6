"""From each output's estimate to the one model: intervals, findings and grades."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from bumptest_common.version import __version__
from identification.data.gaps import for_predictor
from identification.data.outputs import Output, slow_pace
from identification.data.record import Record
from identification.data.repair import Repair
from identification.data.settings import Settings
from identification.diagnostics import advice
from identification.diagnostics.directions import check_directions
from identification.diagnostics.grading import graded, unexcited_inputs
from identification.diagnostics.levels import input_levels, offset
from identification.diagnostics.record import (
    MOST_LISTED,
    on_record,
    on_screening,
    sensor_limits_of,
    signal_of,
    slices_of,
)
from identification.diagnostics.residuals import examine
from identification.model.comparison import fit_percent, overlay, simulation_errors
from identification.model.details import Scores
from identification.model.estimate import Estimate
from identification.model.findings import about, finding, text_of
from identification.model.model import PlantModel
from identification.model.schema import ModelInput, ModelOutput
from identification.model.simulation import Simulator, as_read


def result_of(
    record: Record,
    settings: Settings,
    outputs: Sequence[Output],
    estimates: Sequence[Estimate],
    joint: Array | None = None,
    entries: Mapping[str, Any] = {},
) -> PlantModel:
    """`joint` is the covariance of all the gains, and `entries` are a method's own keys."""
    series = estimates[0].series
    findings = [*on_record(record)]
    factor = round(series.dt / record.dt)
    if factor > 1 and not (settings.decimate or slow_pace(outputs, settings)):
        text = f"the record is heavily oversampled, so each {factor} samples were averaged into one"
        keep = "To keep them all", "decimate", 1
        text += f" of {format_duration(series.dt)}."
        findings.append(finding("oversampled", "A", text, "", keep, factor=factor))
    fits = list(zip(outputs, estimates, strict=True))
    unexcited = {u: y.whole.name for y, estimate in fits for u in unexcited_inputs(y, estimate)}
    described, channels, errors = [], [], []
    for output, estimate in fits:
        simulated, slope = _simulation_errors(estimate)
        residuals, levels = examine(estimate, simulated), input_levels(estimate, slope)
        repair, name = _repair_of(record, output, estimate), estimate.series.name
        general = [*advice.on_output(estimate, residuals, output.feedback)]
        general += advice.on_coarse_sensor(record.outputs[name], estimate.series, simulated)
        general = about(general, None, name)
        screening = on_screening(record, repair, output.thinned, estimate.upsets is not None)
        findings += about([*screening, *estimate.remarks], None, name)
        findings += [] if name in unexcited.values() else general
        for channel, said in graded(estimate, residuals, settings, levels, general, unexcited):
            channels.append(channel)
            findings += said
        times = record.times_s() if repair.spikes or repair.upsets else np.zeros(0)
        described.append(
            ModelOutput(
                **dict(signal_of(record, name)),
                **estimate.coefficients,
                method=estimate.method,
                offset=offset(estimate, levels),
                drift_per_s=slope * estimate.series.y_scale / series.dt if estimate.drift else None,
                initial_state="rest" if estimate.series.segments[0].at_rest else "estimated",
                fit=_scores(estimate, simulated),
                feedback=output.feedback,
                outliers_s=times[list(repair.spikes[:MOST_LISTED])].tolist(),
                upsets_s=times[list(repair.upsets[:MOST_LISTED])].tolist(),
                curves=estimate.curved.to_curves() if estimate.curved else None,
                sensor_limits=sensor_limits_of(record, name),
                residuals=residuals.summary(),
            )
        )
        errors.append(simulated)
    dvs = settings.disturbances
    directions, remarks = check_directions(channels, estimates, errors, settings, joint)
    unique = {text_of(item): item for item in (*advice.sparing(dvs, findings), *remarks)}
    model = PlantModel(
        version=__version__,
        method=settings.method,
        settings=settings.model_dump(
            mode="json", include=set(Settings.model_fields), exclude_defaults=True
        ),
        dt=series.dt,
        record_dt=record.dt,
        samples=len(record),
        segments=max(len(for_predictor(output.unthinned).segments) for output in outputs),
        findings=list(unique.values()),
        ranges={name: _range(record, name) for name in record.inputs},
        inputs=[
            ModelInput(**dict(signal_of(record, name)), role="DV" if name in dvs else None)
            for name in record.inputs
        ],
        outputs=described,
        channels=channels,
        slices=list(slices_of(record)),
        directions=directions,
        **entries,
    )
    return _with_fits(model, record, [output.repaired for output in outputs])


def _range(record: Record, name: str) -> list[float]:
    earlier = [part.before[name] for part in record.parts if name in part.before]
    values = np.append(record.inputs[name], earlier)
    return [float(np.nanmin(values)), float(np.nanmax(values))]


def _simulation_errors(estimate: Estimate) -> tuple[Array, float]:
    series, curved = estimate.series, estimate.curved
    simulator = Simulator(estimate.channels, curved.levels if curved else series.u_means, curved)
    # A curved integrator's balance is known only as well as its curve.
    ramps = bool(curved) and any(channel.integrating for channel in estimate.channels)
    return simulation_errors(simulator, series, estimate.drift or ramps)


def _repair_of(record: Record, output: Output, estimate: Estimate) -> Repair:
    """The upsets that a fit allowed for stand in place of those that screening suspected."""
    repair, factor = output.repaired or Repair(output.whole), round(estimate.series.dt / record.dt)
    if estimate.upsets is None:
        return repair
    return repair._replace(upsets=tuple(factor * row for row in estimate.upsets))


def _scores(estimate: Estimate, simulated: Array) -> Scores:
    """On the series as the estimator saw it."""
    score = partial(fit_percent, estimate.series.aligned(), weights=estimate.series.weights)
    held_out = None if estimate.left_out is None else score(simulated + estimate.left_out)
    return Scores(simulation=score(simulated), prediction=score(estimate.errors), held_out=held_out)


def _with_fits(model: PlantModel, record: Record, repairs: Sequence[Repair | None]) -> PlantModel:
    """Give each output the fit that `compare` gives on the record, less its outliers.

    The estimator may have seen averages, or weighted rows. What holding data out costs is kept.
    """
    outputs = []
    for output, repair in zip(model.outputs, repairs, strict=True):
        alone, measured = record.of_output(), record.outputs[output.name].copy()
        for name, rows, limit, _ in record.censored:
            if name == output.name:
                measured[rows] = limit
        measured[list(repair.spikes if repair else ())] = np.nan
        alone.outputs = {output.name: measured}
        seen, held_out = output.fit.simulation, output.fit.held_out
        simulated = as_read(output, overlay(model, output, alone).simulated)
        fit = fit_percent(measured, measured - simulated)
        if not (fit is None or seen is None or held_out is None):
            cost = (100 - held_out) ** 2 - (100 - seen) ** 2
            held_out = 100 - math.sqrt(max((100 - fit) ** 2 + cost, 0.0))
        scores = Scores(simulation=fit, prediction=output.fit.prediction, held_out=held_out)
        outputs.append(output.model_copy(update={"fit": scores}))
    return model.model_copy(update={"outputs": outputs})
