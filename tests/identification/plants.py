"""Plants whose truth is known, simulated with SciPy and not with the code under test."""

import numpy as np
from scipy import signal

from identification import Record

# Gustavsson's model 1B.
A, B, C, NOISE_SD = [1, -1.208, 0.234], [0, 0.104, -0.806], [1, -0.624, 0.111], 12.49
GAIN = -27.0


def prbs(count):
    return np.resize(100.0 * signal.max_len_seq(6)[0] - 50, count)


def signals_1b(seed, count=315):
    u, noise = prbs(count), NOISE_SD * np.random.default_rng(seed).standard_normal(count)
    return u, signal.lfilter(B, A, u) + signal.lfilter(C, A, noise)


def record_1b(seed, count=315):
    return siso(*signals_1b(seed, count), dt=96)


def siso(u, y, dt=1, **more):
    return Record(dt, {"u": u}, {"y": y}, **more)


def switching(random, count, hold):
    return (-1.0) ** np.cumsum(random.random(count) < 1 / hold)


def coloured(random, count, pole, size):
    noise = signal.lfilter([1], [1, -pole], random.standard_normal(count))
    return size * np.sqrt(1 - pole**2) * noise


def lag(u, gain, samples, nk=1):
    pole = np.exp(-1 / samples)
    return signal.lfilter([0] * nk + [gain * (1 - pole)], [1, -pole], u)


def continuous(numerator, denominator, u, dt, delay_s=0.0, finer=10):
    """Respond to a held input; the delay must be a whole number of tenths of a sample."""
    held = np.pad(np.repeat(u, finer), (round(delay_s / dt * finer), 0))[: len(u) * finer]
    b, a, _ = signal.cont2discrete((numerator, denominator), dt / finer)
    return signal.lfilter(b[0], a, held)[::finer]


def only(document):
    """Return the one output and the one channel of a model document."""
    (output,), (channel,) = document["outputs"], document["channels"]
    return output, channel


def covers(channel, gain):
    return channel["gain"]["low"] <= gain <= channel["gain"]["high"]


def first_order(count=300, hold=10, pole=0.8, noise=0.05, seed=0):
    """A gain of 2, on a level of 50."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.choice([-1.0, 1.0], count // hold), hold)
    return u, 50 + signal.lfilter([0, 2 * (1 - pole)], [1, -pole], u) + rng.normal(0, noise, count)


def noisy(u, gain, samples, noise=0.02, seed=0):
    return lag(u, gain, samples) + noise * np.random.default_rng(seed).standard_normal(len(u))
