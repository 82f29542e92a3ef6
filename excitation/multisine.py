"""Multisines: which harmonics each input gets, and phases that keep the peak low."""

import math
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from excitation.signals import Multisine, Signal, Sine
from excitation.timing import Timing

MAX_HARMONICS = 2000
_DEFAULT_HARMONICS = 20
_ITERATIONS = 400


def share_harmonics(
    signals: Mapping[str, Signal], timings: Mapping[str, Timing]
) -> dict[str, list[int]]:
    """Deal out the frequencies so that no two inputs share one. A plain sine keeps its own."""
    wanted: dict[Fraction, dict[str, int]] = defaultdict(dict)
    shares: dict[str, list[int]] = {}
    for name, signal in signals.items():
        if isinstance(signal, Multisine):
            timing = timings[name]
            holds = timing.holds // signal.periods
            shares[name] = []
            for harmonic in range(1, _highest_harmonic(name, signal, holds) + 1):
                wanted[Fraction(harmonic, holds * timing.hold_ticks)][name] = harmonic
    taken = [
        timings[name].hold_s / timings[name].hold_ticks / signal.period
        for name, signal in signals.items()
        if isinstance(signal, Sine)
    ]
    for per_tick in sorted(wanted):
        if not any(math.isclose(per_tick, other) for other in taken):
            name = min(wanted[per_tick], key=lambda rival: len(shares[rival]))
            shares[name].append(wanted[per_tick][name])
    for name, harmonics in shares.items():
        if not harmonics:
            raise InputError(
                f"excite.{name}: no harmonic is left for this multisine; "
                "lengthen period or shorten shortest_period"
            )
    return shares


def _highest_harmonic(name: str, signal: Multisine, holds: int) -> int:
    if signal.shortest_period is None:
        return min(_DEFAULT_HARMONICS, holds // 4)
    highest = math.floor(signal.period / signal.shortest_period + 1e-9)
    if highest > MAX_HARMONICS:
        raise InputError(
            f"excite.{name}: {highest:,} harmonics are more than the limit of {MAX_HARMONICS:,}; "
            "lengthen shortest_period"
        )
    return highest


def multisine(harmonics: list[int], samples: int) -> Array:
    """Return one period with equal power at `harmonics`, scaled to a peak of 1.

    The phases start as Schroeder's, −π k (k + 1) / K for line k of K. Each pass then clips the
    peaks, keeps the phases of the clipped wave, and restores the amplitudes.
    """
    # With 32 points to its fastest cycle, a wave's peak lies within 0.5 % of the grid's.
    grid = min(samples, 32 * 2 ** math.ceil(math.log2(harmonics[-1])))
    k = np.arange(len(harmonics))
    phases = best = -np.pi * k * (k + 1) / len(harmonics)
    lowest = math.inf
    for clip in np.linspace(0.6, 0.95, _ITERATIONS):
        wave = _synthesise(harmonics, phases, grid)
        peak = np.abs(wave).max()
        if peak < lowest:
            best, lowest = phases, peak
        phases = np.angle(np.fft.rfft(wave.clip(-clip * peak, clip * peak))[harmonics])
    wave = _synthesise(harmonics, best, samples)
    return wave / np.abs(wave).max()


def _synthesise(harmonics: list[int], phases: Array, samples: int) -> Array:
    spectrum = np.zeros(samples // 2 + 1, dtype=complex)
    spectrum[harmonics] = np.exp(1j * phases)
    return np.fft.irfft(spectrum, samples)
