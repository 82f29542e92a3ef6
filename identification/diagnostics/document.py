"""From each output's estimate to the one result: intervals, findings and grades."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from bumptest_common.version import __version__
from bumptest_common.words import counted
from identification.data.gaps import for_predictor
from identification.data.outputs import Output, slow_pace
from identification.data.record import Record
from identification.data.repair import Repair
from identification.data.settings import Settings
from identification.diagnostics import advice
from identification.diagnostics.curvature import on_curve
from identification.diagnostics.directions import check_directions
from identification.diagnostics.intervals import Bounded, bounded
from identification.diagnostics.record import on_record, sensor_limits_of, signal_of, slices_of
from identification.diagnostics.residuals import examine
from identification.diagnostics.single_step import on_single_step
from identification.model.channel import Channel
from identification.model.comparison import fit_percent, overlay, simulation_errors
from identification.model.details import ChannelDetails, Scores
from identification.model.estimate import Estimate
from identification.model.findings import about, finding, text_of
from identification.model.model import GradedChannel, PlantModel
from identification.model.schema import (
    Finding,
    ModelOutput,
)
from identification.model.simulation import Simulator, as_read

_MOST_LISTED = 1000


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
    each = zip(outputs, estimates, strict=True)
    unexcited = {u: own.series.name for output, own in each for u in unexcited_inputs(output, own)}
    described, channels, errors = [], [], []
    for output, estimate in zip(outputs, estimates, strict=True):
        judge = _Judge(record, settings, output, estimate, unexcited)
        channels += judge.channels()
        described.append(judge.output())
        findings += judge.findings
        errors.append(judge.simulated)
    directions, remarks = check_directions(channels, estimates, errors, settings.scale, joint)
    unique = {text_of(item): item for item in (*findings, *remarks)}
    model = PlantModel(
        version=__version__,
        method=settings.method,
        settings=settings.model_dump(
            mode="json", include=set(Settings.model_fields), exclude_defaults=True
        ),
        dt=series.dt,
        record_dt=record.dt,
        samples=len(record),
        segments=max(len(for_predictor(own.unthinned).segments) for own in outputs),
        findings=list(unique.values()),
        inputs=[signal_of(record, name) for name in record.inputs],
        outputs=described,
        channels=channels,
        slices=list(slices_of(record)),
        directions=directions,
        **entries,
    )
    return with_fits(model, record, [output.repaired for output in outputs])


def with_fits(model: PlantModel, record: Record, repairs: Sequence[Repair | None]) -> PlantModel:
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


def unexcited_inputs(output: Output, estimate: Estimate) -> list[str]:
    """Return the inputs that only this output's controller moved.

    Where reading noise hides much of a law, the model settles it: a controller acts against its
    plant, so a gain with the law's own sign, or none, is the controller's inverse.
    """
    found = []
    for channel in (own for own in estimate.channels if own.input in output.laws):
        law = output.laws[channel.input]
        inverse = channel.stable and law.sign * channel.gain >= 0
        if law.complete or (inverse and channel.input in output.feedback):
            found.append(channel.input)
    return found


class _Judge:
    """Describes one output and its channels, and collects their `findings`."""

    def __init__(
        self,
        record: Record,
        settings: Settings,
        output: Output,
        estimate: Estimate,
        unexcited: dict[str, str],
    ) -> None:
        self._record, self._settings, self._output = record, settings, output
        self._estimate, self._series, self._unexcited = estimate, estimate.series, unexcited
        series, name = estimate.series, estimate.series.name
        levels = estimate.curved.levels if estimate.curved else series.u_means
        # A curved integrator's balance is known only as well as its curve.
        ramps = bool(estimate.curved) and any(own.integrating for own in estimate.channels)
        self.simulated, self._slope = simulation_errors(
            Simulator(estimate.channels, levels, estimate.curved), series, estimate.drift or ramps
        )
        self._residuals = examine(estimate, self.simulated)
        self._levels = _input_levels(estimate, self._slope)
        self._repair = output.repaired or Repair(output.whole)
        if estimate.upsets is not None:
            factor = round(series.dt / record.dt)
            self._repair = self._repair._replace(upsets=tuple(factor * i for i in estimate.upsets))
        self._hidden = name in unexcited.values()
        general = [*advice.on_output(estimate, self._residuals, output.feedback)]
        general += advice.on_coarse_sensor(record.outputs[name], series, self.simulated)
        self._general = about(general, None, name)
        self.findings = about([*self._on_repair(), *estimate.remarks], None, name)
        self.findings += [] if self._hidden else self._general

    def _on_repair(self) -> Iterator[Finding]:
        record, repair = self._record, self._repair
        upsets = (
            "given less weight" if self._estimate.upsets is None else "taken for a step in load"
        )
        for code, rows, noun, what in (
            ("outliers", repair.spikes, "outlier", "flagged and left out"),
            ("upsets", repair.upsets, "sudden upset", upsets),
        ):
            if rows:
                first_s = record.times_s()[rows[0]]
                when = f"{'the first ' * (len(rows) > 1)}at {record.when(rows[0])}"
                text = f"{counted(len(rows), noun)} {what}, {when}."
                keep = "To keep every sample at full weight", "outliers", False
                yield finding(code, "A", text, "", keep, count=len(rows), first_s=first_s)
        if (series := self._output.thinned) and series.dt == record.dt:
            cycle_s = repair.series.count / series.count * record.dt
            text = (
                f"the sensor reports about every {format_duration(cycle_s)} and holds its reading, "
                f"so the fit has {series.count} samples. The dead time includes half that cycle."
            )
            yield finding("held-readings", "A", text, count=series.count, cycle_s=cycle_s)
        if (lost := len(record) - (used := repair.series.count) - len(repair.spikes)) > 0:
            text = (
                f"{lost} of {len(record)} samples are gaps, excluded or in stretches too short to "
                f"use; the fit has the other {used}."
            )
            if repair.series.pace > 1:
                every = format_duration(repair.series.pace * record.dt)
                text = f"it is read about every {every}, and is fitted at those {used} readings."
            yield finding("gaps", "A", text, count=lost)

    def channels(self) -> list[GradedChannel]:
        estimate, found = self._estimate, []
        about_inputs = advice.on_inputs(self._series)
        each = bounded(estimate, self._residuals)
        for index, own in enumerate(each):
            channel, note = own.channel, estimate.notes[index]
            # Rotation's tests move inputs together on purpose, and its intervals allow for that.
            spared = "inputs-correlated" if estimate.method == "rotation" else None
            shared = [item for item in about_inputs[channel.input] if item.code != spared]
            shared = about(shared, channel.input, None)
            hidden = [
                about([advice.no_excitation(y)], u, None)[0]
                for u, y in self._unexcited.items()
                if u == channel.input or y == channel.output
            ]
            faults = about(self._faults(own, index), channel.input, channel.output)
            every = [*hidden, *self._general, *shared, *faults]
            # An absent channel beside others is a result. With no excitation, no advice helps.
            stated = f"{channel.input}:{channel.output}" in self._settings.absent
            plain = channel.absent and (stated or not all(other.absent for other in each))
            told = [item for item in faults if not (plain and item.code == "no-effect")]
            self.findings += hidden or [*shared, *told]
            self.findings += about(note.remarks, channel.input, channel.output)
            probabilities = estimate.probabilities.get(channel.input, {})
            found.append(
                GradedChannel(
                    **{field.name: getattr(channel, field.name) for field in fields(Channel)},
                    grade=advice.grade(own.gain, every),
                    input_level=self._levels[index],
                    faults=tuple(dict.fromkeys(item.code for item in every)),
                    rival=own.later,
                    details=ChannelDetails(probabilities=probabilities, **note.entries),
                )
            )
        return found

    def _faults(self, own: Bounded, index: int) -> list[Finding]:
        estimate, channel, note = self._estimate, own.channel, self._estimate.notes[index]
        found, test = [advice.no_effect()], self._residuals.inputs[channel.input]
        stated = f"{channel.input}:{channel.output}"
        if test.failed and (stated in self._settings.absent or stated in self._settings.sign):
            return [advice.contradicted(), *found * own.absent]
        if not own.absent:
            curve, by_auto = channel.gain_curve, self._settings.method == "auto"
            found = (
                [on_curve(channel, curve, bool(estimate.curved), by_auto)]
                if curve and curve.established
                else []
            )
            found += [
                *advice.on_channel(channel, own.gain, estimate, test, bool(note.gains)),
                *on_single_step(channel, self._series, index, self._settings.initial == "rest"),
            ]
        said = {item.code for item in (*found, *self._general)}
        # A method's own word on a fault that is already named only caps the grade further.
        stricter = [item for item in note.faults if item.code not in said or item.grade_limit > "A"]
        return found + stricter

    def output(self) -> ModelOutput:
        estimate, series, repair = self._estimate, self._series, self._repair
        measured = series.aligned()
        times = self._record.times_s() if repair.spikes or repair.upsets else np.zeros(0)
        held_out = None
        if estimate.left_out is not None:
            held_out = fit_percent(measured, self.simulated + estimate.left_out, series.weights)
        return ModelOutput(
            **dict(signal_of(self._record, series.name)),
            method=estimate.method,
            **estimate.coefficients,
            offset=_offset(estimate, self._levels),
            drift_per_s=self._slope * series.y_scale / series.dt if estimate.drift else None,
            initial_state="rest" if series.segments[0].at_rest else "estimated",
            fit=Scores(
                simulation=fit_percent(measured, self.simulated, series.weights),
                prediction=fit_percent(measured, estimate.errors, series.weights),
                held_out=held_out,
            ),
            feedback=self._output.feedback,
            outliers_s=times[list(repair.spikes[:_MOST_LISTED])].tolist(),
            upsets_s=times[list(repair.upsets[:_MOST_LISTED])].tolist(),
            curves=estimate.curved.to_curves() if estimate.curved else None,
            sensor_limits=sensor_limits_of(self._record, series.name),
            residuals=self._residuals.summary(),
        )


def _input_levels(estimate: Estimate, slope: float) -> list[float]:
    """Return the inputs' means; for an integrator, the value at which the output holds still."""
    series, first = estimate.series, estimate.series.segments[0]
    if estimate.curved:
        return estimate.curved.levels
    levels = [
        series.level(index, first.origin[index]) if channel.integrating and first.anchored else mean
        for index, (channel, mean) in enumerate(zip(estimate.channels, series.u_means, strict=True))
    ]
    for index, channel in enumerate(estimate.channels):
        if channel.integrating and channel.gain:
            levels[index] -= slope * series.y_scale / series.dt / channel.gain
            break
    return levels


