"""How far a model's errors are from independent.

The test is that of Ljung and Box (1978): Q = N (N + 2) Σ ρₖ² / (N − k) is χ² for white errors.
"""

import numpy as np
from scipy.special import chdtrc

from bumptest_common.arrays import Array
from identification.numerics.filters import cross_products


def lags_to_test(count: int) -> int:
    return max(min(25, count // 5), 1)


def autocorrelation(errors: Array, lags: int) -> Array:
    sums = cross_products(errors, errors, lags)
    return sums / (sums[0] + 1e-300)


def whiteness(errors: Array, fitted: int = 0) -> float:
    """Return the p-value of the Ljung-Box test, with `fitted` noise coefficients allowed for."""
    count = len(errors)
    lags = lags_to_test(count)
    squares = autocorrelation(errors, lags)[1:] ** 2
    statistic = count * (count + 2) * np.sum(squares / np.maximum(count - np.arange(lags) - 1, 1))
    return float(chdtrc(max(lags - fitted, 1), statistic))


def correlation_time(errors: Array) -> float:
    """Return the samples that make one independent one: 1 + 2 Σ ρ, up to the first ρ below 0."""
    correlations = autocorrelation(errors, len(errors) // 4)[1:]
    positive = np.logical_and.accumulate(correlations > 0)
    return 1 + 2 * float(correlations[positive].sum())
