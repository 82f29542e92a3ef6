"""One output and the inputs, centred, scaled and cut at the gaps: what a fit works on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.record import Part, Record, stretches

LONGEST_BRIDGE = 10
"""A gap of up to this many outputs is bridged by the model. A longer one ends the segment."""
SHORTEST_SEGMENT = 6
_FEW_MOVES = 4
_EXAMINED = 50_000
_STEP = 0.3
"""A measured input is noisy, so only this share of its spread counts as a move."""

Value = TypeVar("Value", float, Array)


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
    """One for each of the record's rows; zero where an output is bridged or held out."""
    skip: int = 0
    """Samples left out at a segment's start, because a dead time reaches back before it."""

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
    def longest(self) -> int:
        return max((len(segment.y) for segment in self.segments), default=0)

    @cached_property
    def ones(self) -> Array:
        return np.ones(self.longest)

    @property
    def is_step_test(self) -> bool:
        return all(part[0].quiet or part[0].at_rest for part in self.usable)

    @property
    def is_sparse(self) -> bool:
        """True where so many outputs are missing, as from a slow analyser, that no noise model
        can be fitted: it would learn the filling."""
        return self.count < 0.7 * sum(len(s.y) - s.first(self.skip) for s in self.segments)

    @cached_property
    def is_staircase(self) -> bool:
        """True where the output stands still between lone jumps, as from an analyser that holds
        its reading or a historian's deadband. A noise model would learn the standing still."""
        moves = np.concatenate([np.diff(s.y[:_EXAMINED]) != 0 for s in self.segments])
        count = np.count_nonzero(moves)
        return bool(0 < count < 0.3 * len(moves) and (moves[1:] & moves[:-1]).sum() < 0.2 * count)

    @property
    def suits_noise_model(self) -> bool:
        return not (self.is_sparse or self.is_staircase)

    @property
    def shows_drift(self) -> bool:
        """False for a step with little before it, after which a drift is just a slow lag."""
        unmoved = 0
        for part in self.usable:
            if not (part[0].quiet or part[0].at_rest):
                return True
            starts = [0.0 if part[0].at_rest else u[0] for u in part[0].u]
            for s in part:
                near = [np.abs(u - start) < _STEP for u, start in zip(s.u, starts, strict=True)]
                unmoved += int(np.all(near, axis=0).sum())
        return unmoved > 0.15 * self.count

    def steps_of(self, index: int) -> NDArray[np.intp]:
        """Return the record's rows at which an input steps. Jumps in a row are one step."""
        rows = []
        for s in self.segments:
            jumps = np.abs(np.diff(s.u[index], prepend=0.0 if s.at_rest else s.u[index][0])) > _STEP
            rows.append(s.start + np.flatnonzero(jumps & ~np.r_[False, jumps[:-1]]))
        return np.concatenate(rows)

    def level(self, index: int, scaled: Value) -> Value:
        """Return an input in the user's unit."""
        return self.u_means[index] + self.u_scales[index] * scaled

    def skipping(self, delays: tuple[int, ...]) -> "Series":
        """Leave out the samples that these delays, as `nk`, would need earlier inputs for."""
        skip = max(max(delays) - 1, 0)
        return self if skip == self.skip else replace(self, skip=skip)

    def from_rest(self) -> "Series":
        """Take each part whose inputs seldom move to start at rest, whatever its output does."""
        parts = tuple(
            _at_rest(part, [float(u[0]) for u in part[0].u]) if part[0].quiet else part
            for part in self.parts
            if part
        )
        return replace(self, parts=parts) if any(part[0].quiet for part in self.usable) else self

    def weighted(self, weights: Array) -> "Series":
        return replace(self, weights=weights if self.weights is None else weights * self.weights)

    def aligned(self, index: int | None = None) -> Array:
        """Return the output, or an input, on the record's rows; NaN outside the segments."""
        values = np.full(self.length, np.nan)
        for s in self.segments:
            values[s.start : s.start + len(s.y)] = s.y if index is None else s.u[index]
        return values

    def with_output(self, aligned: Array) -> "Series":
        parts = tuple(
            tuple(s._replace(y=aligned[s.start : s.start + len(s.y)]) for s in part)
            for part in self.usable
        )
        return replace(self, parts=parts)

    def excerpt(self, count: int) -> "Series":
        """Return about `count` samples from the start, unless an input is idle there."""
        if self.count <= 2 * count:
            return self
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


