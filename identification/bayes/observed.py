"""One output's good samples as cosine coefficients, in which the noise is uncorrelated.

The discrete cosine transform diagonalises white noise and a random walk exactly, and any other
stationary noise but for the record's ends. So a noise model is only a weight for each coefficient,
and each part's offset is the one coefficient that is dropped. Responses are simulated on every row,
and then read at the rows that have a measurement.
"""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct, next_fast_len

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.numerics.series import Series

_BAND_RATIO = 1.2
"""The noise spectrum is constant over a band of frequencies, whose ends are in this ratio."""
_EXACT_LENGTH = 400
"""A longer part loses a few last samples, for a length that the transform is quick at."""
_END_TIMES = 4
_MOST_GAPS = 100, 30
"""So many gaps, the longest, get regressors of their own: of those in the inputs, and of all."""
_LONG = 3
"""Readings that are more than so many usual steps apart have a gap between them."""


class Resumption(NamedTuple):
    """The end of a gap of so many `rows`, in which these `inputs` are not known."""

    rows: int
    span: slice
    """From there to the end of the part."""
    inputs: list[int]


class Observed:
    """`skip` rows are left out wherever a dead time reaches back to inputs that are not known:
    after a gap, and at the start too if `unknown_start`."""

    def __init__(
        self, series: Series, skip: int = 0, unknown_start: bool = False, floor: float = 0.0
    ) -> None:
        self.floor = max(floor, priors.NOISE_FLOOR)
        """A variance of white noise that the samples are taken to have, beyond what they show."""
        self.series, self.skip, self.unknown_start = series, skip, unknown_start
        self.spans: list[slice] = []
        self.kept: list[np.ndarray] = []
        inputs, before, outputs, rows, resumptions, at = [], [], [], [], [], 0
        for part in series.usable:
            first, stop = part[0].start, part[-1].start + len(part[-1].y)
            u, y = np.empty((len(series.input_names), stop - first)), np.zeros(stop - first)
            good, origin = (
                np.zeros(stop - first, dtype=bool),
                np.zeros(len(u)) + (part[0].origin or 0.0),
            )
            gaps = []
            for earlier, segment in zip([None, *part], part, strict=False):
                start, end = segment.start - first, segment.start - first + len(segment.y)
                u[:, start:end], y[start:end] = segment.u + origin[:, None], segment.y
                unknown: list[int] = []
                if earlier:
                    gap = slice(earlier.start + len(earlier.y), segment.start)
                    u[:, gap.start - first : start], unknown = _across(series, gap, u[:, start])
                dropped = min(skip, len(segment.y) // 3) * bool(
                    unknown if earlier else unknown_start
                )
                good[start + dropped : end] = True
                if unknown:
                    span = slice(at + start + dropped, at + stop - first)
                    gaps.append(Resumption(gap.stop - gap.start, span, unknown))
            if series.weights is not None:
                good &= series.weights[first:stop] > 0
            kept = np.flatnonzero(good)
            count = len(kept)
            while count > _EXACT_LENGTH and next_fast_len(count) != count:
                count -= 1
            if count > 1:
                resumptions += gaps
                inputs.append(u)
                before.append(origin + series.before(part))
                outputs.append(y)
                rows.append(np.arange(first, stop))
                self.kept.append(at + kept[:count])
                self.spans.append(slice(at, at := at + stop - first))
        self.rows = np.concatenate(rows)
        """The series' row of each place on the grid, which is the parts end to end."""
        self.absolute, self.before = np.hstack(inputs), np.transpose(before)
        """Each input on the grid, and where it lay before each part if the plant was at rest."""
        self._drive(self.absolute, self.before)
        self.starts = [slice(k[0], s.stop) for k, s in zip(self.kept, self.spans, strict=True)]
        """From each part's first sample to its end."""
        self.resumptions = sorted(resumptions, key=lambda gap: -gap.rows)[: _MOST_GAPS[0]]
        frequencies = np.concatenate([np.arange(1, len(k)) / len(k) for k in self.kept])
        self._order = np.argsort(frequencies, kind="stable")
        frequencies = np.pi * frequencies[self._order]
        bands = np.floor(np.log(frequencies / np.pi) / np.log(_BAND_RATIO))
        self.edges = np.flatnonzero(np.diff(bands, prepend=np.nan, append=np.nan))
        self.sizes = np.diff(self.edges)
        self.frequencies = np.add.reduceat(frequencies, self.edges[:-1]) / self.sizes
        self.squares = (2 * np.sin(frequencies / 2)) ** 2
        """What a second difference multiplies each coefficient by, but for its sign."""
        self.count = len(frequencies)
        self.y = self.transformed(np.concatenate(outputs))
        self.end_times = np.geomspace(3, max(self.longest / 2, 6), _END_TIMES)
        ends, ramps = [], []
        for span in self.starts:
            time = np.arange(span.stop - span.start)
            fading = np.exp(-np.minimum(time / self.end_times[:, None], 50))
            ends.append((span, np.vstack([fading, fading[:, ::-1]])))
            ramps.append((span, time[None] / len(time)))
        self.ends, self.ramps = self.columns(ends), self.columns(ramps)
        """For each part: what fades from its start and from its end, and a rise by one."""
        self.passed: Callable[[Array], Array] = np.asarray
        self.bends = np.zeros((0, self.count))

    def _drive(self, inputs: Array, before: Array) -> None:
        lengths = [span.stop - span.start for span in self.spans]
        self.inputs = inputs - before.repeat(lengths, axis=1)
        self.usual = inputs - self.opening(inputs).repeat(lengths, axis=1)
        """The inputs from their early means, which leaves the least transient if not at rest."""
        self.scanned: dict[Hashable, tuple[Array, np.ndarray, Array]] = {}
        """What each scan of the dead times has computed from these inputs alone."""

    def opening(self, signals: Array) -> Array:
        """Return the mean of each part's first samples."""
        each = (
            signals[..., span][..., : max((span.stop - span.start) // 20, 10)]
            for span in self.spans
        )
        return np.stack([first.mean(axis=-1) for first in each], axis=-1)

    def through(
        self,
        drives: Sequence[tuple[Array, Array]],
        y: Array,
        passed: Callable[[Array], Array],
        bends: Array,
    ) -> "Observed":
        """Return these rows for a plant between curves.

        `drives` are the inputs and their earlier values after their curves. Every response is
        `passed` through the output's, and `bends` are the regressors of the curves' own errors.
        """
        other = copy(self)
        other._drive(*map(np.array, zip(*drives, strict=True)))
        other.y, other.passed, other.bends = y, passed, bends
        return other

    @property
    def longest(self) -> int:
        """The rows of the longest part."""
        return max(span.stop - span.start for span in self.spans)

    def interruptions(self) -> list[tuple[float, np.ndarray]]:
        """Return each gap in the readings: its length in usual steps, and the places after it."""
        gaps = []
        for kept in self.kept:
            if kept[-1] - kept[0] >= len(kept):
                apart = np.diff(kept) / np.median(np.diff(kept))
                gaps += [(apart[i], kept[i + 1 :]) for i in np.flatnonzero(apart > _LONG)]
        return sorted(gaps, key=lambda gap: -gap[0])[: _MOST_GAPS[1]]

    def transformed(self, signals: Array) -> Array:
        """Return the coefficients of signals on the grid, in rising frequency."""
        if not signals.size:
            return np.zeros((*signals.shape[:-1], self.count))
        parts = [dct(signals[..., _sliced(kept)], norm="ortho")[..., 1:] for kept in self.kept]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)[..., self._order]

    def restored(self, coefficients: Array) -> Array:
        """Return the signals on the grid, with zero where there is no measurement."""
        each, at = coefficients.shape[:-1], 0
        unsorted, signals = np.empty(coefficients.shape), np.zeros((*each, len(self.rows)))
        unsorted[..., self._order] = coefficients
        for kept in self.kept:
            part = np.zeros((*each, len(kept)))
            part[..., 1:] = unsorted[..., at : (at := at + len(kept) - 1)]
            signals[..., _sliced(kept)] = idct(part, norm="ortho")
        return signals

    def columns(self, pieces: Sequence[tuple[slice, Array]]) -> Array:
        return self.transformed(self.signals(pieces))

    def signals(self, pieces: Sequence[tuple[slice, Array]]) -> Array:
        """Return signals that are zero outside a stretch of the grid."""
        signals = np.zeros((sum(len(values) for _, values in pieces), len(self.rows)))
        row = 0
        for span, values in pieces:
            signals[row : (row := row + len(values)), span] = values
        return signals

    def powers(self, coefficients: Array) -> Array:
        """Return the sum of squares in each band."""
        return np.add.reduceat(coefficients**2 + self.floor, self.edges[:-1], axis=-1)

    def products(self, first: Array, second: Array) -> Array:
        """Return (band, row of `first`, row of `second`): sums of products within each band."""
        products = np.empty((len(self.sizes), len(first), len(second)))
        if not len(first):
            return products
        turned = second.T
        for band, (start, stop) in zip(products, pairwise(self.edges.tolist()), strict=True):
            np.matmul(first[:, start:stop], turned[start:stop], out=band)
        return products


def _across(series: Series, gap: slice, after: Array) -> tuple[Array, list[int]]:
    """Return the inputs between two segments, and those of them that are only guesses."""
    if series.through_gaps is None:
        return after[:, None], list(range(len(after)))
    inputs, unknown = series.through_gaps
    return inputs[:, gap], np.flatnonzero(unknown[:, gap].any(axis=1)).tolist()


def _sliced(rows: np.ndarray) -> np.ndarray | slice:
    """A slice spares a copy."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows
