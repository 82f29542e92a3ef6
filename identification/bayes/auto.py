"""`auto`: a weighted set of process models for each output."""

import hashlib
import pickle
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from identification.bayes import adequacy, effort
from identification.bayes.curved.inputs import has_two_levels
from identification.bayes.posterior import infer
from identification.bayes.reading import estimate_of
from identification.bayes.search.output_fit import Knowledge
from identification.data.outputs import Output, prepare
from identification.data.record import Record
from identification.data.segments import check_length, series_of
from identification.data.settings import Settings
from identification.diagnostics.residuals import examine
from identification.diagnostics.result import result_of
from identification.model.channel import Channel
from identification.model.estimate import Estimate
from identification.model.findings import finding
from identification.model.model import LazyModel
from identification.numerics.parallel import Progress, each

_LARGE_UNIT = 100
"""With more channels than this, each keeps fewer members, for the sake of the file's size."""
_CURVED_WORK = 3
"""What the fitting of curves may add, in linear fits."""
_WORTH_REFITTING = 1.02
"""The factor by which an output's samples must grow."""
_latest_opinion: dict[bytes, list[Channel]] = {}


def identify_auto(record: Record, settings: Settings, progress: Progress) -> LazyModel:
    stated_settings, settings = settings, _in_transformed_units(record, settings)
    outputs = [_output(record, name, settings) for name in record.outputs]
    prepare(outputs, settings)
    inputs, channels = len(record.inputs), len(record.inputs) * len(outputs)
    for output in outputs:
        check_length(output.series.skipping(settings.each("nk", inputs) or (1,)), 3 * inputs + 1)
    members = effort.MEMBERS if channels <= _LARGE_UNIT else effort.MEMBERS_IN_A_UNIT
    tasks = [
        partial(_fit_across_gaps, record.of_output(output.whole.name), output, settings, members)
        if _unknown_inputs(output)
        else partial(_fit, output, settings, members)
        for output in outputs
    ]
    curved = not all(has_two_levels(u[np.isfinite(u)]) for u in record.inputs.values())
    fitted = each(tasks, outputs[0].series.count * channels * (1 + _CURVED_WORK * curved), progress)
    outputs, estimates = [output for output, _ in fitted], [estimate for _, estimate in fitted]
    return LazyModel(
        partial(result_of, record, stated_settings, outputs, estimates),
        [{"name": e.series.name, **e.coefficients} for e in estimates],
    )


def _in_transformed_units(record: Record, settings: Settings) -> Settings:
    levels = {
        name: float(record.transforms[name].of(level)) if name in record.transforms else level
        for name, level in settings.operating_point.items()
    }
    return settings.model_copy(update={"operating_point": levels})


def _output(record: Record, name: str, settings: Settings, absent: Collection[str] = ()) -> Output:
    unrelated = [u for u in record.inputs if u in absent or f"{u}:{name}" in settings.absent]
    return Output(series_of(record, name, settings.initial, unrelated=unrelated), settings.feedback)


def _unknown_inputs(output: Output) -> bool:
    return output.whole.through_gaps is not None and bool(output.whole.through_gaps.unknown.any())


def _fit_across_gaps(
    record: Record, output: Output, settings: Settings, members: int
) -> tuple[Output, Estimate]:
    """Fit without the rows that an input's gap may touch. If that input has no effect, fit again
    with them."""
    first = _fit(output, settings, members)
    absent = {channel.input for channel in first[1].channels if channel.absent}
    if not absent or len(absent) == len(record.inputs):
        return first
    fuller = _output(record, output.whole.name, settings, absent)
    if fuller.whole.count < _WORTH_REFITTING * output.whole.count:
        return first
    prepare([fuller], settings.model_copy(update={"decimate": round(output.series.dt / record.dt)}))
    second = _fit(fuller, settings, members)
    guessed = (c for c in second[1].channels if np.isnan(record.inputs[c.input]).any())
    return second if all(c.absent for c in guessed if c.input in absent) else first


def _fit(output: Output, settings: Settings, members: int) -> tuple[Output, Estimate]:
    """The output comes back too, with the tests that another process made of it."""
    known = knowledge(output, settings)
    known = replace(known, delays=settings.each("nk", len(output.whole.input_names)))
    series, posterior = output.series, infer(output.series, known)
    estimate = estimate_of(posterior, series, known, members)
    doubted = bool(posterior.curves or posterior.model_error)
    shown = any(c.gain_curve and c.gain_curve.established for c in estimate.channels)
    if posterior.curves and (settings.curves is False or not shown):
        curved, posterior = estimate, infer(series, replace(known, curves=False))
        estimate = estimate_of(posterior, series, known, members)
        estimate.opinion = curved.channels.copy if shown or settings.curves else None
    if posterior.model_error:
        text = (
            "what the model misses is far larger than the sensor's noise, so it was fitted more "
            "for its simulation than for single samples. The confidence intervals allow for that."
        )
        estimate.remarks.append(finding("model-error", "A", text))
    if not settings.curves and (doubted or _fails_residual_tests(estimate)):
        rival = adequacy.rival_of(posterior, known)
        estimate = adequacy.replaced(estimate, rival, members) if rival else estimate
    return output, estimate


def _fails_residual_tests(estimate: Estimate) -> bool:
    residuals = examine(estimate, np.ones(1))
    return residuals.coloured or any(test.failed for test in residuals.inputs.values())


def opinion(output: Output, settings: Settings) -> list[Channel]:
    """Return what `auto` makes of an output that a named method has fitted."""
    series, known = output.series, knowledge(output, settings)
    scales = series.dt, series.y_scale, series.u_scales, series.u_means
    described = repr((known, series.name, series.input_names, scales))
    # A report asks once for each method that it shows.
    key = hashlib.sha256(pickle.dumps((series.parts, series.weights, described))).digest()
    if (channels := _latest_opinion.get(key)) is None:
        posterior = infer(series, known, effort.SECOND_OPINION)
        channels = estimate_of(posterior, series, known, effort.MEMBERS_IN_A_UNIT).channels
        _latest_opinion.clear()
        _latest_opinion[key] = channels
    return channels


def _is_explained(output: Output) -> bool:
    """A control law that explains an input leaves no plant to find, and the grade is D. But such a
    law may also be a quick plant in open loop, so the fit is that plant's."""
    return any(law.complete for law in output.laws.values())


def knowledge(output: Output, settings: Settings) -> Knowledge:
    name, inputs = output.whole.name, output.whole.input_names
    explained = _is_explained(output)
    return Knowledge(
        rest=None if settings.initial == "auto" else settings.initial == "rest",
        drift=settings.drift,
        integrating=name in settings.integrating,
        absent=frozenset(i for i, u in enumerate(inputs) if f"{u}:{name}" in settings.absent),
        signs={
            index: 1 if sign == "+" else -1
            for index, u in enumerate(inputs)
            if (sign := settings.sign.get(f"{u}:{name}"))
        },
        upsets=settings.outliers,
        direct=explained or output.may_answer_at_once,
        feedback=bool(output.feedback) and not explained,
        curves=settings.curves or None,
        operating_point={inputs.index(u): at for u, at in settings.operating_point.items()},
    )
