"""A channel's intervals. Those of `auto` are its ensemble's, and a named method's hold them too
wherever its own covariance takes too much for granted.

A covariance describes the estimate only if the structure is right. The ensemble is a sample from
the posterior over structures too, as in Bayesian model averaging (Hoeting, Madigan, Raftery and
Volinsky, Statistical Science 14, 1999).
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from identification.diagnostics.residuals import Residuals
from identification.model import ensemble
from identification.model.channel import Channel
from identification.model.estimate import Estimate
from identification.model.gain import Interval, interval

_FEW_STEPS = 12
"""So few steps show a slow load too seldom for the residuals to tell of it."""


class Bounded(NamedTuple):
    channel: Channel
    gain: Interval
    absent: bool
    rival: Channel | None
    """A model that is about as likely, and has a longer dead time."""


def with_intervals(estimate: Estimate, residuals: Residuals) -> Iterator[Bounded]:
    opinions = (
        estimate.opinion()
        if estimate.opinion and _structure_uncertain(estimate, residuals)
        else None
    )
    for index, channel in enumerate(estimate.channels):
        note, other = estimate.notes[index], opinions[index] if opinions else channel
        gain = Interval(channel.gain, channel.gain, channel.gain)
        if not channel.members:
            gain = interval(channel.gain_ratio(estimate.freedom), note.mixture)
            for ratio in note.gains:
                gain = gain.including(interval(ratio))
        if other is not channel and other.gain_curve:
            # One straight line through a curved plant stands for its mean gain over the test.
            gain = gain.including(Interval(channel.gain, *other.gain_curve.across[:2]))  # type: ignore[arg-type]
            curve = other.gain_curve._replace(slower=np.ones(len(other.gain_curve.at)))
            channel = other = replace(channel, gain_curve=curve)
        if other.members:
            gain = gain.including(
                ensemble.gain_interval(channel.gain, other.members, channel.integrating)
            )
        if not channel.members:
            channel = _widened(channel, gain, estimate.freedom)
        channel = replace(channel, gain_range=(gain.low, gain.high), gain_bounded=gain.bounded)
        absent = other.absent or not note.significant
        yield Bounded(channel, gain, absent, None if absent else _rival(channel, other))


def _structure_uncertain(estimate: Estimate, residuals: Residuals) -> bool:
    """A structure that the user gave is taken at its word, unless the record speaks against it."""
    series = estimate.series
    steps = [len(series.steps_of(index)) for index in range(len(series.input_names))]
    misfit = any(test.failed for test in residuals.inputs.values())
    misfit = misfit or (residuals.coloured and estimate.noise_parameters is not None)
    if not residuals.variance:
        return False
    return estimate.searched or misfit or any(0 < count <= _FEW_STEPS for count in steps)


def _widened(channel: Channel, gain: Interval, freedom: float) -> Channel:
    """Scale a channel's covariance, so that its lags and bands are as uncertain as its gain."""
    plain = interval(channel.gain_ratio(freedom))
    factor = np.clip((gain.high - gain.low) / (plain.high - plain.low + 1e-300), 1.0, 4.0)
    return replace(channel, covariance=channel.covariance * factor**2)


def _rival(channel: Channel, other: Channel) -> Channel | None:
    alike = [member for member in other.members if member.gain * channel.gain > 0 and member.stable]
    if not alike:
        return None
    late = sorted(alike, key=lambda member: member.dead_time_s)[int(0.975 * len(alike))]
    return late if late.dead_time_s >= channel.dead_time_s + channel.dt else None
