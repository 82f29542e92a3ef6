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
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import log_ndtr

from bumptest_common.arrays import Array
from identification.core.filters import ONE
from identification.core.products import solve
from identification.posterior import priors
from identification.posterior.noise import FORM, Noise
from identification.posterior.observed import Observed
from identification.posterior.shapes import Shape

_FARTHEST = 16.0
"""Past this squared score a term's normal prior no longer stands in for the stated one."""
_MOST_COLUMNS = 40
_OFF = 1e-30
_NUDGE = 1e-4
JITTER = 1 + 1e-13
_ITERATIONS = 25
_ROUGHLY, CLOSELY = 0.25, 0.01
"""The log likelihood that a climb may leave: to rank a structure, and to report it."""
_AT_ONCE = 60_000
"""The samples that are simulated in one call: few enough to stay in the processor's cache."""


class Structure(NamedTuple):
    """`shape` is None for an absent channel."""

    shape: Shape | None
    rest: bool
    drift: bool


class Regressors(NamedTuple):
    """Cosine coefficients, a row each, scaled so that each one's prior is standard normal."""

    always: Array
    roughness: Array
    """These count unless the channel is absent."""
    start: Array
    """These count unless the plant starts at rest."""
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
    """`sign` is that of the gain, if it is known."""

    def __init__(
        self,
        observed: Observed,
        noise: Noise,
        index: int,
        others: Regressors,
        sign: int = 0,
    ) -> None:
        self.observed, self.noise, self.index = observed, noise, index
        self.sign, self.kin, self._others = sign, others.kin, others
        rows = [*others[:3], observed.ends, observed.ramps, observed.y[None]]
        self._kinds = [len(own) for own in rows[:-1]]
        self.rows = np.empty((sum(map(len, rows)) + _MOST_COLUMNS, observed.count))
        """The fixed regressors and the output, with room below for a model's own columns."""
        self.fixed = np.concatenate(rows, out=self.rows[:-_MOST_COLUMNS])
        self.products = observed.products(self.fixed, self.fixed)
        self.products[:, -1, -1] += observed.floor * observed.sizes
        self._used: dict[bytes, Array] = {}

    def ceiling(self, shape: Shape | None, points: Array) -> Array:
        """Return the logarithm of the longest lag that a load at an input would pass through."""
        own = np.zeros(points.shape[:-1]) if shape is None else shape.log_main_lag(points)
        return np.maximum(own, self._others.ceiling)

    def scales(self, structure: Structure, gain: float, noise: Array, variance: float) -> Array:
        """Return each fixed regressor's prior standard deviation: about 0 if it does not count."""
        others, shape = self._others, structure.shape
        slope = others.slope + (gain if shape is not None and shape.integrating else 0.0)
        ramp = priors.ramp(slope, self.observed.longest) * structure.drift
        sizes = np.array([1.0, shape is not None, not structure.rest, 0.0, ramp]).repeat(self._kinds)
        sizes[-sum(self._kinds[3:]) : -self._kinds[4]] = self.noise.ends(noise, variance)
        return sizes + _OFF

    def signals(self, structure: Structure, points: Array, poles: np.ndarray) -> Array:
        """Return (point, term, place on the grid)."""
        shape = structure.shape
        assert shape is not None
        u = (self.observed.inputs if structure.rest else self.observed.usual)[self.index]
        parts = [shape.responses(points, poles, u[span]) for span in self.observed.spans]
        return self.observed.passed(parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2))

    def columns(self, mode: Mode) -> Array:
        """Return a mode's `columns` anew, for rows other than those that it was fitted to."""
        here = _Linearised(self, mode.structure, mode.point)
        each = here.columns.reshape(-1, len(mode.terms), self.observed.count)
        return np.vstack([each[0], mode.terms @ each[1:]])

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

    def log_term_prior(self, shape: Shape, terms: Array, sizes: Array, blur: float = 0.0) -> Array:
        """Return what turns the normal prior that `solve` gave the terms into the stated one."""
        gain = np.hypot(terms[..., :1], blur) + 1e-300
        total = priors.log_gain(gain[..., 0], shape.gain_scale) + math.log(1 + abs(self.sign))
        shares = [priors.LEAD] * (shape.powers - 1 - shape.tail) + [priors.TAIL_SHARE] * shape.tail
        shares += [priors.FAST_SHARE] * len(shape.pulses)
        leads, scale = (
            terms[..., 1:],
            np.hypot(gain * shares, blur * (shape.powers > 1 + shape.tail)),
        )
        each = priors.log_cauchy(leads, scale)
        if shape.tail:
            tail = shape.powers - 2
            each[..., tail] = priors.log_student(leads[..., tail], scale[..., tail])
        total += each.sum(axis=-1)
        return total + (
            np.minimum((terms / sizes) ** 2, _FARTHEST) / 2 + np.log(math.tau**0.5 * sizes)
        ).sum(axis=-1)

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

    def climb(
        self, structure: Structure, near: Mode, goal: float = -math.inf, enough: float = _ROUGHLY
    ) -> Mode:
        """Find the nearest mode by damped Gauss-Newton steps, with the noise scored between them.

        The climb is given up once its evidence clearly will not reach `goal`.
        """
        shape, noise, variance = structure.shape, near.noise, near.variance
        point, terms = (near.point, near.terms) if shape else (np.zeros(0), np.zeros(0))
        here = _Linearised(self, structure, point)
        damping = 0.0
        for iteration in range(_ITERATIONS):
            own = term_sizes(shape, terms) if shape else terms
            gain = own[:1].sum() / 3
            if not iteration:
                sizes = np.append(self.scales(structure, gain, noise, variance), own)
                weights = self.noise.weights(noise)
            state = here.state(weights, sizes, variance)
            ceiling = float(self.ceiling(shape, here.point))
            if not iteration:
                noise = self.noise.likeliest(state.powers, ceiling, noise)
            noise, information, promised = self.noise.fitted(noise, state.powers, ceiling, 1.0)
            if promised or not iteration:
                scales = self.scales(structure, gain, noise, state.variance)
                weights, sizes = self.noise.weights(noise), np.append(scales, own)
                state = here.state(weights, sizes, state.variance)
            variance, terms = state.variance, state.linear[len(scales) :]
            evidence = self._evidence(structure, here, state, sizes[len(scales) :], noise)
            evidence += FORM * math.log(math.tau) / 2 - np.linalg.slogdet(information)[1] / 2
            reach = float(state.step(here, 0.0) @ state.gradient) / 2
            hopeless = evidence + 4 * (reach + promised) < goal - 2 * (not iteration)
            if reach + promised < enough or hopeless or iteration == _ITERATIONS - 1:
                break
            while reach > enough / 2 and damping < 1e4:
                assert shape is not None
                moved = np.clip(here.point + state.step(here, damping), *shape.bounds)
                trial = _Linearised(self, structure, moved)
                if (gained := trial.height(weights, sizes, variance) - state.height) > 0:
                    here, damping = trial, damping / 8 if gained > reach / 4 else 2 * damping + 0.01
                    reach = min(reach, 3 * gained)
                    break
                damping = 8 * damping + 0.03
            if (reach < enough or damping >= 1e4) and promised < enough and iteration:
                state = here.state(weights, sizes, variance)
                break
        size = len(here.point)
        joint = np.zeros((size + FORM, size + FORM))
        joint[:size, :size], joint[size:, size:] = state.hessian, information[:FORM, :FORM]
        linear, terms = state.linear, state.linear[len(scales) :]
        columns = np.vstack([here.columns[: len(terms)], state.mix @ here.columns[len(terms) :]])
        residuals = (
            np.append(-linear[: len(scales)], 1) @ self.fixed - terms @ columns[: len(terms)]
        )
        found = here.point, terms, noise, state.variance, float(evidence), joint, columns, residuals
        first = len(self._others.always) + len(self._others.roughness)
        left = residuals + linear[first : len(scales)] @ self.fixed[first:-1]
        share = float(left @ left / (self.observed.y @ self.observed.y + 1e-300))
        ramp = float(linear[len(scales) - 1])
        return Mode(structure, *found, state.gain_sd, ramp, share, weights)

    def _evidence(
        self, structure: Structure, here: "_Linearised", state: "_State", sizes: Array, noise: Array
    ) -> float:
        ceiling = self.ceiling(structure.shape, here.point)
        total = state.height - state.occam + float(self.noise.log_prior(noise, ceiling))
        if (shape := structure.shape) is not None:
            terms = state.linear[-shape.terms :]
            total += float(self.log_term_prior(shape, terms, sizes, state.gain_sd))
            total -= np.linalg.slogdet(state.hessian / math.tau)[1] / 2
            if self.sign:
                total += float(log_ndtr(self.sign * terms[0] / state.gain_sd))
        return total


