"""One output and the inputs, centred, scaled and cut into segments: what a fit works on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from bumptest_common.arrays import Array
from bumptest_common.dates import Dates, date_text

SHORTEST_SEGMENT = 6
LONGEST_BRIDGE = 10
"""A one-step predictor can run across so many missing outputs."""
_EXAMINED = 50_000
LEAST_STEP = 0.3
"""A measured input is noisy, so only this share of its spread counts as a move."""

Value = TypeVar("Value", float, Array)


class Part(NamedTuple):
    """The rows that came from one file or run. Each part gets an offset of its own."""

    start: int
    stop: int
    first_time_s: float
    before: Mapping[str, float]
    name: str = ""
    relaxed: bool = False
    dates: Dates | None = None

    def when(self, row: int, dt: float) -> str:
        """Word the time of one of its own rows."""
        if self.dates and self.dates.shown:
            return date_text(self.dates.of_row(row))
        return f"{self.first_time_s + dt * row:.10g} s"


class Segment(NamedTuple):
    y: Array
    u: tuple[Array, ...]
    start: int
    """The record's row of the first sample."""
    part: Part
    origin: tuple[float, ...] = ()
    """If the part starts at rest: the inputs' values before it, from which they then count."""
    at_rest: bool = False
    """This segment is the one with which such a part starts."""
    quiet: bool = False
    """The inputs seldom move, so before the segment they may be taken as they are at its start."""

    @property
    def anchored(self) -> bool:
        return bool(self.origin)

    @property
    def rows(self) -> slice:
        """Of the record."""
        return slice(self.start, self.start + len(self.y))

    def first(self, skip: int) -> int:
        """Return the first sample whose delayed inputs are known."""
        return 0 if self.at_rest or self.quiet else skip

    def delayed(self, index: int, shift: int, first: int) -> Array:
        u = self.u[index]
        if shift <= first:
            return u[first - shift : len(u) - shift]
        earlier = np.full(shift - first, 0.0 if self.at_rest else u[0])
        return np.concatenate((earlier, u))[: len(u) - first]

    def ramp(self, first: int) -> Array:
        """Return a line that rises by one over the part."""
        rows = np.arange(self.start + first, self.start + len(self.y)) - self.part.start
        return rows / (self.part.stop - self.part.start)


class ThroughGaps(NamedTuple):
    """The scaled inputs on all of the record's rows, and where each is only a guess."""

    inputs: Array
    unknown: np.ndarray


