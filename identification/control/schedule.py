"""A nonlinear channel as a linear one at each level of its input, for tuning.

This is gain scheduling on the tangents, Gᵢ(s) = (Kᵢ / K) G(cᵢ s), where cᵢ stretches the lags (Rugh
and Shamma, Automatica 36, 2000).
"""

from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from identification.control.margins import Loop
from identification.model.channel import Channel
from identification.model.model import GradedChannel

_Kind = TypeVar("_Kind", bound=Channel)
_ROWS = 5
_FLAT = 0.02
"""Of the stated gain."""


@lru_cache(maxsize=2)
def scheduled(channel: GradedChannel, interval_s: float) -> list[tuple[float, GradedChannel, Loop]]:
    """Return the operating point and evenly spaced levels, each with its channel and loop.

    A level at which the plant may be flat, or turn the other way, is left out.
    """
    curve, levels = channel.gain_curve, []
    assert curve is not None
    table = np.c_[curve.at, curve.gain, curve.low, curve.high, curve.slower]
    rows = np.unique(np.linspace(0, len(table) - 1, _ROWS).round().astype(int))
    levels_at = table[rows, 0]
    if (point := channel.details.operating_point) is not None:
        levels_at = np.union1d(
            levels_at[np.abs(levels_at - point) > np.ptp(levels_at) / 20], [point]
        )
    for at in levels_at.tolist():
        gain, low, high, slower = (float(np.interp(at, curve.at, column)) for column in table.T[1:])
        if min(low / channel.gain, high / channel.gain) > _FLAT:
            local = _scaled(channel, gain / channel.gain, slower)
            levels.append((at, local, Loop(local, interval_s, (low / gain, high / gain))))
    return levels


def over_the_range(channel: Channel) -> list[Channel]:
    """Return the channel at every level of its gain curve, with the highest gain in the band."""
    if (curve := channel.gain_curve) is None:
        return []
    highest = np.maximum(curve.low / channel.gain, curve.high / channel.gain)
    bare, pairs = replace(channel, members=()), zip(highest, curve.slower, strict=True)
    return [_scaled(bare, float(factor), float(slower)) for factor, slower in pairs if factor > 0]


def _scaled(channel: _Kind, factor: float, slower: float) -> _Kind:
    """A discrete model keeps its lags; where they shorten, its gain rises to stand for that."""
    top, bottom = channel.numerator * factor, channel.denominator
    if channel.domain == "s":
        top, bottom = (p * slower ** np.arange(len(p))[::-1] for p in (top, bottom))
    else:
        top = top / min(slower, 1.0)
    sizes = np.divide(
        np.append(top, bottom),
        channel.vector[:-1],
        out=np.ones(len(top) + len(bottom)),
        where=channel.vector[:-1] != 0,
    )
    return replace(
        channel,
        numerator=top,
        denominator=bottom,
        covariance=channel.covariance * np.outer(*[np.append(sizes, 1.0)] * 2),
        members=tuple(_scaled(member, factor, slower) for member in channel.members),
        gain_range=None,
        gain_curve=None,
    )
