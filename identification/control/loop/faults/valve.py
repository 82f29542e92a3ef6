"""Stiction and backlash: whether PV follows a sticking valve better than it follows OP.

The valve stays put until OP is more than (S + J) / 2 from it, and then slips to within
(S − J) / 2. S is the travel of OP that a reversal takes, and J the slip; backlash has J = 0. Many
such valves are tried ahead of a lag and a dead time. The evidence for the best is its log
likelihood over that of any linear plant, with any noise or oscillating load.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.signal import detrend

from bumptest_common.arrays import Array
from identification.control.loop.quick_fit import Fitter
from identification.control.loop.trend import noise_of
from identification.data.record import stretches

_BANDS = np.r_[np.geomspace(0.02, 0.4, 10), np.linspace(0.47, 0.98, 10)]
"""As shares of OP's range. In a limit cycle the band is most of it."""
_COARSE = np.array(list(itertools.product(_BANDS, (0, 0.3, 0.65, 1), (-0.99, 0, 0.99))))
_NEARBY = np.array(
    list(itertools.product(np.linspace(-0.2, 0.2, 9), np.linspace(-0.25, 0.25, 5), (-0.5, 0, 0.5)))
)
_BOUNDS = (0, 0, -0.99), (np.inf, 1, 0.99)
_FEWEST_CYCLES = 3
_NOISY = 25


class Sticking(NamedTuple):
    band: float
    """How far OP travels before the valve follows."""
    evidence: float
    explained: float
    """The share of PV's variation that the valve's moves account for."""
    period: float | None
    """In rows, if the valve goes to and fro several times."""


def _positions(op: Array, valves: Array) -> Array:
    """Each row of `valves` is a band, the share of it that slips, and a place in it to start."""
    band, share, start = valves.T
    static, moving = band * (1 + share) / 2, band * (1 - share) / 2
    position, positions = op[0] + start * static, np.empty((len(op), len(valves)))
    for row, asked in enumerate(op.tolist()):
        gap = asked - position
        slipped = asked - np.copysign(moving, gap)
        position = positions[row] = np.where(np.abs(gap) > static, slipped, position)
    return positions.T.copy()


def likeliest_valve(
    pv: Array, op: Array, sp: Array | None, sign: int, period: float | None
) -> Sticking:
    """`sign` is that of the plant's gain, or zero. `period` is that of an oscillation, in rows."""
    fitter = Fitter(pv, period)
    noises = fitter.usual_noises()
    _, plain, linear = fitter.best(op[None], sign, noises)
    plain, linear = fitter.polished(op, plain, linear, sign)
    valves = _COARSE * [np.ptp(op), 1, 1]
    positions = _positions(op, valves)
    row, shape, fit = fitter.best(positions, sign, [*noises, linear.noise])
    valve, position = valves[row], positions[row]
    for reach in (1, 0.4, 0.15):
        valves = np.clip(valve + reach * _NEARBY * [valve[0], 1, 1], *_BOUNDS)
        positions = _positions(op, valves)
        row, own_shape, own = fitter.best(positions, sign, [fit.noise])
        if own.likelihood > fit.likelihood:
            valve, position, shape, fit = valves[row], positions[row], own_shape, own
    shape, fit = fitter.polished(position, shape, fit, sign)
    smooth = max(linear.likelihood, fitter.fit(shape.changes(op), sign, fit.gain).likelihood)
    smooth = max(smooth, fitter.free_likelihood(op))
    if sp is not None and np.ptp(sp) > 0 and valve[0] < _NOISY * noise_of(op):
        # A band can pick SP's kicks out of a noisy OP. But then PV follows SP just as well.
        _, closed, followed = fitter.best(sp[None], 1, noises)
        smooth = max(smooth, fitter.polished(sp, closed, followed, 1)[1].likelihood)
    moves = np.diff(position)
    # A band that OP never crossed is known only to be as wide as OP's travel within it.
    travel = max((np.ptp(op[start : stop + 1]) for start, stop in stretches(moves == 0)), default=0)
    turns = np.flatnonzero(moves)[1:][np.diff(moves[moves != 0] > 0)]
    response = np.cumsum(fit.gain * shape.changes(position))
    return Sticking(
        float(min(valve[0], travel)),
        fit.likelihood - smooth,
        _explained(pv, response, period),
        2 * float(np.diff(turns).mean()) if len(turns) > 2 * _FEWEST_CYCLES else None,
    )


def _explained(pv: Array, response: Array, period: float | None) -> float:
    """Return the share of PV that the response accounts for, but for drift and white noise."""
    slowest = int(len(pv) / period) if period else 2
    measured, modelled = (dct(detrend(own), norm="ortho")[slowest:] for own in (pv, response))
    noise = len(measured) * np.mean(measured[len(measured) // 2 :] ** 2)
    signal = max(measured @ measured - noise, 0.1 * noise) * (modelled @ modelled)
    return float(max(measured @ modelled, 0.0) ** 2 / (signal + 1e-300))
