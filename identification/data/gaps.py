"""What a gap means. Readers and the database only say, with NaN, that a value is missing.

- A gap in an output costs its own rows. The inputs drive the model through it.
- A gap in an input is bridged where the input's own history shows that little can have happened.
  Otherwise it ends a segment of each output that depends on the input, and the plant's state is
  estimated anew after it.
- A one-step predictor also needs past outputs, so it starts anew after a long gap in those.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.messages import Message
from identification.data.record import OutputError, Record, stretches
from identification.numerics.series import LONGEST_BRIDGE, SHORTEST_SEGMENT, Segment, Series

_UNNOTICED = 0.05
"""An error in an input, in standard deviations of it, that changes no fit."""
_NOISE_LIKE = 2.0, 0.5
"""Nor does one of so many times that across a single row, up to this many standard deviations."""
_LONGEST_LINE = 100
_LOST_ROWS = 2, 10
"""A logger that loses up to so many rows, over so many times, is bridged whatever the input does:
a new state after each would cost more than the lines get wrong."""
_FEWEST_READINGS = 3
"""Fewer would show no more than the state in which their segment starts."""
_UNSEEN_MOVES = 0.1
"""An input that holds its levels is held across a gap in which fewer moves than this are due."""


class Coverage(NamedTuple):
    """The rows on which one output can be fitted."""

    y: Array
    """Within the segments it is finite, for the sake of filters. Only measured values count."""
    measured: np.ndarray
    inputs: Array
    """With a straight line across each gap."""
    unknown: np.ndarray
    """For each input, the rows where that line is no more than a guess, and matters."""
    spans: list[list[tuple[int, int]]]
    """Each part's segments."""


def coverage(
    record: Record, name: str, unrelated: Collection[str] = (), to_the_end: bool = False
) -> Coverage:
    """`unrelated` inputs have no effect on this output. A segment ends at its last reading, or
    goes on `to_the_end` of what is known of the inputs."""
    y = record.outputs[name].copy()
    each = (_lined(record, u, np.isfinite(y)) for u in record.inputs.values())
    inputs, unknown = map(np.array, zip(*each, strict=True))
    unknown[[u in unrelated for u in record.inputs]] = False
    known = np.asarray(~unknown.any(axis=0))
    measured, spans = np.zeros(len(y), dtype=bool), list[list[tuple[int, int]]]()
    for part in record.parts:
        spans.append([])
        for first, last in stretches(known[part.start : part.stop]):
            start, stop = part.start + first, part.start + last
            if len(read := start + np.flatnonzero(np.isfinite(y[start:stop]))) < _FEWEST_READINGS:
                continue
            # Moves from before the first reading still act on it.
            if not np.ptp(inputs[:, start : read[0] + 1], axis=1).any():
                start = int(read[0])
            stop = stop if to_the_end else int(read[-1]) + 1
            if stop - start >= SHORTEST_SEGMENT:
                y[start:stop] = np.interp(np.arange(start, stop), read, y[read])
                measured[read] = True
                spans[-1].append((start, stop))
    return Coverage(y, measured, inputs, unknown, spans)


def _lined(record: Record, u: Array, watched: np.ndarray) -> tuple[Array, np.ndarray]:
    """Return an input with a line across each gap, and the rows where it stays unknown.

    So it does in a long gap unless the output was `watched`: a plant may trip while nothing is.
    """
    unknown = ~np.isfinite(u)
    lined = np.where(unknown, np.nan_to_num(u[np.argmin(unknown)]), u)
    for part in record.parts:
        rows = slice(part.start, part.stop)
        if unknown[rows].any() and len(known := np.flatnonzero(~unknown[rows])):
            lined[rows] = np.interp(np.arange(part.stop - part.start), known, u[rows][known])
            for start, stop in _harmless(np.where(unknown[rows], np.nan, u[rows])):
                if stop - start <= LONGEST_BRIDGE or watched[rows][start:stop].mean() > 0.5:
                    unknown[rows][start:stop] = False
    return lined, unknown


