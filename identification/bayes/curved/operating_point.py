"""Reading a curved plant: its gain curves, and the linear channels at an operating point."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes.curved.selection import Selection
from identification.bayes.posterior import Posterior
from identification.bayes.search.output_fit import Knowledge
from identification.model.channel import Channel
from identification.model.curved import Curved
from identification.model.curves import Curve, Lags
from identification.model.ensemble import central
from identification.model.gain import GainCurve
from identification.numerics.series import Series

_NEXT_TO_NONE = 1e-9
"""The gain of a flat curve. A channel with none at all would pass for an absent one."""
_FLAT = 0.3
"""Of the mean gain over the test."""


class OperatingPoint:
    def __init__(
        self, posterior: Posterior, curves: Selection, series: Series, known: Knowledge
    ) -> None:
        fit, self._established = curves.fit, curves.established
        self._fit, self._series, self._sampled = fit, series, posterior.sampled
        self._statics, self._wanted = fit.statics(), known.curves
        self._choices: list[tuple[Array, Array]] = []
        self._bases = self._balanced(posterior)
        tested = np.hstack([fit.observed.absolute, fit.observed.before])
        self._ranges = np.c_[tested.min(axis=1), tested.max(axis=1)]
        self.resting = list(map(_inverse, self._statics.inputs, self._bases))
        """The operating point, but that an integrator's input is where the output holds still."""
        for index in (i for i in fit.nonlinear_inputs if not posterior.modes[i].integrating):
            self.resting[index] = self._responsive(index)
        self.point = list(self.resting)
        for index, level in known.operating_point.items():
            self.point[index] = (level - series.u_means[index]) / series.u_scales[index]
            if not posterior.modes[index].integrating:
                self.resting[index] = self.point[index]

    def entries(self, index: int) -> dict[str, Any]:
        level, ends = self.point[index], self._series.level(index, self._ranges[index])
        return {"operating_point": self._series.level(index, level), "input_range": ends.tolist()}

    def _responsive(self, index: int) -> float:
        """Return an input's mean, or the nearest level at which the plant is not flat."""
        at = np.append(0.0, self._fit.plant.tested(index))
        gains = np.abs(self._statics.along(index, at, self.resting)[1])
        return float(min(at[gains >= _FLAT * gains.mean()], key=abs))

    def _balanced(self, posterior: Posterior) -> list[float]:
        """Return what leaves each input's curve at the input's mean, or an integrator's at rest."""
        fit, observed = self._fit, self._fit.observed
        slope = posterior.last.ramp * posterior.last.structure.drift
        slope /= observed.starts[-1].stop - observed.starts[-1].start
        bases = []
        for index, mode in enumerate(posterior.modes):
            drive, before = fit.plant.drive(index, fit.plant.values)
            if mode.integrating:
                start = (before if posterior.last.structure.rest else observed.opening(drive))[-1]
                bases.append(float(start - slope / mode.terms[0]))
                slope = 0.0
            else:
                bases.append(float(self._statics.inputs[index](0.0)))
        return bases

    def tangent(self, index: int) -> tuple[float, float]:
        """Return a channel's gain at the operating point over its mean gain, and its log speed."""
        if index not in self._fit.plant.modes:
            return 1.0, 0.0
        at = np.array([self.point[index]])
        gain = self._statics.along(index, at, self.point)[1][0]
        return gain / self._statics.gains[index] or _NEXT_TO_NONE, float(
            self._fit.plant.log_speeds(index, at)[0]
        )

    def spread(self, index: int, gains: Array) -> tuple[Array, Array, GainCurve | None]:
        """Give each member a curve, drawn to agree with its mean gain, which is one of `gains`.

        Returns each one's `tangent`, and the band of them all.
        """
        fit = self._fit
        if index not in fit.plant.modes:
            return np.ones(len(gains)), np.zeros(len(gains)), None
        sampled, fitted = self._sampled[index], fit.modes()[index]
        best = np.concatenate(list(fit.plant.values.values()))
        places = fit.plant.values_of(np.arange(len(best), dtype=float))
        place = int(fit.plant.split(index, places)[1][0])
        random, changes = np.random.default_rng(0), np.zeros((len(gains), len(best)))
        for change, gain, (mean, axes) in zip(changes, gains, self._drawn(len(gains)), strict=True):
            change += mean + random.standard_normal(len(axes)) @ axes
            along = axes[:, place] @ axes
            change += (mean[place] + gain - sampled.terms[0] - change[place]) * along / along[place]
        at = np.append(fit.plant.tested(index), self.point[index])
        moments = np.array([fit.inner.mean(), fit.inner.std()]) + changes @ fit.moments
        drawn = [fit.plant.values_of(best + change) for change in changes]
        statics = (fit.plant.statics(*each) for each in zip(drawn, *moments.T, strict=True))
        slopes = np.array([each.along(index, at, self.point)[1] for each in statics])
        factors = np.where(slopes[:, -1], slopes[:, -1], _NEXT_TO_NONE) / np.where(
            gains, gains, 1.0
        )
        speeds = np.concatenate([fit.plant.log_speeds(index, at[-1:], each) for each in drawn])
        if sampled.shape == fitted.shape:
            speeds += np.sum(sampled.point[1:2] - fitted.point[1:2])
        if index not in fit.nonlinear_inputs and not self._wanted:
            return factors, speeds, None
        shares = 1 + (gains - sampled.terms[0]) / fitted.terms[0]
        return factors, speeds, self._gain_curve(index, slopes[:, :-1], shares)

    def _gain_curve(self, index: int, slopes: Array, shares: Array) -> GainCurve:
        """`slopes` are the members' curves, and `shares` their mean gains over the fit's."""
        fit, series, at = self._fit, self._series, self._fit.plant.tested(index)
        scale = series.y_scale / series.u_scales[index]
        scale /= series.dt if fit.plant.modes[index].integrating else 1.0
        gain = self._statics.along(index, at, self.point)[1]
        # The output's curve has a mean slope of 1 as far as the output went.
        first, last = self._statics.inner(
            [*self.point[:index], at[[0, -1]], *self.point[index + 1 :]]
        )
        across = np.quantile(scale * shares * (last - first) / np.ptp(at), [0.05, 0.95])
        slower = np.exp(self.tangent(index)[1] - fit.plant.log_speeds(index, at))
        low, high = central(slopes)
        band = scale * gain, scale * np.minimum(low, gain), scale * np.maximum(high, gain)
        established = self._established and index in fit.nonlinear_inputs
        return GainCurve(series.level(index, at), *band, slower, tuple(across), established)

    def _drawn(self, count: int) -> list[tuple[Array, Array]]:
        """Return for each member how its choice of parts moves the fit, and its axes about that."""
        if len(self._choices) != count:
            regression, size, moves = self._fit.regression, len(self._fit.moments), {}
            best = regression.posterior(self._fit.scales)[0]
            for scales in regression.equally_likely(self._fit.scales, count):
                if (key := tuple(scales.values())) not in moves:
                    mean, axes = regression.posterior(scales)
                    moves[key] = (mean - best)[:size], axes[:, :size]
                self._choices.append(moves[key])
        return self._choices

    def curved(self, channels: Sequence[Channel]) -> Curved:
        """Return the whole model in the user's units. `channels` lie between the curves."""
        series, statics = self._series, self._statics
        inputs = [
            Curve(series.level(index, at), slopes)
            for index, (at, slopes) in enumerate(statics.inputs)
        ]
        bases = [
            series.level(index, base * channel.integrating)
            for index, (base, channel) in enumerate(zip(self._bases, channels, strict=True))
        ]
        lags = [self._in_units(index) for index in range(len(channels))]
        output = statics.output._replace(at=statics.output.at * series.y_scale)
        levels = [series.level(index, u) for index, u in enumerate(self.resting)]
        bare = [replace(channel, members=()) for channel in channels]
        return Curved(bare, bases, inputs, lags, output, levels)

    def _in_units(self, index: int) -> Lags | None:
        series, plant = self._series, self._fit.plant
        if (lags := plant.lags(index, plant.values)) is None:
            return None
        scale = series.u_scales[index]
        return Lags(
            lags.poles / series.dt,
            lags.weights * series.y_scale / scale,
            lags.dead_time * series.dt,
            lags.per_input / scale,
            lags.per_state / scale,
            (lags.limits[0] * scale, lags.limits[1] * scale),
        )


def _inverse(curve: Curve, value: float) -> float:
    """Return the level nearest the mean at which a curve has this value."""
    if curve.straight or value == curve(0.0):
        return 0.0 if value == curve(0.0) else value
    at = np.linspace(curve.at[0], curve.at[-1], 201)
    level = at[np.argmin(np.abs(curve(at) - value) + 1e-3 * np.abs(at))]
    return float(level + (value - curve(level)) / (curve.slope(level) or 1.0))
