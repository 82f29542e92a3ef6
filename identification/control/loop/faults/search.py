"""Searching a whole history for an oscillation, a sticking valve, or a PV that does not answer."""

import math
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import averaged
from identification.control.loop.conditions import LONG, Conditions
from identification.control.loop.controller import RunningLaw
from identification.control.loop.faults.oscillation import Cycle, find_cycle
from identification.control.loop.faults.valve import Sticking, likeliest_valve
from identification.control.loop.trend import Mask, Trend, noise_of
from identification.control.loop.windows import Scan, pieces, thinning
from identification.data.record import stretches

_BLOCK = 1500
"""The rows that are examined at once. Longer stretches are averaged down to as many."""
_FEWEST_ROWS = 100
_LEAST_SHARE = 0.2
_SLACK = 0.005
"""Of OP's span: what a sound valve may have."""


class Oscillation(NamedTuple):
    cycle: Cycle
    share: float
    """Of the time in automatic."""
    rows: tuple[int, int]
    """A stretch that shows it well."""
    in_setpoint: bool


class Stiction(NamedTuple):
    valve: Sticking
    """Its period is in the trend's rows."""
    rows: tuple[int, int]
    certain: bool
    amplitude: float


def _error(trend: Trend) -> np.ndarray:
    return -trend.pv if trend.sp is None else trend.sp - trend.pv


def running(conditions: Conditions) -> Mask:
    """Return the rows that show how the loop behaves. Stale ones serve if most are like that."""
    rows = ~(conditions.gap | conditions.shutdown | conditions.saturation)
    fresh = rows & ~conditions.frozen & ~conditions.compressed
    longest = max((stop - start for start, stop in stretches(fresh)), default=0)
    return fresh if longest >= min(_BLOCK, rows.sum() / 2) else rows


