"""The one way in: a record and some settings give a model."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from inspect import signature

import numpy as np

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import unknown
from identification.bayes.auto import opinion
from identification.censoring import uncensored
from identification.data.adjusting import adjusted
from identification.data.record import OutputError, Record
from identification.data.settings import ESTIMATORS, MOST_INPUTS, MOST_NAMED, MOST_OUTPUTS, Settings
from identification.editing.holding import holding
from identification.model.model import LazyModel
from identification.numerics.parallel import Progress, one_thread, unheeded


def fit_model(
    records: Record | Sequence[Record], settings: Settings, progress: Progress = unheeded
) -> LazyModel:
    """Screen the record, and hand it to the estimator that the settings name."""
    record = records if isinstance(records, Record) else Record.join(records)
    _check_signals(record, settings)
    record = record.within(settings.period) if settings.period else record
    record = adjusted(record, settings)
    _check_operating_point(record, settings)
    module, function = ESTIMATORS[settings.method].entry.split(":")
    estimator: Callable[..., LazyModel] = getattr(
        import_module(f"identification.{module}"), function
    )
    if "opinion" in signature(estimator).parameters:
        estimator = partial(estimator, opinion=opinion)
    fit_alone = partial(estimator, settings=settings, progress=unheeded)
    with one_thread():
        while record.outputs:
            try:
                fitted = estimator(uncensored(record, fit_alone), settings, progress)
                return _held(fitted, settings, record)
            except OutputError as error:
                record = record.of_output(*(y for y in record.outputs if y != error.output))
                record.unfitted += (error,)
            except InputError:
                # A method may in turn refuse the outputs that are left, for being too few.
                if not record.unfitted:
                    raise
                break
    raise record.unfitted[0]


def _held(fitted: LazyModel, settings: Settings, record: Record) -> LazyModel:
    if not (settings.gain or settings.dead_time):
        return fitted
    return LazyModel(lambda: holding(fitted.plant, settings, record), fitted.coefficients)


def _check_signals(record: Record, settings: Settings) -> None:
    limits = ("input", record.inputs, MOST_INPUTS), ("output", record.outputs, MOST_OUTPUTS)
    for kind, signals, most in limits:
        if not 1 <= len(signals) <= most:
            raise InputError(f"a model takes 1 to {most} {kind}s, not {len(signals)}")
        if settings.method != "auto" and len(signals) > MOST_NAMED:
            raise InputError(
                Message(
                    "{} takes up to {} {}s, not {}; use {method} auto",
                    settings.method,
                    MOST_NAMED,
                    kind,
                    len(signals),
                )
            )
    settings.check_names(record.inputs, record.outputs)
    tags = record.inputs | record.outputs | record.others
    for name in settings.where.keys() - tags.keys():
        raise InputError(f"where: {unknown('signal', name, tags)}")


def _check_operating_point(record: Record, settings: Settings) -> None:
    for name, level in settings.operating_point.items():
        earlier = [part.before[name] for part in record.parts if name in part.before]
        tested = np.append(record.inputs[name], earlier)
        tested = tested[np.isfinite(tested)]
        tested = record.transforms[name].undone(tested) if name in record.transforms else tested
        if len(tested) and not tested.min() <= level <= tested.max():
            raise InputError(
                f"operating_point: {name} = {level:g} is outside the tested range of "
                f"{tested.min():g} to {tested.max():g}"
            )