def _harmless(u: Array) -> list[tuple[int, int]]:
    """Return the gaps across which a line is about as good as a reading."""
    known = np.isfinite(u)
    moving, spread = np.count_nonzero(np.diff(u[known])) / known.sum(), float(u[known].std())

    @cache
    def trial(half: int) -> tuple[float, float]:
        """Return how far such lines err where the input is known, and their usual rise."""
        ends = u[: -2 * half], u[2 * half :]
        errors = u[half:-half] - (ends[0] + ends[1]) / 2
        if (good := np.isfinite(errors)).sum() < 10 * half:
            return math.inf, 0.0
        rise = np.quantile(np.abs(ends[1] - ends[0])[good], 0.8)
        return math.sqrt(np.mean(errors[good] ** 2)), float(rise)

    allowed = max(_UNNOTICED * spread, min(_NOISE_LIKE[0] * trial(1)[0], _NOISE_LIKE[1] * spread))

    def harmless(start: int, stop: int) -> bool:
        rise, rows = abs(u[stop] - u[start - 1]), stop - start
        if not rise and rows * moving < _UNSEEN_MOVES:
            return True
        error, usual = trial(rows // 2 + 1) if rows <= _LONGEST_LINE else (math.inf, 0.0)
        # A larger rise is a step, at a time that is not known.
        return bool(error <= allowed and rise <= 3 * usual)

    inside = [(start, stop) for start, stop in stretches(~known) if start > 0 and stop < len(u)]
    brief = {(start, stop) for start, stop in inside if stop - start <= _LOST_ROWS[0]}
    lost = brief if len(brief) > _LOST_ROWS[1] else ()
    return [gap for gap in inside if gap in lost or harmless(*gap)]


def for_predictor(series: Series) -> Series:
    """Return the series with a new segment after each long gap in the output.

    A sparse one stays as it is: no predictor can follow it.
    """
    if series.weights is None or series.is_sparse:
        return series
    parts = tuple(
        tuple(piece for segment in part for piece in _pieces(segment, series.weights))
        for part in series.usable
    )
    cut = replace(series, parts=parts)
    same = [len(s.y) for s in cut.segments] == [len(s.y) for s in series.segments]
    return series if same or not cut.segments else cut


def _pieces(segment: Segment, weights: Array) -> list[Segment]:
    missing = weights[segment.rows] == 0
    usable = np.ones(len(missing), dtype=bool)
    for start, stop in stretches(missing):
        usable[start:stop] = stop - start <= LONGEST_BRIDGE
    return [
        segment._replace(
            y=segment.y[start:stop],
            u=tuple(u[start:stop] for u in segment.u),
            start=segment.start + start,
            at_rest=segment.at_rest and not start,
            quiet=segment.quiet and not start,
        )
        for start, stop in stretches(usable)
        if np.count_nonzero(~missing[start:stop]) >= SHORTEST_SEGMENT
    ]


def at_readings(series: Series) -> Series:
    """Return only the rows that have a reading, as if they followed each other.

    Row k of the result is row `series.readings[k]`.
    """
    parts, at = [], 0
    for part in series.usable:
        segments = []
        for s in part:
            first, last = np.searchsorted(series.readings, [s.start, s.start + len(s.y)])
            rows = series.readings[first:last] - s.start
            segments.append(s._replace(y=s.y[rows], u=tuple(u[rows] for u in s.u), start=at))
            at += len(rows)
        parts.append(tuple(segments))
    return replace(series, parts=tuple(parts), length=at, weights=None, through_gaps=None)


def held_between_readings(series: Series, names: Collection[str]) -> Series:
    """Return the series with these inputs held from each reading of the output to the next.

    A controller's moves in between answer to noise that was not logged, and would bias a fit.
    """

    def held(s: Segment) -> Segment:
        rows = np.maximum.accumulate(np.isfinite(series.measured(s)) * np.arange(len(s.y)))
        # Across a gap in the readings, the inputs are all that is known.
        rows = np.where(np.arange(len(rows)) - rows <= LONGEST_BRIDGE, rows, np.arange(len(rows)))
        each = zip(series.input_names, s.u, strict=True)
        return s._replace(u=tuple(u[rows] if name in names else u for name, u in each))

    return replace(series, parts=tuple(tuple(map(held, part)) for part in series.usable))


def with_common_gaps(record: Record, fitting: bool = True) -> Record:
    """Give every output the gaps of all, for a model of all at once.

    When `fitting`, an output that would cost another most of its readings is refused.
    """
    each = np.isfinite(list(record.outputs.values()))
    counts, known = each.sum(axis=1), each.all(axis=0)
    if fitting and known.sum() < counts.max() / 2:
        name = list(record.outputs)[int(np.argmin(counts))]
        text = "this method fits all outputs on the same rows, and {} has only {} of {}; fit it "
        raise OutputError(
            name, Message(text + "with {method} auto", name, counts.min(), counts.max())
        )
    outputs = {name: np.where(known, y, np.nan) for name, y in record.outputs.items()}
    return record.replaced(outputs=outputs)
