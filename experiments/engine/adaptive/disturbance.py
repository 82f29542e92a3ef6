"""The disturbance spectrum that the next moves will be seen through, and its covariance.

A stored noise model has the spectrum λ² |C / (A D)|² (Ljung, System Identification, 1999). The
cosine transform U nearly diagonalises a stationary covariance, so that of the cell means is taken
as Uᵀ diag(spectrum / cell size) U.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.fft import dct

from bumptest_common.arrays import Array
from experiments.engine.adaptive.cells import Cells
from identification import Record
from identification.bayes.noise import Noise
from identification.bayes.observed import Observed
from identification.data.segments import series_of
from identification.model.schema import ModelOutput

Spectrum = Callable[[Array], Array]
"""The power at frequencies in radians a sample. White noise has its variance."""

_FEWEST_CYCLES = 4
"""A fit absorbs a load of fewer cycles than this in the record, so the residuals cannot rule one
out, and the estimator allows for it. Below that frequency a random walk is assumed."""
_FREE = 1000.0
"""The prior size of an offset or a drift, in standard deviations of the slowest disturbance."""


def spectrum_of(errors: Array, least: float) -> Spectrum:
    """Return the likeliest spectrum of errors without gaps, with white noise of `least` added."""
    record = Record(1.0, {"time": np.arange(len(errors))}, {"errors": errors})
    series = series_of(record, "errors", fitting=False)
    observed = Observed(series, floor=(least / series.y_scale) ** 2)
    noise, seen = Noise(observed), observed.frequencies
    point, variance = noise.alone(observed.powers(observed.y), math.log(observed.count))
    logs = np.log(variance * series.y_scale**2 / noise.weights(point))

    def power(frequencies: Array) -> Array:
        return np.exp(np.interp(np.log(frequencies), np.log(seen), logs))

    return power


def stored_spectrum(output: ModelOutput, ratio: float) -> Spectrum:
    """Return that of a model's output, whose sample time was `ratio` times this run's."""
    a, c, d = map(np.array, output.noise_polynomials())

    def power(frequencies: Array) -> Array:
        back = np.exp(-1j * np.minimum(frequencies * ratio, np.pi))
        top, bottom = (np.polyval(polynomial[::-1], back) for polynomial in (c, np.convolve(a, d)))
        return (output.noise_sd * np.abs(top / bottom)) ** 2 * max(ratio, 1.0) + 1e-24

    return power


def wandering(seen: Spectrum, samples: int) -> Spectrum:
    """Add the slow load that a fit to so many samples may have hidden."""
    lowest = 2 * np.pi * _FEWEST_CYCLES / samples
    level = seen(np.array([lowest]))[0]
    return larger(seen, lambda frequencies: level * (lowest / frequencies) ** 2)


def larger(first: Spectrum, second: Spectrum) -> Spectrum:
    return lambda frequencies: np.maximum(first(frequencies), second(frequencies))


def decorrelating(errors: Array, least: Array) -> Array:
    """One load moves many outputs, and leaves some of their differences quiet."""
    sizes = np.maximum(errors.std(axis=1), least)
    return np.asarray(np.linalg.eigh(np.atleast_2d(np.cov(errors / sizes[:, None])))[1].T / sizes)


def root_of(cells: Cells, spectrum: Spectrum, ramp: bool) -> Array:
    """Return the lower triangular root of the covariance of a disturbance's cell means."""
    count = cells.count
    frequencies = np.pi * np.arange(count).clip(1) / (count * cells.size)
    sizes = np.sqrt(spectrum(frequencies) / cells.size)
    parts = dct(np.eye(count), norm="ortho", axis=0) * sizes[:, None]
    parts[0] *= _FREE
    if ramp:
        parts = np.vstack([parts, np.linspace(-1, 1, count) * _FREE * sizes[0] / np.sqrt(count)])
    return np.asarray(np.linalg.qr(parts, "r")).T
