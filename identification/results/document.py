"""The model document: the one form in which a model is printed, stored and read back."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from bumptest_common.version import __version__
from bumptest_common.words import counted
from identification.judging import advice
from identification.judging.advice import Advice
from identification.judging.directions import check_directions
from identification.judging.gain import Interval, Ratio, interval
from identification.judging.residuals import Residuals, examine
from identification.judging.rivals import flexible_fit, gain_ratio
from identification.judging.single_step import on_single_step
from identification.judging.wander import few_steps, for_few_steps, with_random_walk
from identification.preparing.repair import Repair
from identification.record import Record
from identification.results.channel import Channel
from identification.results.estimate import Estimate
from identification.results.simulation import fit_percent, simulation_errors, total_response
from identification.results.stored import FORMAT
from identification.settings import TEST_METHODS, Settings

_MOST_LISTED = 1000
_OWN_INTERVALS = ("correlation", "rotation", *TEST_METHODS)


class Findings(NamedTuple):
    estimate: Estimate
    repair: Repair
    """On the record's own rows, before any decimation."""
    feedback: list[str]


def document_of(
    record: Record, settings: Settings, findings: list[Findings], joint: Array | None = None
) -> dict[str, Any]:
    """`joint` is the covariance of all the gains, from a method that has one."""
    series = findings[0].estimate.series
    warnings = list(record.warnings)
    if (factor := round(series.dt / record.dt)) > 1 and not settings.decimate:
        warnings.append(
            f"the record is heavily oversampled, so each {factor} samples were averaged into one "
            f"of {format_duration(series.dt)}. --decimate 1 keeps them all."
        )
    outputs, channels = [], []
    for own in findings:
        output, its_channels, texts = _describe(record, own, settings.initial == "rest")
        outputs.append(output)
        channels += its_channels
        warnings += texts
    document = {
        "format": FORMAT,
        "version": __version__,
        "method": settings.method,
        "settings": settings.model_dump(
            mode="json", include=set(Settings.model_fields), exclude_defaults=True
        ),
        "dt": series.dt,
        "record_dt": record.dt,
        "samples": len(record),
        "segments": max(len(own.repair.series.segments) for own in findings),
        "warnings": list(dict.fromkeys(warnings)),
        "inputs": [{"name": name, "unit": record.units.get(name, "")} for name in record.inputs],
        "outputs": outputs,
        "channels": channels,
    }
    return check_directions(document, [own.estimate for own in findings], settings.scale, joint)


def _describe(
    record: Record, findings: Findings, rest_stated: bool
) -> tuple[dict[str, Any], list[dict[str, Any]], list[str]]:
    estimate, repair, feedback = findings
    series = estimate.series
    residuals = examine(estimate)
    measured = series.aligned()
    simulated, slope = simulation_errors(estimate.model, series, estimate.drift)
    gains = _gains(estimate, residuals)
    levels = _input_levels(estimate, slope)
    general = list(advice.on_output(estimate, residuals, feedback))
    general += advice.on_coarse_sensor(record.outputs[series.name], series, simulated)
    about_inputs = advice.on_inputs(series)
    if estimate.method == "rotation":
        # Its tests move the inputs together on purpose, and its intervals allow for that.
        about_inputs = {
            name: [item for item in own if item.code != "inputs-correlated"]
            for name, own in about_inputs.items()
        }
    warnings = [*_on_repair(record, repair), *estimate.warnings, *(a.text for a in general)]
    channels = []
    for index, (channel, gain) in enumerate(zip(estimate.channels, gains, strict=True)):
        evident = estimate.doubts[index].evident if estimate.doubts else True
        own: list[Advice] = [
            *about_inputs[channel.input],
            *advice.on_channel(channel, gain, estimate, residuals.inputs[channel.input], evident),
            *(on_single_step(channel, series, index, rest_stated) if evident else ()),
        ]
        warnings += [item.text for item in own]
        channels.append(
            {
                "input": channel.input,
                "output": channel.output,
                "grade": advice.grade(gain, general + own),
                "faults": list(dict.fromkeys(item.code for item in general + own)),
                "gain": gain._asdict(),
                "input_level": levels[index],
                **_widened(estimate, index, gain).to_dict(),
            }
        )
        if later := estimate.later.get(channel.input):
            _add_longer_dead_time(channels[-1], later)
    times = record.times_s() if repair.spikes or repair.upsets else np.zeros(0)
    output = {
        "name": series.name,
        "unit": record.units.get(series.name, ""),
        "method": estimate.method,
        **estimate.coefficients,
        "offset": _offset(estimate, levels),
        "drift_per_s": slope * series.y_scale / series.dt if estimate.drift else None,
        "initial_state": "rest" if series.segments[0].at_rest else "estimated",
        "fit": {
            "simulation": fit_percent(measured, simulated, series.weights),
            "prediction": fit_percent(measured, estimate.errors, series.weights),
        },
        "feedback": feedback,
        "outliers_s": times[list(repair.spikes[:_MOST_LISTED])].tolist(),
        "upsets_s": times[list(repair.upsets[:_MOST_LISTED])].tolist(),
        "residuals": residuals.to_dict(),
    }
    return output, channels, warnings