def _offset(estimate: Estimate, levels: list[float]) -> float:
    """Return the output at the input levels, such that `predict` runs through the record.

    It is a median, so that an upset does not shift it. Where a start far from rest stands out in
    the errors, the time that it takes to fade is left out, up to half the segment. A load that
    had wandered off by the record's end is added, as far as it is likely to last.
    """
    series, errors = estimate.series, []
    moved = Simulator(estimate.channels, levels, estimate.curved).of_series(series, balanced=False)
    memory = max(2 * (channel.settling_time_s or 0.0) for channel in estimate.channels) / series.dt
    for segment in series.segments:
        simulated = moved[segment.start : segment.start + len(segment.y)]
        start = 0 if segment.at_rest else int(min(memory, len(segment.y) // 2))
        with np.errstate(over="ignore", invalid="ignore"):
            read = np.flatnonzero(np.isfinite(series.measured(segment)))
            left = (series.y_mean + series.y_scale * segment.y - simulated)[read]
            opening, later = left[read <= start // 8], left[read >= start]
            if not (len(opening) and len(later)):
                errors.append(left)
                continue
            errors.append(later if abs(opening.mean() - later.mean()) > 4 * later.std() else left)
    stable = all(channel.stable for channel in estimate.channels)
    ramps = any(channel.integrating for channel in estimate.channels)
    load = 0.0 if ramps else estimate.lasting_load * series.y_scale
    return float(np.median(np.concatenate(errors))) + load if stable else series.y_mean
