"""Fast fits of a lag and a dead time with a free noise model, to compare many inputs at once.

The model is Δy = K G(q) Δu + n. The noise n is predicted from its own past, at several time
scales. That keeps the fit consistent in closed loop, and lets a load explain what it can.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from bumptest_common.arrays import Array

LAGS = (0.0, 1.5, 4.0, 10.0, 25.0, 70.0, math.inf)
"""In rows. The last is an integrator."""
DELAYS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 19, 24)
_OWN_LAGS = 4
_POLES = (0.6, 0.8, 0.9, 0.96)
_HARMONICS = (1, 3, 5)
_SETTLING_ROWS = 12
_HEAD_START = 0.08
"""A free linear model gains up to about this much log likelihood a row without being the plant:
OP tells it of the scans that were not logged."""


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

    def response(self, shift: np.ndarray) -> np.ndarray:
        """Return the frequency response at q⁻¹ = `shift`, at a gain of 1."""
        response = shift**self.delay
        for lag in filter(None, (self.lag, self.second_lag)):
            pole = math.exp(-1 / lag)
            response = response * ((1 - pole) or 1.0) / (1 - pole * shift)
        return np.asarray(response)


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
    """Fits to one measurement. With a `period`, in rows, the noise may repeat in any shape."""

    def __init__(self, pv: Array, period: float | None = None) -> None:
        self._period = period or 0.0
        self.changes = np.diff(pv, prepend=pv[0])
        self._own = self.terms(self.changes)
        self.count = self._own.shape[1]
        self._floor = 1e-7 * float(self._own[0] @ self._own[0]) + 1e-300

    def terms(self, changes: Array) -> Array:
        """Return the signal, and then what the noise model may know of its past."""
        past = _delayed(changes, 1)
        rows = [_delayed(changes, lag) for lag in range(_OWN_LAGS + 1)]
        rows += [lfilter([1 - pole], [1, -pole], past) for pole in _POLES]
        for harmonic in (own for own in _HARMONICS if 2 * own < self._period):
            pole = np.exp((2j * np.pi * harmonic - 1) / self._period)
            ringing = lfilter([1 - abs(pole)], [1, -pole], past)
            rows += [ringing.real, ringing.imag]
        kept = np.array(rows)[:, _SETTLING_ROWS:]
        return np.asarray(kept - kept.mean(axis=1, keepdims=True))

    def fit(self, changes: Array, sign: int = 0, gain: float = 0.0) -> Fit:
        """Fit the gain, starting from `gain`, and the noise model in turn. `sign` binds it."""
        theirs = self.terms(changes)
        yy, xy, xx = self._own @ self._own.T, theirs @ self._own.T, theirs @ theirs.T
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

    def free_likelihood(self, values: Array) -> float:
        """Return the log likelihood of a linear answer of any shape, an unstable one too.

        Less its head start, so that it is above a fit's only if the plant has another shape.
        """
        known = np.vstack([self._own[1:], self.terms(np.diff(values, prepend=values[0]))[1:]])
        errors = self._own[0] - _solved(known @ known.T, known @ self._own[0]) @ known
        loss = errors @ errors + self._floor
        return -self.count * (math.log(loss / self.count) / 2 + _HEAD_START)

    def screen(
        self, inputs: Array, noise: Array | float, sign: int, most: int
    ) -> list[tuple[int, Shape, float]]:
        """Return the best rows of `inputs`, with a shape and a gain, under a fixed noise model.

        That is a fit's `noise`, or else the θ of a random walk seen through white noise.
        """
        pulse = np.zeros(len(self.changes) + _SETTLING_ROWS + 1)
        if isinstance(noise, float):
            whitening = noise ** np.arange(len(self.changes))
        else:
            pulse[_SETTLING_ROWS + 1] = 1.0
            terms = self.terms(pulse)
            whitening = noise @ (terms - terms[:, :1])[:, 1:]
        size = 2 * len(self.changes)
        spectrum = np.fft.rfft(whitening, size)

        def whitened(values: Array) -> Array:
            return np.fft.irfft(np.fft.rfft(values, size) * spectrum, size)[..., : size // 2]

        target = whitened(self.changes)
        target[:_SETTLING_ROWS] = 0.0
        target[_SETTLING_ROWS:] -= target[_SETTLING_ROWS:].mean()
        ahead = np.array(
            [np.append(target[rows:], np.zeros(rows))[: len(target)] for rows in DELAYS]
        )
        moves = whitened(np.diff(inputs, prepend=inputs[:, :1]))
        gains, scores = [], []
        for lag in LAGS:
            own = np.cumsum(moves, axis=1) if lag == math.inf else _lagged(moves, lag)
            own = own - own.mean(axis=1, keepdims=True)
            cross, reach = own @ ahead.T, np.einsum("ij,ij->i", own, own)[:, None] + 1e-300
            gains.append(cross / reach)
            scores.append(np.where(cross * sign >= 0, cross**2 / reach, 0.0))
        best = np.argsort(-np.ravel(scores), kind="stable")[:most]
        return [
            (int(row), Shape(LAGS[lag], DELAYS[delay]), float(gains[lag][row, delay]))
            for lag, row, delay in zip(*np.unravel_index(best, np.shape(scores)), strict=True)
        ]

    def best(self, inputs: Array, sign: int, noises: list[Array | float]) -> tuple[int, Shape, Fit]:
        """Return the row of `inputs` that explains the measurement best, and how."""
        tried = {
            (row, shape): gain
            for noise in noises
            for row, shape, gain in self.screen(inputs, noise, sign, 8)
        }
        fits = [
            (row, shape, self.fit(shape.changes(inputs[row]), sign, gain))
            for (row, shape), gain in tried.items()
        ]
        return max(fits, key=lambda each: each[2].likelihood)

    def polished(
        self, values: Array, shape: Shape, fit: Fit | None, sign: int
    ) -> tuple[Shape, Fit]:
        """Climb from a shape on the grid to the best near it, which may have a second lag."""
        fit = fit or self.fit(shape.changes(values), sign)
        seen = {shape: fit}
        for _ in range(8):
            lag, delay, second = shape
            near = [Shape(lag * 1.3 or 0.6, delay, second), Shape(lag / 1.3, delay, second)]
            near += [Shape(lag, delay + 1, second / 2), Shape(lag, delay, second * 1.5 or 0.6)]
            near += [Shape(lag, max(delay - 1, 1), second + more) for more in (0, 1)]
            near += [Shape(lag, delay + 1, second), Shape(lag, delay, second / 1.5)]
            for own in (own for own in near if own not in seen):
                seen[own] = self.fit(own.changes(values), sign, fit.gain)
            best = max(seen, key=lambda own: seen[own].likelihood)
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
