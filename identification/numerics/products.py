"""The normal equations (Σ w ψ ψᵀ) θ = Σ w ψ y, from sums of products of lagged signals.

No N × p matrix is written out. They are solved by Cholesky's method, and nuisance regressors are
taken out by the Schur complement (the Frisch-Waugh-Lovell theorem).
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dposv

from bumptest_common.arrays import Array

Lagged = tuple[Array, range]
"""A signal and the lags at which it is a regressor. It is zero outside its own length."""

_BLOCK = 4096
"""Rows written out at a time: few enough to stay in the processor's cache."""
_STRETCH = 32_768


def rows(regressors: Sequence[Lagged], start: int, stop: int) -> Array:
    """Write out the regressors between two times, one to a row."""
    matrix = np.zeros((sum([len(lags) for _, lags in regressors]), stop - start))
    row = 0
    for signal, lags in regressors:
        for lag in lags:
            lead = lag - start
            if lead > 0:
                piece = signal[: max(stop - lag, 0)]
                matrix[row, lead : lead + len(piece)] = piece
            else:
                piece = signal[-lead : stop - lag]
                matrix[row, : len(piece)] = piece
            row += 1
    return matrix


def gram(regressors: Sequence[Lagged], length: int, weights: Array | None = None) -> Array:
    """Return Σ w(t) ψ(t) ψ(t)ᵀ over `length` samples."""
    if length <= 2 * _BLOCK or weights is not None:
        return _written_out(regressors, length, weights)
    # Transients are short, so only their stretch is written out.
    ends = [len(signal) + lags.stop for signal, lags in regressors if len(signal) < length]
    total = _written_out(regressors, min(max(ends, default=1), length), None)
    whole = np.concatenate([[len(signal) == length] * len(lags) for signal, lags in regressors])
    whole = np.flatnonzero(whole)
    long = [(signal, lags) for signal, lags in regressors if len(signal) == length and lags]
    total[whole[:, None], whole] = _from_lagged_products(long, length)
    return total


def _written_out(regressors: Sequence[Lagged], length: int, weights: Array | None) -> Array:
    total = None
    for start in range(0, length, _BLOCK):
        matrix = rows(regressors, start, min(start + _BLOCK, length))
        weighted = matrix if weights is None else matrix * weights[start : start + _BLOCK]
        block = weighted @ matrix.T
        total = block if total is None else total + block
    assert total is not None
    return total


def _from_lagged_products(regressors: Sequence[Lagged], length: int) -> Array:
    """Σ x(t − i) z(t − j) depends on i − j alone, but for the terms that run off the end."""
    reach = max(lags[-1] for _, lags in regressors)
    lag_of = np.concatenate([lags for _, lags in regressors])
    signal_of = np.repeat(np.arange(len(regressors)), [len(lags) for _, lags in regressors])
    apart = lag_of[None, :] - lag_of[:, None]
    first = np.where(apart >= 0, signal_of[:, None], signal_of[None, :])
    second = np.where(apart >= 0, signal_of[None, :], signal_of[:, None])
    first, second = (
        np.where(apart == 0, np.minimum(first, second), first),
        np.where(apart == 0, np.maximum(first, second), second),
    )
    shape = (len(regressors), len(regressors), reach + 1)
    needed, place = np.unique(
        np.ravel_multi_index((first, second, np.abs(apart)), shape), return_inverse=True
    )
    pairs = np.column_stack(np.unravel_index(needed, shape)).tolist()
    signals = [signal for signal, _ in regressors]
    sums = np.zeros(len(pairs))
    for start in range(0, length, _STRETCH):
        stop = start + _STRETCH
        sums += [
            signals[x][start + lag : stop + lag] @ signals[z][start : min(stop, length - lag)]
            for x, z, lag in pairs
        ]
    beyond = rows(regressors, length, length + reach)
    return sums[place].reshape(apart.shape) - beyond @ beyond.T


def solve(matrix: Array, right: Array, ridge: float = 1e-13) -> Array:
    """Solve normal equations, with just enough ridge to bear regressors that coincide."""
    size = len(matrix)
    if size == 0:
        return np.zeros(right.shape)
    while ridge < 10:
        stiffened = matrix.copy()
        diagonal = stiffened.reshape(-1)[:: size + 1]
        diagonal *= 1 + ridge
        diagonal += 1e-200
        _, solution, failed = dposv(stiffened, right)
        if not failed:
            return solution
        ridge *= 100
    return np.zeros(right.shape)


def eliminate(
    grams: Sequence[Array], separate: Sequence[int], shared: int
) -> tuple[Array, list[Array]]:
    """Regress the leading regressors out of the rest.

    Each Gram matrix starts with `own` regressors that belong to its segment alone, and goes on
    with `shared` ones that have the same coefficient in all. Returns the Gram matrix of what is
    left, and for each segment the coefficients of its leading regressors.
    """
    if len(grams) == 1:
        whole, count = grams[0], separate[0] + shared
        coefficients = solve(whole[:count, :count], whole[:count, count:])
        return whole[count:, count:] - whole[count:, :count] @ coefficients, [coefficients]
    alone = [eliminate([whole], [count], 0) for whole, count in zip(grams, separate, strict=True)]
    left, (common,) = eliminate([np.sum([rest for rest, _ in alone], axis=0)], [shared], 0)
    return left, [
        np.vstack([local[:, shared:] - local[:, :shared] @ common, common]) for _, (local,) in alone
    ]
