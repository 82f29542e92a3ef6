"""Output-error models that assume none of the process shapes, fitted for their simulation alone.

`numerics.orthonormal` has their form. Cross-validation in blocks chooses the order and the ridge,
and the same blocks give the uncertainty, by the jackknife (Künsch, 1989).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.held_out import BLOCKS, HeldOut, steps_without_blocks, without
from identification.bayes.observed import Observed
from identification.model.channel import Channel
from identification.numerics.filters import divide
from identification.numerics.optimiser import Problem, minimise
from identification.numerics.orthonormal import DELAYS, Poles, realised_poles
from identification.numerics.products import solve

_NUDGE = 1e-5
_ITERATIONS, _CONVERGED = 12, 2e-3
_ANGLE_SD = 1.0
"""Of the prior that keeps a pole which the data do not fix from moving far."""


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


class _Projection(NamedTuple):
    """The best coefficients for some poles."""

    loss: float
    rows: Array
    y: Array
    mix: Array
    errors: Array


def _transients(poles: Poles, count: int) -> Array:
    """Beyond the first block, a transient that does not ring would only follow the load."""
    opening = max(count / BLOCKS, 2 * (DELAYS + len(poles.angles)))
    taper, rows = np.clip(2 - 2 * np.arange(count) / opening, 0, 1), [np.eye(DELAYS, count)]
    for section in poles.sections():
        rings = len(section) == 3 and np.angle(np.roots(section)).max() > math.tau / opening
        rows.append(divide(section, np.eye(len(section) - 1, count)) * (1.0 if rings else taper))
    return np.vstack(rows)


class OutputErrorModels:
    """`loads` are the signals of upsets and a drift, as cosine coefficients."""

    def __init__(self, observed: Observed, loads: Array, *, direct: bool) -> None:
        self._observed, self._direct = observed, direct
        self._kept = np.concatenate(observed.kept)
        offsets = observed.signals([(s, np.ones((1, s.stop - s.start))) for s in observed.spans])
        self._loads = np.vstack([offsets, observed.restored(loads)])[:, self._kept]
        self._y = observed.restored(observed.y)[self._kept]
        self.count = len(self._kept)
        self._radius = math.exp(-1 / observed.longest)
        self.slowest = 1 / (priors.OUTPUT_ERROR_LAG * observed.longest)

    def best(self, choices: Sequence[Mapping[int, int]], variance: float) -> Fit | None:
        """Return the plainest fit that is about as good as any, with one of some sets of delays.

        A fit whose errors will not come below `variance` is given up.
        """
        fits = []
        for delays in choices:
            most = self.count / priors.SAMPLES_A_COEFFICIENT / len(delays) - DELAYS
            orders = [order for order in priors.OUTPUT_ERROR_ORDERS if order <= most]
            for roots in realised_poles(*self._longest_part(delays), orders) if orders else ():
                problem = _PoleProblem(self, start := self._start(roots), delays)
                goal, tolerance = variance * self.count, _CONVERGED * self.count
                angles, best, *_ = minimise(problem, start.angles, tolerance, _ITERATIONS, goal)
                if best.loss < goal:
                    fits.append(self._validated(start._replace(angles=angles), delays, best))
        least = min((fit.held_out.variance for fit in fits), default=0.0)
        good = (fit for fit in fits if fit.held_out.variance <= priors.AS_GOOD * least)
        return min(good, key=lambda fit: len(fit.coefficients), default=None)

    def _start(self, roots: np.ndarray) -> Poles:
        quicker = roots * (1 - 2 * self.slowest) / np.abs(roots).clip(1e-9)
        slow = np.abs(1 - roots) < 2 * self.slowest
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

    def projected(self, poles: Poles, delays: Mapping[int, int]) -> _Projection:
        return _projection(*self._regressors(poles, delays))

    def slopes(self, poles: Poles, delays: Mapping[int, int], mix: Array, errors: Array) -> Array:
        """Return the simulation's derivative in each angle."""
        slopes = []
        for nudge in _NUDGE * np.eye(len(poles.angles)):
            rows, y = self._regressors(poles._replace(angles=poles.angles + nudge), delays)
            slopes.append((errors - y + mix @ rows) / _NUDGE)
        return np.array(slopes)

    def _validated(self, poles: Poles, delays: Mapping[int, int], best: _Projection) -> Fit:
        every = np.vstack([best.rows, self.slopes(poles, delays, best.mix, best.errors)])
        fits = []
        for ridge in priors.RIDGES:
            loss, rows, _, mix, errors = _projection(best.rows, best.y, ridge)
            weights = ridge * self.count, loss / self.count / _ANGLE_SD**2
            steps = steps_without_blocks(
                every, errors, np.repeat(weights, [len(rows), len(poles.angles)])
            )
            held_out = HeldOut.of(self._observed, errors, every, steps)
            fits.append(Fit(poles, delays, mix, steps, held_out, every))
        return min(fits, key=lambda fit: fit.held_out.variance)

    def channels(self, fit: Fit, members: int) -> dict[int, Channel]:
        """Return each input's channel, with models drawn from the jackknife's distribution."""
        rows, slopes = np.split(fit.derivatives, [len(fit.coefficients)])
        random, freedom = np.random.default_rng(0), BLOCKS - 1
        mixes = random.standard_normal((members, BLOCKS)) * math.sqrt(freedom / BLOCKS)
        mixes /= np.sqrt(random.chisquare(freedom, (members, 1)) / freedom)
        drawn = []
        for change in mixes @ (fit.steps - fit.steps.mean(axis=0)):
            linear, turn = change[: len(rows)], change[len(rows) :]
            # Other poles call for other coefficients, to give the response that was drawn.
            poles = fit.poles._replace(angles=fit.poles.angles + turn)
            simulated = (fit.coefficients + linear) @ rows + turn @ slopes
            mix = _projection(self._regressors(poles, fit.delays)[0], simulated).mix
            drawn.append(self._channels(poles, fit.delays, mix))
        channels = self._channels(fit.poles, fit.delays, fit.coefficients)
        for index, channel in channels.items():
            alike = sorted((each[index] for each in drawn), key=lambda member: member.gain)
            covariance = np.cov([member.vector for member in alike], rowvar=False)
            channels[index] = replace(channel, covariance=covariance, members=tuple(alike))
        return channels

    def _channels(self, poles: Poles, delays: Mapping[int, int], mix: Array) -> dict[int, Channel]:
        series, channels = self._observed.series, {}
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
            channels[index] = Channel(*names, "z", series.dt, top, bottom, dead_time_s, spread)
        return channels


