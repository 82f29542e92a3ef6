"""The method as Friman (2020) gives it: rotate the outputs, then one least-squares fit for each."""

import numpy as np

from bumptest_common.arrays import Array
from identification.classical.rotation.modes import FASTEST_POLE, Data, Modes, error_covariance
from identification.numerics.products import solve


def staged(data: Data, y_scales: Array, u_scales: Array, static_last: bool = False) -> Modes:
    """Fit t(k + 1) = p t(k) + b · u(k) to each principal component t of the scaled outputs.

    The first is fitted from all inputs. Each later one is fitted from the directions that are
    perpendicular to those found before it, for which the paper's equation (18) holds only at 45°.
    The scales are in the series' own units, so ones mean unit variance. Noise on the outputs
    pulls each pole, and with it the gain, towards zero.
    """
    centred = []
    for part in data.parts:
        both = np.hstack([_pairs(piece.y, piece.u) for piece in part])
        centred.append(both - both.mean(axis=1, keepdims=True))
    outputs = len(y_scales)
    after, before, u = np.split(np.hstack(centred), [outputs, 2 * outputs])
    weights = np.concatenate([np.minimum(p.weights[1:], p.weights[:-1]) for p in data.pieces])
    after, before, u = after / y_scales[:, None], before / y_scales[:, None], u / u_scales[:, None]
    count = min(outputs, len(u_scales))
    components = np.linalg.eigh(error_covariance(after, weights))[1][:, ::-1][:, :count]
    open_directions = np.eye(len(u_scales))
    poles, heard = np.zeros(count), np.zeros((count, len(u_scales)))
    for index, component in enumerate(components.T):
        moves, target, earlier = open_directions @ u, component @ after, component @ before
        if not (static_last and index == count - 1):
            pole = _regress(np.vstack([earlier, moves]), target, weights)[0]
            poles[index] = np.clip(pole, FASTEST_POLE, data.slowest_pole)
        gains = _regress(moves, target - poles[index] * earlier, weights)
        heard[index] = gains @ open_directions
        open_directions = np.linalg.svd(gains[None])[2][1:] @ open_directions
    return Modes(poles, components * y_scales[:, None], heard / u_scales)


def _pairs(y: Array, u: Array) -> Array:
    return np.vstack([y[:, 1:], y[:, :-1], u[:, :-1]])


def _regress(regressors: Array, target: Array, weights: Array) -> Array:
    weighted = regressors * weights
    return solve(weighted @ regressors.T, weighted @ target)
