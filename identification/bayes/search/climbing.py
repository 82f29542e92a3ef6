"""Finding a structure's nearest mode, and Laplace's approximation about it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dsyev, dtrtri
from scipy.special import log_ndtr

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.likelihood import JITTER, Likelihood, Mode, Structure, term_sizes
from identification.bayes.noise import FORM
from identification.numerics.products import solve

_NUDGE = 1e-4
_ITERATIONS = 25


def climb(
    likelihood: Likelihood,
    structure: Structure,
    near: Mode,
    lead: float = -math.inf,
    precision: float = priors.PRECISION[1],
) -> Mode:
    """Take damped Gauss-Newton steps from `near`, with the noise scored between them.

    The further its evidence is behind the `lead`, the less its exact place matters.
    """
    shape, noise, variance, model = structure.shape, near.noise, near.variance, likelihood.noise
    point, terms = (near.point, near.terms) if shape else (np.zeros(0), np.zeros(0))
    here, damping = _Linearised(likelihood, structure, point), 0.0
    for iteration in range(_ITERATIONS):
        own = term_sizes(shape, terms) if shape else terms
        gain = own[:1].sum() / 3
        if not iteration:
            sizes = np.append(likelihood.scales(structure, gain, noise, variance), own)
            weights = model.weights(noise)
        state = here.state(weights, sizes, variance)
        ceiling = float(likelihood.ceiling(shape, here.point))
        start = noise if iteration else model.likeliest(state.powers, ceiling, noise)
        fitted, information, promised = model.fitted(start, state.powers, ceiling, 1.0)
        if fitted is not noise or not abs(state.variance / variance - 1) < 0.1:
            noise, weights = fitted, model.weights(fitted)
            sizes = np.append(likelihood.scales(structure, gain, noise, state.variance), own)
            state = here.state(weights, sizes, state.variance)
        fixed = len(sizes) - len(own)
        variance, terms = state.variance, state.linear[fixed:]
        evidence = state.height - state.occam + float(model.log_prior(noise, ceiling))
        evidence += FORM * math.log(math.tau) / 2 - np.linalg.slogdet(information)[1] / 2
        if shape is not None:
            evidence += float(
                likelihood.log_term_prior(shape, here.point, terms, sizes[fixed:], state.gain_sd)
            )
            evidence += log_ndtr(likelihood.sign * terms[0] / state.gain_sd) * abs(likelihood.sign)
        reach = float(state.step(here, 0.0) @ state.gradient) / 2
        enough = precision + max(lead - evidence - 2 * (not iteration), 0.0) / 5
        if reach + promised < enough or iteration == _ITERATIONS - 1:
            break
        while reach > enough / 2 and damping < 1e4:
            trial = _Linearised(likelihood, structure, here.point + state.step(here, damping))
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
    linear, terms = state.linear[:fixed], state.linear[fixed:]
    columns = here.mixed(terms)
    residuals = np.append(-linear, 1.0) @ likelihood.fixed - terms @ columns[: len(terms)]
    first = len(likelihood.others.always) + len(likelihood.others.roughness)
    both = np.array(
        [residuals + linear[first:] @ likelihood.fixed[first:-1], likelihood.observed.y]
    )
    if likelihood.others.slope or (shape is not None and shape.integrating):
        # A level's trend is no load, and no response: it is the distance from the balance.
        ramps = likelihood.observed.ramps
        both -= both @ ramps.T / (ramps**2).sum(axis=1) @ ramps
    share = float(both[0] @ both[0] / (both[1] @ both[1] + 1e-300))
    found = here.point, terms, noise, state.variance, float(evidence), joint, columns, residuals
    return Mode(structure, *found, state.gain_sd, float(linear[-1]), share, weights)


def columns_of(likelihood: Likelihood, mode: Mode) -> Array:
    """Return a mode's `columns` anew, for rows other than those that it was fitted to."""
    return _Linearised(likelihood, mode.structure, mode.point).mixed(mode.terms)


class _State(NamedTuple):
    height: float
    """The log density at the point, with the linear coefficients at their best."""
    occam: float
    """What integrating over those and over the point takes from it."""
    variance: float
    linear: Array
    gain_sd: float
    powers: Array
    """The noise's expected sum of squares in each band, with what the fit has absorbed."""
    gradient: Array
    hessian: Array
    variances: Array
    """Of the point's coordinates."""

    def step(self, here: "_Linearised", damping: float) -> Array:
        if here.shape is None:
            return self.gradient
        low, high = here.shape.bounds - here.point
        matrix = self.hessian + np.diag(10 * damping / self.variances)
        step = solve(matrix, self.gradient)
        # A coordinate that would pass a bound stops there, and the others make up for it.
        if (past := (step < low) | (step > high)).any():
            step = np.minimum(np.maximum(step, low), high) * past
            left = self.gradient - matrix @ step
            step[~past] = solve(matrix[~past][:, ~past], left[~past])
        return step


