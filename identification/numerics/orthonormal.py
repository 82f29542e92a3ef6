"""An output-error model with common poles, in an orthonormal basis (Takenaka-Malmquist).

    y = Σᵢ q^(−dᵢ) (Σₖ cᵢₖ Bₖ(q)) uᵢ + transients + error

The first Bₖ are plain delays, and each pole adds one more. So the model assumes no shape, and may
ring. It is linear in the c, and the poles are found by variable projection (Golub and Pereyra),
from a Ho-Kalman realisation of a long ARX fit. See Heuberger, Van den Hof and Wahlberg, *Modelling
and Identification with Rational Orthogonal Basis Functions* (2005). Like any output-error fit, it
is biased by feedback.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import hankel

from bumptest_common.arrays import Array
from identification.numerics.filters import divide, from_roots, multiply
from identification.numerics.products import solve

DELAYS = 3
"""The basis begins with the input itself, and so many delayed copies in all."""
_ARX_ORDER, _PULSES = 20, 60


class Poles(NamedTuple):
    """Sections of second order, and one of first if the order is odd.

    `angles` are the sections' reflection coefficients, as their inverse hyperbolic tangents, so
    that any values are stable. No pole lies beyond `radius`.
    """

    angles: Array
    radius: float

    @classmethod
    def near(cls, roots: np.ndarray, radius: float) -> "Poles":
        roots = roots / np.maximum(np.abs(roots) / 0.9999, radius)
        real = np.sort(roots[roots.imag == 0].real)
        pairs = [(root, root.conjugate()) for root in roots[roots.imag > 0]]
        pairs += zip(real[: len(real) // 2], real[::-1], strict=False)
        sections = [from_roots(np.array(pair)) for pair in pairs]
        reflections = [k for _, first, last in sections for k in (first / (1 + last), last)]
        reflections += [-real[len(real) // 2]] * (len(real) % 2) if len(real) else []
        return cls(np.arctanh(reflections), radius)

    def sections(self) -> Iterator[Array]:
        reflections = np.tanh(self.angles.clip(-6, 6))
        for first in range(0, len(reflections), 2):
            k, *last = reflections[first : first + 2]
            section = np.array([1, k * (1 + last[0]), last[0]] if last else [1, k])
            yield section * self.radius ** np.arange(len(section))

    @property
    def slowest(self) -> float:
        """The least distance of a pole from 1, which is about its rate or its frequency."""
        return min(float(np.abs(1 - np.roots(section)).min()) for section in self.sections())

    def filtered(self, signals: Array) -> Array:
        """Return (basis function, signal, time), from rest."""
        rows = []
        for _ in range(DELAYS):
            rows.append(signals)
            signals = _times(np.array([0.0, 1.0]), signals)
        for section in self.sections():
            passed = divide(section, signals)
            rows += [_times(top, passed) for top in _numerators(section)]
            signals = _times(section[::-1], passed)
        return np.array(rows)

    def fraction(self, coefficients: Array) -> tuple[Array, Array]:
        """Return the numerator and the denominator in q⁻¹ of a mix of the basis functions."""
        bottom = np.ones(1)
        for section in self.sections():
            bottom = np.convolve(bottom, section)
        pulses = coefficients @ self.filtered(np.eye(1, len(coefficients)))[:, 0]
        return multiply(bottom, pulses), bottom


def _times(polynomial: Array, signals: Array) -> Array:
    product = polynomial[0] * signals
    for lag, coefficient in enumerate(polynomial[1:], 1):
        product[:, lag:] += coefficient * signals[:, :-lag]
    return product


def _numerators(section: Array) -> list[Array]:
    if len(section) == 2:
        return [np.array([math.sqrt(1 - section[1] ** 2)])]
    _, first, last = section
    return [math.sqrt((1 - last) * (1 + s * first + last) / 2) * np.array([1, -s]) for s in (1, -1)]


def realised_poles(inputs: Array, y: Array, orders: Sequence[int]) -> list[np.ndarray]:
    """Return poles of each order, from the pulse responses of a long ARX model. `y` has no gap."""
    order = min(_ARX_ORDER, len(y) // (8 * (len(inputs) + 1)))
    lagged = [y[order - k : len(y) - k] for k in range(1, order + 1)]
    lagged += [u[order - k : len(y) - k] for u in inputs for k in range(order + 1)]
    rows = np.array([*lagged, np.ones(len(y) - order)])
    fitted = solve(rows @ rows.T, rows @ y[order:], 1e-9)
    roots = np.roots(np.append(1.0, -fitted[:order]))
    bottom = from_roots(np.where(np.abs(roots) > 1, 1 / roots.conj(), roots))
    tops = np.pad(fitted[order:-1].reshape(len(inputs), -1), ((0, 0), (0, 2 * _PULSES)))
    pulses = divide(bottom, tops)[:, 1 : 2 * _PULSES]
    observability = np.linalg.svd(
        np.hstack([hankel(each[:_PULSES], each[_PULSES - 1 :]) for each in pulses]),
        full_matrices=False,
    )[0]
    shifts = (np.linalg.lstsq(observability[:-1, :n], observability[1:, :n])[0] for n in orders)
    return [np.linalg.eigvals(shift) + 0j for shift in shifts]