@dataclass(frozen=True)
class Series:
    name: str
    input_names: tuple[str, ...]
    dt: float
    length: int
    parts: tuple[tuple[Segment, ...], ...]
    y_mean: float
    """A middling value of the output, from which it counts."""
    y_scale: float
    u_means: tuple[float, ...]
    u_scales: tuple[float, ...]
    weights: Array | None = None
    """One for each of the record's rows; zero where an output is missing or held out."""
    skip: int = 0
    """Samples left out at a segment's start, because a dead time reaches back before it."""
    through_gaps: ThroughGaps | None = None
    """Without it, no input is known between the segments."""

    @cached_property
    def usable(self) -> list[list[Segment]]:
        parts = [
            [s for s in part if len(s.y) - s.first(self.skip) >= SHORTEST_SEGMENT]
            for part in self.parts
        ]
        return [part for part in parts if part]

    @cached_property
    def segments(self) -> list[Segment]:
        return [segment for part in self.usable for segment in part]

    @cached_property
    def count(self) -> int:
        """The number of errors in the loss."""
        spans = [(s.start + s.first(self.skip), s.start + len(s.y)) for s in self.segments]
        if (weights := self.weights) is None:
            return sum(stop - start for start, stop in spans)
        return sum(int(np.count_nonzero(weights[start:stop])) for start, stop in spans)

    @cached_property
    def readings(self) -> NDArray[np.intp]:
        """The rows of the segments that have a measurement."""
        spans = [np.arange(s.start, s.start + len(s.y)) for s in self.segments]
        rows = np.concatenate([np.zeros(0, dtype=np.intp), *spans])
        return rows if self.weights is None else rows[self.weights[rows] > 0]

    @cached_property
    def pace(self) -> int:
        """The usual number of rows from one reading to the next."""
        sparse = self.weights is not None and len(self.readings) > 1
        return int(np.median(np.diff(self.readings))) if sparse else 1

    @cached_property
    def longest(self) -> int:
        return max((len(segment.y) for segment in self.segments), default=0)

    @cached_property
    def ones(self) -> Array:
        return np.ones(self.longest)

    @property
    def is_step_test(self) -> bool:
        return all(part[0].quiet or part[0].at_rest for part in self.usable)

    @cached_property
    def is_sparse(self) -> bool:
        """True where so many outputs are missing, as from a slow analyser, that no noise model
        can be fitted: it would learn the filling."""
        if self.weights is None:
            return False
        apart = np.diff(self.readings)
        bridged = apart[apart <= LONGEST_BRIDGE + 1]
        return self.pace > 1 or bool(len(bridged) < 0.7 * bridged.sum())

    @cached_property
    def is_staircase(self) -> bool:
        """True where the output stands still between lone jumps, as from an analyser that holds
        its reading or a historian's deadband. A noise model would learn the standing still."""
        each = [np.diff(self.measured(s)[:_EXAMINED]) for s in self.segments]
        changes = np.concatenate(each)
        moves = changes[np.isfinite(changes)] != 0
        count = np.count_nonzero(moves)
        return bool(0 < count < 0.3 * len(moves) and (moves[1:] & moves[:-1]).sum() < 0.2 * count)

    @property
    def shows_drift(self) -> bool:
        """False for a step with little before it, after which a drift is just a slow lag."""
        unmoved = 0
        for part in self.usable:
            if not (part[0].quiet or part[0].at_rest):
                return True
            starts = [0.0 if part[0].at_rest else u[0] for u in part[0].u]
            for s in part:
                near = [
                    np.abs(u - start) < LEAST_STEP for u, start in zip(s.u, starts, strict=True)
                ]
                unmoved += int(np.all([*near, np.isfinite(self.measured(s))], axis=0).sum())
        return unmoved > 0.15 * self.count

    def measured(self, segment: Segment) -> Array:
        """Return a segment's output, with NaN where it does not count."""
        if self.weights is None:
            return segment.y
        weights = self.weights[segment.rows]
        return np.where(weights > 0, segment.y, np.nan)

    def steps_of(self, index: int) -> NDArray[np.intp]:
        """Return the record's rows at which an input steps. Jumps in a row are one step."""
        rows = []
        for s in self.segments:
            jumps = (
                np.abs(np.diff(s.u[index], prepend=0.0 if s.at_rest else s.u[index][0]))
                > LEAST_STEP
            )
            rows.append(s.start + np.flatnonzero(jumps & ~np.r_[False, jumps[:-1]]))
        return np.concatenate(rows)

    def level(self, index: int, scaled: Value) -> Value:
        """Return an input in the user's unit."""
        return self.u_means[index] + self.u_scales[index] * scaled

    def skipping(self, delays: tuple[int, ...]) -> "Series":
        """Leave out the samples that these delays, as `nk`, would need earlier inputs for."""
        skip = max(max(delays) - 1, 0)
        return self if skip == self.skip else replace(self, skip=skip)

    def before(self, part: Sequence[Segment]) -> list[float]:
        """Return where each input of a part lay before it, if the plant was at rest."""
        first, each = part[0], zip(self.input_names, self.u_means, self.u_scales, strict=True)
        stated = first.part.before
        return [
            0.0
            if first.at_rest
            else (stated[name] - mean) / scale
            if name in stated
            else float(u[0])
            for (name, mean, scale), u in zip(each, first.u, strict=True)
        ]

    def weighted(self, weights: Array) -> "Series":
        return replace(self, weights=weights if self.weights is None else weights * self.weights)

    def aligned(self, index: int | None = None) -> Array:
        """Return the output, or an input, on the record's rows; NaN outside the segments."""
        values = np.full(self.length, np.nan)
        for s in self.segments:
            values[s.rows] = s.y if index is None else s.u[index]
        return values

    def with_output(self, aligned: Array) -> "Series":
        parts = tuple(tuple(s._replace(y=aligned[s.rows]) for s in part) for part in self.usable)
        return replace(self, parts=parts)

    def excerpt(self, count: int) -> "Series":
        """Return about `count` samples from the start, unless an input is idle there."""
        if self.count <= 2 * count:
            return self
        count = int(self.readings[count] - self.readings[0]) if self.weights is not None else count
        parts, left = [], count
        for part in self.usable:
            kept = []
            for s in part:
                if left > self.skip + SHORTEST_SEGMENT:
                    kept.append(s._replace(y=s.y[:left], u=tuple(u[:left] for u in s.u)))
                    left -= len(s.y)
            parts.append(tuple(kept))
        short = replace(self, parts=tuple(parts))
        for index in range(len(self.input_names)):
            if max(float(segment.u[index].std()) for segment in short.segments) < 0.5:
                return self
        return short


def counted_from_rest(segments: Sequence[Segment], before: list[float]) -> tuple[Segment, ...]:
    """Return a part whose inputs count from the values at which it lay at rest."""
    return tuple(
        s._replace(
            quiet=False,
            u=tuple(u - level for u, level in zip(s.u, before, strict=True)),
            origin=tuple(before),
            at_rest=s is segments[0],
        )
        for s in segments
    )
