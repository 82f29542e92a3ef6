"""Outliers in an output, judged by a flexible least-squares model.

A spike is one wrong reading: it is flagged, replaced by what the model expects there, and left out
of the loss. An upset is a real jump that no model foresees: it stays, with less weight.

These are the additive and the innovation outliers of Fox (1972). With ε = A y − Σ B u, a spike's
least-squares size is A(q⁻¹) ε(t) / Σ a², where A runs backwards in time. Missing readings get the
values that minimise Σ ε². See Ljung, *System Identification*, section 14.2.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.data.gaps import at_readings, for_predictor
from identification.numerics.arx import (
    affordable_order,
    early_delays,
    flexible_arx,
)
from identification.numerics.filters import multiply
from identification.numerics.fit import GROSS, Fit
from identification.numerics.series import Series

_FULL_WEIGHT = 4.0
"""Once there is a gross error, those past this many standard deviations lose weight."""
_TURNS = 6
_MOST_FLAGGED = 0.15
_SMALLEST_SPIKE = 0.02
"""As a share of the output's standard deviation: anything smaller does no harm."""


class Repair(NamedTuple):
    series: Series
    spikes: tuple[int, ...] = ()
    upsets: tuple[int, ...] = ()
    """Both as rows of the record."""


def repair(series: Series, outliers: bool = True, quick: bool = False) -> Repair:
    """Deal with outliers, if asked, and give predictors the outputs to expect in short gaps.

    A `quick` repair looks less far for the delays of many inputs.
    """
    judged = at_readings(series) if series.is_sparse else for_predictor(series)
    repaired = _repair(judged, outliers, quick)
    if judged is series:
        return repaired
    if repaired.series is judged:
        return Repair(series)
    rows = series.readings if series.is_sparse else np.arange(series.length)
    mended = repaired.series.aligned()
    seen = np.isfinite(mended)
    y, weights = series.aligned() * series.y_scale / repaired.series.y_scale, np.ones(series.length)
    y[rows[seen]], weights[rows[seen]] = mended[seen], np.asarray(repaired.series.weights)[seen]
    # What stands in the other gaps was drawn from the wrong readings too.
    unread = np.setdiff1d(np.flatnonzero(np.isfinite(y)), np.r_[rows[seen], series.readings])
    y[unread] = np.interp(unread, series.readings, y[series.readings])
    whole = replace(series.with_output(y).weighted(weights), y_scale=repaired.series.y_scale)
    return Repair(whole, *(tuple(rows[list(flagged)].tolist()) for flagged in repaired[1:]))


def _repair(series: Series, outliers: bool, quick: bool) -> Repair:
    if series.count < 20 + 4 * len(series.input_names) or (series.weights is None and not outliers):
        return Repair(series)
    if series.is_sparse or series.is_staircase:
        return Repair(series)
    read = series.aligned()
    gaps = np.zeros(len(read), dtype=bool) if series.weights is None else series.weights == 0
    gaps &= np.isfinite(read)
    spikes = _glaring(read) & ~gaps if outliers else np.zeros(len(read), dtype=bool)
    y = _evened(read, spikes)
    if spikes.any() and (scale := float(np.nanstd(y))) > 0:
        # The spikes had inflated the scale that every threshold is measured against.
        read, y = read / scale, y / scale
        series = replace(series.with_output(read), y_scale=series.y_scale * scale)
    nk = early_delays(series.with_output(y), 0, quick)
    if spikes.any():
        # A quick plant's answer to a short pulse stands out too, but the inputs account for it.
        rows = np.flatnonzero(spikes)
        plain, _ = _bridge(series, read, gaps, early_delays(series, 0, quick, na=1, nb=2))
        unexplained = np.abs(_misfits(plain)[rows] / (read - y)[rows]) > 0.3
        opening = [segment.start + row for segment in series.segments for row in range(10)]
        spikes[rows] = unexplained | np.isin(rows, opening)
        nk = nk if unexplained.any() else tuple(path.nk for path in plain.model.paths)
        y = np.where(spikes, y, read)
    fit, y = _bridge(series, y, gaps | spikes, nk)
    outliers = outliers and (fit.wild or bool(spikes.any()))
    for _ in range(_TURNS * outliers):
        new = _spikes(fit, y) & ~gaps & ~spikes
        if not new.any() or (spikes | new).sum() > _MOST_FLAGGED * series.count:
            break
        spikes |= new
        fit, y = _bridge(series, _evened(y, new), gaps | spikes, nk)
    a, spread = fit.model.a, _spread(fit.errors().counted())
    cleared = spikes & (np.abs(read - y) * math.sqrt(a @ a) < _FULL_WEIGHT * spread)
    if cleared.any():
        spikes &= ~cleared
        fit, y = _bridge(series, np.where(cleared, read, y), gaps | spikes, nk)
    repaired, upsets = fit.series, []
    sizes = np.abs(np.nan_to_num(fit.errors().aligned())) / spread
    if outliers and (upsets := np.flatnonzero(sizes > GROSS).tolist()):
        repaired = repaired.weighted((_FULL_WEIGHT / np.maximum(sizes, _FULL_WEIGHT)) ** 2)
    if repaired.weights is None:
        return Repair(series)
    return Repair(repaired, tuple(np.flatnonzero(spikes).tolist()), tuple(upsets))