def oscillation(trend: Trend, automatic: Mask) -> Oscillation | None:
    """Look in blocks of several lengths, for the period that fills the most time."""
    error, best, length = _error(trend), None, _BLOCK
    automatic = automatic & np.isfinite(error)
    longest = max((stop - start for start, stop in stretches(automatic)), default=0)
    while length < 8 * max(longest, _BLOCK):
        found = [
            (cycle, start, stop)
            for start, stop in pieces(automatic, length)
            if (cycle := find_cycle(error[start:stop]))
        ]
        length *= 8
        for cycle, start, stop in found[:: max(len(found) // 50, 1)]:
            alike = [own for own in found if abs(math.log(own[0].period / cycle.period)) < 0.25]
            share = sum(own[2] - own[1] for own in alike) / automatic.sum()
            if share > (best.share + 0.05 if best else _LEAST_SHARE):
                cycle, start, stop = sorted(alike, key=lambda own: own[0].amplitude)[
                    len(alike) // 2
                ]
                best = Oscillation(cycle, float(share), (start, stop), False)
    if best is None or trend.sp is None:
        return best
    sp = trend.sp[slice(*best.rows)]
    if not ((own := find_cycle(sp)) and own.amplitude > best.cycle.amplitude / 2):
        return best
    # Steps of SP at even times are a test, and no fault.
    return best._replace(in_setpoint=True) if np.mean(np.diff(sp) != 0) > 0.2 else None


def stiction(
    trend: Trend,
    conditions: Conditions,
    rows: Mask,
    law: RunningLaw | None,
    swing: Oscillation | None,
    scan: Scan,
    span: float,
) -> Stiction | None:
    """Examine a few stretches: a cycle, the windows, and those with the largest control error."""
    error = np.nan_to_num(_error(trend))
    period = swing.cycle.period if swing else None
    pace = max(thinning(scan.rise), int((period or 0) / 100), 1)
    if law and law.ti:
        pace = max(pace, min(int(law.ti / 100), 10))
    excerpts = []
    if swing:
        excerpts += [(swing.rows[0], min(swing.rows[1], swing.rows[0] + _BLOCK * pace))]
    for length, count in ((_BLOCK * pace, 2), (6 * _BLOCK * pace, 1)):
        blocks = [own for own in pieces(rows, length) if own[1] - own[0] >= _FEWEST_ROWS]
        blocks.sort(key=lambda own: -np.median(np.abs(error[slice(*own)])) * (own[1] - own[0]))
        excerpts += blocks[len(blocks) // 10 :][:count]
    for window in scan.windows[:3]:
        if not any(start <= window.start and window.stop <= stop for start, stop in excerpts):
            excerpts.append((window.start, window.stop))
    excerpts = list(dict.fromkeys(excerpts))
    found = [
        own for each in excerpts if (own := _examined(trend, conditions, each, pace, law, span))
    ]
    # Among many stretches, one may mislead by chance.
    if len(found) < (2 if len(excerpts) > 3 else 1):
        return None
    return max(found, key=lambda own: own.valve.evidence)


def _examined(
    trend: Trend,
    conditions: Conditions,
    rows: tuple[int, int],
    pace: int,
    law: RunningLaw | None,
    span: float,
) -> Stiction | None:
    count, own = rows[1] - rows[0], slice(*rows)
    factor = max(min(pace, count // 500), math.ceil(count / _BLOCK))
    pv, op, error = (averaged(each[own], factor) for each in (trend.pv, trend.op, _error(trend)))
    error = np.nan_to_num(error)
    # A PV that is logged or measured in coarse steps lags behind OP, just as with a valve.
    step = _coarseness(trend.pv[own], conditions.compressed[own])
    if len(pv) < _FEWEST_ROWS or not (np.ptp(op) > 0 and min(pv.std(), error.std()) > 2.5 * step):
        return None
    cycle = find_cycle(error)
    sp = None if trend.sp is None else averaged(trend.sp[own], factor)
    valve = likeliest_valve(pv, op, sp, int(np.sign(law.kc)) if law else 0, cycle and cycle.period)
    band, spread = valve.band, error.std()
    # A band within OP's noise only smooths it.
    if not band > 5 * noise_of(op):
        return None
    wide, dominant = band > _SLACK * span, band > 1.5 * op.std()
    # How far integral action takes OP, over what proportional action moves it.
    dragged = band / (abs(law.kc) * spread) if law else 0.0
    # While a valve sticks, an error stands. A kick of SP crosses any band without one.
    offset = np.median(np.abs(error - np.median(error) * (sp is None)))
    standing = offset > max(noise_of(pv), 0.3 * spread)
    if conditions.compressed[own].mean() > 0.25:
        cycling = cycle or valve.period
        certain = cycling and dominant and valve.evidence > 25 and valve.explained > 0.6
    elif cycle:
        # A load that repeats can pass for a valve, but not for one that makes the whole cycle.
        certain = dominant and valve.evidence > 15 and (valve.explained > 0.3 or dragged > 6)
    elif dominant:
        # One step of load can pass for a slip or two, but then the valve explains little else.
        telling = valve.explained > 0.4 or (valve.period and valve.evidence > 30)
        certain = telling and valve.evidence > (15 if standing else 30)
    else:
        certain = wide and not step and valve.evidence > 25 and valve.explained > 0.8
    # Where integral action alone takes OP across the band against a plain error, a sound valve is
    # unlikely from the start, and less evidence will do.
    plain = dragged > 15 and standing and not step
    probable = plain and wide and dominant and valve.evidence > 4 and valve.explained > 0.7
    if not (certain or probable):
        return None
    period = cycle.period if cycle else valve.period if dominant else None
    amplitude = cycle.amplitude if cycle else float(np.sqrt(2) * error.std())
    return Stiction(
        valve._replace(period=period and period * factor), rows, bool(certain), amplitude
    )


def _coarseness(pv: np.ndarray, compressed: Mask) -> float:
    """Return the size of PV's smaller steps if it is rounded or compressed, and else zero."""
    rises = np.diff(pv)
    if np.mean(rises == 0) < 0.3 and compressed.mean() < 0.25:
        return 0.0
    bends = np.abs(np.diff(rises))
    corners = pv[1:-1][bends > 0.05 * np.quantile(bends, 0.98)]
    steps = np.abs(np.diff(corners))
    return float(np.quantile(steps[steps > 0], 0.25)) if steps.any() else 0.0


def unanswered(trend: Trend, conditions: Conditions, span: float) -> list[tuple[int, int]]:
    """Return the stretches in which OP goes far while PV is frozen, or stays far from SP."""
    pv, op, known = trend.pv, trend.op, ~conditions.gap
    found = [
        (start, stop)
        for start, stop in stretches(conditions.frozen & known & ~conditions.shutdown)
        if np.ptp(op[start:stop]) > 0.1 * span * (stop - start < len(op))
    ]
    if trend.sp is None:
        return found
    far = np.abs(trend.sp - pv) > np.maximum(0.2 * np.abs(trend.sp), 5 * noise_of(pv))
    for start, stop in stretches(far & known & ~conditions.manual & ~conditions.shutdown):
        own, third = slice(start, stop), (stop - start) // 3
        if stop - start < 2 * LONG or np.ptp(op[own]) < 0.2 * span:
            continue
        moved = np.median(pv[stop - third : stop]) - np.median(pv[start : start + third])
        winding = abs(np.median(op[stop - third : stop]) - np.median(op[own])) > 0.05 * span
        if winding and abs(moved) < 0.02 * np.median(np.abs(trend.sp - pv)[own]):
            found = [each for each in found if not start <= each[0] < stop] + [(start, stop)]
    return sorted(found)
