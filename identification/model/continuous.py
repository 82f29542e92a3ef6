"""Exact sampling of a continuous transfer function whose input is held.

The zero-order hold is one matrix exponential, exp([[A, B], [0, 0]] t) = [[Φ, Γ], [0, 1]] (Van Loan,
IEEE Transactions on Automatic Control 23, 1978). A fraction of dead time shortens the first step.
"""

import math

import numpy as np
from scipy.linalg import expm

from bumptest_common.arrays import Array


def realisation(numerator: Array, denominator: Array) -> tuple[Array, Array, Array, float]:
    """Return A, B, C and D in controllable form, for polynomials with the highest power first."""
    numerator, denominator = numerator / denominator[0], denominator / denominator[0]
    numerator = np.pad(numerator, (len(denominator) - len(numerator), 0))
    order = len(denominator) - 1
    a = np.eye(order, k=-1)
    a[:1] = -denominator[1:]
    return a, np.eye(order, 1)[:, 0], (numerator - numerator[0] * denominator)[1:], numerator[0]


def step_samples(
    numerator: Array, denominator: Array, dead_time_s: float, dt: float, count: int
) -> Array:
    """Return the step response at 0, dt, 2 dt, …; each sample is from just before its instant."""
    order = len(denominator) - 1
    # Time is counted in samples, which keeps the matrix well scaled.
    powers = dt ** np.arange(order + 1.0)
    padded = np.pad(numerator, (order + 1 - len(numerator), 0))
    a, b, c, d = realisation(padded * powers, denominator * powers)
    held = np.zeros((order + 1, order + 1))
    held[:order, :order], held[:order, order] = a, b
    first = max(math.floor(dead_time_s / dt) + 1, 0)
    response = np.zeros(count)
    if first < count:
        states = expm(held * (first - dead_time_s / dt))[:, -1:]
        advance = expm(held)
        while states.shape[1] < count - first:
            states, advance = np.hstack([states, advance @ states]), advance @ advance
        response[first:] = np.append(c, d) @ states[:, : count - first]
    return response
