"""Linear filters P(q) x and x / P(q), on signals that are zero before they start.

A polynomial is in q⁻¹, lowest power first. The test of its roots is Schur and Cohn's, and the fit
of an autoregression is Burg's (1975).
"""

import numpy as np
from scipy.linalg.lapack import dtbtrs, ztbtrs

from bumptest_common.arrays import Array

ONE = np.ones(1)
ONE.flags.writeable = False

# Dividing by a polynomial is solving a banded triangular system. LAPACK does that about as fast
# as scipy.signal, which takes a second to import and so pays off only on long signals.
_LONG = 60_000
_DIED_OUT = 1e-11


def multiply(polynomial: Array, signal: Array) -> Array:
    """Return P(q) x."""
    if len(polynomial) == 1:
        return signal if polynomial[0] == 1 else polynomial[0] * signal
    return np.correlate(signal, polynomial[::-1], "full")[: len(signal)]


def divide(monic: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """Return x / P(q) along the last axis."""
    if len(monic) == 1:
        return signals
    length = signals.shape[-1]
    if length > _LONG:
        from scipy.signal import lfilter

        return lfilter(ONE, monic, signals)
    solve = ztbtrs if monic.dtype.kind == "c" else dtbtrs
    return solve(monic[None].repeat(length, 0).T, signals.T, "L", "N", "U")[0].T


def impulse_response(monic: Array, longest: int) -> Array:
    """Return the response of 1 / P(q), cut off where it has died out."""
    length = min(longest, 400)
    while True:
        pulse = np.zeros(length)
        pulse[0] = 1.0
        response = divide(monic, pulse)
        if length == longest or np.abs(response[-2 * len(monic) :]).max() < _DIED_OUT:
            return response
        length = min(longest, 4 * length)


def is_within(monic: Array, radius: float = 1.0) -> bool:
    """Say whether every root lies inside the circle, by the Schur-Cohn recursion."""
    values = [value / radius**power for power, value in enumerate(monic.tolist())]
    while len(values) > 1:
        last = values[-1]
        if not abs(last) < 1:
            return False
        scale = 1 - last * last
        values = [(a - last * b) / scale for a, b in zip(values[:-1], values[:0:-1], strict=True)]
    return True


def pulled_within(monic: Array, radius: float) -> Array:
    """Mirror the roots outside the unit circle, which keeps the spectrum, and cap their size."""
    if is_within(monic, radius):
        return monic
    roots = np.roots(monic)
    sizes = np.maximum(np.abs(roots), 1e-300)
    return from_roots(roots * np.minimum(np.minimum(sizes, 1 / sizes), radius) / sizes)


def from_roots(roots: np.ndarray) -> Array:
    """Return the monic polynomial; a complex root that lost its partner counts as real."""
    return np.atleast_1d(np.poly(roots).real)


def resized(monic: Array, order: int) -> Array:
    """Pad with zeros, or drop the smallest roots."""
    if order >= len(monic) - 1:
        return np.concatenate([monic, np.zeros(order + 1 - len(monic))])
    roots = np.roots(monic)
    return from_roots(roots[np.argsort(-np.abs(roots))[:order]])


def cross_products(first: Array, second: Array, lags: int) -> Array:
    """Return Σ first(t) second(t − k) for k from 0 to `lags`."""
    length = len(first)
    if lags < 64:
        return np.array([first[k:] @ second[: max(length - k, 0)] for k in range(lags + 1)])
    size = 1 << (length + lags).bit_length()
    return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size).conj())[: lags + 1]


def autoregression(signal: Array, most: int) -> tuple[Array, float]:
    """Fit D(q) x = e by Burg's method, which is always stable. Returns D and the variance of e.

    The order, up to `most`, is the one with the lowest AIC.
    """
    count = len(signal)
    forward, backward = signal[1:], signal[:-1]
    monic, variance = ONE, float(signal @ signal) / count + 1e-300
    best = (count * np.log(variance), monic, variance)
    for order in range(1, min(most, count // 4) + 1):
        energy = forward @ forward + backward @ backward + 1e-300
        reflection = float(np.clip(-2 * (forward @ backward) / energy, -0.99999, 0.99999))
        forward, backward = (
            (forward + reflection * backward)[1:],
            (backward + reflection * forward)[:-1],
        )
        monic = np.append(monic, 0.0)
        monic = monic + reflection * monic[::-1]
        variance *= 1 - reflection**2
        if (score := count * np.log(variance) + 2 * order) < best[0]:
            best = (score, monic, variance)
    return best[1], best[2]
