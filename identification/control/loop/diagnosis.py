"""All that a trend shows of its loop, whatever the controller's form: the slow part of the work."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.control.loop.conditions import LONG, Conditions, conditions_of, lasting, widened
from identification.control.loop.controller import RunningLaw, implied_setpoint, recover
from identification.control.loop.faults import search as faults
from identification.control.loop.modelling import model_of, rings
from identification.control.loop.trend import Mask, Trend, noise_of
from identification.control.loop.windows import Scan, scan, unexplained
from identification.model.comparison import compare
from identification.model.model import PlantModel

_LAW_ROWS = 6000
_MOST_CODES = 32
_BRIDGED_ROWS = 2
_LEAST_MOVE = 8.0
"""Moves of OP must be this many times a valve's dead band, for a model to be of the plant."""


@dataclass(frozen=True)
class Diagnosis:
    trend: Trend
    """Where SP was not logged, it has the steps that the controller's moves imply, if any."""
    logged_setpoint: bool
    op_span: tuple[float, float]
    conditions: Conditions
    law: RunningLaw | None
    earlier_law: tuple[RunningLaw, int] | None
    """Other settings that ran before, and a row by which they had changed."""
    scan: Scan
    oscillation: faults.Oscillation | None
    rings: bool | None
    """Whether the loop is resonant at the oscillation's period, if that is known."""
    stiction: faults.Stiction | None
    unanswered: list[tuple[int, int]]
    model: PlantModel | None

    def simulated(self) -> Array:
        """Return PV as the model simulates it from OP in each window, and NaN elsewhere."""
        pv = np.full(len(self.trend), np.nan)
        for start, stop, *_ in self.scan.windows:
            assert self.model is not None
            with suppress(InputError):
                (comparison,) = compare(self.model, self.trend.record(start, stop)).values()
                pv[start:stop] = comparison.simulated
        return pv


def diagnose(trend: Trend, op_span: tuple[float, float] | None = None) -> Diagnosis:
    """Without `op_span`, OP is taken to be in percent if it can be."""
    _check(trend)
    trend = replace(trend, pv=_bridged(trend.pv), op=_bridged(trend.op))
    logged = trend.sp is not None
    span = op_span or _likely_span(trend)
    conditions = conditions_of(trend, span)
    acting = _acting(trend, conditions)
    if trend.sp is None:
        trend = replace(trend, sp=implied_setpoint(trend.pv, trend.op, acting))
    law, earlier = _laws(trend, acting if trend.sp is None else acting & np.isfinite(trend.sp))
    if law and conditions.compressed[acting].mean() > 0.5:
        law = law._replace(explained=min(law.explained, 0.5))
    sign = int(np.sign(law.kc)) if law else 0
    for usable in conditions.usable():
        if (scanned := scan(trend, conditions, usable, sign)).windows:
            break
    # With a logged SP that stands still under a controller, there is nothing more to find.
    controlled = law or (trend.mode is not None and not conditions.manual.any())
    if not (scanned.windows or (logged and controlled)):
        scanned = unexplained(trend, conditions.usable()[-1])
    rows, width = faults.running(conditions), span[1] - span[0]
    dead = faults.unanswered(trend, conditions, width)
    for start, stop in dead:
        rows[start:stop] = False
    swing = faults.oscillation(trend, rows & ~conditions.manual)
    stiction = faults.stiction(trend, conditions, rows, law, swing, scanned, width)
    least = _LEAST_MOVE * stiction.valve.band if stiction else 0.0
    windows = [
        window
        for window in scanned.windows
        if np.ptp(trend.op[window.start : window.stop]) > least
        and not any(start < window.stop and window.start < stop for start, stop in dead)
    ]
    scanned = scanned._replace(windows=windows)
    ringing = rings(trend, scanned, law, swing.cycle.period) if law and swing else None
    from_load = swing and ringing is False and not (swing.in_setpoint or stiction)
    model = model_of(
        trend, conditions, scanned, sign, swing.cycle.period if swing and from_load else None
    )
    if model and windows[0].kind == "unknown":
        # Only the fit vouches for such windows. If it holds, SP moved, and the law is wrong.
        sure = model.channel().grade in ("AB" if law else "ABC")
        model = model if sure and not (law and law.kc * model.channel().gain < 0) else None
        law = None if model else law
    scanned = scanned if model else scanned._replace(windows=[])
    return Diagnosis(
        trend,
        logged,
        span,
        conditions,
        law,
        earlier,
        scanned,
        swing,
        ringing,
        stiction,
        dead,
        model,
    )


