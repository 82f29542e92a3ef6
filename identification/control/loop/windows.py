"""The stretches of a history in which something from outside moved the loop.

As in Bittencourt, Isaksson, Peretzki and Forsman (Processes 3, 2015), a stretch starts from a move
of SP in automatic or of OP in manual, and is kept if PV can be shown to answer it. Here the
stretches must also agree on the gain, which drops those that a load upset.
"""

import math
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import averaged
from identification.control.loop.conditions import LONG, Conditions, run_lengths
from identification.control.loop.gls import Fitter
from identification.control.loop.trend import Mask, Trend, noise_of
from identification.data.record import stretches

_MOST_TRIED = 16
_MOST_WINDOWS = 8
_MOST_ROWS = 9000
"""At the sample time that the loop needs. More would only slow the fit."""
_SHORT = 2500
"""A trend of no more rows is fitted whole, but for what is left out."""
_LONGEST_RISE = 5000
CLEAR = 4.0
"""A gain of this many standard deviations shows that PV answers."""
_AGREEING = 1.5


class Window(NamedTuple):
    start: int
    stop: int
    kind: str
    """``set point``, ``manual``, ``relay``, or ``unknown`` if nothing shows what moved OP."""
    size: float
    """The range of SP, or in manual of OP."""


class Scan(NamedTuple):
    windows: list[Window]
    rise: float
    """The rows that PV takes to answer a move."""
    gain_factors: tuple[float, ...] = ()
    """The lowest and highest gain over the usual one, if windows that are each clear disagree."""


def scan(
    trend: Trend, conditions: Conditions, usable: Mask, sign: int, brief: bool = False
) -> Scan:
    """`sign` is that of the plant's gain, or zero. If `brief`, only the two largest are tried."""
    moves, bumps = _moves(trend, conditions.manual, usable)
    rise = _rise(trend, moves, bumps, usable)
    before, after = round(max(150, 4 * rise)), round(max(600, 15 * rise))
    if len(trend) <= _SHORT:
        before = after = len(trend)
    events = np.flatnonzero((moves != 0) | (bumps != 0))
    # For as long as a step in manual is held, it may still show a slow tail.
    held = np.where(bumps[events] != 0, run_lengths(trend.op)[events], 0)
    ends = events + np.clip(held, after, max(after, round(200 * rise)))
    edges = np.zeros(len(trend) + 1, dtype=int)
    np.add.at(edges, np.maximum(events - before, 0), 1)
    np.add.at(edges, np.minimum(ends, len(trend)), -1)
    noise, windows = noise_of(trend.pv[usable]), []
    for start, stop in pieces(
        (np.cumsum(edges)[:-1] > 0) & usable, 4 * (ends - events).max(initial=after)
    ):
        # A move counts if the stretch shows PV before it, and for a while after it.
        inner = slice(start + 1, stop - max(round(rise), 5))
        moved, bumped = (np.ptp(np.append(0, each[inner].cumsum())) for each in (moves, bumps))
        if moved > 2 * noise or bumped:
            kind = "set point" if moved > 2 * noise else "manual"
            windows.append(Window(start, stop, kind, float(moved if moved > 2 * noise else bumped)))
    windows.sort(key=lambda window: -window.size)
    return agreeing(trend, sorted(windows[: 2 if brief else None]), rise, sign)


def unexplained(trend: Trend, usable: Mask, relay: int) -> Scan:
    """Return the stretches in which OP moves most, for a trend that shows no PID controller."""
    windows = [
        Window(start, stop, "relay" if relay else "unknown", size)
        for start, stop in pieces(usable, _MOST_ROWS)
        if (size := float(np.ptp(trend.op[start:stop])))
    ]
    return agreeing(trend, windows, 10.0, relay)


def pieces(flags: Mask, longest: int) -> list[tuple[int, int]]:
    """Return the runs of true values that are long enough to fit, with long ones cut evenly."""
    spans: list[tuple[int, int]] = []
    for start, stop in (span for span in stretches(flags) if span[1] - span[0] >= LONG):
        cuts = np.linspace(start, stop, math.ceil((stop - start) / longest) + 1).round().astype(int)
        spans += zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True)
    return spans


def _moves(trend: Trend, manual: Mask, usable: Mask) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's change of SP in automatic, and of OP in manual."""

    def changes(values: np.ndarray, counted: Mask) -> np.ndarray:
        steps = np.nan_to_num(np.diff(values, prepend=np.nan))
        return np.where(counted & usable & np.roll(usable, 1), steps, 0.0)

    # OP may answer a row late. A hand may take a few rows over one step.
    automatic = ~(manual & np.append(manual[1:], True))
    moves = np.zeros(len(trend)) if trend.sp is None else changes(trend.sp, automatic)
    by_hand = manual | (run_lengths(manual) <= 5)
    bumps = changes(trend.op, by_hand & np.roll(by_hand, 1) & manual.any())
    if manual.any():
        bumps[np.abs(bumps) <= 6 * noise_of(trend.op[manual])] = 0.0
    return moves, bumps


