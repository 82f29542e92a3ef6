"""The one likelihood, as a function of one channel.

Everything else in the output enters as regressors with normal priors, and is integrated out: the
other channels (linearised about their best fits), transients, a drift and upsets. So is the
noise's level. With the n cosine coefficients weighted by the noise model,

    log p(y) = −(n/2) log(residual sum of squares) − ½ log det(1 + prior variance × products / σ²)

This is the density of the one-step prediction errors, so it holds under feedback too.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf
from scipy.special import log_ndtr

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.noise import Noise
from identification.bayes.observed import Observed
from identification.bayes.shapes import Shape
from identification.numerics.filters import ONE
from identification.numerics.products import solve

_FARTHEST = 16.0
"""Past this squared score a term's normal prior no longer stands in for the stated one."""
_MOST_COLUMNS = 40
_OFF = 1e-30
JITTER = 1 + 1e-13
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
    ceiling: float
    """The logarithm of the other channels' longest main lag, or 0."""
    slope: float
    """The size of the other channels' gains, of those that integrate."""
    kin: Array
    """The logarithms of the main lags of the others."""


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
    def integrating(self) -> bool:
        return self.structure.shape is not None and self.shape.integrating

    @property
    def column_sizes(self) -> Array:
        """The prior standard deviation of what multiplies each of the `columns`."""
        return np.append(term_sizes(self.shape, self.terms), self.shape.widths(self.point))

    @cached_property
    def clarity(self) -> float:
        """The gain in standard errors."""
        return float(abs(self.terms[0]) / self.gain_sd)