def term_sizes(shape: Shape, terms: Array) -> Array:
    """Return normal priors for the terms that are wide enough to stand in for the stated ones."""
    return 3 * np.hypot(shape.gain_scale / 3, np.maximum(np.abs(terms), abs(terms[0])))


class _State(NamedTuple):
    height: float
    """The log density at the point, with the linear coefficients at their best."""
    occam: float
    variance: float
    linear: Array
    gain_sd: float
    powers: Array
    """The noise's expected sum of squares in each band, with what the fit has absorbed."""
    mix: Array
    gradient: Array
    hessian: Array

    def step(self, here: "_Linearised", damping: float) -> Array:
        if here.shape is None:
            return self.gradient
        low, high = here.shape.bounds
        point, matrix = here.point, self.hessian
        matrix = matrix + damping * np.diag(1 / np.linalg.inv(matrix).diagonal() * 10)
        step = solve(matrix, self.gradient)
        # A coordinate that would pass a bound stops there, and the others make up for it.
        if (past := (point + step < low) | (point + step > high)).any():
            step = np.where(past, np.clip(point + step, low, high) - point, 0.0)
            left = self.gradient - matrix @ step
            step[~past] = solve(matrix[~past][:, ~past], left[~past])
        return step


class _Linearised:
    """A channel's responses and their derivatives at one point, as sums of products by band.

    The rows are the fixed regressors, the terms, the output, and each term's derivatives.
    """

    def __init__(self, parent: Likelihood, structure: Structure, point: Array) -> None:
        shape, fixed = structure.shape, len(parent.fixed)
        self.shape, self.point, self._count = shape, point, parent.observed.count
        self.columns, self._prior, self._pull = np.zeros((0, self._count)), 0.0, point
        self._fixed, self._linear, self._widths = parent.products, fixed - 1, point
        if shape is not None:
            # Nudges point away from the upper bounds, past which a shape changes its kind.
            nudges = np.where(point + _NUDGE > shape.bounds[1], -_NUDGE, _NUDGE)
            points = np.vstack([point, point + np.diag(nudges)])
            poles = shape.poles(points)
            prior = shape.log_prior(points, poles, parent.kin)
            self._prior, self._widths = float(prior[0]), shape.widths(point)
            self._pull = (prior[1:] - prior[0]) / nudges
            signals = parent.signals(structure, points, poles)
            signals[1:] -= signals[0]
            signals[1:] /= nudges[:, None, None]
            self.columns = parent.observed.transformed(signals).reshape(-1, self._count)
            self._linear += shape.terms
        rows = parent.rows[: fixed + len(self.columns)]
        rows[fixed:] = self.columns
        self._own = parent.observed.products(self.columns, rows)
        self._order = np.insert(np.delete(np.arange(len(rows)), fixed - 1), self._linear, fixed - 1)

    def _factored(self, weights: Array, sizes: Array, variance: float) -> tuple[Array, Array]:
        size, fixed, last = len(self._order), self._fixed.shape[1], self._linear
        whole = np.empty((size, size))
        whole[:fixed, :fixed] = (weights @ self._fixed.reshape(len(weights), -1)).reshape(fixed, -1)
        whole[fixed:] = (weights @ self._own.reshape(len(weights), -1)).reshape(-1, size)
        whole[:fixed, fixed:] = whole[fixed:, :fixed].T
        whole = whole.take(self._order, 0).take(self._order, 1)
        diagonal = whole.reshape(-1)[:: size + 1]
        diagonal *= JITTER
        diagonal[:last] += variance / sizes**2
        while True:
            lower, failed = dpotrf(whole[: last + 1, : last + 1], lower=True)
            if not failed or not np.isfinite(diagonal).all():
                return whole, lower
            diagonal *= 1 + 1e-9

    def height(self, weights: Array, sizes: Array, variance: float) -> float:
        left = self._factored(weights, sizes, variance)[1][-1, -1]
        return self._prior - self._count * math.log(left) if left > 0 else -math.inf

    def state(self, weights: Array, sizes: Array, variance: float) -> _State:
        whole, lower = self._factored(weights, sizes, variance)
        last, count, dimensions = self._linear, self._count, len(self.point)
        occam = float(np.log(lower.diagonal()[:last] * sizes / math.sqrt(variance)).sum())
        height, variance = self._prior - count * math.log(lower[-1, -1]), lower[-1, -1] ** 2 / count
        # The rows of the inverse are uncorrelated mixes of the signals; the last is the residual.
        axes = np.zeros((last + 1 + dimensions, len(whole)))
        axes[: last + 1, : last + 1] = dtrtri(lower, lower=True)[0]
        linear = -axes[last, :last] * lower[-1, -1]
        mix, gradient, hessian = np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0))
        gain_sd = 0.0
        if self.shape is not None:
            terms = linear[-self.shape.terms :]
            mix = (np.eye(dimensions)[:, :, None] * terms).reshape(dimensions, -1)
            slopes = axes[last + 1 :]
            slopes[:, last + 1 :] = mix
            seen = slopes @ whole @ axes[: last + 1].T
            slopes -= seen[:, :last] @ axes[:last]
            hessian = slopes @ whole @ slopes.T / variance
            hessian += np.diag(self._widths**-2.0 + 1e-10 * np.abs(hessian.diagonal()))
            gradient = seen[:, last] * lower[-1, -1] / variance + self._pull
            values, vectors = np.linalg.eigh(hessian * self._widths * self._widths[:, None])
            values, vectors = np.maximum(values, 1.0), vectors / self._widths[:, None]
            hessian = (vectors * values) @ vectors.T
            slopes[:] = (
                vectors * self._widths[:, None] ** 2 / np.sqrt(values * variance)
            ).T @ slopes
            gains = np.delete(axes[:, last - len(terms)], last)
            gain_sd = math.sqrt(variance * float(gains @ gains))
        axes[last] *= math.sqrt(count)
        axes, fixed = axes.take(np.argsort(self._order), 1), self._fixed.shape[1]
        spread = axes.T @ axes
        spread[fixed:, :fixed] *= 2
        powers = self._fixed.reshape(len(weights), -1) @ spread[:fixed, :fixed].ravel()
        powers += self._own.reshape(len(weights), -1) @ spread[fixed:].ravel()
        powers = np.maximum(powers * variance, 1e-3 * priors.NOISE_FLOOR)
        return _State(height, occam, variance, linear, gain_sd, powers, mix, gradient, hessian)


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
