"""Where a fit of a shape starts. The likelihood has many peaks, in the dead time above all."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.likelihood import Likelihood, Mode, Structure
from identification.bayes.noise import WHITE
from identification.bayes.shapes import Shape

_CLOUD = 40_000
"""The samples that are simulated to find a start for a shape with a zero."""


def guessed(shape: Shape, modes: Iterable[Mode]) -> Array:
    """Return starting points for a shape, from the dead time and the lags of other fits."""
    points = []
    for mode in modes:
        other = mode.shape
        if shape.tail:
            return np.array(
                [[*mode.point, length] for length in np.log(np.geomspace(*priors.TAIL_LENGTH, 5))]
            )
        lags = other.lags(mode.poles[None])[0]
        if other.integrating and not shape.integrating:
            points.append(shape.guesses(max(mode.point[0], 0) + lags.sum(), shape.record / 5))
        elif shape.integrating and len(lags) + other.integrating > 1:
            # The slowest lag of a plant that settles is standing in for the integrator.
            others = lags.sum() - lags.max(initial=0.0) * (not other.integrating)
            points.append(shape.guesses(max(mode.point[0], 0), others + 0.3))
        else:
            lag = math.exp(mode.point[1]) if len(lags) else 1.0
            points.append(shape.guesses(max(mode.point[0], 0), lag))
        if (shape.name, other.name, other.tail) in (
            ("P3DZ", "P3D", False),
            ("P2DZ", "P2DU", False),
        ):
            points.append(np.clip(mode.point[None], *shape.bounds))
        if shape.name == "P3DZZ" and other.name in ("P2DZ", "P2DU"):
            points.append(
                np.clip([[*mode.point[:3], x] for x in (-3, -1.5, 1.5, 3)], *shape.bounds)
            )
    guesses = np.unique(np.vstack(points), axis=0)
    if shape.powers == 1:
        return guesses
    # A zero trades against the dead time and the lags in too many ways to list.
    count = min(_CLOUD // shape.record, 60)
    centres = np.resize(guesses, (count, guesses.shape[1]))
    spreads = np.append([1 + 0.2 * guesses[:, 0].max(), 0.6], np.ptp(shape.bounds, axis=0)[2:] / 8)
    cloud = centres + spreads * np.random.default_rng(0).standard_normal(centres.shape)
    return np.vstack([guesses, np.clip(cloud, *shape.bounds)])


def scanned(
    likelihood: Likelihood, structure: Structure, left: Array, near: Mode
) -> tuple[float, Array]:
    """Return the best score, and a range of lags at the dead times that suit what is `left`.

    One cross-correlation, by the FFT, tries every dead time.
    """
    observed, shape = likelihood.observed, structure.shape
    assert shape is not None
    low, high = shape.dead_times
    delays = np.arange(max(int(high - low), 1), dtype=np.float64)
    size = next_fast_len(len(observed.rows) + len(delays), real=True)
    key = likelihood.index, shape, structure.rest
    if key not in observed.scanned or likelihood.states is not None:
        bank = _bank(shape, observed.longest)
        signals = likelihood.signals(structure, bank, shape.poles(bank))[:, 0]
        powers = observed.powers(observed.transformed(signals))
        observed.scanned[key] = bank, rfft(signals, size).conj(), powers
    bank, spectra, powers = observed.scanned[key]
    weighted = left * likelihood.noise.precisions(near.noise)
    matches = irfft(rfft(observed.restored(weighted), size) * spectra, size)[:, : len(delays)]
    energies = powers @ likelihood.noise.weights(near.noise)
    scores = matches**2 / (2 * energies[:, None] * float(left @ weighted) / observed.count)
    scores *= likelihood.sign * matches >= 0
    lags = np.exp(bank[:, 1:2]) if bank.shape[1] > 1 else np.zeros((1, 1))
    scores += priors.log_dead_time(delays, lags)
    best = np.argmax(scores, axis=1)
    # The best few by this rough score, and each with no dead time too, are worth an exact one.
    peaks = scores.max(axis=1)
    kept = np.argsort(-peaks)[: max(_CLOUD // (2 * len(observed.rows)), 3)]
    late, soon = bank[kept], bank[kept[best[kept] > 1]]
    late[:, 0] += best[kept] + 0.3
    return float(peaks.max()), np.clip(np.vstack([late, soon]), *shape.bounds)


def _bank(shape: Shape, longest: int) -> Array:
    """Return points of a simple shape over the range of its lag, with the least dead time."""
    times = np.linspace(-1, math.log(longest / 2), 2 + int(math.log(longest)))
    low = shape.dead_times[0]
    points: dict[str, list[tuple[float, ...]]] = {
        "P0ID": [(low,)],
        "P1D": [(low, time) for time in times],
        "P2D": [(low, time + 0.5, 0.22) for time in times[1:]],
        "P2DU": [(low, time - shift, 2 * shift) for time in times[1:-1] for shift in (0.3, 1.0)],
    }
    return np.clip(points[shape.name], *shape.bounds)


def sooner(likelihood: Likelihood, mode: Mode) -> Mode:
    """Return the plain shape with under a third of a fit's dead time that simulates best."""
    shape = replace(
        mode.shape, name="P0ID" if mode.integrating else "P2D", tail=False, pulses=range(0)
    )
    early = mode.structure._replace(shape=replace(shape, dead_times=(0.0, mode.point[0] / 3)))
    white = replace(mode, noise=WHITE)
    points = scanned(likelihood, early, likelihood.observed.y, white)[1]
    _, point, terms = likelihood.best_of(early, points, white)
    return replace(mode, structure=mode.structure._replace(shape=shape), point=point, terms=terms)


def other_dead_times(mode: Mode) -> Array:
    """Return a fit's point at other dead times: a zero passes for a dead time of twice its lead."""
    shape = mode.shape
    tops, _ = shape.polynomials(mode.poles[None])
    lead = mode.terms[1] * tops[0, 1, 1] / mode.terms[0]
    points = np.tile(mode.point, (3, 1))
    points[:, 0] += [1.0, -1.0, -2 * lead if abs(lead) > 0.5 else 2.0]
    return np.clip(points, *shape.bounds)