def series_of(record: Record, name: str, initial: str = "auto", fitting: bool = True) -> Series:
    """Prepare one output. When `fitting`, a signal that never moves is refused."""
    y, inputs = record.outputs[name], list(record.inputs.values())
    weights = None
    spans = [[(part.start, part.stop)] for part in record.parts]
    with np.errstate(over="ignore", invalid="ignore"):
        whole = math.isfinite(sum(float(values.sum()) for values in (y, *inputs)))
    kept: slice | np.ndarray = slice(None)
    if not whole:
        y, inputs, weights, spans = _bridged(record, y, inputs)
        kept = np.flatnonzero(weights)
        if not len(kept):
            raise InputError(f"{name} and the inputs have no {SHORTEST_SEGMENT} good rows together")
        if sum(stop - start for part in spans for start, stop in part) == len(kept):
            weights = None
    if len(y) < SHORTEST_SEGMENT:
        raise InputError(f"the record has {len(y)} samples, which is too few for any model")
    y, y_mean, y_scale = _standardised(y, kept, [], _typical(y[kept]))
    if fitting and not y_scale:
        raise InputError(
            f"the output {name} never moves (it stays at {y_mean:g}); check the sensor"
        )
    scaled = []
    for key, values in zip(record.inputs, inputs, strict=True):
        earlier = [part.before[key] for part in record.parts if key in part.before]
        scaled.append(_standardised(values, kept, earlier))
    us, means, scales = zip(*scaled, strict=True)
    scales = tuple(scale or 1.0 for scale in scales)
    parts = []
    for part, own in zip(record.parts, spans, strict=True):
        segments = [Segment(y[a:b], tuple(u[a:b] for u in us), a, part) for a, b in own]
        if segments:
            before = [
                (part.before[key] - mean) / scale if key in part.before else u[0]
                for key, u, mean, scale in zip(
                    record.inputs, segments[0].u, means, scales, strict=True
                )
            ]
            parts.append(_with_start(segments, before, initial))
    names = tuple(record.inputs)
    series = Series(
        name, names, record.dt, len(y), tuple(parts), y_mean, y_scale or 1.0, means, scales, weights
    )
    if not series.segments:
        raise InputError(f"{name} and the inputs have no {SHORTEST_SEGMENT} good rows together")
    if fitting:
        _refuse_idle_inputs(series)
    return series