def _bridge(
    series: Series, y: Array, unknown: np.ndarray, nk: tuple[int, ...]
) -> tuple[Fit, Array]:
    """Fit the model without the unknown outputs, and give them the values that it expects."""
    order = max(affordable_order(series), 1)
    series = replace(series, weights=1.0 - unknown if unknown.any() else None)
    fit = flexible_arx(series.with_output(y), order, nk)
    for _ in range(2 * unknown.any()):
        y = y - _corrections(fit.model.a, np.nan_to_num(fit.errors().aligned()), unknown)
        fit = flexible_arx(series.with_output(y), order, nk)
    return fit, y


def _glaring(y: Array) -> np.ndarray:
    """Find readings so far from their neighbours that they would wreck the model that judges."""
    rows = np.flatnonzero(np.isfinite(y))
    low, high = np.quantile(y[rows], [0.15, 0.85])
    limit = max(high - low, 10 * np.quantile(np.abs(np.diff(y[rows])), 0.7), 0.1)
    steps = np.abs(np.diff(y, prepend=np.nan, append=np.nan)) > limit / 2
    jumps = np.convolve(steps, np.ones(4), "full")[2:-2] > 0
    rows = rows[jumps[rows]]
    glaring = np.zeros(len(y), dtype=bool)
    glaring[rows] = np.abs(y[rows] - _local_medians(y, rows)) > limit
    return glaring if glaring.sum() <= _MOST_FLAGGED * len(y) else np.zeros(len(y), dtype=bool)


def _evened(y: Array, rows: np.ndarray) -> Array:
    evened = y.copy()
    evened[rows] = _local_medians(y, np.flatnonzero(rows))
    return evened


def _spread(errors: Array) -> float:
    """A standard deviation that outliers do not inflate and a coarse sensor does not zero."""
    middle, tail = np.quantile(np.abs(errors), [0.5, 0.9])
    return float(max(middle / 0.6745, tail / 3, 0.25 * math.sqrt(np.mean(errors**2)), 1e-3))


def _backwards(a: Array, errors: Array) -> Array:
    """Return the gradient of ½ Σ ε² in each output, for ε = A y − …."""
    return multiply(a, errors[::-1])[::-1]


def _misfits(fit: Fit) -> Array:
    """Return how far each output is from what the model expects, given all the others."""
    a = fit.model.a
    return _backwards(a, np.nan_to_num(fit.errors().aligned())) / (a @ a)


def _spikes(fit: Fit, y: Array) -> np.ndarray:
    """Find readings that the model, and their own neighbours too, would put elsewhere."""
    errors, a, sizes = fit.errors(), fit.model.a, _misfits(fit)
    scores = np.abs(sizes) * math.sqrt(a @ a) / _spread(errors.counted())
    spikes = np.zeros(len(y), dtype=bool)
    # Normal errors pass this limit in about one record of 10,000.
    limit = math.sqrt(2 * math.log(len(y))) + 1.7
    rows = np.flatnonzero((scores > limit) & (np.abs(sizes) > _SMALLEST_SPIKE))
    rows = rows[np.isfinite(y[rows])]
    confirmed = rows[(y[rows] - _local_medians(y, rows)) / sizes[rows] > 0.5]
    padded = np.zeros(len(y) + 2)
    padded[confirmed + 1] = scores[confirmed]
    spikes[confirmed] = padded[confirmed + 1] >= np.maximum(
        padded[confirmed], padded[confirmed + 2]
    )
    return spikes


def _local_medians(y: Array, rows: np.ndarray) -> Array:
    windows = np.pad(y, 4, constant_values=np.nan)[rows[:, None] + np.arange(9)]
    return np.nanmedian(windows, axis=1) if len(rows) else np.zeros(0)


def _corrections(a: Array, errors: Array, unknown: np.ndarray) -> Array:
    """Return what to take from the unknown outputs to minimise the loss: conjugate gradients."""
    from scipy.sparse.linalg import LinearOperator, cg

    size = len(errors)
    hessian = LinearOperator(
        (size, size), lambda y: _backwards(a, multiply(a, y)) * unknown, dtype=float
    )
    return cg(hessian, _backwards(a, errors) * unknown, rtol=1e-4, maxiter=40)[0]