def _rise(trend: Trend, moves: np.ndarray, bumps: np.ndarray, usable: Mask) -> float:
    """Return the rows in which PV goes 63 % of the way, typically, after the largest moves."""
    rises: list[int] = []
    if trend.sp is not None and np.abs(moves).sum() > 30 * np.abs(moves).max():
        # A set point that ramps or wanders has no steps, but PV trails it by as long.
        rows = np.flatnonzero(moves)[:: max(np.count_nonzero(moves) // 5000, 1)]
        lags = np.unique(np.geomspace(1, min(_LONGEST_RISE, len(trend) / 4), 30).astype(int))
        later = trend.pv[np.minimum(rows + lags[:, None], len(trend) - 1)]
        misses = np.nan_to_num(np.abs(later - trend.sp[rows]), nan=float(np.nanstd(trend.pv)))
        return float(lags[np.argmin(misses.mean(axis=1))])
    for changes in (moves, bumps):
        rows = np.flatnonzero(changes)
        large = rows[np.abs(changes[rows]) > np.abs(changes).max() / 4]
        for row in large[np.argsort(-np.abs(changes[large]), kind="stable")[:20]]:
            following = large[large > row][: int(changes is bumps)]
            stop = min([row + _LONGEST_RISE, *following])
            unbroken = np.logical_and.accumulate(usable[row:stop])
            pv = trend.pv[row:stop][unbroken] - trend.pv[row - 1]
            way = changes[row] if changes is moves else np.median(pv[-5:])
            rises += np.flatnonzero(pv * way > 0.63 * way**2)[:1].tolist()
    return max(float(np.median(rises)), 1.0) if rises else 10.0


def _thinning(rise: float) -> int:
    """Return how many rows may be averaged into one, to compare windows."""
    return max(int(rise / 20), 1)


def agreeing(trend: Trend, windows: list[Window], rise: float, sign: int) -> Scan:
    """Keep the windows in which PV answers most clearly, if they show one gain."""
    factor = _thinning(rise)
    tried = [window for window in windows if window.stop - window.start >= LONG * factor]
    if len(tried) < 2:
        return Scan(tried or windows[:1], rise)
    tried = sorted(tried, key=lambda window: -np.ptp(trend.op[window.start : window.stop]))[
        :_MOST_TRIED
    ]
    ops = [averaged(trend.op[window.start : window.stop], factor) for window in tried]
    fitters = [Fitter(averaged(trend.pv[window.start : window.stop], factor)) for window in tried]
    pairs = list(zip(fitters, ops, strict=True))
    best = [fitter.best(op[None], sign, fitter.usual_noises()) for fitter, op in pairs]
    # Gains can be compared only under one lag and dead time.
    shared = [
        [fitter.fit(shape.changes(op), sign, fit.gain) for fitter, op in pairs]
        for _, shape, fit in {each[1]: each for each in best}.values()
    ]
    fits = max(shared, key=lambda each: sum(fit.likelihood for fit in each))
    gains, deviations = np.array([(fit.gain, fit.deviation) for fit in fits]).T
    t_ratios = np.abs(gains) / (deviations + 1e-300)
    order = np.argsort(-t_ratios, kind="stable")
    clear = order[t_ratios[order] > CLEAR]
    if not len(clear):
        return Scan(sorted(tried[row] for row in order[:3]), rise)
    rising = clear[np.argsort(gains[clear])]
    usual = gains[rising[np.searchsorted(t_ratios[rising].cumsum(), t_ratios[rising].sum() / 2)]]
    near = (gains / usual > 1 / _AGREEING) & (gains / usual < _AGREEING)
    kept = clear[(near | (np.abs(gains - usual) < 3 * deviations))[clear]]
    rows = np.cumsum([len(ops[row]) for row in kept])
    kept = kept[: min(max(np.searchsorted(rows, _MOST_ROWS), 1), _MOST_WINDOWS)]
    firm = np.append(1.0, (gains / usual)[(t_ratios > 3 * CLEAR) & (gains * usual > 0)])
    factors = (float(firm.min()), float(firm.max())) * bool(firm.max() > _AGREEING * firm.min())
    return Scan(sorted(tried[row] for row in kept), rise, factors)