def _add_longer_dead_time(entry: dict[str, Any], other: Channel) -> None:
    span = entry["dead_time_interval_s"]
    span[1] = max(span[1], other.dead_time_s)
    entry["rival"] = {
        "domain": other.domain,
        "numerator": other.numerator.tolist(),
        "denominator": other.denominator.tolist(),
        "dead_time_s": other.dead_time_s,
    }


def _on_repair(record: Record, repair: Repair) -> list[str]:
    name, texts = repair.series.name, []
    for rows, noun, what in (
        (repair.spikes, "outlier", "flagged and left out"),
        (repair.upsets, "sudden upset", "given less weight"),
    ):
        if rows:
            texts.append(
                f"{name}: {counted(len(rows), noun)} {what}, "
                f"{'the first ' * (len(rows) > 1)}at {record.times_s()[rows[0]]:g} s. "
                "--no-outliers keeps every sample at full weight."
            )
    if (lost := len(record) - repair.series.count - len(repair.spikes)) > 0:
        texts.append(
            f"{name}: {lost} of {len(record)} samples are gaps, excluded or in stretches too short "
            f"to use; the fit has {counted(len(repair.series.segments), 'segment')}."
        )
    return texts


def _gains(estimate: Estimate, residuals: Residuals) -> list[Interval]:
    """Return each gain's interval, widened where other models have a claim to be heard."""
    series = estimate.series
    doubted = any(test.failed for test in residuals.inputs.values()) or (
        residuals.coloured and estimate.noise_parameters is not None
    )
    check = None
    if (
        estimate.doubts is None
        and not series.is_sparse
        and (doubted or estimate.method == "correlation")
    ):
        check = flexible_fit(series, [path.nk for path in estimate.model.paths])
    wanders = _may_wander(estimate)
    walking = with_random_walk(estimate.model, series, estimate.drift) if wanders else []
    gains = []
    for index, channel in enumerate(estimate.channels):
        scale = np.array([series.y_scale / series.u_scales[index], 1.0])

        def in_units(ratio: Ratio, scale: Array = scale) -> Ratio:
            spread = ratio.covariance * scale * scale[:, None]
            return ratio._replace(numerator=ratio.numerator * scale[0], covariance=spread)

        weighted: list[tuple[float, Ratio]] = []
        each = [gain_ratio(check, index)] if check else []
        if estimate.doubts:
            weighted, each, _ = estimate.doubts[index]
        each = [*each, *(gain_ratio(fit, index).linearised() for fit in walking)]
        if channel.integrating:
            weighted, each = [], []
        gain = interval(
            channel.gain_ratio(estimate.freedom), [(w, in_units(r)) for w, r in weighted]
        )
        for ratio in each:
            gain = gain.including(interval(in_units(ratio)))
        gains.append(for_few_steps(gain, series, index) if wanders else gain)
    return gains


def _may_wander(estimate: Estimate) -> bool:
    """A structure that the user gave is taken at its word, unless few steps put it to the test."""
    series = estimate.series
    inputs = range(len(series.input_names))
    if estimate.doubts is None and not any(few_steps(series, index) for index in inputs):
        return False
    settles = all(channel.stable and not channel.integrating for channel in estimate.channels)
    exact = estimate.counted.std() < 1e-4
    return settles and series.suits_noise_model and not (exact or estimate.method in _OWN_INTERVALS)


def _widened(estimate: Estimate, index: int, gain: Interval) -> Channel:
    """Scale a channel's covariance, so that its bands share the doubt of the gain's interval."""
    channel = estimate.channels[index]
    own = interval(channel.gain_ratio(estimate.freedom))
    factor = np.clip((gain.high - gain.low) / (own.high - own.low + 1e-300), 1.0, 4.0)
    return replace(channel, covariance=channel.covariance * factor**2)


def _input_levels(estimate: Estimate, slope: float) -> list[float]:
    """Return the inputs' means; for an integrator, the value at which the output holds still."""
    series, first = estimate.series, estimate.series.segments[0]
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
    the errors, the time that it takes to fade is left out, up to half the segment.
    """
    series, errors = estimate.series, []
    memory = max(2 * (channel.settling_time_s or 0.0) for channel in estimate.channels) / series.dt
    for segment in series.segments:
        origins = segment.origin or (0.0,) * len(levels)
        inputs = [series.level(i, u + origins[i]) for i, u in enumerate(segment.u)]
        before = [series.level(i, o) if segment.at_rest else None for i, o in enumerate(origins)]
        simulated = total_response(estimate.channels, inputs, series.dt, levels, before)
        start = 0 if segment.at_rest else int(min(memory, len(segment.y) // 2))
        with np.errstate(over="ignore", invalid="ignore"):
            left = series.y_mean + series.y_scale * segment.y - simulated
            opening, later = left[: start // 8 + 1], left[start:]
            errors.append(later if abs(opening.mean() - later.mean()) > 4 * later.std() else left)
    stable = all(channel.stable for channel in estimate.channels)
    return float(np.median(np.concatenate(errors))) if stable else series.y_mean
