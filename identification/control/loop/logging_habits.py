"""Undoing what a historian did to a trend: odd bad values, repeated values, and a late OP."""

from dataclasses import replace

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from identification.control.loop.conditions import LONG, lasting
from identification.control.loop.trend import Mask, Trend

_BRIDGED_ROWS = 2


def bridged(values: Array) -> Array:
    """Draw a line across the odd bad value, which would otherwise cut a stretch in two."""
    bad = ~np.isfinite(values)
    short = bad & ~lasting(bad, _BRIDGED_ROWS + 1)
    between = np.interp(np.arange(len(values)), np.flatnonzero(~bad), values[~bad])
    return np.where(short, between, np.where(bad, np.nan, values))


def without_repeats(trend: Trend) -> Trend:
    """If PV and OP are exported more often than they update, keep one row for each update."""
    updates, moves = (np.flatnonzero(np.abs(np.diff(x)) > 0) + 1 for x in (trend.pv, trend.op))
    if len(updates) < 2 * LONG or len(moves) < 0.3 * len(updates):
        return trend
    apart = np.diff(updates)
    shortest = np.quantile(apart, 0.05)
    even = apart <= shortest + 1
    if min(shortest, np.quantile(np.diff(moves), 0.05)) < 2 or even.mean() < 0.5:
        return trend
    # An update that left PV as it was is a row too.
    edges = np.r_[0, updates, len(trend) - 1]
    counts = np.r_[0, np.cumsum(np.round(np.diff(edges) / apart[even].mean()))]
    rows = np.interp(np.arange(counts[-1] + 1), counts, edges).round().astype(int)
    dt = float(f"{trend.dt * (rows[-1] - rows[0]) / (len(rows) - 1):.3g}")
    note = f"the values update only every {format_duration(dt)}, so the trend is read at that pace"
    return replace(trend.picked(rows, int(rows[0]), dt), warnings=(*trend.warnings, note))


def with_op_on_time(trend: Trend, acting: Mask) -> Trend:
    """If OP answers the PV of the row before, move it back by that row."""
    error, moves = trend.error, np.diff(trend.op, prepend=np.nan)
    # SP may be logged before the controller has seen it, which says nothing of OP.
    kicks = np.nan_to_num(np.diff(error + trend.pv, prepend=np.nan))
    rises = np.diff(trend.pv, prepend=np.nan)
    terms = np.array([rises, error, np.ones(len(error)), *(np.roll(kicks, k) for k in (-1, 0, 1))])
    later = np.append(moves[1:], np.nan)
    rows = (
        acting
        & np.roll(acting, 1)
        & np.roll(acting, -1)
        & np.isfinite(terms.sum(axis=0) + moves + later)
    )
    if rows.sum() < LONG:
        return trend
    answers = np.array([moves[rows], later[rows]]).T
    misses = answers - terms[:, rows].T @ np.linalg.lstsq(terms[:, rows].T, answers)[0]
    on_time, late = np.abs(misses).mean(axis=0)
    if not late < 0.75 * on_time:
        return trend
    note = "OP is logged a row later than PV, so it is moved back by one"
    return replace(
        trend, op=np.append(trend.op[1:], trend.op[-1]), warnings=(*trend.warnings, note)
    )
