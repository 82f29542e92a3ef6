"""Generalised least squares for a lag and a dead time, fast enough to compare hundreds of inputs.

    Δy = K G(q) Δu + n

The gain and an autoregressive model of n are fitted in turn (Clarke's method). The noise is
predicted from its past at several time scales, which keeps the fit consistent in closed loop and
lets a load explain what it can. It ranks valves and stretches; the plant's model is `auto`'s.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve, lfilter

from bumptest_common.arrays import Array

LAGS = (0.0, 1.5, 4.0, 10.0, 25.0, 70.0, math.inf)
"""In rows. The last is an integrator."""
DELAYS = (0, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24)
_NOISE_LAGS = 4
_POLES = (0.6, 0.8, 0.9, 0.96)
_HARMONICS = (1, 3, 5)
_SETTLING_ROWS = 12
_MEMORY = 200
"""The rows over which the noise model is followed, in screening."""


class Shape(NamedTuple):
    lag: float
    delay: int
    second_lag: float = 0.0

    def changes(self, inputs: Array) -> Array:
        """Return the changes of the response to each row of `inputs`, at a gain of 1."""
        if self.lag == math.inf:
            changes = inputs - inputs.mean(axis=-1, keepdims=True)
        else:
            changes = _lagged(np.diff(inputs, prepend=inputs[..., :1]), self.lag)
        return _delayed(_lagged(changes, self.second_lag), self.delay)


class Fit(NamedTuple):
    likelihood: float
    """Its logarithm."""
    gain: float
    deviation: float
    """The gain's standard deviation."""
    noise: Array
    """The weights of the noise model's terms."""


def _lagged(values: Array, lag: float) -> Array:
    if not lag:
        return values
    pole = math.exp(-1 / lag)
    return np.asarray(lfilter([1 - pole], [1, -pole], values))


def _delayed(values: Array, rows: int) -> Array:
    shifted = np.zeros_like(values)
    shifted[..., rows:] = values[..., : max(values.shape[-1] - rows, 0)]
    return shifted


class Fitter:
    """Fits to one measurement. With a `period`, in rows, the noise may repeat in any shape.

    With `at_once` it may answer within the input's own row. A controller does so too, so that
    takes an open loop or a known sign.
    """

    def __init__(self, pv: Array, period: float | None = None, at_once: bool = False) -> None:
        self._period, self._delays = period or 0.0, DELAYS[not at_once :]
        self.changes = np.diff(pv, prepend=pv[0])
        self._terms = self.terms(self.changes)
        self._products = self._terms @ self._terms.T
        self.count = self._terms.shape[1]
        self._floor = 1e-7 * float(self._terms[0] @ self._terms[0]) + 1e-300

    def terms(self, changes: Array) -> Array:
        """Return the signal, and then what the noise model may know of its past."""
        past = _delayed(changes, 1)
        rows = [_delayed(changes, lag) for lag in range(_NOISE_LAGS + 1)]
        rows += [lfilter([1 - pole], [1, -pole], past) for pole in _POLES]
        for harmonic in (order for order in _HARMONICS if 2 * order < self._period):
            pole = np.exp((2j * np.pi * harmonic - 1) / self._period)
            ringing = lfilter([1 - abs(pole)], [1, -pole], past)
            rows += [ringing.real, ringing.imag]
        kept = np.array(rows)[:, _SETTLING_ROWS:]
        return np.asarray(kept - kept.mean(axis=1, keepdims=True))

    def fit(self, changes: Array, sign: int = 0, gain: float = 0.0) -> Fit:
        """Fit the gain, starting from `gain`, and the noise model in turn. `sign` binds it."""
        theirs = self.terms(changes)
        yy, xy, xx = self._products, theirs @ self._terms.T, theirs @ theirs.T
        for _ in range(8):
            products = yy - gain * (xy + xy.T) + gain**2 * xx
            noise = np.append(1.0, -_solved(products[1:, 1:], products[1:, 0]))
            reach, earlier = noise @ xx @ noise + 1e-300, gain
            gain = float(noise @ xy @ noise / reach)
            gain *= gain * sign >= 0
            if abs(gain - earlier) <= 0.003 * abs(gain):
                break
        loss = max(noise @ yy @ noise - gain**2 * reach, 0.0) + self._floor
        likelihood = -self.count / 2 * math.log(loss / self.count)
        return Fit(likelihood, gain, math.sqrt(loss / self.count) / math.sqrt(reach), noise)

    def errors(self, changes: Array, fit: Fit) -> Array:
        """Return a fit's prediction errors."""
        return np.asarray(fit.noise @ (self._terms - fit.gain * self.terms(changes)))

    def free_likelihood(self, *changes: Array) -> float:
        """Return the log likelihood of a linear answer of any shape to the past of some signals."""
        known = np.vstack([self._terms[1:], *(self.terms(signal)[1:] for signal in changes)])
        errors = self._terms[0] - _solved(known @ known.T, known @ self._terms[0]) @ known
        return -self.count / 2 * math.log((errors @ errors + self._floor) / self.count)

    def screen(
        self, inputs: Array, noise: Array | float, sign: int, most: int
    ) -> list[tuple[int, Shape, float]]:
        """Return the best rows of `inputs`, with a shape and a gain, under a fixed noise model.

        That is a fit's `noise`, or else the θ of a random walk seen through white noise.
        """

        def whitened(values: Array) -> Array:
            if isinstance(noise, float):
                return np.asarray(lfilter([1.0], [1, -noise], values))
            pulse = np.zeros(_SETTLING_ROWS + 1 + min(len(self.changes), _MEMORY))
            pulse[_SETTLING_ROWS + 1] = 1.0
            terms = self.terms(pulse)
            weights = np.atleast_2d(noise @ (terms - terms[:, :1])[:, 1:])
            filtered = fftconvolve(np.atleast_2d(values), weights, axes=1)
            return np.asarray(filtered[:, : len(self.changes)].reshape(values.shape))

        target = whitened(self.changes)
        target[:_SETTLING_ROWS] = 0.0
        target[_SETTLING_ROWS:] -= target[_SETTLING_ROWS:].mean()
        ahead = np.array(
            [np.append(target[rows:], np.zeros(rows))[: len(target)] for rows in self._delays]
        )
        ahead -= ahead.mean(axis=1, keepdims=True)
        moves = whitened(np.diff(inputs, prepend=inputs[:, :1]))
        gains, scores = [], []
        for lag in LAGS:
            lagged = np.cumsum(moves, axis=1) if lag == math.inf else _lagged(moves, lag)
            reach = np.einsum("ij,ij->i", lagged, lagged) - lagged.sum(axis=1) ** 2 / len(target)
            cross, reach = lagged @ ahead.T, np.abs(reach)[:, None] + 1e-300
            gains.append(cross / reach)
            scores.append(np.where(cross * sign >= 0, cross**2 / reach, 0.0))
        best = np.argsort(-np.ravel(scores), kind="stable")[:most]
        return [
            (int(row), Shape(LAGS[lag], self._delays[delay]), float(gains[lag][row, delay]))
            for lag, row, delay in zip(*np.unravel_index(best, np.shape(scores)), strict=True)
        ]

    def best(self, inputs: Array, sign: int, noises: list[Array | float]) -> tuple[int, Shape, Fit]:
        """Return the row of `inputs` that explains the measurement best, and how."""
        tried = {
            (row, shape): gain
            for noise in noises
            for row, shape, gain in self.screen(inputs, noise, sign, 4)
        }
        fits = [
            (row, shape, self.fit(shape.changes(inputs[row]), sign, gain))
            for (row, shape), gain in tried.items()
        ]
        return max(fits, key=lambda each: each[2].likelihood)

    def polished(
        self, values: Array, shape: Shape, fit: Fit | None, sign: int
    ) -> tuple[Shape, Fit]:
        """Search from a shape on the grid to the best near it, which may have a second lag."""
        fit = fit or self.fit(shape.changes(values), sign)
        seen = {shape: fit}
        for _ in range(8):
            lag, delay, second = shape
            near = [Shape(lag * 1.3 or 0.6, delay, second), Shape(lag / 1.3, delay, second)]
            near += [Shape(lag, delay + 1, second / 2), Shape(lag, delay, second * 1.5 or 0.6)]
            near += [Shape(lag, max(delay - 1, self._delays[0]), second + more) for more in (0, 1)]
            near += [Shape(lag, delay + 1, second), Shape(lag, delay, second / 1.5)]
            for other in (other for other in near if other not in seen):
                seen[other] = self.fit(other.changes(values), sign, fit.gain)
            best = max(seen, key=lambda tried: seen[tried].likelihood)
            if seen[best].likelihood < fit.likelihood + 0.3:
                break
            shape, fit = best, seen[best]
        return shape, fit

    def usual_noises(self) -> list[Array | float]:
        """Noise models to start from: that of the measurement alone, and two that drift."""
        return [self.fit(np.zeros(len(self.changes))).noise, 0.5, 0.93]


def _solved(products: Array, cross: Array) -> Array:
    ridge = 1e-9 * np.diag(products) + 1e-300
    return np.asarray(np.linalg.solve(products + np.diag(ridge), cross))
