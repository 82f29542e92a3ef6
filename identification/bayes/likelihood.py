"""The marginal likelihood as a function of one channel.

Everything else in the output enters as regressors with normal priors, and is integrated out: the
other channels (linearised about their best fits), transients, a drift and upsets. The regression
is of the cosine coefficients, weighted by the noise model.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.marginal import marginal
from identification.bayes.noise import Noise
from identification.bayes.observed import Observed
from identification.bayes.shapes import Shape
from identification.numerics.filters import ONE
from identification.numerics.products import solve

_MOST_COLUMNS = 40
_OFF = 1e-30
_AT_ONCE = 60_000
"""The samples that are simulated in one call: few enough to stay in the processor's cache."""


class Structure(NamedTuple):
    """`shape` is None for an absent channel."""

    shape: Shape | None
    rest: bool
    drift: bool

    @property
    def has_state(self) -> bool:
        """True for a channel that settles, and need not have done so at the start."""
        shape = self.shape
        return shape is not None and not (self.rest or shape.integrating or shape.unstable)


class Regressors(NamedTuple):
    """Cosine coefficients, a row each, scaled so that each one's prior is standard normal."""

    always: Array
    roughness: Array
    """These count unless the channel is absent."""
    start: Array
    """These count unless the plant starts at rest."""
    stored: Array
    """These count if the channel integrates, times its gain: what its unknown input has added."""
    ceiling: float = 0.0
    """The logarithm of the other channels' longest main lag, or 0."""
    slope: float = 0.0
    """The size of the other channels' gains, of those that integrate."""
    log_lags: Array = np.zeros(0)
    """Of the main lags of the others, for the hierarchical prior."""


@dataclass(frozen=True)
class Mode:
    """The likeliest model of a structure, and the normal approximation about it."""

    structure: Structure
    point: Array
    terms: Array
    """The numerator's coefficients. The first is the gain."""
    noise: Array
    variance: float
    evidence: float
    """The log probability of the structure and the data, by Laplace's approximation."""
    information: Array
    """Of the point, and then of the noise's form."""
    columns: Array
    """The response of each term, and its derivative in each coordinate."""
    residuals: Array
    gain_sd: float
    ramp: float = 0.0
    """The drift over the record."""
    unexplained: float = 1.0
    """The share of the output's variance that is left to noise, load, start and drift."""
    weights: Array = field(default_factory=lambda: ONE)
    """Of each band, under its noise."""

    @property
    def shape(self) -> Shape:
        assert self.structure.shape is not None
        return self.structure.shape

    @property
    def absent(self) -> bool:
        return self.structure.shape is None

    @property
    def integrating(self) -> bool:
        return not self.absent and self.shape.integrating

    @cached_property
    def poles(self) -> np.ndarray:
        return self.shape.poles(self.point[None])[0]

    @property
    def log_lag(self) -> float:
        return float(self.shape.log_main_lag(self.point))

    @cached_property
    def response(self) -> Array:
        return self.terms @ self.columns[: len(self.terms)]

    @cached_property
    def regressors(self) -> Array:
        """The `columns`, each times the prior standard deviation of what multiplies it."""
        if self.absent:
            return self.columns[:0]
        sds = np.append(self.shape.term_sds(self.terms), self.shape.widths(self.point))
        return self.columns * sds[:, None]

    @cached_property
    def t_ratio(self) -> float:
        """The gain in standard errors."""
        return float(abs(self.terms[0]) / self.gain_sd)


class Solution(NamedTuple):
    """For each of many models: its log density, and the normal posterior of its terms."""

    log_density: Array
    """The log likelihood, with the log prior of the point."""
    misfit: Array
    """What the residuals take from it."""
    terms: Array
    roots: Array
    """The terms' covariance is this times its transpose."""