def _projection(rows: Array, y: Array, ridge: float = priors.RIDGES[0]) -> _Projection:
    mix = solve(rows @ rows.T + ridge * len(y) * np.eye(len(rows)), rows @ y)
    errors = y - mix @ rows
    return _Projection(float(errors @ errors), rows, y, mix, errors)


class _PoleProblem(Problem[_Projection]):
    """The loss as a function of the poles' angles, with the coefficients projected out."""

    def __init__(self, models: OutputErrorModels, start: Poles, delays: Mapping[int, int]) -> None:
        self._models, self._radius, self._delays = models, start.radius, delays
        self.count = models.count

    def evaluate(self, parameters: Array) -> _Projection:
        return self._models.projected(Poles(parameters, self._radius), self._delays)

    def linearise(self, parameters: Array, state: _Projection) -> tuple[Array, Array]:
        poles = Poles(parameters, self._radius)
        slopes = without(
            state.rows, self._models.slopes(poles, self._delays, state.mix, state.errors)
        )
        damping = _CONVERGED * state.loss * np.eye(len(slopes))
        return slopes @ slopes.T + damping, slopes @ state.errors

    def admit(self, parameters: Array) -> Array | None:
        return (
            parameters if Poles(parameters, self._radius).slowest >= self._models.slowest else None
        )
