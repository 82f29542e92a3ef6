"""All that a trend shows of its loop, whatever the controller's form: the slow part of the work."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.control.loop.conditions import LONG, Conditions, conditions_of, widened
from identification.control.loop.controller import RunningLaw, implied_setpoint, recover
from identification.control.loop.faults import search
from identification.control.loop.faults.stiction import LIKELY, POSSIBLE, Stiction, stiction_of
from identification.control.loop.logging_habits import bridged, with_op_on_time, without_repeats
from identification.control.loop.modelling import model_of, rings, with_hidden_dead_time
from identification.control.loop.trend import Mask, Trend, noise_of
from identification.control.loop.windows import Scan, scan, unexplained
from identification.data.settings import Settings
from identification.model.comparison import compare
from identification.model.model import PlantModel

_NO_WINDOWS = Scan([], 1.0)
_LAW_ROWS = 6000
_MOST_CODES = 32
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
    lockstep: float | None
    """PV's change over OP's, if they move as one and nothing shows which of them leads."""
    oscillation: search.Oscillation | None
    stiction: Stiction | None
    unanswered: list[tuple[int, int]]
    scan: Scan = _NO_WINDOWS
    rings: bool | None = None
    """Whether the loop is resonant at the oscillation's period, if that is known."""
    model: PlantModel | None = None

    @property
    def sticks(self) -> bool:
        return bool(self.stiction and self.stiction.probability >= LIKELY)

    @property
    def suspect(self) -> bool:
        """Whether the valve sticks, or may. A plant's gain curve accounts for slight evidence."""
        curved = self.model and self.model.channel().gain_curve is not None
        return self.sticks or bool(
            self.stiction and self.stiction.probability >= POSSIBLE and not curved
        )

    @property
    def sign(self) -> int:
        """That of the plant's gain, as the controller's action shows it, or zero."""
        return int(np.sign(self.law.kc)) if self.law else self.conditions.relay

    def scale_to(self, inner: "Diagnosis") -> float:
        """Return the change of the inner loop's SP for a change of 1 in this loop's OP."""
        if scale := setpoint_scale(self.trend, inner.trend):
            return scale
        names = self.trend.names["op"], inner.trend.names["pv"]
        raise InputError("{} does not set the SP of {}, so the two are no cascade".format(*names))

    def simulated(self) -> Array:
        """Return PV as the model simulates it from OP in each window, and NaN elsewhere."""
        pv = np.full(len(self.trend), np.nan)
        for start, stop, *_ in self.scan.windows:
            assert self.model is not None
            with suppress(InputError):
                (comparison,) = compare(self.model, self.trend.record(start, stop)).values()
                pv[start:stop] = comparison.simulated
        return pv


def setpoint_scale(outer: Trend, inner: Trend) -> float | None:
    """Return the inner SP's change for a change of 1 in the outer OP, if it follows that OP."""
    if inner.sp is None:
        return None
    both = np.array([outer.op, np.interp(outer.clock_s, inner.clock_s, inner.sp)])
    both = both[:, np.isfinite(both).all(axis=0)]
    if both.shape[1] < LONG:
        return None
    (op, shared), (_, sp) = np.cov(both)
    return float(shared / op) if shared**2 > 0.9 * op * sp > 0 else None


def diagnose(
    trend: Trend, op_span: tuple[float, float] | None = None, brief: bool = False
) -> Diagnosis:
    """Without `op_span`, OP is taken to be in percent if it can be.

    If `brief`, as for one loop of many, a linear model is fitted to two windows at most.
    """
    return _with_model(faults_of(trend, op_span), brief)


def faults_of(trend: Trend, op_span: tuple[float, float] | None = None) -> Diagnosis:
    """Return all of a diagnosis that needs no model."""
    _check(trend)
    trend = without_repeats(replace(trend, pv=bridged(trend.pv), op=bridged(trend.op)))
    logged, span = trend.sp is not None, op_span or _likely_span(trend)
    conditions = conditions_of(trend, span)
    if (on_time := with_op_on_time(trend, conditions.acting)) is not trend:
        trend, conditions = on_time, conditions_of(on_time, span)
    acting = _acting(trend, conditions) & (not conditions.relay)
    if trend.sp is None:
        trend = replace(trend, sp=implied_setpoint(trend.pv, trend.op, acting))
    law, earlier = _laws(trend, acting if trend.sp is None else acting & np.isfinite(trend.sp))
    if law and conditions.compressed[acting].mean() > 0.5:
        law = law._replace(explained=min(law.explained, 0.5))
    lockstep = None
    if law and trend.sp is None and not (law.ti or law.td):
        lockstep, law = -1 / law.kc, None
    rows, width = search.running(conditions), span[1] - span[0]
    dead = search.unanswered(trend, conditions, width)
    for start, stop in dead:
        rows[start:stop] = False
    swing = search.oscillation(trend, rows & ~conditions.manual)
    period = swing.cycle.period if swing else None
    stiction = stiction_of(trend, conditions, rows, law, period, width)
    return Diagnosis(trend, logged, span, conditions, law, earlier, lockstep, swing, stiction, dead)


def _windows(diagnosis: Diagnosis, brief: bool) -> Scan:
    trend, conditions = diagnosis.trend, diagnosis.conditions
    for usable in conditions.usable():
        if (scanned := scan(trend, conditions, usable, diagnosis.sign, brief)).windows:
            break
    # Under a controller whose SP stands still there is nothing more to find, and a cycle of unknown
    # cause shows only the inverse of the controller.
    controlled = diagnosis.law or (trend.mode is not None and not conditions.manual.any())
    closed = (diagnosis.logged_setpoint and controlled) or diagnosis.oscillation
    if not scanned.windows and (conditions.relay or not (closed or diagnosis.lockstep)):
        scanned = unexplained(trend, conditions.usable()[-1], conditions.relay)
    least = _LEAST_MOVE * diagnosis.stiction.band if diagnosis.stiction and diagnosis.sticks else 0
    windows = [
        window
        for window in scanned.windows
        if np.ptp(trend.op[window.start : window.stop]) > least
        and not any(a < window.stop and window.start < b for a, b in diagnosis.unanswered)
    ]
    return scanned._replace(windows=windows)


def _with_model(diagnosis: Diagnosis, brief: bool) -> Diagnosis:
    trend, law, swing = diagnosis.trend, diagnosis.law, diagnosis.oscillation
    if not (windows := (scanned := _windows(diagnosis, brief)).windows):
        return diagnosis
    by_hand = all(
        w.kind == "manual" and diagnosis.conditions.manual[w.start : w.stop].mean() > 0.95
        for w in windows
    )
    settings = Settings(feedback=not by_hand, curves=False if brief else None)
    model = ringing = None
    if law and swing and not (swing.in_setpoint or diagnosis.sticks):
        # A model that saw a load's cycle could take it for a resonance of the loop's.
        model = model_of(trend, windows, settings, swing.cycle.period)
        if model and model.channel().grade < "D":
            ringing = rings(model, law, trend.dt, swing.cycle.period)
    if ringing is not False:
        model = model_of(trend, windows, settings)
    if model and windows[0].kind == "unknown":
        # Only the fit vouches for such windows. If it holds, SP moved, and the law is wrong.
        sure = model.channel().grade in ("AB" if law else "ABC")
        model = model if sure and diagnosis.sign * model.channel().gain >= 0 else None
        law = None if model else law
    if not model:
        return diagnosis
    if law and not (by_hand or law.once_a_row):
        model = with_hidden_dead_time(model, trend.dt)
    return replace(diagnosis, law=law, scan=scanned, rings=ringing, model=model)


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
