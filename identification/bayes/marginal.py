"""The one likelihood: that of a Bayesian linear regression, with its coefficients integrated out.

For n whitened values y = X β + e, with β ~ N(0, S²), white e of variance σ², and Jeffreys's prior
on the noise's level, the marginal likelihood is, but for a constant,

    log p(y) = −(n/2) log RSS − ½ log det(I + S XᵀX S / σ²)

where RSS is the least of ‖y − X β‖² + σ² ‖β / S‖² (Bishop, *Pattern Recognition and Machine
Learning*, section 3.5). One Cholesky factor of the products of X and y gives both terms. The first
is the density of the one-step prediction errors, so it holds under feedback too.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

from bumptest_common.arrays import Array

_JITTERS = 1e-13, 1e-11, 1e-9, 1e-6, 1e-3


class Marginal(NamedTuple):
    """Of one regression, or of many along a first axis."""

    lower: Array
    """The Cholesky factor. Its last element is √RSS."""
    misfit: Array
    occam: Array
    """What the first term and the second take from the log likelihood."""

    @property
    def log_likelihood(self) -> Array:
        return -self.misfit - self.occam


def marginal(products: Array, prior_sds: Array, variance: float, count: int) -> Marginal:
    """`products` are those of the regressors and, last, the output. They are overwritten, and
    only their lower triangle is read. A regression that rounding has spoiled has no likelihood."""
    diagonal = np.einsum("...ii->...i", products)
    diagonal *= 1 + _JITTERS[0]
    diagonal[..., :-1] += variance / prior_sds**2
    lower = _cholesky(products) if products.ndim == 2 else np.array(list(map(_cholesky, products)))
    logs = np.log(lower.diagonal(axis1=-2, axis2=-1))
    occam = logs[..., :-1].sum(axis=-1) + np.log(prior_sds / math.sqrt(variance)).sum()
    return Marginal(lower, count * logs[..., -1], occam)


def _cholesky(matrix: Array) -> Array:
    for jitter in _JITTERS[1:]:
        lower, failed = dpotrf(matrix, lower=True)
        if not failed and math.isfinite(lower[-1, -1]):
            return lower
        np.einsum("ii->i", matrix)[:] *= 1 + jitter
    return 1e100 * np.eye(len(matrix))
