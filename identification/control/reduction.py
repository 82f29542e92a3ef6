"""Any channel as one or two lags and a dead time, which is what tuning rules are written for.

    G(s) ≈ k e^(−θs) / ((τ₁s + 1)(τ₂s + 1))

Real lags take the half rule of Skogestad (Journal of Process Control 13, 2003). Anything else is
fitted to its frequency response near the crossover, by least squares.
"""

import math

import numpy as np
from scipy.optimize import least_squares

from bumptest_common.arrays import Array
from identification.control.results import Reduced
from identification.model.channel import Channel

_FITTED_TO_DEGREES = {1: 150.0, 2: 180.0}
"""The phase lag up to which a fit must hold: a little past where a PI or PID loop crosses over."""


def reduced(channel: Channel, lags: int, interval_s: float) -> Reduced:
    """Reduce a stable channel to 1 or 2 `lags`, of which an integrator is one.

    The half rule needs real lags, and zeros that give an inverse response or none. A discrete
    model's zeros are mostly an artefact of sampling, so it is fitted, as is anything else.
    """
    real = np.abs(channel.poles.imag) <= 0.01 * np.abs(channel.poles)
    inverse = (channel.zeros.imag == 0) & (channel.zeros.real > 0)
    if channel.domain == "s" and real.all() and inverse.all():
        return _half_rule(channel, lags, interval_s)
    return _fitted(channel, lags, interval_s)


def _half_rule(channel: Channel, lags: int, interval_s: float) -> Reduced:
    """Share the largest lag that is dropped between the dead time and the smallest lag kept."""
    each = [math.inf] * channel.integrating + channel.time_constants_s + [0.0] * 3
    kept, (shared, *dropped) = each[:lags], each[lags:]
    kept[-1] += shared / 2
    inverse = float(np.sum(1 / channel.zeros.real))
    dead_time_s = channel.dead_time_s + shared / 2 + sum(dropped) + inverse + interval_s / 2
    return _ordered(channel, kept, dead_time_s, "half rule")


def _fitted(channel: Channel, lags: int, interval_s: float) -> Reduced:
    """Keep the gain, and match the frequency response where the loop will cross over."""
    # A discrete model's phase holds the half sample of its own interval already.
    late_s = (interval_s - channel.dt * (channel.domain == "z")) / 2
    highest = 1 / interval_s if interval_s else 1e4 / channel.horizon_s
    at = np.geomspace(min(0.01 / channel.horizon_s, highest / 100), highest, 600)
    shape = channel.at_frequencies(at, delayed=False) / channel.gain
    shape = shape * (1j * at) ** channel.integrating + 1e-300
    phase = np.unwrap(np.angle(shape)) - at * (channel.dead_time_s + late_s)
    past = np.degrees(-phase) + 90 * channel.integrating > _FITTED_TO_DEGREES[lags]
    top = at[np.argmax(past)] if past.any() else highest
    near = (at <= top) & (at >= top / 10)
    x, size, phase = at[near] / top, np.log(np.abs(shape[near])), phase[near]

    def misses(terms: Array) -> Array:
        logarithm = -np.log1p(1j * np.outer(x, terms[1:])).sum(axis=1) - 1j * x * terms[0]
        return np.concatenate([logarithm.real - size, logarithm.imag - phase])

    free = lags - channel.integrating
    least = top * interval_s / 2
    slowest = max(math.exp(-size[-1]), 0.5)
    start = [least + 0.5, *([0.5] if channel.integrating else [slowest, 0.3])[:free]]
    fit = least_squares(misses, start, bounds=([least] + [0.0] * free, np.inf), x_scale=start)
    dead_time_s, *lags_s = (fit.x / top).tolist()
    return _ordered(
        channel, [math.inf] * channel.integrating + lags_s, dead_time_s, "frequency fit"
    )


def _ordered(channel: Channel, lags: list[float], dead_time_s: float, by: str) -> Reduced:
    first, second, *_ = sorted([*lags, 0.0], reverse=True)
    second = second if second > 1e-3 * dead_time_s else 0.0
    return Reduced(channel.gain, None if channel.integrating else first, second, dead_time_s, by)