def _typical(values: Array) -> float:
    """Return a middling value. A mean would let one reading of 1e30 round all others away."""
    sample = np.sort(values[:: len(values) // 100 + 1])
    return float(sample[len(sample) // 2])


def _standardised(
    values: Array, kept: slice | np.ndarray, earlier: list[float], centre: float | None = None
) -> tuple[Array, float, float]:
    """Return the signal at unit scale about its mean or `centre`, that value, and the scale."""
    good = values[kept]
    average = float(good.sum()) / len(good)
    if not abs(average) < 1e100:
        raise InputError(f"a signal has values near {average:.3g}; mark them as gaps")
    mean = average if centre is None else centre
    centred = values - mean
    good = centred[kept]
    scale = math.sqrt(float(good @ good) / len(good))
    scale = max([scale, *[abs(value - mean) / 2 for value in earlier]])
    if not scale > 1e-13 * abs(mean):
        return np.zeros(len(values)), mean, 0.0
    centred *= 1 / scale
    return centred, mean, scale


def _refuse_idle_inputs(series: Series) -> None:
    for index, name in enumerate(series.input_names):
        moves = (
            (s.u[index][:1000] != level).any() or (s.u[index] != level).any()
            for part in series.usable
            for level in [0.0 if part[0].at_rest else part[0].u[index][0]]
            for s in part
        )
        if not any(moves):
            first = series.segments[0]
            level = first.part.before.get(name, series.u_means[index])
            raise InputError(
                f"the input {name} never moves (it stays at {level:g}), so its effect cannot be "
                f"seen. Leave it out or, if it stepped as the log began, give its earlier value: "
                f"--before {name}=VALUE"
            )


def _bridged(
    record: Record, y: Array, inputs: list[Array]
) -> tuple[Array, list[Array], Array, list[list[tuple[int, int]]]]:
    """Fill the short gaps. Returns the signals, the weights, and each part's segments."""
    y, inputs = y.copy(), [u.copy() for u in inputs]
    weights = np.zeros(len(y))
    spans = []
    for part in record.parts:
        rows = slice(part.start, part.stop)
        usable = np.ones(part.stop - part.start, dtype=bool)
        for u in inputs:
            usable &= _hold_across(u[rows])
        own = y[rows]
        measured = np.isfinite(own) & usable
        # A laboratory's results may all lie far apart, and that is no gap.
        apart = np.diff(np.flatnonzero(measured))
        longest = max(LONGEST_BRIDGE, 3 * np.median(apart) if len(apart) else 0)
        for start, stop in stretches(~measured):
            if stop - start > longest:
                usable[start:stop] = False
        found = []
        for start, stop in stretches(usable):
            known = start + np.flatnonzero(measured[start:stop])
            if len(known) >= SHORTEST_SEGMENT:
                start, stop = int(known[0]), int(known[-1]) + 1
                own[start:stop] = np.interp(np.arange(start, stop), known, own[known])
                weights[part.start + known] = 1.0
                found.append((part.start + start, part.start + stop))
        spans.append(found)
    return y, inputs, weights, spans


def _hold_across(u: Array) -> np.ndarray:
    """Fill short gaps, in place, in an input that holds its level. Returns where it is known.

    An input that moves at every other sample may have moved and come back, so it is not filled.
    """
    known = np.isfinite(u)
    if known.all() or not known.any():
        return known
    moving = np.count_nonzero(np.diff(u[known])) / np.count_nonzero(known)
    for start, stop in stretches(~known):
        inside = start > 0 and stop < len(u)
        if inside and (stop - start) * moving < 0.1 and u[start - 1] == u[stop]:
            u[start:stop], known[start:stop] = u[stop], True
    return known


def _with_start(segments: list[Segment], before: list[float], initial: str) -> tuple[Segment, ...]:
    """Decide whether the part starts at rest.

    A step near the start looks just like an initial state, so a step test is taken to start at
    rest unless its output is seen to move before the input does. With a richer input the initial
    state is estimated, which costs little and bears a plant that is not quite linear.
    """
    first = segments[0]
    moves = _few_moves(first, before)
    if initial == "auto":
        rest = bool(moves and not _trending(first.y, moves[0] + 1))
    else:
        rest = initial == "rest"
    if not rest:
        return (first._replace(quiet=moves is not None), *segments[1:])
    return _at_rest(segments, before)


def _at_rest(segments: Sequence[Segment], before: list[float]) -> tuple[Segment, ...]:
    return tuple(
        s._replace(
            quiet=False,
            u=tuple(u - level for u, level in zip(s.u, before, strict=True)),
            origin=tuple(before),
            at_rest=s is segments[0],
        )
        for s in segments
    )


def _few_moves(segment: Segment, before: list[float]) -> list[int] | None:
    """Return the rows at which the inputs step, or None if they move often or gradually."""
    found: list[int] = []
    for u, level in zip(segment.u, before, strict=True):
        for piece in (u[:400], u):
            steps = np.abs(piece[1:] - piece[:-1]) > _STEP
            if np.count_nonzero(steps) > 3 * _FEW_MOVES:
                return None
        starts = [start + 1 for start, _ in stretches(steps)]
        starts = [0, *starts] if abs(u[0] - level) > _STEP else starts
        opening = u[: starts[0]] if starts else u
        if len(starts) > _FEW_MOVES or (len(opening) and np.ptp(opening) > 2 * _STEP):
            return None
        found += starts
    return sorted(found)


def _trending(y: Array, count: int) -> bool:
    """Say whether the first `count` outputs move by more than noise, and by enough to matter."""
    if count < 4:
        return False
    time = np.linspace(-0.5, 0.5, count)
    change = float(time @ y[:count] / (time @ time))
    scatter = float(np.std(y[:count] - change * time, ddof=2))
    return abs(change) > max(3 * scatter / math.sqrt(time @ time), 0.01 * float(np.ptp(y)))
