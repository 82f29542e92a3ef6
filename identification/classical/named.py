"""The named methods that work on one record: by prediction error, subspace, and rotation."""

from collections.abc import Callable
from functools import partial

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from identification.classical.prediction_error.method import Fitted, fit_given, fit_open
from identification.classical.rotation.method import check_shape, fit_rotation, model_of
from identification.classical.subspace import fit_subspace
from identification.data.gaps import with_common_gaps
from identification.data.outputs import Output, prepare, slow_pace
from identification.data.record import Record
from identification.data.repair import repair
from identification.data.segments import series_of
from identification.data.settings import Settings
from identification.diagnostics.document import result_of
from identification.model.channel import Channel
from identification.model.estimate import Estimate
from identification.model.model import LazyModel, PlantModel
from identification.numerics.arx import ArxScan
from identification.numerics.parallel import Progress

Opinion = Callable[[Output, Settings], list[Channel]]


def identify_by_output(
    record: Record, settings: Settings, progress: Progress, opinion: Opinion
) -> LazyModel:
    outputs = _outputs(record, settings, settings.initial)
    given = not settings.searches and settings.method not in ("process", "correlation")
    if not given or settings.decimate or slow_pace(outputs, settings):
        prepare(outputs, settings)
    if settings.method in ("oe", "process") and not {"nc", "nd"} & {*(settings.orders or ())}:
        for output in (own for own in outputs if own.whole.weights is not None):
            output.predicted = settings.method == "process" and bool(output.feedback)
    fits: list[Fitted] = []
    for output in outputs:
        progress(len(fits), len(outputs))
        fits.append(_given(output, settings) if given else fit_open(output, settings))

    def result() -> PlantModel:
        return _checked(record, settings, outputs, [own.estimate() for own in fits], opinion)

    return LazyModel(result, [{"name": own.fit.series.name, **own.coefficients} for own in fits])


def _outputs(record: Record, settings: Settings, initial: str) -> list[Output]:
    each = [series_of(record, name, initial) for name in record.outputs]
    return [Output(series, settings.feedback, predicted=True) for series in each]


def _given(output: Output, settings: Settings) -> Fitted:
    if output.repaired is None and (output.whole.weights is not None or settings.method == "oe"):
        output.repaired = repair(output.whole, settings.outliers)
    fitted = fit_given(output.series, settings)
    # Clean data are usual, so outliers are looked for only when the errors hint at one.
    if output.repaired is None and settings.outliers and fitted.fit.wild:
        output.repaired = repair(output.whole)
        if output.unthinned is not output.whole:
            fitted = fit_given(output.series, settings)
    return fitted


def _checked(
    record: Record,
    settings: Settings,
    outputs: list[Output],
    estimates: list[Estimate],
    opinion: Opinion,
    **more: object,
) -> PlantModel:
    for output, estimate in zip(outputs, estimates, strict=True):
        estimate.opinion = partial(opinion, output, settings)
        estimate.searched = estimate.searched or bool(settings.curves)
    return result_of(record, settings, outputs, estimates, entries=more)


def identify_rotation(
    record: Record, settings: Settings, progress: Progress, opinion: Opinion
) -> LazyModel:
    check_shape(len(record.inputs), len(record.outputs))
    if (settings.structure, settings.estimator) == ("G106", "arx"):
        changes = {"method": "ls", "order": min(len(record.inputs), len(record.outputs))}
        return identify_by_output(record, settings.model_copy(update=changes), progress, opinion)
    # For a model of all outputs at once, a gap in one is a gap in all.
    shared = with_common_gaps(record)
    outputs = _outputs(shared, settings, settings.initial)
    if len({tuple(s.origin for s in output.whole.segments) for output in outputs}) > 1:
        outputs = _outputs(shared, settings, "estimate")
    prepare(outputs, settings)
    return model_of(record, settings, outputs, fit_rotation([o.series for o in outputs], settings))


def identify_subspace(
    record: Record, settings: Settings, progress: Progress, opinion: Opinion
) -> LazyModel:
    if settings.drift:
        raise InputError(
            Message("subspace fits no drift; use {method} auto or bj for a drifting record")
        )
    outputs = _outputs(with_common_gaps(record), settings, "estimate")
    prepare(outputs, settings)
    series = [output.series for output in outputs]
    nk = settings.each("nk", len(record.inputs))
    feedback = any(output.feedback for output in outputs)
    direct = not feedback and settings.order is None
    direct = direct and outputs[0].thinned is None
    if nk is not None:
        direct = 0 in nk
    elif settings.order:
        nk = (1,) * len(record.inputs)
    else:
        # A state for each sample of dead time would be wasteful, so most of it is taken out first.
        delays = [ArxScan(own.excerpt(25_000)).delays(3, 3) for own in series]
        nk = tuple(max(min(each) - 1, 1) for each in zip(*delays, strict=True))
    estimates, matrices = fit_subspace(series, settings.order, nk, direct, feedback)
    return LazyModel(
        partial(_checked, record, settings, outputs, estimates, opinion, state_space=matrices),
        [{"name": own.series.name, **own.coefficients} for own in estimates],
    )
