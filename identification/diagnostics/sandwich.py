"""The sandwich covariance of estimates whose errors are correlated in time and between outputs.

    cov θ = H⁻¹ Ψ cov(e) Ψᵀ H⁻¹,   H = Ψ Ψᵀ

H⁻¹ Ψ is the influence of each error on each estimate (White, Econometrica 48, 1980). Here cov(e)
is that of an autoregression, so it is applied as a filter.
"""

import numpy as np

from bumptest_common.arrays import Array
from identification.numerics.filters import autoregression, divide
from identification.numerics.products import solve

# A slow disturbance under white noise needs a long autoregression to show.
_NOISE_ORDER = 30
_RIDGE = 1e-12


def sandwich_covariance(influence: Array, errors: Array) -> Array:
    """Return the covariance of Σ influence(·, i, t) e(i, t), for errors like `errors`.

    Each principal component of the errors is taken for an autoregression of its own.
    """
    total = np.zeros((len(influence), len(influence)))
    for axis in np.linalg.eigh(errors @ errors.T)[1].T:
        monic, variance = autoregression(axis @ errors, _NOISE_ORDER)
        filtered = divide(monic, np.ascontiguousarray((axis @ influence)[:, ::-1]))
        total += variance * filtered @ filtered.T
    return total


def regularised_inverse(hessian: Array) -> tuple[Array, Array]:
    """Return H⁻¹, and a covariance that is vast wherever the data say nothing at all.

    No error has any influence there, so `sandwich_covariance` alone would report certainty.
    """
    inverse = solve(hessian, np.eye(len(hessian)), _RIDGE)
    return inverse, inverse * (_RIDGE * hessian.diagonal()) @ inverse.T
