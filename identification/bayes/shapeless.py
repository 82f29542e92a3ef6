"""A rival that assumes none of the process shapes, fitted for its simulation alone.

It is the output-error model of `methods/orthonormal.py`. Cross-validation in blocks chooses its
order and its ridge, and the same blocks give its uncertainty, by the jackknife (Künsch, 1989).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.held_out import BLOCKS, HeldOut, blocks_of, steps_without, without
from identification.bayes.observed import Observed
from identification.model.channel import Channel
from identification.numerics.filters import divide
from identification.numerics.orthonormal import DELAYS, Poles, realised_poles
from identification.numerics.products import solve

_NUDGE = 1e-5
_ITERATIONS, _CONVERGED = 12, 2e-3
_STEP_SHARES = 1.0, 0.4, 0.1
_LONGEST_STEP = 1.0


class Fit(NamedTuple):
    poles: Poles
    delays: Mapping[int, int]
    """For each input that it has, the samples that pass before its basis begins."""
    coefficients: Array
    steps: Array
    """For each block that is left out: the change of the coefficients, and then of the angles."""
    held_out: HeldOut
    derivatives: Array
    """Of the simulation in each parameter, at the readings."""

    @property
    def loss(self) -> float:
        return float(np.nansum(self.held_out.errors**2))


def _transients(poles: Poles, count: int) -> Array:
    """Beyond the first block, a transient that does not ring would only follow the load."""
    opening = max(count / BLOCKS, 2 * (DELAYS + len(poles.angles)))
    taper, rows = np.clip(2 - 2 * np.arange(count) / opening, 0, 1), [np.eye(DELAYS, count)]
    for section in poles.sections():
        rings = len(section) == 3 and np.angle(np.roots(section)).max() > math.tau / opening
        rows.append(divide(section, np.eye(len(section) - 1, count)) * (1.0 if rings else taper))
    return np.vstack(rows)


class Shapeless:
    """`loads` are the signals of upsets and a drift, as cosine coefficients."""

    def __init__(self, observed: Observed, loads: Array, *, direct: bool) -> None:
        self._observed, self._direct = observed, direct
        self._kept = np.concatenate(observed.kept)
        offsets = observed.signals([(s, np.ones((1, s.stop - s.start))) for s in observed.spans])
        self._loads = np.vstack([offsets, observed.restored(loads)])[:, self._kept]
        self._y = observed.restored(observed.y)[self._kept]
        self._radius = math.exp(-1 / observed.longest)
        self._slowest = 1 / (priors.SHAPELESS_LAG * observed.longest)

    def best(self, choices: Sequence[Mapping[int, int]]) -> Fit | None:
        """Return the plainest fit that is about as good as any, with one of some sets of delays."""
        fits = []
        for delays in choices:
            most = len(self._kept) / priors.SAMPLES_A_COEFFICIENT / len(delays) - DELAYS
            orders = [order for order in priors.SHAPELESS_ORDERS if order <= most]
            for roots in realised_poles(*self._longest_part(delays), orders) if orders else ():
                fits.append(self._validated(self._descend(self._start(roots), delays), delays))
        good = (f for f in fits if f.loss <= priors.AS_GOOD * min(own.loss for own in fits))
        return min(good, key=lambda fit: len(fit.coefficients), default=None)

    def _start(self, roots: np.ndarray) -> Poles:
        quicker = roots * (1 - 2 * self._slowest) / np.abs(roots).clip(1e-9)
        slow = np.abs(1 - roots) < 2 * self._slowest
        return Poles.near(np.where(slow, quicker, roots), self._radius)

    def _inputs(self, delays: Mapping[int, int], span: slice) -> Array:
        usual, count = self._observed.usual, span.stop - span.start
        return np.array([np.pad(usual[i, span], (k, 0), "edge")[:count] for i, k in delays.items()])

    def _longest_part(self, delays: Mapping[int, int]) -> tuple[Array, Array]:
        """A line through the output's gaps will do for a start."""
        span = max(self._observed.spans, key=lambda span: span.stop - span.start)
        places = np.arange(span.start, span.stop)
        return self._inputs(delays, span), np.interp(places, self._kept, self._y)

    def _regressors(self, poles: Poles, delays: Mapping[int, int]) -> tuple[Array, Array]:
        """Return the inputs' rows and the output, each less its transients and loads."""
        driven, free = [], []
        for span in self._observed.spans:
            inputs = self._inputs(delays, span)
            driven.append(poles.filtered(inputs).swapaxes(0, 1).reshape(-1, inputs.shape[1]))
            free.append((span, _transients(poles, inputs.shape[1])))
        rows = np.hstack(driven)[:, self._kept]
        if not self._direct:
            rows[:: len(rows) // len(delays)] *= np.c_[np.array(list(delays.values())) > 0]
        unknowns = np.vstack([self._loads, self._observed.signals(free)[:, self._kept]])
        both = without(unknowns, np.vstack([rows, self._y]))
        return both[:-1], both[-1]

    def _solved(self, rows: Array, y: Array, ridge: float = priors.RIDGES[0]) -> Array:
        return solve(rows @ rows.T + ridge * len(y) * np.eye(len(rows)), rows @ y)

    def _slopes(self, poles: Poles, delays: Mapping[int, int], mix: Array, errors: Array) -> Array:
        """Return the simulation's derivative in each angle."""
        found = []
        for nudge in _NUDGE * np.eye(len(poles.angles)):
            rows, y = self._regressors(poles._replace(angles=poles.angles + nudge), delays)
            found.append((errors - y + mix @ rows) / _NUDGE)
        return np.array(found)

    def _descend(self, poles: Poles, delays: Mapping[int, int]) -> Poles:
        """Take Gauss-Newton steps in the angles, with the coefficients projected out."""

        def fitted(poles: Poles) -> tuple[Poles, Array, Array, Array]:
            rows, y = self._regressors(poles, delays)
            return poles, rows, (mix := self._solved(rows, y)), y - mix @ rows

        poles, rows, mix, errors = fitted(poles)
        for _ in range(_ITERATIONS):
            slopes, loss = without(rows, self._slopes(poles, delays, mix, errors)), errors @ errors
            damping = _CONVERGED * loss * np.eye(len(slopes))
            step = solve(slopes @ slopes.T + damping, slopes @ errors, 1e-10)
            step /= max(np.abs(step).max() / _LONGEST_STEP, 1.0)
            moved = (poles._replace(angles=poles.angles + share * step) for share in _STEP_SHARES)
            trials = (fitted(each) for each in moved if each.slowest >= self._slowest)
            if (better := next((t for t in trials if t[-1] @ t[-1] < loss), None)) is None:
                break
            poles, rows, mix, errors = better
            if errors @ errors > (1 - _CONVERGED) * loss:
                break
        return poles

    def _validated(self, poles: Poles, delays: Mapping[int, int]) -> Fit:
        rows, y = self._regressors(poles, delays)
        mix = self._solved(rows, y)
        every = np.vstack([rows, self._slopes(poles, delays, mix, y - mix @ rows)])
        fits = []
        for ridge in priors.RIDGES:
            mix = self._solved(rows, y, ridge)
            left = y - mix @ rows
            prior = np.repeat(
                [ridge * len(y), np.mean(left**2) / _LONGEST_STEP**2],
                [len(rows), len(poles.angles)],
            )
            steps = steps_without(blocks_of(len(y)), every, left, prior)
            held_out = HeldOut.of(self._observed, left, every, steps)
            fits.append(Fit(poles, delays, mix, steps, held_out, every))
        return min(fits, key=lambda fit: fit.loss)

    def channels(self, fit: Fit, members: int) -> dict[int, Channel]:
        """Return each input's channel, with models drawn from the jackknife's distribution."""
        rows, y = self._regressors(fit.poles, fit.delays)
        slopes = self._slopes(fit.poles, fit.delays, fit.coefficients, y - fit.coefficients @ rows)
        random, freedom = np.random.default_rng(0), BLOCKS - 1
        mixes = random.standard_normal((members, BLOCKS)) * math.sqrt(freedom / BLOCKS)
        mixes /= np.sqrt(random.chisquare(freedom, (members, 1)) / freedom)
        drawn = []
        for change in mixes @ (fit.steps - fit.steps.mean(axis=0)):
            linear, turn = change[: len(rows)], change[len(rows) :]
            # Other poles call for other coefficients, to give the response that was drawn.
            poles = fit.poles._replace(angles=fit.poles.angles + turn)
            simulated = (fit.coefficients + linear) @ rows + turn @ slopes
            mix = self._solved(self._regressors(poles, fit.delays)[0], simulated)
            drawn.append(self._channels(poles, fit.delays, mix))
        found = self._channels(fit.poles, fit.delays, fit.coefficients)
        for index, channel in found.items():
            alike = sorted((each[index] for each in drawn), key=lambda member: member.gain)
            covariance = np.cov([member.vector for member in alike], rowvar=False)
            found[index] = replace(channel, covariance=covariance, members=tuple(alike))
        return found

    def _channels(self, poles: Poles, delays: Mapping[int, int], mix: Array) -> dict[int, Channel]:
        series, found = self._observed.series, {}
        for (index, delay), coefficients in zip(
            delays.items(), np.split(mix, len(delays)), strict=True
        ):
            top, bottom = poles.fraction(coefficients * series.y_scale / series.u_scales[index])
            top = np.pad(top, (min(delay, 1), 0))
            spread = np.zeros((len(top) + len(bottom) + 1,) * 2)
            names, dead_time_s = (
                (series.input_names[index], series.name),
                max(delay - 1, 0) * series.dt,
            )
            found[index] = Channel(*names, "z", series.dt, top, bottom, dead_time_s, spread)
        return found
