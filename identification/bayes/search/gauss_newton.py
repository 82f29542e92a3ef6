"""A structure's nearest mode by damped Gauss-Newton steps, and Laplace's approximation about it.

    log p(y, structure) ≈ log p(y | x̂) + log p(x̂) − ½ log det(H / 2π)

The terms and all other linear coefficients are projected out at each point x (Golub and Pereyra's
variable projection). The noise is scored between the steps, on the powers that the residuals are
expected to have, as in restricted maximum likelihood. So the loss itself changes from step to step,
which is why `numerics.optimiser` does not serve here.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyev, dtrtri
from scipy.special import log_ndtr

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.effort import THOROUGH
from identification.bayes.likelihood import Likelihood, Mode, Structure
from identification.bayes.marginal import Marginal, marginal
from identification.bayes.noise import FORM
from identification.numerics.products import solve

_NUDGE = 1e-4
_ITERATIONS = 25
_MOST_DAMPING = 1e4


def find_mode(
    likelihood: Likelihood,
    structure: Structure,
    near: Mode,
    lead: float = -math.inf,
    precision: float = THOROUGH.precision,
) -> Mode:
    """Start from `near`. The further the evidence is behind the `lead`, the less its exact place
    matters."""
    shape, noise, variance, model = structure.shape, near.noise, near.variance, likelihood.noise
    point, terms = (near.point, near.terms) if shape else (np.zeros(0), np.zeros(0))
    here, damping, weights = _Linearised(likelihood, structure, point), 0.0, model.weights(noise)
    fixed = len(likelihood.fixed) - 1
    for iteration in range(_ITERATIONS):
        term_sds = shape.term_sds(terms) if shape else terms
        if not iteration:
            sds = likelihood.prior_sds(structure, term_sds, noise, variance)
        state = here.state(weights, sds, variance)
        ceiling = float(likelihood.ceiling(shape, here.point))
        start = noise if iteration else model.likeliest(state.powers, ceiling, noise)
        fitted, information, promised = model.fitted(start, state.powers, ceiling, 1.0)
        if fitted is not noise or not abs(state.variance / variance - 1) < 0.1:
            noise, weights = fitted, model.weights(fitted)
            sds = likelihood.prior_sds(structure, term_sds, noise, state.variance)
            state = here.state(weights, sds, state.variance)
        variance, terms = state.variance, state.linear[fixed:]
        evidence = state.log_density - state.occam + float(model.log_prior(noise, ceiling))
        evidence += FORM * math.log(math.tau) / 2 - np.linalg.slogdet(information)[1] / 2
        if shape is not None:
            evidence += float(shape.log_term_prior(here.point, terms, sds[fixed:], state.gain_sd))
            evidence += math.log(2) + log_ndtr(likelihood.sign * terms[0] / state.gain_sd)
        reach = float(state.step(here, 0.0) @ state.gradient) / 2
        enough = precision + max(lead - evidence - 2 * (not iteration), 0.0) / 5
        if reach + promised < enough or iteration == _ITERATIONS - 1:
            break
        while reach > enough / 2 and damping < _MOST_DAMPING:
            trial = _Linearised(likelihood, structure, here.point + state.step(here, damping))
            if (gained := trial.log_density(weights, sds, variance) - state.log_density) > 0:
                here, damping = trial, damping / 8 if gained > reach / 4 else 2 * damping + 0.01
                reach = min(reach, 3 * gained)
                break
            damping = 8 * damping + 0.03
        if (reach < enough or damping >= _MOST_DAMPING) and promised < enough and iteration:
            state = here.state(weights, sds, variance)
            break
    size = len(here.point)
    joint = np.zeros((size + FORM, size + FORM))
    joint[:size, :size], joint[size:, size:] = state.hessian, information[:FORM, :FORM]
    linear, terms = state.linear[:fixed], state.linear[fixed:]
    columns = here.mixed(terms)
    residuals = np.append(-linear, 1.0) @ likelihood.fixed - terms @ columns[: len(terms)]
    share = _unexplained(likelihood, structure, linear, residuals)
    fit = here.point, terms, noise, state.variance, float(evidence), joint, columns, residuals
    return Mode(structure, *fit, state.gain_sd, float(linear[-1]), share, weights)


def _unexplained(
    likelihood: Likelihood, structure: Structure, linear: Array, residuals: Array
) -> float:
    others, shape = likelihood.others, structure.shape
    first = len(others.always) + len(others.roughness)
    # A transient that grows is no load either.
    grows = shape is not None and shape.unstable
    left = residuals if grows else residuals + linear[first:] @ likelihood.fixed[first:-1]
    both = np.array([left, likelihood.observed.y])
    if others.slope or (shape is not None and shape.integrating):
        # A level's trend is no load, and no response: it is the distance from the balance.
        ramps = likelihood.observed.ramps
        both -= both @ ramps.T / (ramps**2).sum(axis=1) @ ramps
    return float(both[0] @ both[0] / (both[1] @ both[1] + 1e-300))


def columns_of(likelihood: Likelihood, mode: Mode) -> Array:
    """Return a mode's `columns` anew, for rows other than those that it was fitted to."""
    return _Linearised(likelihood, mode.structure, mode.point).mixed(mode.terms)