class Solution(NamedTuple):
    """For each of many models: its log density, and the normal posterior of its terms."""

    heights: Array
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
        self.states = states
        self.observed, self.noise, self.index = observed, noise, index
        self.sign, self.kin, self.others = sign, others.kin, others
        rows = [*others[:4], observed.ends, observed.ramps, observed.y[None]]
        self._kinds = [len(own) for own in rows[:-1]]
        self._ends = slice(sum(self._kinds[:4]), sum(self._kinds[:5]))
        self.rows = np.empty((sum(map(len, rows)) + _MOST_COLUMNS, observed.count))
        """The fixed regressors and the output, with room below for a model's own columns."""
        self.fixed = np.concatenate(rows, out=self.rows[:-_MOST_COLUMNS])
        self.products = observed.products(self.fixed, self.fixed)
        self.products[:, -1, -1] += observed.floor * observed.sizes
        self._used: dict[bytes, Array] = {}

    def ceiling(self, shape: Shape | None, points: Array) -> Array:
        """Return the logarithm of the longest lag that a load at an input would pass through."""
        own = np.zeros(points.shape[:-1]) if shape is None else shape.log_main_lag(points)
        return np.maximum(own, self.others.ceiling)

    def scales(self, structure: Structure, gain: float, noise: Array, variance: float) -> Array:
        """Return each fixed regressor's prior standard deviation: about 0 if it does not count."""
        others, shape = self.others, structure.shape
        slope = gain if shape is not None and shape.integrating else 0.0
        ramp = priors.ramp(others.slope + slope, self.observed.longest) * structure.drift
        sizes = np.array([1.0, shape is not None, not structure.rest, slope, 0.0, ramp]).repeat(
            self._kinds
        )
        sizes[self._ends] = self.noise.ends(noise, variance)
        return sizes + _OFF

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

    def solve(
        self, structure: Structure, points: Array, noises: Array, near: Mode, sizes: Array
    ) -> Solution:
        """Evaluate many models. The terms get normal priors, of standard deviations `sizes`."""
        shape, own, variance = structure.shape, len(sizes), near.variance
        scales = self.scales(structure, sizes[:1].sum() / 3, near.noise, variance)
        # A regressor that can add nothing to the noise is not worth its time.
        used = np.flatnonzero(np.append(scales, 1.0) > 0.03 * min(math.sqrt(variance), 1.0))
        edge, weights = len(used) - 1, self.noise.weights(noises)
        mine, scales = slice(edge, -1), np.append(scales[used[:-1]], sizes)
        if (key := used.tobytes()) not in self._used:
            self._used[key] = self.products.take(used, 1).take(used, 2).reshape(-1, len(used) ** 2)
        summed = (weights @ self._used[key]).reshape(-1, len(used), len(used))
        # Only the lower triangles are read.
        matrices = np.zeros((len(noises), len(used) + own, len(used) + own))
        matrices[:, :edge, :edge] = summed[:, :edge, :edge]
        matrices[:, -1, :edge], matrices[:, -1, -1] = summed[:, -1, :edge], summed[:, -1, -1]
        poles, step = np.zeros(0), max(_AT_ONCE // len(self.observed.rows), 4)
        if shape is not None:
            poles = shape.poles(points)
            for first in range(0, len(points), step):
                some = slice(first, first + step)
                columns = self.observed.transformed(
                    self.signals(structure, points[some], poles[some])
                )
                weighted = columns * weights[some].repeat(self.observed.sizes, axis=1)[:, None]
                cross = weighted.reshape(-1, self.observed.count) @ self.fixed.T
                cross = cross.reshape(len(columns), own, -1)
                matrices[some, mine, :edge] = cross[:, :, used[:-1]]
                matrices[some, -1, mine] = cross[:, :, -1]
                matrices[some, mine, mine] = weighted @ columns.swapaxes(1, 2)
        diagonal = matrices.reshape(len(matrices), -1)[:, :: len(scales) + 2]
        diagonal *= JITTER
        diagonal[:, :-1] += variance / scales**2
        lower, sound = _factors(matrices)
        logs = np.log(lower.diagonal(axis1=1, axis2=2))
        misfit = self.observed.count * logs[:, -1]
        total = -logs[:, :-1].sum(axis=1) - np.log(scales / math.sqrt(variance)).sum() - misfit
        total += shape.log_prior(points, poles, self.kin) if shape else 0.0
        roots = np.linalg.inv(lower[:, mine, mine]).swapaxes(1, 2)
        terms = (roots @ lower[:, -1, mine, None])[:, :, 0]
        roots *= lower[:, -1:, -1:] / math.sqrt(self.observed.count)
        return Solution(np.where(sound, total, -np.inf), misfit, terms, roots)

    def log_term_prior(
        self, shape: Shape, points: Array, terms: Array, sizes: Array, blur: float = 0.0
    ) -> Array:
        """Return what turns the normal prior that `solve` gave the terms into the stated one."""
        gain, leads = np.hypot(terms[..., :1], blur) + 1e-300, shape.powers - shape.tail
        total = priors.log_gain(gain[..., 0], shape.gain_scale) + math.log(1 + abs(self.sign))
        total += priors.log_cauchy(terms[..., 1:leads], np.hypot(priors.LEAD * gain, blur)).sum(-1)
        total += priors.log_cauchy(terms[..., shape.powers :], priors.FAST_SHARE * gain).sum(-1)
        if shape.tail:
            signed = np.copysign(gain[..., 0], terms[..., 0])
            total += priors.log_tail(terms[..., leads], signed, points[..., -1])
        normal = np.minimum((terms / sizes) ** 2, _FARTHEST) / 2 + np.log(math.tau**0.5 * sizes)
        return total + normal.sum(axis=-1)

    def left_in_pulses(self, mode: Mode, pulses: range) -> float:
        """Return the log likelihood that the input at these lags would add to a fit, at least."""
        u = self.observed.inputs[self.index]
        rows = self.observed.transformed(np.array([np.pad(u, (k, 0))[: len(u)] for k in pulses]))
        weights = self.noise.weights(mode.noise).repeat(self.observed.sizes) / mode.variance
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
        sizes = term_sizes(shape, np.full(shape.terms, np.abs(near.terms).max(initial=0.0)))
        found = self.solve(structure, points, noises, near, sizes)
        scores = found.heights + log_ndtr(
            self.sign * found.terms[:, 0] / np.linalg.norm(found.roots[:, 0], axis=1)
        )
        best = int(np.argmax(scores))
        return float(scores[best]), points[best], found.terms[best]


def term_sizes(shape: Shape, terms: Array) -> Array:
    """Return normal priors for the terms that are wide enough to stand in for the stated ones."""
    return 3 * np.hypot(shape.gain_scale / 3, np.maximum(np.abs(terms), abs(terms[0])))


def _factors(matrices: Array) -> tuple[np.ndarray, np.ndarray]:
    """Return Cholesky factors, and which are real: rounding can spoil a far-fetched model's."""
    sound = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    matrices[~sound] = np.eye(matrices.shape[1])
    try:
        return np.linalg.cholesky(matrices), sound
    except np.linalg.LinAlgError:
        for index, matrix in enumerate(matrices):
            lower, failed = dpotrf(matrix, lower=True)
            matrices[index] = np.eye(len(matrix)) if failed else lower
            sound[index] &= not failed
        return matrices, sound
