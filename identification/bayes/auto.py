"""`auto`: a weighted set of process models for each output."""

import hashlib
import pickle
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from identification.bayes import adequacy, priors
from identification.bayes.reading import estimate, read
from identification.bayes.search.context import Knowledge
from identification.bayes.search.rounds import infer
from identification.data.outputs import Output, prepare
from identification.data.record import Record
from identification.data.segments import check_length, series_of
from identification.data.settings import Settings
from identification.diagnostics.grading import unexcited_inputs
from identification.diagnostics.residuals import examine
from identification.diagnostics.result import result_of
from identification.model.channel import Channel
from identification.model.estimate import Estimate
from identification.model.model import LazyModel
from identification.numerics.parallel import Progress, each
from identification.numerics.series import Series

_LARGE_UNIT = 100
"""With more channels than this, each keeps fewer members, for the sake of the file's size."""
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
    members = priors.MEMBERS if channels <= _LARGE_UNIT else priors.MEMBERS_IN_A_UNIT
    tasks = [
        partial(_fit_across_gaps, record.of_output(output.whole.name), output, settings, members)
        if _unknown_inputs(output)
        else partial(_fit, output, settings, members)
        for output in outputs
    ]
    fitted = each(tasks, outputs[0].series.count * channels, progress)
    outputs, estimates = [own for own, _ in fitted], [own for _, own in fitted]
    return LazyModel(
        partial(result_of, record, stated_settings, outputs, estimates),
        [{"name": own.series.name, **own.coefficients} for own in estimates],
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
    found = read(posterior, series, known, members)
    bent, shown = bool(found.curved), _shows_curves(found)
    if bent and settings.curves is not False and (error := adequacy.model_error(posterior, known)):
        posterior = infer(series, replace(known, model_error=error))
        found = read(posterior, series, known, members)
        found.remarks.append(adequacy.on_model_error())
        shown = shown or _shows_curves(found)
    if found.curved and (settings.curves is False or not shown):
        curved, posterior = found, infer(series, replace(known, curves=False))
        found = read(posterior, series, known, members)
        found.opinion = curved.channels.copy if shown or settings.curves else None
    doubted = (bent or _misses_a_response(found)) and not settings.curves
    # Under feedback the better simulator may be the controller's inverse, so it must cost nothing.
    if doubted and (not output.feedback or unexcited_inputs(output, found)):
        rival = adequacy.rival_of(posterior, known)
        found = adequacy.replaced(found, rival, members) if rival else found
    return output, found


def _shows_curves(found: Estimate) -> bool:
    return any(own.gain_curve and own.gain_curve.established for own in found.channels)


def _misses_a_response(found: Estimate) -> bool:
    return any(test.failed for test in examine(found, np.ones(1)).inputs.values())


def opinion(output: Output, settings: Settings) -> list[Channel]:
    """Return what `auto` makes of an output that a named method has fitted."""
    series, known = output.series, knowledge(output, settings)
    # A report asks once for each method that it shows.
    key = hashlib.sha256(pickle.dumps((series.parts, series.weights, repr(known), _scales(series))))
    if (found := _latest_opinion.get(key.digest())) is None:
        found = estimate(series, known, priors.MEMBERS_IN_A_UNIT, priors.SECOND_OPINION).channels
        _latest_opinion.clear()
        _latest_opinion[key.digest()] = found
    return found


def _scales(series: Series) -> str:
    return repr(
        (
            series.name,
            series.input_names,
            series.dt,
            series.y_scale,
            series.u_scales,
            series.u_means,
        )
    )


def knowledge(output: Output, settings: Settings) -> Knowledge:
    name, inputs = output.whole.name, output.whole.input_names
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
        direct=output.may_answer_at_once,
        feedback=bool(output.feedback),
        curves=settings.curves or None,
        operating_point={inputs.index(u): own for u, own in settings.operating_point.items()},
    )
