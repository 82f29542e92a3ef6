"""How far a sampled loop is from instability: as modelled, and at worst within the uncertainty.

With L = G C at q⁻¹ = e^(−jωh), the sensitivity peak is Ms = max |1 / (1 + L)|, and stability
follows from Nyquist's criterion (Åström and Wittenmark, Computer-Controlled Systems).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from bumptest_common.arrays import Array
from identification.control.results import Margins
from identification.control.rules import Law
from identification.model.channel import Channel
from identification.numerics.uncertainty import Z95

MOST_PEAK = 2.0
"""A sensitivity peak of 2 assures a gain margin of 2 and a phase margin of 29°."""

_POINTS = 1200
_NUDGE = 1e-3

Fraction = tuple[np.ndarray, np.ndarray]
"""A numerator and a denominator at each frequency. Kept apart, they are finite at zero too."""


class Loop:
    """A channel under a controller that acts every `interval_s`, with its output held.

    The uncertainty is that of the channel's members, if it has any, and else of its covariance.
    `gain_factors` are the ends of the gain's interval over the gain, which can lie outside the
    covariance's own region. `others` are further plants that the loop must hold: a likely one with
    a longer dead time, or a nonlinear one at other operating points.
    """

    def __init__(
        self,
        channel: Channel,
        interval_s: float,
        gain_factors: tuple[float, ...] = (),
        others: Sequence[Channel] = (),
    ) -> None:
        self._channel, self._interval_s = channel, interval_s
        lowest = 1e-4 / (channel.horizon_s + interval_s)
        self._at = np.append(0.0, np.geomspace(lowest, math.pi / interval_s, _POINTS))
        self._shift = np.exp(-1j * self._at * interval_s)
        self._nominal = top, bottom = self._response(channel)
        self._axes = np.zeros((0, 0)) if channel.members else channel.axes()
        slopes = [self._ratio(self._varied(_NUDGE * axis)) for axis in self._axes]
        self._slopes = (np.reshape(slopes, (-1, _POINTS)) - self._ratio(self._nominal)) / _NUDGE
        self._others = [(top * factor, bottom) for factor in gain_factors]
        self._others += map(self._response, others)
        # Members stand in the order of their gains, so these are the ones within its interval.
        outside = round(0.025 * len(channel.members) - 0.1)
        inner = channel.members[outside : len(channel.members) - outside]
        with np.errstate(over="ignore", invalid="ignore"):
            self._members = [self._response(member) for member in inner]
        self.worst_peak = lru_cache(maxsize=256)(self._worst_peak)

    def _response(self, channel: Channel) -> Fraction:
        nk, b, f = channel.sampled(self._interval_s)
        top, bottom = np.polyval(b[::-1], self._shift), np.polyval(f[::-1], self._shift)
        if nk == 0:
            # A controller reads before it writes, so it sees a direct term one sample later.
            return top + b[0] * bottom * (self._shift - 1), bottom
        return top * np.exp(-1j * self._at * self._interval_s * nk), bottom

    def _varied(self, change: Array) -> Fraction:
        channel, varied = self._channel, self._channel.varied(change)
        if channel.domain == "s" and varied.denominator[0] / channel.denominator[0] < 1e-3:
            # A lag too short to see may come out negative; it stands for no lag, not for growth.
            varied = replace(
                varied, denominator=np.r_[1e-3 * channel.denominator[0], varied.denominator[1:]]
            )
        # A plant that grows past any number gives NaN, which `_peak` takes for unstable.
        with np.errstate(over="ignore", invalid="ignore"):
            return self._response(replace(varied, dead_time_s=max(varied.dead_time_s, 0.0)))

    @staticmethod
    def _ratio(fraction: Fraction) -> np.ndarray:
        return fraction[0][1:] / fraction[1][1:]

    def _peak(self, plant: Fraction, controller: Fraction) -> float:
        """Return max |1 / (1 + L)|, or infinity for an unstable loop.

        The closed loop's polynomial in q⁻¹ has no root in the unit disc if it is positive at 1,
        and has not turned about the origin by the Nyquist frequency.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            opened = plant[1] * controller[1]
            closed = opened + plant[0] * controller[0]
        if not (closed[0].real > 0 and abs(_turn(closed)) < 1):
            return math.inf
        return float(np.abs(opened / closed).max())

    def margins(self, law: Law) -> Margins | None:
        """Return the margins on the model as fitted, or None if that loop is unstable."""
        controller = law.sampled(self._shift, self._interval_s)
        if (peak := self._peak(self._nominal, controller)) == math.inf:
            return None
        loop = self._ratio(self._nominal) * self._ratio(controller) + 1e-300
        size, turns = np.log(np.abs(loop)), np.unwrap(np.angle(loop)) / (2 * math.pi) + 0.5
        rows = np.arange(_POINTS)
        opposed = _crossings(turns)
        if loop[-1].real < 0:
            opposed = np.append(opposed, rows[-1])
        room = [factor for factor in np.exp(-np.interp(opposed, rows, size)) if factor > 1]
        unity = _crossings(np.clip(size, -0.5, 0.5))
        gain_margin = float(min(room)) if room else None
        if not (len(unity) or law.ki_per_s):
            return Margins(gain_margin=gain_margin, sensitivity_peak=peak)
        unity = unity if len(unity) else np.zeros(1)
        spare = np.interp(unity, rows, turns) % 1
        delays = 2 * math.pi * spare / np.interp(unity, rows, self._at[1:])
        return Margins(
            gain_margin=gain_margin,
            phase_margin_deg=360 * float(np.minimum(spare, 1 - spare).min()),
            delay_margin_s=float(delays.min()),
            sensitivity_peak=peak,
        )

    def _worst_peak(self, law: Law) -> float:
        """Return the highest sensitivity peak within the model's 95 % uncertainty.

        One unstable member makes it infinite. Of a covariance, at each frequency one direction
        moves L fastest towards −1, and the plants that lie in those directions at the most exposed
        frequencies are tried in full.
        """
        controller = law.sampled(self._shift, self._interval_s)
        plants = [self._nominal, *self._others]
        if len(self._axes):
            feedback = self._ratio(controller)
            distance = 1 + self._ratio(self._nominal) * feedback
            pulls = (self._slopes * feedback * distance.conj() / np.abs(distance)).real
            reach = np.linalg.norm(pulls, axis=0) + 1e-300
            left = np.abs(distance) - Z95 * reach
            exposed = int(np.argmin(left))
            # Plants far from the model peak at other frequencies than the tangent suggests.
            rows = np.clip(exposed + _POINTS // 100 * np.array([0, -6, -2, 2, 6]), 0, _POINTS - 1)
            for row in {*rows.tolist(), int(np.argmin(np.abs(distance)))}:
                plants.append(self._varied(-Z95 * pulls[:, row] / reach[row] @ self._axes))
        worst = max(self._peak(plant, controller) for plant in plants)
        if not self._members or worst == math.inf:
            return worst
        peaks = sorted(self._peak(plant, controller) for plant in self._members)
        return max(worst, peaks[-1] if peaks[-1] == math.inf else peaks[int(0.975 * len(peaks))])


def _turn(values: np.ndarray) -> float:
    """Return the angle through which the values go about the origin."""
    steps = np.diff(np.angle(values))
    return float(steps.sum() - 2 * math.pi * np.round(steps / (2 * math.pi)).sum())


def _crossings(values: Array) -> Array:
    """Return the fractional rows at which the values pass a whole number."""
    levels = np.floor(values)
    rows = np.flatnonzero(np.diff(levels))
    passed = np.maximum(levels[rows], levels[rows + 1])
    return rows + (passed - values[rows]) / (values[rows + 1] - values[rows])
