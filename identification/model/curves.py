"""What a plant that is not linear adds to its transfer functions: static curves, and lags that
change with the operating point or stop at a limit.

    τ(u, x) dx/dt = f(u) − x,   τ = τ₀ exp(−a u − b x),   y = g(K x)

With constant lags that is a Hammerstein-Wiener model (Giri and Bai, Block-oriented Nonlinear System
Identification). Each f and g is a quadratic spline, given by its slopes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dtbtrs, ztbtrs

from bumptest_common.arrays import Array

_MOST_SPEED = 3.0
"""The logarithm of the most that lags are shortened or lengthened by."""
_PASSES = 2
FREE = -math.inf, math.inf


class Curve(NamedTuple):
    """A function that is `at[0]` at `at[0]`, and whose slope is a broken line through `slopes`.

    Beyond its ends it goes straight on.
    """

    at: Array
    slopes: Array

    def __call__(self, x: ArrayLike) -> Array:
        x = np.asarray(x, dtype=float)
        if self.straight:
            return x
        inside = x.clip(self.at[0], self.at[-1])
        piece = (self.at.searchsorted(inside) - 1).clip(min=0)
        rises = np.cumsum(np.diff(self.at) * (self.slopes[1:] + self.slopes[:-1]) / 2)
        slope, start = self.slope(x), self.at[0] + np.append(0.0, rises)[piece]
        within = (inside - self.at[piece]) * (self.slopes[piece] + slope) / 2
        return start + within + (x - inside) * slope

    def slope(self, x: ArrayLike) -> Array:
        return np.asarray(np.interp(x, self.at, self.slopes))  # type: ignore[arg-type]

    @property
    def straight(self) -> bool:
        return bool((self.slopes == 1).all())


STRAIGHT = Curve(np.array([0.0, 1.0]), np.ones(2))


class Statics(NamedTuple):
    """The steady state y = g(Σ K (f(u) − base)), of a Hammerstein-Wiener model."""

    gains: Sequence[float]
    bases: Sequence[float]
    inputs: Sequence[Curve]
    limits: Sequence[tuple[float, float]]
    """Of each f(u) − base."""
    output: Curve

    def inner(self, point: Sequence[ArrayLike]) -> Array:
        """Return what enters the output's curve, with the inputs at these levels."""
        each = zip(self.gains, self.bases, self.inputs, self.limits, point, strict=True)
        return np.asarray(sum(k * np.clip(f(u) - base, *ends) for k, base, f, ends, u in each))

    def along(self, index: int, at: Array, point: Sequence[float]) -> tuple[Array, Array]:
        """Return the output and the gain as one input takes the levels `at`."""
        inner, curve = self.inner([*point[:index], at, *point[index + 1 :]]), self.inputs[index]
        drive, (low, high) = curve(at) - self.bases[index], self.limits[index]
        slope = self.gains[index] * curve.slope(at) * ((low < drive) & (drive < high))
        return self.output(inner), slope * self.output.slope(inner)


class Lags(NamedTuple):
    """Unit lags in series, whose states times `weights` sum to a channel's response.

    Each is divided by exp(`per_input` · input + `per_state` · the last state), and its state stops
    at `limits` without winding up, as in a tank that overflows. Times are in samples.
    """

    poles: np.ndarray
    weights: np.ndarray
    dead_time: float
    per_input: float
    per_state: float
    limits: tuple[float, float] = FREE

    @staticmethod
    def weights_of(numerator: Array, poles: np.ndarray) -> np.ndarray:
        """Return those of N(s) / Π (1 − s/p), with N's highest power first."""
        weights, left = [], numerator.astype(complex)
        for pole in poles[::-1].tolist():
            quotient, weight = [], 0j
            for coefficient in left:
                quotient.append(-pole * weight)
                weight = weight * pole + coefficient
            weights.append(weight)
            left = np.array(quotient[1:])
        return np.array(weights[::-1])

    def log_speed(self, u: ArrayLike, state: ArrayLike) -> Array:
        speed = self.per_input * np.asarray(u) + self.per_state * np.clip(state, *self.limits)
        return speed.clip(-_MOST_SPEED, _MOST_SPEED)

    def change(self, u: Array, drive: Array, start: float) -> Array:
        """Return what these lags add to constant, free ones' response, from rest at `start`.

        The state that sets their speed is found by substitution, from that of the constant ones.
        """
        times = np.arange(len(u))
        u = np.interp(times - self.dead_time, times, u)
        drive = np.interp(times - self.dead_time, times, drive, left=start)
        plain = states = self._replace(limits=FREE).states(drive, start, np.ones(len(u)))
        for _ in range(_PASSES if self.per_state else 1):
            states = self.states(drive, start, np.exp(self.log_speed(u, states[-1].real)))
        return (self.weights @ (states - plain)).real

    def states(self, drive: Array, start: float, speeds: Array) -> np.ndarray:
        real = not self.poles.imag.any()
        states = np.zeros((len(self.poles), len(drive) + 1), dtype=float if real else complex)
        for state, pole in zip(states, self.poles.real if real else self.poles, strict=True):
            kept = np.exp(pole * speeds)
            if real and self.limits != FREE:
                state[0] = np.clip(start, *self.limits)
                state[1:] = _limited(kept, (1 - kept) * drive, state[0], *self.limits)
            else:
                band = np.ones((len(state), 2), dtype=state.dtype)
                band[:-1, 1], state[0], state[1:] = -kept, start, (1 - kept) * drive
                solve = dtbtrs if real else ztbtrs
                state[:] = solve(band.T, state[:, None], "L", "N", "U")[0][:, 0]
            drive = (state[:-1] + state[1:]) / 2
        return states[:, :-1]


def _limited(a: Array, b: Array, start: float, low: float, high: float) -> Array:
    """Return each x ← clip(a x + b, low, high), for a ≥ 0.

    Two such maps compose to a third, so doubling finds them all in log₂ n passes.
    """
    a, b, reach = a.copy(), b.copy(), 1
    ends = np.outer(np.clip([low, high], -1e100, 1e100), np.ones(len(a)))
    while reach < len(a):
        earlier, later = slice(-reach), slice(reach, None)
        moved = a[later] * ends[:, earlier] + b[later]
        ends[:, later] = np.minimum(np.maximum(moved, ends[0, later]), ends[1, later])
        b[later] += a[later] * b[earlier]
        a[later] *= a[earlier]
        reach *= 2
    return np.minimum(np.maximum(a * start + b, ends[0]), ends[1])
