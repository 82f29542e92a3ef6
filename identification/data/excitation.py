"""Whether anything moved an input but a controller that answered the output.

With a fixed set point, u = −C y holds throughout, and any fit is drawn to the gain −1/Kc. So a PID
law is fitted to the input's changes. What it leaves is the set point's doing, or reading noise.

The law is `complete` if it explains half of the changes and leaves only reading noise, or 90 % of
them and half of their slow part. A weaker law counts only if there is feedback and the model's
gain has the law's own sign. See Ljung, *System Identification*, section 13.4.

A historian's compression wipes the changes out. There a PI law is fitted to the levels instead.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct
from scipy.ndimage import uniform_filter1d

from identification.data.compression import is_compressed
from identification.data.feedback import holds_levels
from identification.numerics.arx import SCANNED
from identification.numerics.filters import divide
from identification.numerics.products import solve
from identification.numerics.series import Series

_INPUT_LAGS = 8
_FILTERS = 0.5, 0.8, 0.95
"""Poles that stand for those of a controller's filters, on its derivative or its measurement."""
_LAW_TERMS = 5 + len(_FILTERS)
_FEWEST_ROWS = 40
_FEWEST_SURPRISES = 15
"""A designed ramp or wave has fewer corners than this."""
_SMOOTHED = 5
_LEFT_BY_COMPRESSION = 0.25
"""The share of the input's variance that a law in levels may leave."""
_SLOW_SHARE = 60
"""The slow part of a signal is the lowest of this many parts of its spectrum."""


class Law(NamedTuple):
    """A controller that leaves only noise unexplained."""

    sign: int
    """Of the input's answer to a rise in the output."""
    complete: bool
    """It explains so much that nothing else can have excited the plant."""


def control_laws(series: Series) -> dict[str, Law]:
    """Return the inputs that show no trace of a moving set point or of an added test signal."""
    series, laws = series.excerpt(SCANNED), {}
    for index, name in enumerate(series.input_names):
        u = np.concatenate([segment.u[index] for segment in series.segments])
        if holds_levels(u) or seldom_moves(u) or series.is_sparse:
            continue
        if law := _law_in_levels(series, index) or _law(series, index):
            laws[name] = law
    return laws


def seldom_moves(u: np.ndarray) -> bool:
    return bool(np.count_nonzero(np.diff(u)) < len(u) / 50)


def _law(series: Series, index: int) -> Law | None:
    pieces, places = [], []
    for segment in (s for s in series.segments if len(s.y) > _INPUT_LAGS + 1):
        y, rises, moves = segment.y[1:], np.diff(segment.y), np.diff(segment.u[index])
        lagged = [(np.ones(len(y)), 0), (y, 0), *[(rises, lag) for lag in range(3)]]
        lagged += [(divide(np.array([1, -a]), (1 - a) * rises), 3) for a in _FILTERS]
        lagged += [(moves, lag) for lag in range(_INPUT_LAGS, -1, -1)]
        # The first rows count too, since a log often starts just before the set point moves.
        pieces.append([np.pad(signal, (lag, 0))[: len(y)] for signal, lag in lagged])
        places.append(np.arange(len(y)))
    if not pieces or (rows := np.hstack(pieces)).shape[1] < _FEWEST_ROWS:
        return None
    moves, whole = rows[-1] - rows[-1].mean(), rows[:, np.concatenate(places) >= _INPUT_LAGS]
    # A smooth test signal can be read off the output too, but better off its own past.
    floor = 1e-8 * moves.var() + 1e-30
    alone = _fitted(whole[[0, *range(_LAW_TERMS, len(rows))]])[1].var() + floor
    helped = _fitted(whole)[1].var() + floor
    if not helped < alone * min(0.9, 1 - 25 / len(moves)):
        return None
    terms, errors = _fitted(rows[[*range(_LAW_TERMS), -1]])
    sign = int(np.sign(terms[1:].sum()))
    # A quick plant can pass for a law where the input jumps. A real one holds in between too.
    calm = np.abs(moves) <= np.quantile(np.abs(moves), 0.6)
    rises, answers = (values[calm] - values[calm].mean() for values in (rows[2], moves))
    if -sign * (rises @ answers) > 4 * np.sqrt(rises**2 @ answers**2):
        return None
    slow = slice(1, max(len(moves) // _SLOW_SHARE, 8))
    slow_errors, slow_moves = (
        np.mean(dct(values, norm="ortho")[slow] ** 2) for values in (errors, moves)
    )
    share, slow_share = errors.var() / (moves.var() + floor), slow_errors / (slow_moves + floor)
    # Reading noise, once differenced, has no slow part. A set point that moves has.
    only_noise = slow_errors < errors.var() / 2
    complete = (share < 0.5 and only_noise) or (share < 0.1 and slow_share < 0.5)
    return Law(sign, bool(complete)) if complete or only_noise else None


def _law_in_levels(series: Series, index: int) -> Law | None:
    """In a compressed log, the input follows the output and its integral. Were it the plant's
    doing, the input would come first, and the output's later values would explain it better."""
    segment = max(series.segments, key=lambda segment: len(segment.y))
    y, u, count = segment.y, segment.u[index], len(segment.y)
    if count < _FEWEST_ROWS or not is_compressed(y) or _is_designed(u):
        return None
    rows = np.array([np.ones(count), np.arange(count) / count, y, np.cumsum(y) / count, u])
    terms, errors = _fitted(rows)
    leads = (2**k for k in range(int(np.log2(count / 8))))
    later = [np.pad(y, (0, lead), "edge")[lead:] for lead in leads]
    helped = _fitted(np.vstack([later, rows]))[1].var()
    detrended = _fitted(rows[[0, 1, -1]])[1].var()
    # The controller also answered the noise that the log has dropped.
    slow = uniform_filter1d(errors, _SMOOTHED)
    if not slow.var() < _LEFT_BY_COMPRESSION * detrended or helped < errors.var() / 2:
        return None
    return Law(int(np.sign(terms[3] + terms[2])), True)


def _is_designed(u: np.ndarray) -> bool:
    """Its own past foretells it, but at a few corners."""
    surprises = _fitted(sliding_window_view(u, _INPUT_LAGS + 1).T)[1] ** 2
    effective = surprises.sum() ** 2 / (surprises @ surprises + 1e-300)
    return bool(surprises.mean() < 1e-8 * u.var() or effective < _FEWEST_SURPRISES)


def _fitted(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regress the last row on the others, and return the coefficients and the errors."""
    products = rows[:-1] @ rows.T
    terms = solve(products[:, :-1], products[:, -1], 1e-10)
    return terms, rows[-1] - terms @ rows[:-1]
