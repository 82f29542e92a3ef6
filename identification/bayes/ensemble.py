"""From one channel's weighted draws to a `Channel` with equally likely members.

The members come by systematic resampling in the order of the gain (Kitagawa, 1996), so that few of
them give its quantiles.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.curved.operating_point import OperatingPoint
from identification.bayes.likelihood import Mode
from identification.bayes.posterior import Posterior
from identification.bayes.sampling import Draws, chance_of_absence
from identification.bayes.shapes import Shape
from identification.model.channel import Channel
from identification.model.ensemble import comparable_gain
from identification.model.gain import GainCurve
from identification.numerics.series import Series

_ENDLESS = 100.0
"""The scaled gain that stands for an integrator's in a gain curve."""
_IMMATERIAL = 0.02
"""A direct term or a fast path that moves the step response by less than this share is left out,
to keep G(s)."""
_FIRST_SAMPLES = 30


class ChannelPosterior:
    """`creeping` says that the output's drift may be this channel's slow tail."""

    def __init__(
        self,
        posterior: Posterior,
        series: Series,
        index: int,
        creeping: bool,
        point: OperatingPoint | None,
    ) -> None:
        self._index, self._point, self._series = index, point, series
        self._mode, self.input = posterior.modes[index], series.input_names[index]
        self.shape, self._scale = (
            self._mode.structure.shape,
            series.y_scale / series.u_scales[index],
        )
        self._draws = [d for d in posterior.draws[index] if np.isfinite(d.log_weights).any()]
        total = logsumexp([-np.inf, *(np.logaddexp.reduce(d.log_weights) for d in self._draws)])
        self._weights = [np.exp(draws.log_weights - total) for draws in self._draws]
        self.shapes = {self.shape: float(not self._draws)}
        """The probability of each."""
        for draws, weights in zip(self._draws, self._weights, strict=True):
            shape = draws.mode.structure.shape
            self.shapes[shape] = min(self.shapes.get(shape, 0.0) + float(weights.sum()), 1.0)
        moved, self._creep = float(posterior.observed.inputs[index, -1]), 0.0
        if creeping and self.shape and abs(moved) > 1:
            self._creep = posterior.last.ramp / (self._mode.terms[0] * moved)

    @property
    def probabilities(self) -> dict[str, float]:
        ramping = sum(p for shape, p in self.shapes.items() if shape and shape.integrating)
        absent = chance_of_absence(self._draws) if self._draws else self.shapes.get(None, 0.0)
        return {"absent": absent, "integrating": min(float(ramping), 1.0)}

    def mode_of(self, shape: Shape | None) -> Mode:
        """Return the likeliest fit of a shape."""
        return next((d.mode for d in self._draws if d.mode.structure.shape == shape), self._mode)

    def reported(self, count: int) -> Channel:
        """Return the likeliest model, with `count` members."""
        tangent = self._tangent(self.shape, self._mode.point[None], self._mode.terms[None])
        channel = self._channels(self.shape, *tangent)[0]
        if not self._draws:
            return replace(channel, members=(channel,))
        members, curve = self._members(count, channel.integrating)
        if self.shape is None:
            return _with_room(replace(channel, members=members))
        covariance = self._covariance(self.shape, channel)
        return replace(channel, covariance=covariance, members=members, gain_curve=curve)

    def between_curves(self) -> Channel:
        return self._channels(self.shape, self._mode.point[None], self._mode.terms[None])[0]

    def _tangent(
        self, shape: Shape | None, points: Array, terms: Array, *each: Array
    ) -> tuple[Array, Array]:
        """Return models as they are at the operating point. `each` are their own tangents."""
        if shape is None or self._point is None:
            return points, terms
        factors, speeds = each or self._point.tangent(self._index)
        points = points.copy()
        points[:, 1:2] -= np.reshape(speeds, (-1, 1))
        return points, terms * np.reshape(factors, (-1, 1))

    def _channels(self, shape: Shape | None, points: Array, terms: Array) -> list[Channel]:
        dt, names = self._series.dt, (self.input, self._series.name)
        if shape is None:
            bottom = np.array([dt, 1.0])
            return [Channel(*names, "s", dt, np.zeros(1), bottom, 0.0, np.zeros((4, 4)))] * len(
                points
            )
        channels = []
        tops, bottoms = self._fractions(shape, points, terms)
        spread = np.zeros((tops.shape[1] + bottoms.shape[1] + 1,) * 2)
        each = zip(tops, bottoms, points[:, 0], terms[:, shape.powers :], strict=True)
        for top, bottom, theta, pulses in each:
            channel = Channel(*names, "s", dt, top, bottom, float(max(theta, 0.0) * dt), spread)
            if (shape.direct or shape.pulses) and channel.stable and not channel.integrating:
                channel = _with_first_samples(channel, theta, shape.pulses, pulses * self._scale)
            channels.append(channel)
        return channels

    def _fractions(self, shape: Shape, points: Array, terms: Array) -> tuple[Array, Array]:
        """Return numerators and denominators in the user's units, highest power of s first."""
        tops, bottom = shape.polynomials(shape.poles(points))
        bottom = np.pad(bottom, ((0, 0), (shape.integrating, 0)))
        top, dt = (terms[:, None, : shape.powers] @ tops)[:, 0] * self._scale, self._series.dt
        top, bottom = (p * dt ** (np.arange(p.shape[1]) - shape.integrating) for p in (top, bottom))
        return top[:, ::-1], bottom[:, ::-1]

    def _members(
        self, count: int, integrating: bool
    ) -> tuple[tuple[Channel, ...], GainCurve | None]:
        """Take the model in the middle of each of `count` equally likely ranges of the gain."""
        counts = [len(draws.points) for draws in self._draws]
        source = np.repeat(np.arange(len(counts)), counts)
        place, weights = np.concatenate(list(map(np.arange, counts))), np.concatenate(self._weights)
        if self.shape is None:
            # The interval of an absent channel says how large an effect could have been missed.
            present = np.repeat([not draws.mode.absent for draws in self._draws], counts)
            weights[present] *= max(priors.UNSEEN / (weights[present].sum() + 1e-300), 1.0)
        gains = np.concatenate([_comparable_gains(draws, integrating) for draws in self._draws])
        order = np.argsort(gains, kind="stable")
        reached = np.cumsum(weights[order])
        taken = order[np.searchsorted(reached, (np.arange(count) + 0.5) / count * reached[-1])]
        members, factors, speeds, curve = [], np.ones(count), np.zeros(count), None
        if self._point and self.shape:
            bounded = gains[taken].clip(-_ENDLESS, _ENDLESS)
            factors, speeds, curve = self._point.spread(self._index, bounded)
        for index in np.unique(source[taken]):
            (mode, points, terms, _), which = self._draws[index], source[taken] == index
            shape, rows = mode.structure.shape, place[taken[which]]
            models = self._tangent(shape, points[rows], terms[rows], factors[which], speeds[which])
            channels = self._channels(shape, *models)
            if mode.structure.drift and self._creep:
                channels[::2] = map(self._creeping, channels[::2])
            members += channels
        return tuple(sorted(members, key=lambda m: comparable_gain(m, integrating))), curve

    def _creeping(self, member: Channel) -> Channel:
        """Return the model in which the drift is the plant's own: a tail as long as the record."""
        if member.domain == "z" or member.integrating:
            return member
        lag = self._series.longest * self._series.dt
        top = np.convolve(member.numerator, [lag, 1 + self._creep / (1 - 1 / math.e)])
        return replace(member, numerator=top, denominator=np.convolve(member.denominator, [lag, 1]))

    def _covariance(self, shape: Shape, channel: Channel) -> Array:
        """Of the coefficients among the models of the reported shape."""
        same = [i for i, draws in enumerate(self._draws) if draws.mode.structure.shape == shape]
        if not same:
            return channel.covariance
        weights = np.concatenate([self._weights[index] for index in same]) + 1e-300
        points = np.vstack([self._draws[index].points for index in same])
        terms = np.vstack([self._draws[index].terms for index in same])
        points, terms = self._tangent(shape, points, terms)
        if shape.direct or shape.pulses:
            rows = np.searchsorted(np.cumsum(weights), np.linspace(0.01, 0.99, 50) * weights.sum())
            drawn = channel, *self._channels(shape, points[rows], terms[rows])
            vectors = np.array([c.vector for c in drawn if len(c.vector) == len(channel.vector)])
            weights = np.ones(len(vectors))
        else:
            top, bottom = self._fractions(shape, points, terms)
            vectors = np.hstack([top, bottom, points[:, :1] * self._series.dt])
        return np.cov(vectors - channel.vector, rowvar=False, bias=True, aweights=weights)


