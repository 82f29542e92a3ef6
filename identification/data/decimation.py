"""Thinning a record that is sampled far faster than the plant moves, or than its sensor reports.

At hundreds of samples to a time constant, one step ahead shows only the sensor's noise, and a fit
by prediction error spends its parameters on that. So M samples become one: an input's mean over the
interval, and the output's mean about its instant, which is the anti-aliasing filter. See Ljung,
*System Identification*, section 13.7.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bumptest_common.arrays import Array, averaged
from identification.numerics.series import Segment, Series, ThroughGaps

_SAMPLES_KEPT = 800
_SHORTEST_KEPT = 60
"""Samples that the longest segment keeps."""
_ROWS_SIMULATED = 5000
"""The rows that are kept to drive a model between a slow output's readings."""
_SAMPLES_TO_RISE = 25
_LEAST_FACTOR = 5
_FEWEST_READINGS, _STEADY = 8, 0.7
"""An analyser shows by so many changes, and by this share of them coming one cycle apart."""


def decimation_factor(series: Series) -> int:
    """Return the largest factor that keeps the inputs' moves and the output's fastest ones."""
    # All outputs are thinned alike, so one's gaps have a say only if it would be left too short.
    fewest = min(series.count, series.longest)
    most = min(series.length // _SAMPLES_KEPT, fewest // _SHORTEST_KEPT)
    if series.is_sparse:
        most = min(series.longest // _ROWS_SIMULATED, series.pace)
    longest = max(series.segments, key=lambda segment: len(segment.y))
    factor = most
    while factor >= _LEAST_FACTOR and not (
        all(_share_kept(u, factor) > 0.95 for u in longest.u) and _is_smooth(longest.y, factor)
    ):
        factor = int(factor / 1.5)
    return factor if factor >= _LEAST_FACTOR else 1


def _share_kept(u: Array, factor: int) -> float:
    return float((averaged(u, factor).var() + 1e-12) / (u.var() + 1e-12))


def _is_smooth(y: Array, factor: int) -> bool:
    """Say whether the output, at its steepest and noise apart, takes many samples to rise."""
    thinned = averaged(y, factor)
    changes = np.abs(thinned[3:] - thinned[:-3])
    steepest = changes.max() - 5 * np.median(np.abs(np.diff(thinned, 2))) / 1.17
    return bool(steepest / 3 * _SAMPLES_TO_RISE < np.ptp(thinned))


def once_per_reading(series: Series) -> Series | None:
    """Keep one row of each reading of an analyser, which reports at a steady pace and holds.

    That is the middle one, so the model's dead time has the half cycle that a controller waits.
    """
    if not series.is_staircase:
        return None
    y = np.full(series.length, np.nan)
    y[series.readings] = series.aligned()[series.readings]
    fresh = 1 + np.flatnonzero(np.abs(np.diff(y)) > 0)
    moves = sum(int(np.diff(s.u).any(axis=0).sum()) for s in series.segments)
    # A quick plant without noise also stands still between its jumps, one for each move.
    if len(fresh) < _FEWEST_READINGS or abs(len(fresh) - moves) <= 1:
        return None
    cycle = np.median(holds := np.diff(fresh))
    if np.mean(np.abs(holds - cycle) <= 1 + cycle / 10) < _STEADY:
        return None
    kept = np.zeros(series.length)
    for start, stop in pairwise([0, *fresh, len(y)]):
        pieces = max(round((stop - start) / cycle), 1)
        kept[((np.arange(pieces) + 0.5) * (stop - start) / pieces + start).astype(int)] = 1.0
    return series.weighted(kept)


def decimated(series: Series, factor: int) -> Series:
    """Average each input over the interval it holds for, and each output about its instant."""
    weights = np.ones(series.length) if series.weights is None else series.weights
    thinned = np.zeros(series.length // factor + 1)
    parts = []
    for part in series.usable:
        segments = []
        for segment in part:
            counted = weights[segment.rows]
            lead = _lead(segment, factor, counted if series.is_sparse else None)
            if (count := (len(segment.y) - max(lead, 0)) // factor) > 0:
                start = segment.start // factor
                new, thinned[start : start + count] = _thinned(
                    segment, counted, factor, lead, count
                )
                span = new.part._replace(
                    start=new.part.start // factor,
                    stop=new.part.stop // factor + 1,
                )
                segments.append(new._replace(start=start, part=span))
        parts.append(tuple(segments))
    return replace(
        series,
        dt=series.dt * factor,
        length=len(thinned),
        parts=tuple(parts),
        weights=None if series.weights is None else np.minimum(thinned * series.pace, 1.0),
        through_gaps=series.through_gaps and _inputs_thinned(series.through_gaps, factor),
    )


def _inputs_thinned(gaps: ThroughGaps, factor: int) -> ThroughGaps:
    inputs, unknown = (
        np.pad(values, ((0, 0), (0, factor - values.shape[1] % factor)), "edge").reshape(
            len(values), -1, factor
        )
        for values in gaps
    )
    # Each segment has its own place on the new grid, so a gap may have moved by a row.
    guessed = np.asarray(unknown.any(axis=2))
    return ThroughGaps(inputs.mean(axis=2), guessed | np.roll(guessed, -1, axis=1))


def regular_pace(series: Series) -> int:
    """Return the rows from each reading to the next, if a slow sensor keeps to them; or else 1."""
    steady = series.pace > 1 and np.mean(np.diff(series.readings) == series.pace) > _STEADY
    return series.pace if steady else 1


def _lead(segment: Segment, factor: int, sparse: Array | None) -> int:
    """Return the samples to drop so that the largest step falls on the new grid, or else the
    first reading that has a weight in `sparse`."""
    jumps = sum(np.abs(np.diff(u, prepend=0.0 if segment.at_rest else u[0])) for u in segment.u)
    lead = int(np.argmax(jumps if sparse is None else sparse > 0)) % factor
    return lead - factor if lead and segment.at_rest else lead


def _thinned(
    segment: Segment, weights: Array, factor: int, lead: int, count: int
) -> tuple[Segment, Array]:
    # A start at rest is extended backwards instead of cut, so that no early step is lost.
    inputs = [u[lead:] if lead >= 0 else np.pad(u, (-lead, 0)) for u in segment.u]
    centres = np.clip(lead + factor * np.arange(count), 0, None)
    reach = np.minimum(np.minimum(centres, len(segment.y) - 1 - centres), (factor - 1) // 2)

    def centred(values: Array) -> Array:
        sums = np.concatenate(([0.0], np.cumsum(values)))
        return (sums[centres + reach + 1] - sums[centres - reach]) / (2 * reach + 1)

    u = tuple(averaged(values, factor)[:count] for values in inputs)
    shares = centred(weights)
    y = np.divide(centred(segment.y * weights), shares, out=centred(segment.y), where=shares > 0)
    return segment._replace(y=y, u=u), shares
