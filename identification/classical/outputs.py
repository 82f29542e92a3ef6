"""The outputs as the methods on one record get them, and `auto`'s second opinion of each."""

from collections.abc import Callable
from functools import partial

from identification.data.outputs import Output
from identification.data.record import Record
from identification.data.segments import series_of
from identification.data.settings import Settings
from identification.model.channel import Channel
from identification.model.estimate import Estimate

Opinion = Callable[[Output, Settings], list[Channel]]
"""Gives the channels that `auto` fits to an output, whose intervals a named method's must hold."""


def outputs_of(record: Record, settings: Settings, initial: str) -> list[Output]:
    each = [series_of(record, name, initial) for name in record.outputs]
    return [Output(series, settings.feedback, predicted=True) for series in each]


def with_opinion(
    estimates: list[Estimate], outputs: list[Output], settings: Settings, opinion: Opinion
) -> list[Estimate]:
    for output, estimate in zip(outputs, estimates, strict=True):
        estimate.opinion = partial(opinion, output, settings)
        estimate.searched = estimate.searched or bool(settings.curves)
    return estimates
