"""The interval of a steady-state gain.

A gain is a ratio N/D whose denominator is small for a slow plant, so its interval is lopsided and
may be endless. Fieller's construction keeps that: K is plausible if N − K D may be zero,

    (N − K D)² ≤ t² (σ_NN − 2 K σ_ND + K² σ_DD)

(Journal of the Royal Statistical Society B 16, 1954).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr

from bumptest_common.arrays import Array
from identification.numerics.uncertainty import Z95

ENDLESS = 1000.0
"""An interval with no end is cut at this many times its natural scale, since JSON has no ∞."""
_GRID = np.concatenate(([0.0], np.geomspace(0.05, 1e15, 700)))


class Ratio(NamedTuple):
    numerator: float
    denominator: float
    covariance: Array
    """Of the two, 2 × 2."""
    freedom: float = 1e6

    def below(self, gains: Array) -> Array:
        """Return the confidence that the true gain lies below each of `gains`."""
        (nn, nd), (_, dd) = self.covariance
        spread = np.sqrt(np.maximum(nn - 2 * gains * nd + gains**2 * dd, 0.0)) + 1e-300
        sign = -1 if self.denominator < 0 else 1
        with np.errstate(over="ignore"):
            return stdtr(self.freedom, sign * (gains * self.denominator - self.numerator) / spread)

    def tamed(self) -> "Ratio":
        """Where N and D may both be zero, a pole and a zero cancel, and any gain would pass.

        Such a pair is held to about three times its estimated time constant.
        """
        (nn, _), (_, dd) = self.covariance
        allowed = (self.denominator / 3) ** 2
        if self.numerator**2 > 9 * nn or dd <= allowed:
            return self
        along = self.covariance[1] / dd
        return self._replace(covariance=self.covariance - (dd - allowed) * np.outer(along, along))

    def linearised(self) -> "Ratio":
        """Return the normal approximation, which has no endless tail."""
        bottom = self.denominator or 1e-12
        gradient = np.array([1.0, -self.numerator / bottom]) / bottom
        variance = gradient @ self.covariance @ gradient
        return Ratio(self.numerator / bottom, 1.0, np.diag([abs(variance), 0.0]), self.freedom)


class Interval(NamedTuple):
    value: float
    low: float
    high: float
    bounded: bool = True

    @property
    def relative(self) -> float:
        """The larger half-width, as a share of the value."""
        arm = max(self.high - self.value, self.value - self.low)
        return arm / abs(self.value) if self.value and self.bounded else math.inf

    def including(self, other: "Interval") -> "Interval":
        low, high = min(self.low, other.low), max(self.high, other.high)
        return Interval(self.value, low, high, self.bounded and other.bounded)


class GainCurve(NamedTuple):
    """The steady-state gain and its 95 % band, at rising levels of the input."""

    at: Array
    gain: Array
    low: Array
    high: Array
    slower: Array
    """What multiplies the channel's time constants at each level."""
    across: tuple[float, ...] = ()
    """From a new fit: a 90 % interval of the mean gain over the levels, given the curves' shapes.
    A linear model's own interval is widened to hold it."""
    established: bool = True
    """False for a curve that was asked for, where a constant gain would do."""


def interval(ratio: Ratio, rivals: Sequence[tuple[float, Ratio]] = ()) -> Interval:
    """Return the 95 % interval, widened to hold that of the weighted mixture of `rivals`."""
    ratio = ratio.tamed()
    denominator = ratio.denominator or 1e-12
    value = ratio.numerator / denominator
    (nn, nd), (_, dd) = ratio.covariance
    error = math.sqrt(max(nn - 2 * value * nd + value**2 * dd, 0.0)) / abs(denominator)
    scale = max(abs(value), math.sqrt(abs(nn)) / abs(denominator), 1e-300)
    steps = _GRID * max(min(error, scale), 1e-12 * scale)
    steps = np.append(steps[steps < ENDLESS * scale], ENDLESS * scale)
    widest = Interval(value, value, value)
    for mixture in ([(1.0, ratio)], rivals) if rivals else ([(1.0, ratio)],):
        total = sum(weight for weight, _ in mixture)
        for side in (-1, 1):
            gains = value + side * steps
            share = np.sum([weight * r.below(gains) for weight, r in mixture], axis=0) / total
            scores = side * ndtri(np.clip(share, 1e-15, 1 - 1e-15))
            past = np.flatnonzero(scores >= Z95)
            end = gains[-1]
            if len(past):
                around = slice(max(past[0] - 1, 0), past[0] + 1)
                end = np.interp(Z95, scores[around], gains[around])
            widest = widest.including(Interval(value, float(end), float(end), len(past) > 0))
    return widest
