"""How a loop has been doing: its valve's work, and its error against the least that is possible.

The Harris index is the variance that no controller could have removed, over the mean square error.
The first is what is left of predicting the error one dead time ahead from its past (Desborough and
Harris, Canadian Journal of Chemical Engineering 70, 1992).
"""

import re

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import find_peaks

from bumptest_common.arrays import Array
from identification.control.loop.diagnosis import Diagnosis
from identification.control.loop.results import Performance

_PAST = 20
_MOST_ROWS = 20_000
_REVERSAL = 0.005
"""Of OP's span. A smaller turn hardly moves a valve."""
_USUAL_DEAD_TIME_S = {"F": 10.0, "P": 30.0, "L": 60.0, "T": 120.0, "A": 300.0}
_LETTER = re.compile(r"(?<![A-Z])([FPLTA])[A-Z]{0,3}[CT]", re.IGNORECASE)


def performance_of(diagnosis: Diagnosis) -> Performance:
    trend, conditions = diagnosis.trend, diagnosis.conditions
    logged = ~conditions.gap
    automatic = logged & ~conditions.manual
    op, hours = trend.op[logged], logged.sum() * trend.dt / 3600
    least = _REVERSAL * (diagnosis.op_span[1] - diagnosis.op_span[0])
    error = np.where(automatic, trend.error, np.nan)
    if automatic.any() and not diagnosis.logged_setpoint:
        error -= np.median(np.nan_to_num(error[automatic]))
    letter = _LETTER.search(trend.names["pv"])
    dead_time_s = _USUAL_DEAD_TIME_S[letter[1].upper() if letter else "P"]
    dead_time_s = diagnosis.model.channel().dead_time_s if diagnosis.model else dead_time_s
    ahead = 1 + round(dead_time_s / trend.dt)
    turns = sum(len(find_peaks(way * op, prominence=least)[0]) for way in (1, -1))
    return Performance(
        limited_share=float(conditions.limited.sum() / logged.sum()),
        travel_per_h=float(np.nansum(np.abs(np.diff(trend.op))) / hours),
        reversals_per_h=float(turns / hours),
        rms_error=float(np.sqrt(np.nanmean(error**2))) if np.isfinite(error).any() else None,
        harris_index=harris_index(error, ahead),
        dead_time_s=dead_time_s,
    )


def harris_index(error: Array, ahead: int) -> float | None:
    """`ahead` is the rows before a move of OP can show in PV. NaN marks rows to leave out."""
    if len(error) < ahead + 10 * _PAST:
        return None
    rows = sliding_window_view(error, _PAST + ahead)[:: 1 + len(error) // _MOST_ROWS]
    rows = np.c_[np.ones(len(rows)), rows[:, :_PAST], rows[:, -1]]
    rows = rows[np.isfinite(rows).all(axis=1)]
    past, later = rows[:, :-1], rows[:, -1]
    if len(rows) < 5 * _PAST or not later.any():
        return None
    misses = later - past @ np.linalg.lstsq(past.T @ past, past.T @ later)[0]
    return float(misses @ misses / (later @ later))
