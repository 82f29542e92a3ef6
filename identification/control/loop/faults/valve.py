"""Stiction and backlash: how much better PV follows a sticking valve than it follows OP.

The valve stays put until OP is more than (S + J) / 2 from it, and then slips to within
(S − J) / 2. S is the travel of OP that a reversal takes, and J the slip; backlash has J = 0. Many
such valves are tried ahead of a lag and a dead time, which is a Hammerstein model (Jelali and
Huang, Detection and Diagnosis of Stiction in Control Loops, 2010).
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.ndimage import median_filter
from scipy.signal import detrend

from bumptest_common.arrays import Array, averaged
from identification.control.loop.gls import Fitter
from identification.data.record import stretches

_BANDS = np.r_[np.geomspace(0.04, 0.4, 7), np.linspace(0.5, 0.97, 7)]
"""As shares of OP's range. In a limit cycle the band is most of it."""
_COARSE = np.array(list(itertools.product(_BANDS, (0, 0.3, 0.65, 1), (-0.99, 0, 0.99))))
_NEARBY = np.array(
    list(itertools.product(np.linspace(-0.2, 0.2, 7), (-0.2, 0, 0.2), (-0.5, 0, 0.5)))
)
_BOUNDS = (0, 0, -0.99), (np.inf, 1, 0.99)


class Valve(NamedTuple):
    band: float
    """How far OP travels before the valve follows."""
    delay: int
    turns: np.ndarray
    """The points at which the valve reverses."""
    sticking: Array
    """PV as the sticking valve explains it, but for a constant."""
    smooth: Array
    """The same for the best linear plant."""
    evidence: float
    """The valve's log likelihood over that plant's or, if less, what it adds to any linear one."""
    vuong: float
    """The rows' gains in squared error, summed, over the root of their summed squares."""


def _positions(op: Array, valves: Array, factor: int) -> Array:
    """Each row of `valves` is a band, the share of it that slips, and a place in it to start."""
    band, share, start = valves.T
    static, moving = band * (1 + share) / 2, band * (1 - share) / 2
    position, positions = op[0] + start * static, np.empty((len(op), len(valves)))
    for row, asked in enumerate(op.tolist()):
        gap = asked - position
        slipped = asked - np.copysign(moving, gap)
        position = positions[row] = np.where(np.abs(gap) > static, slipped, position)
    return np.asarray(positions.reshape(-1, factor, len(valves)).mean(axis=1).T.copy())


def likeliest_valve(
    pv: Array, fine: Array, sp: Array | None, sign: int, period: float | None, manual: bool
) -> Valve:
    """`fine` is OP, with a whole number of values for each of PV's.

    `sign` is that of the plant's gain, or zero. `period` is that of an oscillation, in rows of PV.
    """
    factor = len(fine) // len(pv)
    op = averaged(fine, factor)
    if manual:
        # A hand makes steps. A band would explain PV better just by ignoring OP's noise.
        op = median_filter(op, 9, mode="nearest")
    fitter = Fitter(pv, period, at_once=manual or bool(sign))
    noises = fitter.usual_noises()
    _, plain, linear = fitter.best(op[None], sign, noises)
    plain, linear = fitter.polished(op, plain, linear, sign)
    valves = _COARSE * [np.ptp(fine), 1, 1]
    positions = _positions(fine, valves, factor)
    row, shape, fit = fitter.best(positions, sign, [*noises[1:], linear.noise])
    valve, position = valves[row], positions[row]
    for reach in (0.8, 0.25):
        valves = np.clip(valve + reach * _NEARBY * [valve[0], 1, 1], *_BOUNDS)
        positions = _positions(fine, valves, factor)
        row, near_shape, near = fitter.best(positions, sign, [fit.noise])
        if near.likelihood > fit.likelihood:
            valve, position, shape, fit = valves[row], positions[row], near_shape, near
    shape, fit = fitter.polished(position, shape, fit, sign)
    if (same := fitter.fit(shape.changes(op), sign, fit.gain)).likelihood > linear.likelihood:
        plain, linear = shape, same
    sticking, smooth = fit.gain * shape.changes(position), linear.gain * plain.changes(op)
    # One row ahead, so that the past of each includes the row that it explains.
    known = [np.diff(op, prepend=op[0]), np.roll(smooth, -1)]
    known += [np.roll(shape.changes(op), -1)] * bool(shape.delay or manual)
    known += [] if sp is None or not np.ptp(sp) else [np.diff(sp, prepend=sp[0])]
    both = fitter.free_likelihood(*known, np.roll(sticking, -1))
    # A band that OP never crossed is known only to be as wide as OP's travel within it.
    still = stretches(np.diff(position) == 0)
    travel = max((np.ptp(op[start : stop + 1]) for start, stop in still), default=0)
    gains = fitter.errors(plain.changes(op), linear) ** 2
    gains -= fitter.errors(shape.changes(position), fit) ** 2
    moves = np.diff(position)
    return Valve(
        float(min(valve[0], travel)),
        shape.delay,
        np.flatnonzero(moves)[1:][np.diff(moves[moves != 0] > 0)],
        np.cumsum(sticking),
        np.cumsum(smooth),
        min(fit.likelihood - linear.likelihood, both - fitter.free_likelihood(*known)),
        float(gains.sum() / (np.linalg.norm(gains) + 1e-300)),
    )


def explained(pv: Array, response: Array, period: float | None) -> float:
    """Return the share of PV that the response accounts for, but for drift and white noise."""
    slowest = int(len(pv) / period) if period else 2
    measured, modelled = (dct(detrend(x), norm="ortho")[slowest:] for x in (pv, response))
    noise = len(measured) * np.mean(measured[len(measured) // 2 :] ** 2)
    signal, misses = max(measured @ measured - noise, 0.1 * noise), measured - modelled
    return float((measured @ measured - misses @ misses) / (signal + 1e-300))
