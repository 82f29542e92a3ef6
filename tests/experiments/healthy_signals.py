"""Healthy readings of every kind that stands still at times, and noisy ones that then freeze."""

import numpy as np
from scipy.signal import lfilter

from experiments.engine.frozen import FrozenCheck

LENGTH = 1500


def inputs(rng):
    """Steps, a PRBS or random levels, as fast as the readings or slower, with long rests."""
    hold = rng.choice([1, 1, 2, 5, 20, 150])
    count = LENGTH // hold + 1
    levels = rng.choice([-1.0, 1.0], count) if rng.random() < 0.6 else rng.uniform(-1, 1, count)
    u = np.repeat(levels, hold)[:LENGTH]
    u[: rng.choice([0, 12, 200])] = 0
    for start in rng.integers(0, LENGTH, 2):
        u[start : start + rng.choice([30, 400])] = u[start]
    return u


def response(rng, u):
    pole = np.exp(-1 / rng.choice([0.1, 1, 5, 40]))
    ringing = 0.9 * np.exp(1j * rng.uniform(0.1, 0.5))
    b, a = [
        ([1 - pole], [1, -pole]),
        ([1 - pole], [1, -pole]),
        ([-2 * (1 - pole), 3 * (1 - pole)], [1, -pole]),
        ([abs(1 - ringing) ** 2], np.poly([ringing, ringing.conjugate()]).real),
        ([0.05], [1, -1]),
    ][rng.integers(5)]
    delayed = np.concatenate([np.zeros(rng.choice([1, 1, 3, 25])), u])[:LENGTH]
    return rng.uniform(30, 70) + rng.choice([0.3, 2, 10]) * lfilter(b, a, delayed)


def noise(rng):
    kept = rng.choice([0, 0, 0.6, 0.95])
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=LENGTH))


def counts(y, size):
    return np.round(y / size) * size


def analyser(rng, y):
    """Its cycle varies, and now and then it spends a few on calibration."""
    period, y, start = rng.choice([3, 10, 30, 75]), y + 0.2 * noise(rng), 0
    while start < LENGTH:
        end = start + round(period * rng.uniform(0.8, 1.2)) * (1 + 3 * (rng.random() < 0.03))
        y[start:end], start = y[start], end
    return counts(y, rng.choice([1e-6, 0.1]))


def by_exception(rng, y):
    y, band = y + rng.choice([0.01, 0.05, 0.2]) * noise(rng), rng.choice([0.1, 0.5])
    for k in range(1, LENGTH):
        if abs(y[k] - y[k - 1]) < band:
            y[k] = y[k - 1]
    return y


KINDS = {
    "noisy": lambda rng, y: counts(y + 0.2 * noise(rng), rng.choice([1e-6, 0.01, 0.1])),
    "coarse": lambda rng, y: counts(y + rng.uniform(0.02, 0.7) * 0.5 * noise(rng), 0.5),
    "analyser": analyser,
    "deadband": by_exception,
    "noise-free": lambda rng, y: [y, y.astype(np.float32), counts(y, 0.1)][rng.integers(3)],
    "cut-off": lambda rng, y: np.clip(50 + 30 * (y - np.median(y)) + noise(rng), 0, 100),
}


def first_alarm(y, u=None, guards=False):
    """Return the first reading that is called frozen, or None."""
    moves = np.zeros(len(y), int) if u is None else np.cumsum(np.diff(u, prepend=0) != 0)
    check = FrozenCheck(guards=guards)
    for k, (value, moved) in enumerate(zip(y.tolist(), moves.tolist(), strict=True)):
        if value == value and check.frozen_for(value, float(k), moved):
            return k
    return None


def healthy(seed):
    """Return a healthy signal's kind, and its first alarm."""
    rng, kind = np.random.default_rng(seed), list(KINDS)[seed % len(KINDS)]
    u = inputs(rng)
    return kind, first_alarm(KINDS[kind](rng, response(rng, u)), u)


def frozen(seed):
    """Return how many readings it took to see a noisy signal freeze, or None if it never was."""
    rng = np.random.default_rng(seed)
    u, at = inputs(rng), rng.integers(40, LENGTH - 500)
    y = KINDS["noisy"](rng, response(rng, u))
    y[at:] = y[at]
    return (alarm := first_alarm(y, u)) and alarm - at
