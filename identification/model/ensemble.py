"""Intervals from equally likely models of one channel.

They are equal-tailed credible intervals, with the k-th of n members at the quantile (k − ½) / n,
which is Hazen's rule (definition 5 of Hyndman and Fan, The American Statistician 50, 1996).
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bumptest_common.arrays import Array
from identification.model.gain import ENDLESS, Interval

if TYPE_CHECKING:
    from identification.model.channel import Channel

_HUGE = 1e150


def central(values: ArrayLike) -> Array:
    """Return the ends of the central 95 % along the first axis. Each value stands for a stratum."""
    finite = np.nan_to_num(np.asarray(values, dtype=float), posinf=_HUGE, neginf=-_HUGE)
    return np.quantile(finite, [0.025, 0.975], axis=0, method="hazen")


def comparable_gain(member: "Channel", integrating: bool) -> float:
    """Return a member's gain as a model of the other kind would have it: a slope, or no limit."""
    if member.integrating == integrating or not member.gain:
        return member.gain
    if member.integrating:
        return math.copysign(math.inf, member.gain)
    lags = sum(member.time_constants_s[:1])
    return member.gain / lags if lags else -member.gain * float(member.rates(member.poles)[0].real)


def gain_interval(value: float, members: Sequence["Channel"], integrating: bool) -> Interval:
    gains = np.array([comparable_gain(member, integrating) for member in members])
    low, high = central(gains).tolist()
    most = ENDLESS * (
        abs(value) or float(np.abs(gains[np.isfinite(gains)]).max(initial=0.0)) or 1.0
    )
    bounded = max(-low, high) < _HUGE**0.5
    if not bounded:
        low, high = max(low, -most), min(high, most)
    return Interval(value, min(low, value), max(high, value), bounded)


def _dominant(channel: "Channel") -> int:
    """Return the place of the first lag that is not a small tail, nearly cancelled by a zero."""
    if len(channel.time_constants_s) < 2 or not channel.stable or channel.integrating:
        return 0
    slowest, *others = channel.rates(channel.poles)
    zeros = channel.rates(channel.zeros)
    with np.errstate(all="ignore"):
        share = np.prod(1 - slowest / zeros) / np.prod(1 - slowest / np.array(others))
    return int(abs(share) < 0.5 and not slowest.imag)


def lag_intervals(
    channel: "Channel", members: Sequence["Channel"]
) -> list[tuple[float, float | None]]:
    """Lags are paired outward from the dominant one, so a member's small tail is no rival of the
    main lag. One with fewer lags counts with lags of zero, and an integrator as an endless lag."""
    count, rows, place = len(channel.time_constants_s), [], _dominant(channel)
    for member in (each for each in members if not each.absent):
        lags = [math.inf] * member.integrating + member.time_constants_s
        if member.integrating or channel.integrating:
            lags = lags[channel.integrating :]
        else:
            shift = _dominant(member) - place
            lags = lags[:1] * -shift + lags[max(shift, 0) :]
        rows.append([*lags, *[0.0] * count][:count])
    ends = central(rows or [channel.time_constants_s]).T.tolist()
    return [
        (min(low, value), max(high, value) if high < _HUGE**0.5 else None)
        for value, (low, high) in zip(channel.time_constants_s, ends, strict=True)
    ]
