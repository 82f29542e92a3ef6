"""A plant as a sum of first-order modes, and its output-error fit.

Mode j is driven along one direction of the inputs, and shows along one direction of the outputs:

    xⱼ(k + 1) = pⱼ xⱼ(k) + gⱼ · u(k),    y(k) = Σ cⱼ xⱼ(k).

Two modes with perpendicular directions are the G62 of Friman (2020), *Identification of
ill-conditioned systems using output rotation*. `staged` is the method as he gives it. `refined`
does not hold the directions perpendicular, which is the same as fitting the signals' scales too.
"""

import math

import numpy as np

from bumptest_common.arrays import Array
from identification.classical.multivariable import ModalFit, ModalProblem, error_covariance
from identification.model.predictor import Modal, Stacked
from identification.numerics.products import solve
from identification.numerics.whiteness import correlation_time

_FASTEST_POLE = 1e-3


def modes(poles: Array, g: Array, c: Array, shared: bool = False) -> Modal:
    """`g` has a row for each mode, and `c` a column. A pole at exactly zero stands for no lag."""
    return Modal(poles, g, c, np.zeros((len(c), g.shape[1])), np.zeros(len(poles), bool), shared)


def distinct_poles(model: Modal) -> Array:
    return model.poles[:: len(model.c) if model.shared else 1]


def gain_of(model: Modal) -> Array:
    return model.c / (1 - model.poles) @ model.g


def fractions_of(model: Modal) -> tuple[Array, np.ndarray]:
    """Return every channel's numerator, from q⁻¹ on, and the denominator that they share."""
    poles = distinct_poles(model)
    others = [np.atleast_1d(np.poly(np.delete(poles, index))) for index in range(len(poles))]
    terms = np.repeat(others, len(model.poles) // len(poles), axis=0)
    return np.einsum("ij,jk,jl->ikl", model.c, model.g, terms), np.poly(poles)


def slowest_first(model: Modal) -> Modal:
    order = np.argsort(-model.poles)
    return model if model.shared else modes(model.poles[order], model.g[order], model.c[:, order])


def _slowest_pole(data: Stacked) -> float:
    """A lag of ten times the record's length cannot be told from a longer one."""
    return math.exp(-0.1 / data.outputs[0].longest)


def refined(
    model: Modal, data: Stacked, noise_model: bool, tolerance: float, steps: int
) -> ModalFit:
    """Minimise the determinant of the errors' covariance, by fits that each weight by the last.

    So a direction counts by its own noise, however small its gain.
    """
    fit = ModalFit.at(model, data, noise_model)
    for _ in range(4):
        problem, before = ModalProblem(fit), fit
        is_pole = fit.basis.argmax(axis=0) % (1 + model.g.shape[1] + len(model.c)) == 0
        low, high = np.where(
            is_pole, [[_FASTEST_POLE], [_slowest_pole(data)]], [[-np.inf], [np.inf]]
        )
        problem.bounds = low, high
        fit = problem.solved(tolerance, steps)
        if before.log_variance - fit.log_variance < 0.02:
            break
    return fit


def advantage(fit: ModalFit, other: ModalFit) -> float:
    """Return twice the log-likelihood gained on `other`. Correlated errors count for fewer."""
    if fit.noise_model:
        return fit.data.count * (other.log_variance - fit.log_variance)
    best = min(fit, other, key=lambda either: either.log_variance)
    total = 0.0
    for axis in np.linalg.eigh(best.covariance)[1].T:
        count = fit.data.count / correlation_time((axis @ best.state.errors)[:10_000])
        total += count * math.log((axis @ other.covariance @ axis) / (axis @ fit.covariance @ axis))
    return total


def staged(data: Stacked, y_scales: Array, u_scales: Array, static_last: bool = False) -> Modal:
    """Fit t(k + 1) = p t(k) + b · u(k) to each principal component t of the scaled outputs.

    The first is fitted from all inputs. Each later one is fitted from the directions that are
    perpendicular to those found before it, for which the paper's equation (18) holds only at 45°.
    The scales are in the series' own units, so ones mean unit variance. Noise on the outputs
    pulls each pole, and with it the gain, towards zero.
    """
    centred = []
    for part in data.parts:
        both = np.hstack([_pairs(stretch.y, stretch.u) for stretch in part])
        centred.append(both - both.mean(axis=1, keepdims=True))
    outputs = len(y_scales)
    after, before, u = np.split(np.hstack(centred), [outputs, 2 * outputs])
    weights = np.concatenate([np.minimum(p.weights[1:], p.weights[:-1]) for p in data.stretches])
    after, before, u = after / y_scales[:, None], before / y_scales[:, None], u / u_scales[:, None]
    count = min(outputs, len(u_scales))
    components = np.linalg.eigh(error_covariance(after, weights))[1][:, ::-1][:, :count]
    open_directions = np.eye(len(u_scales))
    poles, g = np.zeros(count), np.zeros((count, len(u_scales)))
    for index, component in enumerate(components.T):
        moves, target, earlier = open_directions @ u, component @ after, component @ before
        if not (static_last and index == count - 1):
            pole = _regress(np.vstack([earlier, moves]), target, weights)[0]
            poles[index] = np.clip(pole, _FASTEST_POLE, _slowest_pole(data))
        gains = _regress(moves, target - poles[index] * earlier, weights)
        g[index] = gains @ open_directions
        open_directions = np.linalg.svd(gains[None])[2][1:] @ open_directions
    return modes(poles, g / u_scales, components * y_scales[:, None])


def _pairs(y: Array, u: Array) -> Array:
    return np.vstack([y[:, 1:], y[:, :-1], u[:, :-1]])


def _regress(regressors: Array, target: Array, weights: Array) -> Array:
    weighted = regressors * weights
    return solve(weighted @ regressors.T, weighted @ target)
