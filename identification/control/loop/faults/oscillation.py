"""Whether a signal oscillates: the regularity of its autocorrelation's zero crossings."""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct, irfft, rfft

from bumptest_common.arrays import Array

_FEWEST_CYCLES = 4
_CROSSINGS = 5
_LEAST_CORRELATION = 0.3
"""Of the signal with itself a period later. A well-damped loop's noise stays below this."""
_LEAST_SHARE = 0.3


class Cycle(NamedTuple):
    period: float
    """In rows."""
    amplitude: float


def find_cycle(error: Array) -> Cycle | None:
    """Return the oscillation that makes up much of the control error, if there is one.

    Drift and noise hide zero crossings, so the signal is first cut down to the band around its
    strongest period. That band is wide, since a narrow one would make any noise look regular.
    """
    count = len(error)
    if count < 10 * _FEWEST_CYCLES or not np.ptp(error) > 0:
        return None
    terms = dct(error - error.mean(), norm="ortho")
    # Term i of a cosine transform makes i / 2 cycles.
    energy, index = np.cumsum(terms**2), np.arange(2 * _FEWEST_CYCLES, count)
    near = energy[np.minimum(index * 5 // 4, count - 1)] - energy[index * 4 // 5 - 1]
    # White noise alone would put the most into the widest band.
    floor = np.median(terms[count // 2 :] ** 2) / 0.455
    strongest = int(
        index[np.argmax(near - floor * (np.minimum(index * 5 / 4, count) - index * 0.8))]
    )
    terms[: strongest // 3] = terms[3 * strongest :] = 0.0
    band = idct(terms, norm="ortho")
    correlation = irfft(np.abs(rfft(band, 2 * count)) ** 2)[: count * 2 // 3]
    correlation /= correlation[0] * (1 - np.arange(len(correlation)) / count)
    rows = np.flatnonzero(np.diff(correlation > 0))[:_CROSSINGS]
    if len(rows) < _CROSSINGS:
        return None
    crossings = rows + correlation[rows] / (correlation[rows] - correlation[rows + 1])
    halves = np.diff(crossings)
    repeats = correlation[rows[1] + 1 : rows[2] + 1].max()
    share = band.var() / error.var()
    regular = 3 * halves.std() < halves.mean() and _lasts(band, 2 * halves.mean())
    # Over a few cycles, noise can repeat itself by chance.
    least = max(_LEAST_CORRELATION, 1.7 * np.sqrt(2 * halves.mean() / count))
    if not (regular and repeats > least and share > _LEAST_SHARE):
        return None
    spectrum = np.abs(rfft(band * np.hanning(count), 8 * count))
    cycles = np.arange(len(spectrum)) / (8 * count)
    weights = spectrum**4 * (np.abs(cycles * 2 * halves.mean() - 1) < 0.25)
    return Cycle(float(weights.sum() / (weights @ cycles)), float(np.sqrt(2) * band.std()))


def _lasts(band: Array, period: float) -> bool:
    """Say whether it goes on for several cycles, unlike the ringing after one upset."""
    power = band**2
    return bool(power.sum() ** 2 / (power @ power) * 1.5 > (_FEWEST_CYCLES - 1) * period)
