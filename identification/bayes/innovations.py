"""The fitted noise as C/D, for a one-step predictor.

Its spectrum is a ratio of quadratics in ν² = 2 − q − q⁻¹, so spectral factorisation gives C and D
of second order. An autoregression of what they leave stands for the ripple.
"""

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes.likelihood import Mode
from identification.bayes.noise import FORM
from identification.bayes.observed import Observed
from identification.numerics.filters import (
    autoregression,
    divide,
    from_roots,
    multiply,
    pulled_within,
)
from identification.numerics.structure import C_RADIUS

_RIPPLE_ORDER = 8


def noise_model(observed: Observed, mode: Mode) -> tuple[dict[str, Array], Array]:
    """Return C and D, and the one-step prediction errors on the series' rows."""
    size, memory, lag = np.exp(mode.noise[:FORM].clip(-30, 30))
    below = np.array([-(memory**-2), -(lag**-2)], dtype=complex)
    above = np.roots([1, -below.sum().real, below.prod().real + size / lag**2]).astype(complex)
    c, d = pulled_within(_stable_factor(above), C_RADIUS), _stable_factor(below)
    left, pieces = observed.restored(mode.residuals), []
    for kept in observed.kept:
        # The filter's own start and a constant are no part of the errors.
        pulses = np.eye(min(2, len(kept) // 4), len(kept))
        starts = divide(c, np.vstack([pulses, multiply(d, np.ones(len(kept)))]))
        whitened = divide(c, multiply(d, left[kept]))
        pieces.append(whitened - np.linalg.lstsq(starts.T, whitened)[0] @ starts)
    ripple, _ = autoregression(np.concatenate(pieces), _RIPPLE_ORDER)
    errors = np.full(observed.series.length, np.nan)
    for kept, piece in zip(observed.kept, pieces, strict=True):
        errors[observed.rows[kept]] = multiply(ripple, piece)
    return {"C": c, "D": np.convolve(d, ripple)}, errors


def _stable_factor(squares: np.ndarray) -> Array:
    """Each root in ν² gives one in q⁻¹."""
    half, root = 1 - squares / 2, np.sqrt(squares**2 / 4 - squares)
    outer = np.where(np.abs(half + root) > np.abs(half - root), half + root, half - root)
    return from_roots(1 / outer)