class Likelihood:
    """`sign` is that of the gain, if it is known. `states` are those of the channel's main lag at
    each part's start, as levels of the input; they fade at the pace of each model that is tried."""

    def __init__(
        self,
        observed: Observed,
        noise: Noise,
        index: int,
        others: Regressors,
        sign: int = 0,
        states: Array | None = None,
    ) -> None:
        self.observed, self.noise, self.index = observed, noise, index
        self.sign, self.others, self.states = sign, others, states
        groups = [*others[:4], observed.ends, observed.ramps, observed.y[None]]
        self._counts = [len(group) for group in groups[:-1]]
        self._ends = slice(sum(self._counts[:4]), sum(self._counts[:5]))
        self.rows = np.empty((sum(map(len, groups)) + _MOST_COLUMNS, observed.count))
        """The fixed regressors and the output, with room below for a model's own columns."""
        self.fixed = np.concatenate(groups, out=self.rows[:-_MOST_COLUMNS])

    @cached_property
    def products(self) -> Array:
        products = self.observed.products(self.fixed, self.fixed)
        products[:, -1, -1] += self.observed.floor * self.observed.sizes
        return products

    def ceiling(self, shape: Shape | None, points: Array) -> Array:
        """Return the logarithm of the longest lag that a load at an input would pass through."""
        log_lags = np.zeros(points.shape[:-1]) if shape is None else shape.log_main_lag(points)
        return np.maximum(log_lags, self.others.ceiling)

    def prior_sds(
        self, structure: Structure, term_sds: Array, noise: Array, variance: float
    ) -> Array:
        """Return each fixed regressor's, about 0 if it does not count, and then the terms'."""
        shape = structure.shape
        slope = term_sds[0] / 3 if shape is not None and shape.integrating else 0.0
        ramp = priors.ramp(self.others.slope + slope, self.observed.longest) * structure.drift
        sds = np.repeat([1.0, shape is not None, not structure.rest, slope, 0, ramp], self._counts)
        sds[self._ends] = self.noise.ends(noise, variance)
        if shape is not None and shape.unstable and not (shape.held or structure.rest):
            # Its transient grows. What fades from the record's end, with the ramp, spans that.
            sds[self._ends.stop - len(self.observed.end_times) // 2 :] = term_sds[0]
        return np.append(sds + _OFF, term_sds)

    def signals(self, structure: Structure, points: Array, poles: np.ndarray) -> Array:
        """Return (point, term, place on the grid)."""
        shape = structure.shape
        assert shape is not None
        u = (self.observed.inputs if structure.rest else self.observed.usual)[self.index]
        parts = [shape.responses(points, poles, u[span]) for span in self.observed.spans]
        signals = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
        if self.states is not None and structure.has_state:
            rates = poles[:, shape.tail :].real.max(axis=1, keepdims=True)
            for span, state in zip(self.observed.starts, self.states, strict=True):
                signals[:, 0, span] += state * np.exp(rates * np.arange(span.stop - span.start))
        return self.observed.passed(signals)

    def columns(
        self, structure: Structure, points: Array, poles: np.ndarray
    ) -> Iterator[tuple[slice, Array]]:
        """Yield the same as cosine coefficients, for a few points at a time."""
        step = max(_AT_ONCE // len(self.observed.rows), 1)
        for some in (slice(first, first + step) for first in range(0, len(points), step)):
            yield (
                some,
                self.observed.transformed(self.signals(structure, points[some], poles[some])),
            )

    def solve(
        self, structure: Structure, points: Array, noises: Array, near: Mode, term_sds: Array
    ) -> Solution:
        """Evaluate many models, with normal priors for their terms."""
        shape, observed, terms = structure.shape, self.observed, len(term_sds)
        sds = self.prior_sds(structure, term_sds, near.noise, near.variance)[: len(self.fixed) - 1]
        # A regressor that can add nothing to the noise is not worth its time.
        used = np.flatnonzero(np.append(sds, 1.0) > 0.03 * min(math.sqrt(near.variance), 1.0))
        edge, weights = len(used) - 1, self.noise.weights(noises)
        summed = np.tensordot(weights, self.products.take(used, 1).take(used, 2), 1)
        products = np.zeros((len(noises), len(used) + terms, len(used) + terms))
        products[:, :edge, :edge] = summed[:, :edge, :edge]
        products[:, -1, :edge], products[:, -1, -1] = summed[:, -1, :edge], summed[:, -1, -1]
        log_prior, places = np.zeros(len(noises)), slice(edge, -1)
        if shape is not None:
            poles = shape.poles(points)
            log_prior = shape.log_prior(points, poles, self.others.log_lags)
            for some, columns in self.columns(structure, points, poles):
                weighted = columns * weights[some].repeat(observed.sizes, axis=1)[:, None]
                cross = weighted.reshape(-1, observed.count) @ self.fixed.T
                cross = cross.reshape(len(columns), terms, -1)
                products[some, places, :edge] = cross[:, :, used[:-1]]
                products[some, -1, places] = cross[:, :, -1]
                products[some, places, places] = weighted @ columns.swapaxes(1, 2)
        fit = marginal(products, np.append(sds[used[:-1]], term_sds), near.variance, observed.count)
        roots: np.ndarray = np.linalg.inv(fit.lower[:, places, places]).swapaxes(1, 2)
        means = (roots @ fit.lower[:, -1, places, None])[:, :, 0]
        roots *= fit.lower[:, -1:, -1:] / math.sqrt(observed.count)
        return Solution(fit.log_likelihood + log_prior, fit.misfit, means, roots)

    def left_in_pulses(self, mode: Mode, pulses: range) -> float:
        """Return the log likelihood that the input at these lags would add to a fit, at least."""
        u = self.observed.inputs[self.index]
        rows = self.observed.transformed(np.array([np.pad(u, (k, 0))[: len(u)] for k in pulses]))
        weights = self.noise.precisions(mode.noise, mode.variance)
        rows = np.vstack([mode.columns, rows])
        cross = rows @ (weights * mode.residuals)
        return float(cross @ solve((rows * weights) @ rows.T, cross, 1e-9)) / 2

    def best_of(
        self, structure: Structure, points: Array, near: Mode
    ) -> tuple[float, Array, Array]:
        """Return the best score of some points under another model's noise, its point and terms."""
        shape = structure.shape
        assert shape is not None
        noises = np.tile(near.noise, (len(points), 1))
        term_sds = shape.term_sds(np.full(shape.terms, np.abs(near.terms).max(initial=0.0)))
        solution = self.solve(structure, points, noises, near, term_sds)
        t_ratios = solution.terms[:, 0] / np.linalg.norm(solution.roots[:, 0], axis=1)
        scores = solution.log_density + log_ndtr(self.sign * t_ratios)
        best = int(np.argmax(scores))
        return float(scores[best]), points[best], solution.terms[best]
