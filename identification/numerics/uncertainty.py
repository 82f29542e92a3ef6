"""From a covariance to intervals, by Monte Carlo propagation: θ = θ̂ + L z, with L Lᵀ = cov θ̂.

The z are standard normal, in antithetic pairs. Roots are the eigenvalues of companion matrices.
"""

import numpy as np
from scipy.linalg.lapack import dgeev

from bumptest_common.arrays import Array

Z95 = 1.959964
"""Half of a normal 95 % interval, in standard deviations."""


def square_root(covariance: Array) -> Array:
    """Return a square L with L Lᵀ = covariance, whatever the sizes of the quantities.

    A direction in which nothing varies, but for rounding, gets a column of zeros.
    """
    sizes = np.sqrt(np.abs(covariance.diagonal())) + 1e-150
    values, vectors = np.linalg.eigh(covariance / sizes / sizes[:, None])
    return sizes[:, None] * vectors * np.sqrt(np.where(values > 1e-15, values, 0.0))


def axes_of(covariance: Array) -> Array:
    """Return independent changes of one standard deviation, one to a row."""
    root = square_root(covariance)
    return root.T[root.any(axis=0)]


def drawn_about(mean: Array, axes: Array, count: int) -> Array:
    """Return normal draws in mirrored pairs, one to a row. They are the same at every call."""
    draws = np.random.default_rng(0).standard_normal((count // 2, len(axes)))
    return mean + np.vstack([draws, -draws]) @ axes


def roots_of_each(polynomials: Array) -> np.ndarray:
    """Return a row of roots for each row of coefficients, which stand highest power first."""
    count, order = len(polynomials), polynomials.shape[1] - 1
    companions = np.tile(np.eye(order, k=-1), (count, 1, 1))
    companions[:, 0] = -polynomials[:, 1:] / polynomials[:, :1]
    return np.linalg.eigvals(companions)


def roots_of(polynomial: Array) -> np.ndarray:
    """As `numpy.roots`, in a tenth of the time: a unit's ensembles need many thousands."""
    values = polynomial.tolist()
    while values and not values[0]:
        del values[0]
    order = len(values) - 1
    while values and not values[-1]:
        values.pop()
    roots = np.zeros(max(order, 0), dtype=complex)
    if len(values) > 1:
        companion = np.eye(len(values) - 1, k=-1)
        companion[0] = values[1:]
        companion[0] /= -values[0]
        real, imaginary, *_ = dgeev(companion, compute_vl=False, compute_vr=False)
        roots[: len(real)] = real + 1j * imaginary
    return roots
