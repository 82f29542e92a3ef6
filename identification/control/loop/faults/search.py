"""Searching a whole history for an oscillation, or a PV that does not answer."""

import math
from typing import NamedTuple

import numpy as np

from identification.control.loop.conditions import LONG, Conditions, widened
from identification.control.loop.faults.oscillation import Cycle, find_cycle
from identification.control.loop.trend import Mask, Trend, noise_of
from identification.control.loop.windows import pieces
from identification.data.record import stretches

_BLOCK = 1500
"""The fewest rows that are examined at once."""
_LEAST_SHARE = 0.2


class Oscillation(NamedTuple):
    cycle: Cycle
    share: float
    """Of the time in automatic."""
    rows: tuple[int, int]
    """A stretch that shows it well."""
    in_setpoint: bool


def running(conditions: Conditions) -> Mask:
    """Return the rows that show how the loop behaves. Stale ones serve if most are like that."""
    rows = ~(conditions.gap | conditions.shutdown | widened(conditions.saturation, LONG))
    fresh = rows & ~conditions.frozen & ~conditions.compressed
    longest = max((stop - start for start, stop in stretches(fresh)), default=0)
    return fresh if longest >= min(_BLOCK, rows.sum() / 2) else rows


def oscillation(trend: Trend, automatic: Mask) -> Oscillation | None:
    """Look in blocks of several lengths, for the period that fills the most time."""
    error, best, length = trend.error, None, _BLOCK
    automatic = automatic & np.isfinite(error)
    longest = max((stop - start for start, stop in stretches(automatic)), default=0)
    while length < 8 * max(longest, _BLOCK):
        cycling = [
            Oscillation(cycle, (stop - start) / automatic.sum(), (start, stop), False)
            for start, stop in pieces(automatic, length)
            if (cycle := find_cycle(error[start:stop]))
        ]
        length *= 8
        for block in cycling[:: max(len(cycling) // 50, 1)]:
            period = block.cycle.period
            alike = [b for b in cycling if abs(math.log(b.cycle.period / period)) < 0.25]
            if (share := sum(b.share for b in alike)) > (
                best.share + 0.05 if best else _LEAST_SHARE
            ):
                usual = sorted(alike, key=lambda b: b.cycle.amplitude)[len(alike) // 2]
                best = usual._replace(share=float(share))
    if best is None or trend.sp is None:
        return best
    sp = trend.sp[slice(*best.rows)]
    if not ((cycle := find_cycle(sp)) and cycle.amplitude > best.cycle.amplitude / 2):
        return best
    # Steps of SP at even times are a test, and no fault.
    return best._replace(in_setpoint=True) if np.mean(np.diff(sp) != 0) > 0.2 else None


def unanswered(trend: Trend, conditions: Conditions, span: float) -> list[tuple[int, int]]:
    """Return the stretches in which OP goes far while PV is frozen, or stays far from SP."""
    pv, op, known = trend.pv, trend.op, ~conditions.gap
    dead = [
        (start, stop)
        for start, stop in stretches(conditions.frozen & known & ~conditions.shutdown)
        if np.ptp(op[start:stop]) > 0.1 * span * (stop - start < len(op))
    ]
    if trend.sp is None:
        return dead
    far = np.abs(trend.sp - pv) > np.maximum(0.2 * np.abs(trend.sp), 5 * noise_of(pv))
    for start, stop in stretches(far & known & ~conditions.manual & ~conditions.shutdown):
        rows, third = slice(start, stop), (stop - start) // 3
        if stop - start < 2 * LONG or np.ptp(op[rows]) < 0.2 * span:
            continue
        moved = np.median(pv[stop - third : stop]) - np.median(pv[start : start + third])
        winding = abs(np.median(op[stop - third : stop]) - np.median(op[rows])) > 0.05 * span
        if winding and abs(moved) < 0.02 * np.median(np.abs(trend.sp - pv)[rows]):
            dead = [each for each in dead if not start <= each[0] < stop] + [(start, stop)]
    return sorted(dead)