def _check(trend: Trend) -> None:
    good = int(np.count_nonzero(np.isfinite(trend.pv) & np.isfinite(trend.op)))
    if good < 2 * LONG:
        raise InputError(
            f"only {good} rows have both {trend.names['pv']} and {trend.names['op']}; "
            f"a loop needs at least {2 * LONG}"
        )
    if trend.mode is not None and len(np.unique(trend.mode[np.isfinite(trend.mode)])) > _MOST_CODES:
        raise InputError(
            f"{trend.names.get('mode', 'the mode')} has over {_MOST_CODES} different values, so it "
            "is no controller mode; choose another column, or leave it out"
        )


def _bridged(values: Array) -> Array:
    """Draw a line across the odd bad value, which would otherwise cut a stretch in two."""
    bad = ~np.isfinite(values)
    short = bad & ~lasting(bad, _BRIDGED_ROWS + 1)
    between = np.interp(np.arange(len(values)), np.flatnonzero(~bad), values[~bad])
    return np.where(short, between, np.where(bad, np.nan, values))


def _acting(trend: Trend, conditions: Conditions) -> Mask:
    """Return the rows from which to read the controller."""
    acting = conditions.acting
    if trend.sp is not None:
        # A quiet loop holds OP still until SP moves, and the kick that follows tells the most.
        kicks = acting & (np.abs(np.diff(trend.sp, prepend=np.nan)) > 0)
        before = widened(kicks, 4) & ~conditions.gap & ~conditions.limited
        acting = acting | (before & (np.abs(trend.sp - trend.pv) <= 3 * noise_of(trend.pv) + 1e-9))
    if (fresh := acting & ~conditions.compressed).sum() > acting.sum() / 3:
        acting = fresh
    # A spike of the log's own never reached the controller.
    pv, usual = np.nan_to_num(trend.pv), np.nanquantile(np.abs(np.diff(trend.pv)), 0.9)
    return acting & ~(np.abs(pv - median_filter(pv, 3)) > 10 * usual + 1e-9 * np.abs(pv))


def _likely_span(trend: Trend) -> tuple[float, float]:
    low, high = float(np.nanmin(trend.op)), float(np.nanmax(trend.op))
    if low >= -10 and high <= 110:
        return 0.0, 100.0
    return min(2 * low, 0.0), max(2 * high, 0.0)


def _laws(trend: Trend, acting: Mask) -> tuple[RunningLaw | None, tuple[RunningLaw, int] | None]:
    """Return the latest law. It is fitted to as much of the history as agrees with it."""

    def law_of(rows: np.ndarray) -> RunningLaw | None:
        span, chosen = slice(rows[0], rows[-1] + 1), np.zeros(len(trend), dtype=bool)
        chosen[rows] = True
        sp = None if trend.sp is None else trend.sp[span]
        return recover(trend.pv[span], trend.op[span], sp, chosen[span])

    if not len(rows := np.flatnonzero(acting)):
        return None, None
    blocks = np.array_split(rows, math.ceil(len(rows) / _LAW_ROWS))
    if len(blocks) == 1:
        return law_of(rows), None
    spread = np.unique(np.linspace(0, len(blocks) - 1, 8).round().astype(int))[::-1]
    laws = [(law, blocks[index]) for index in spread if (law := law_of(blocks[index]))]
    alike, earlier = [block for _, block in laws[:1]], None
    for law, block in laws[1:]:
        if law.agrees_with(laws[0][0]):
            alike.append(block)
        elif min(law.explained, laws[0][0].explained) > 0.9:
            earlier = law, int(alike[-1][-1])
            break
    if trend.sp is not None and alike:
        # Only a move of SP shows its weight.
        moves = np.abs(np.nan_to_num(np.diff(trend.sp, prepend=np.nan))) * acting
        moves[: alike[-1][0]] = 0.0
        alike.append(rows[np.abs(rows - np.argmax(moves)) < 300 * bool(moves.any())])
    return (law_of(np.unique(np.concatenate(alike))) if alike else None), earlier