class _Linearised:
    """A channel's responses and their derivatives at one point, as sums of products by band.

    The rows are the fixed regressors, the output, the terms, and each term's derivatives.
    """

    def __init__(self, parent: Likelihood, structure: Structure, point: Array) -> None:
        shape, fixed = structure.shape, len(parent.fixed)
        self.shape, self._count, self._fixed = shape, parent.observed.count, parent.products
        self.columns, self._prior, self._terms = np.zeros((0, self._count)), 0.0, 0
        self._pull = self._widths = point
        if shape is not None:
            point = np.minimum(np.maximum(point, shape.bounds[0]), shape.bounds[1])
            # Nudges point away from the upper bounds, past which a shape changes its kind.
            nudges = np.where(point + _NUDGE > shape.bounds[1], -_NUDGE, _NUDGE)
            points = point + np.eye(len(point) + 1, len(point), -1) * nudges
            poles = shape.poles(points)
            prior = shape.log_prior(points, poles, parent.kin)
            self._prior, self._widths = float(prior[0]), shape.widths(point)
            self._pull, self._terms = (prior[1:] - prior[0]) / nudges, shape.terms
            signals = parent.signals(structure, points, poles)
            signals[1:] -= signals[0]
            signals[1:] /= nudges[:, None, None]
            self.columns = parent.observed.transformed(signals).reshape(-1, self._count)
        self.point, rows = point, parent.rows[: fixed + len(self.columns)]
        rows[fixed:] = self.columns
        self._own = parent.observed.products(self.columns, rows)
        self._order = np.array([*range(fixed - 1), *range(fixed, fixed + self._terms), fixed - 1])
        """The rows that the fit is linear in, and then the output."""

    def mixed(self, terms: Array) -> Array:
        """Return the response of each term, and that of all together in each coordinate."""
        if self.shape is None:
            return self.columns
        each = self.columns.reshape(-1, len(terms), self._count)
        return np.concatenate([each[0], terms @ each[1:]])

    def _factored(self, weights: Array, sizes: Array, variance: float) -> tuple[Array, Array]:
        """Return the weighted products of the derivatives with all rows, and a Cholesky factor."""
        fixed, size, bands = self._fixed.shape[1], self._own.shape[2], len(weights)
        whole = np.empty((size, size))
        whole[:fixed, :fixed] = (weights @ self._fixed.reshape(bands, -1)).reshape(fixed, -1)
        whole[fixed:] = (weights @ self._own.reshape(bands, -1)).reshape(-1, size)
        whole[:fixed, fixed:] = whole[fixed:, :fixed].T
        linear = whole.take(self._order, 0).take(self._order, 1)
        diagonal = linear.reshape(-1)[:: len(linear) + 1]
        diagonal *= JITTER
        diagonal[:-1] += variance / sizes**2
        while True:
            lower, failed = dpotrf(linear, lower=True)
            if not failed or not np.isfinite(diagonal).all():
                return whole[fixed + self._terms :], lower
            diagonal *= 1 + 1e-9

    def height(self, weights: Array, sizes: Array, variance: float) -> float:
        left = self._factored(weights, sizes, variance)[1][-1, -1]
        return self._prior - self._count * math.log(left) if left > 0 else -math.inf

    def state(self, weights: Array, sizes: Array, variance: float) -> _State:
        derivatives, lower = self._factored(weights, sizes, variance)
        last, count, left = len(sizes), self._count, lower[-1, -1]
        occam = float(np.log(lower.diagonal()[:last] * sizes / math.sqrt(variance)).sum())
        height, variance = self._prior - count * math.log(left), left**2 / count
        # The rows of the inverse are uncorrelated mixes of the signals; the last is the residual.
        inverse = dtrtri(lower, lower=True)[0]
        axes = np.zeros((last + 1 + len(self.point), derivatives.shape[1]))
        axes[: last + 1, self._order] = inverse
        linear, fixed = -inverse[last, :last] * left, self._fixed.shape[1]
        gradient, hessian, variances, gain_sd = self.point, np.zeros((0, 0)), self.point, 0.0
        if self.shape is not None:
            widths, terms, slopes = self._widths, linear[-self._terms :], axes[last + 1 :]
            mix = (np.eye(len(widths))[:, :, None] * terms).reshape(len(widths), -1)
            mixed = mix @ derivatives
            seen = mixed @ axes[: last + 1].T
            slopes[:, last + 1 :] = mix
            slopes -= seen[:, :last] @ axes[:last]
            gradient = seen[:, last] * left / variance + self._pull
            raw = mixed[:, last + 1 :] @ mix.T
            hessian = (
                (raw - seen[:, :last] @ seen[:, :last].T) * widths * widths[:, None] / variance
            )
            values, vectors, _ = dsyev(hessian + np.diag(1e-10 * np.abs(hessian.diagonal())))
            values = np.maximum(values, 0.0) + 1
            hessian = (vectors * values) @ vectors.T / (widths * widths[:, None])
            roots = vectors * widths[:, None] / np.sqrt(values)
            occam += float(np.log(values / math.tau / widths**2).sum()) / 2
            variances, slopes[:] = (roots**2).sum(axis=1), roots.T @ slopes / math.sqrt(variance)
            gain_sd = math.sqrt(
                variance
                * (axes[:last, fixed] @ axes[:last, fixed] + slopes[:, fixed] @ slopes[:, fixed])
            )
        axes[last] *= math.sqrt(count)
        spread = axes.T @ axes
        spread[fixed:, :fixed] *= 2
        powers = self._fixed.reshape(len(weights), -1) @ spread[:fixed, :fixed].ravel()
        powers += self._own.reshape(len(weights), -1) @ spread[fixed:].ravel()
        powers = np.maximum(powers * variance, 1e-3 * priors.NOISE_FLOOR)
        return _State(
            height, occam, variance, linear, gain_sd, powers, gradient, hessian, variances
        )
