"""Gⱼ(t), the input filtered by sʲ / Π(s − pᵢ), exactly, for a held or interpolated input.

The filter is a chain of first-order lags, so its matrix is triangular and each state follows from
a first-order recursion. Nothing grows with time, and poles may repeat or be complex. Partial
fractions, which the dissertation uses, have neither property.

    x(k + 1) = exp(M dt) x(k)

holds exactly, with the input's value and slope among the states (Van Loan, 1978).
"""

import math

import numpy as np
from scipy.linalg import expm

from bumptest_common.arrays import Array
from identification.numerics.filters import divide


def knots(u: Array, between: str) -> tuple[Array, Array]:
    """Return the input's value at the start of each interval, and its rise across it.

    A chord cuts a curve's corner by a twelfth of the second difference on average, and ``smooth``
    puts that back. A kink, such as the start of a ramp, is no curve and is left alone.
    """
    if between == "held" or u.shape[-1] < 5:
        return u, np.zeros(u.shape)
    rise = np.diff(u)
    rise = np.concatenate([rise, rise[..., -1:]], axis=-1)
    if between == "linear":
        return u, rise
    bends = np.diff(u, 2)
    inner = np.median([bends[..., :-2], bends[..., 1:-1], bends[..., 2:]], axis=0)
    ends = [(0, 0)] * (u.ndim - 1) + [(2, 3)]
    bends = np.pad(inner, ends, "reflect", reflect_type="odd")
    return u - (bends[..., :-1] + bends[..., 1:]) / 24, rise


class Chain:
    """The filter for one set of poles, per second, and one interval."""

    def __init__(self, poles: np.ndarray, dt: float) -> None:
        poles = np.asarray(poles)
        poles = poles if poles.imag.any() else poles.real
        self.dt, self.order = dt, len(poles)
        # Time counts in samples. The first two states are the input's rise and its value.
        self._matrix = np.diag(np.concatenate([[0.0, 0.0], poles * dt])) + np.eye(
            self.order + 2, k=-1
        )
        self._step = expm(self._matrix)

    def states(self, value: Array, rise: Array) -> np.ndarray:
        """Return the states at each input sample, starting from rest. Time is the last axis."""
        states = np.zeros((self.order + 2, *value.shape), self._step.dtype)
        states[0], states[1] = rise, value
        return self._advance(states)

    def _advance(self, states: np.ndarray) -> np.ndarray:
        flat = states.reshape(len(states), -1, states.shape[-1])
        for row in range(2, len(states)):
            pushed = flat[row].copy()
            earlier = self._step[row, :row] @ flat[:row].reshape(row, -1)
            pushed[:, 1:] = earlier.reshape(pushed.shape)[:, :-1]
            flat[row] = divide(np.array([1.0, -self._step[row, row]]), pushed)
        return states

    def _readers(self, count: int) -> np.ndarray:
        """Row j gives the j-th derivative of the last state, which is Gⱼ."""
        rows = [np.eye(self.order + 2)[-1] * self.dt**self.order]
        for _ in range(count - 1):
            rows.append(rows[-1] @ self._matrix / self.dt)
        return np.array(rows)

    def read(self, states: np.ndarray, count: int, delay_s: float = 0.0) -> Array:
        """Return G₀ to G_{count−1} at `delay_s` before each sample, or after it if negative.

        A sample is from just before its instant, as in a `Record`.
        """
        back = math.floor(delay_s / self.dt + 1e-12) + 1
        onward = back - delay_s / self.dt
        reader = self._readers(count) @ (self._step if onward == 1 else expm(self._matrix * onward))
        seen = (reader @ states.reshape(len(states), -1)).real.reshape(count, *states.shape[1:])
        if not back:
            return seen
        shifted = np.zeros(seen.shape)
        shifted[..., back:] = seen[..., :-back]
        return shifted

    def modes(self, length: int) -> Array:
        """Return responses that span every free motion: the impulse response and its slopes."""
        states = np.zeros((self.order + 2, length), self._step.dtype)
        states[2, 0] = 1.0
        return (self._readers(self.order) @ self._advance(states)).real