def _comparable_gains(draws: Draws, integrating: bool) -> Array:
    shape = draws.mode.structure.shape
    if shape is None:
        return np.zeros(len(draws.points))
    if shape.integrating == integrating:
        return draws.terms[:, 0]
    if shape.integrating:
        return draws.terms[:, 0] * 1e100
    slowest = shape.lags(shape.poles(draws.points)).max(axis=1)
    return draws.terms[:, 0] / slowest * (-1 if shape.unstable else 1)


def _with_first_samples(plain: Channel, theta: float, lags: range, pulses: Array) -> Channel:
    """Return the discrete model that has a dead time `theta`, even below zero, and a fast path."""
    numerator = plain.numerator.copy()
    numerator[-1] -= pulses.sum()
    late = replace(plain, numerator=numerator, dead_time_s=(theta + 1) * plain.dt)
    nk, b, f = late.sampled()
    b = np.pad(b, (max(nk - 1, 0), len(f) + 3))
    for lag, pulse in zip(lags, pulses, strict=True):
        b[lag : lag + len(f)] += pulse * f
    b, size = np.trim_zeros(b, "b"), len(np.trim_zeros(b, "b")) + len(f) + 1
    whole = Channel(plain.input, plain.output, "z", plain.dt, b, f, 0.0, np.zeros((size, size)))
    steps = [channel.step_samples(plain.dt, _FIRST_SAMPLES) for channel in (whole, plain)]
    reach = max(abs(plain.gain), np.abs(steps[0]).max())
    return whole if np.abs(steps[0] - steps[1]).max() > _IMMATERIAL * reach else plain


def _with_room(absent: Channel) -> Channel:
    """Give an absent channel the lag and the variance of the effects that it may yet have."""
    present = [
        member for member in absent.members if member.time_constants_s and not member.integrating
    ]
    if not present:
        return absent
    lag = float(np.median([sum(member.time_constants_s) for member in present]))
    variance = float(np.median([member.gain**2 for member in present]))
    return replace(
        absent, denominator=np.array([lag, 1.0]), covariance=np.diag([variance, 0, 0, 0])
    )