class _State(NamedTuple):
    log_density: float
    """At the point, with the linear coefficients at their best."""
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
        self._prior_slopes = self._widths = point
        if shape is not None:
            point = np.minimum(np.maximum(point, shape.bounds[0]), shape.bounds[1])
            # Nudges point away from the upper bounds, past which a shape changes its kind.
            nudges = np.where(point + _NUDGE > shape.bounds[1], -_NUDGE, _NUDGE)
            points = point + np.eye(len(point) + 1, len(point), -1) * nudges
            poles = shape.poles(points)
            prior = shape.log_prior(points, poles, parent.others.log_lags)
            self._prior, self._widths = float(prior[0]), shape.widths(point)
            self._prior_slopes, self._terms = (prior[1:] - prior[0]) / nudges, shape.terms
            columns = np.empty((len(points), shape.terms, self._count))
            for some, coefficients in parent.columns(structure, points, poles):
                columns[some] = coefficients
            columns[1:] -= columns[0]
            columns[1:] /= nudges[:, None, None]
            self.columns = columns.reshape(-1, self._count)
        self.point, rows = point, parent.rows[: fixed + len(self.columns)]
        rows[fixed:] = self.columns
        self._cross = parent.observed.products(self.columns, rows)
        self._order = np.array([*range(fixed - 1), *range(fixed, fixed + self._terms), fixed - 1])
        """The rows that the fit is linear in, and then the output."""

    def mixed(self, terms: Array) -> Array:
        """Return the response of each term, and that of all together in each coordinate."""
        if self.shape is None:
            return self.columns
        each = self.columns.reshape(-1, len(terms), self._count)
        return np.concatenate([each[0], terms @ each[1:]])

    def _regressed(self, weights: Array, sds: Array, variance: float) -> tuple[Array, Marginal]:
        """Return the weighted products of the derivatives with all rows, and the linear fit."""
        fixed, size, bands = self._fixed.shape[1], self._cross.shape[2], len(weights)
        whole = np.empty((size, size))
        whole[:fixed, :fixed] = (weights @ self._fixed.reshape(bands, -1)).reshape(fixed, -1)
        whole[fixed:] = (weights @ self._cross.reshape(bands, -1)).reshape(-1, size)
        whole[:fixed, fixed:] = whole[fixed:, :fixed].T
        linear = whole.take(self._order, 0).take(self._order, 1)
        return whole[fixed + self._terms :], marginal(linear, sds, variance, self._count)

    def log_density(self, weights: Array, sds: Array, variance: float) -> float:
        return self._prior - float(self._regressed(weights, sds, variance)[1].misfit)

    def state(self, weights: Array, sds: Array, variance: float) -> _State:
        derivatives, fit = self._regressed(weights, sds, variance)
        last, count, left, occam = len(sds), self._count, fit.lower[-1, -1], float(fit.occam)
        variance = left**2 / count
        # The rows of the inverse are uncorrelated mixes of the signals; the last is the residual.
        inverse = dtrtri(fit.lower, lower=True)[0]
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
            gradient = seen[:, last] * left / variance + self._prior_slopes
            projected = mixed[:, last + 1 :] @ mix.T - seen[:, :last] @ seen[:, :last].T
            hessian = projected * widths * widths[:, None] / variance
            values, vectors, _ = dsyev(hessian + np.diag(1e-10 * np.abs(hessian.diagonal())))
            values = np.maximum(values, 0.0) + 1
            hessian = (vectors * values) @ vectors.T / (widths * widths[:, None])
            roots = vectors * widths[:, None] / np.sqrt(values)
            occam += float(np.log(values / math.tau / widths**2).sum()) / 2
            variances, slopes[:] = (roots**2).sum(axis=1), roots.T @ slopes / math.sqrt(variance)
            of_gain = np.append(axes[:last, fixed], slopes[:, fixed])
            gain_sd = math.sqrt(variance * (of_gain @ of_gain))
        axes[last] *= math.sqrt(count)
        spread = axes.T @ axes
        spread[fixed:, :fixed] *= 2
        powers = self._fixed.reshape(len(weights), -1) @ spread[:fixed, :fixed].ravel()
        powers += self._cross.reshape(len(weights), -1) @ spread[fixed:].ravel()
        powers = np.maximum(powers * variance, 1e-3 * priors.NOISE_FLOOR)
        log_density = self._prior - float(fit.misfit)
        return _State(
            log_density, occam, variance, linear, gain_sd, powers, gradient, hessian, variances
        )
