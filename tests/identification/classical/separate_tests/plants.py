"""Responses from SciPy's simulator, which shares nothing with the code under test."""

import numpy as np
from scipy.signal import lsim

from identification import Record, identify
from identification.classical.separate_tests.convolution import Chain, knots

TANK_POLES = [-0.0117, -0.045, -0.05833]
TANK_ZERO = -0.0329
GAIN = 2.0
TARGET = 1e-3
"""What exact data must give."""

# The linearised twin, from its oil and coolant flows to its wall temperature.
_EXCHANGE = [[-0.05871, 0.006883, 0], [0.006927, -0.02725, 0.010164], [0, 0.02685, -0.03342]]
TWIN_POLES = np.sort(np.linalg.eigvals(_EXCHANGE))
TWIN_ZEROS = [-0.03342, -0.05871]
TWIN_GAINS = np.linalg.solve(_EXCHANGE, [[-10.433, 0], [0, 0], [0, 74.05]])[1]


def step(t):
    return 1 + 0 * t


def ramp(t):
    return t / 200


def sine(rad_per_s):
    return lambda t: np.sin(rad_per_s * t)


def pulse(t):
    return 1.0 * ((t >= 40) & (t < 60))


def transfer(zeros, poles):
    top, bottom = np.atleast_1d(np.poly(zeros)), np.poly(poles).real
    return top * GAIN * bottom[-1] / top[-1], bottom


def response(zeros, poles, shape, count=200, dt=2.0, held=True, delay_s=0.0, finer=1):
    """Return u and y. A delay is a whole number of the `finer` steps."""
    times, fine = dt * np.arange(count), dt / finer * np.arange(count * finer)
    u = np.repeat(shape(times), finer) if held else shape(fine)
    y = lsim(transfer(zeros, poles), u, fine, interp=not held)[1]
    return shape(times), np.pad(y, (round(delay_s * finer / dt), 0))[: len(fine) : finer]


def records(zeros, poles, shapes, noise=0.0, seed=0, dt=2.0, **how):
    rng, found = np.random.default_rng(seed), []
    for name, shape in shapes.items():
        u, y = response(zeros, poles, shape, dt=dt, **how)
        found.append(
            Record(dt, {"u": u}, {"y": y + noise * rng.standard_normal(len(y))}, name=name)
        )
    return found


def fitted(tests, method="zeros", **options):
    """Return the document and its first channel."""
    document = identify(tests, method, **options).to_dict()
    return document, document["channels"][0]


def roots(pairs):
    return np.sort_complex([complex(*pair) for pair in pairs])


def said(document, *words):
    return any(all(word in warning for word in words) for warning in document["warnings"])


def filtered(poles, u, dt, count, times_s, between="held"):
    """Return the G₀ to G_{count−1} of the code under test, at any times."""
    chain = Chain(poles, dt)
    states, rows = chain.states(*knots(u, between)), (times_s // dt).astype(int).clip(0, len(u) - 1)
    each = zip(rows, times_s, strict=True)
    return np.transpose([chain.read(states, count, row * dt - t)[:, row] for row, t in each])
