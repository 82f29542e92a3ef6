"""From a record to a series: scaling, cutting at the gaps, and deciding how each part starts."""

import math

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from identification.core.series import (
    LEAST_STEP,
    SHORTEST_SEGMENT,
    Segment,
    Series,
    counted_from_rest,
)
from identification.record import Record, stretches

_LONGEST_BRIDGE = 10
"""A gap of up to this many outputs is bridged by the model. A longer one ends the segment."""
_FEW_MOVES = 4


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
                Message(
                    "the input {} never moves (it stays at {:g}), so its effect cannot be seen. "
                    "Leave it out or, if it stepped as the log began, give its earlier value: "
                    "{before} {}=VALUE",
                    name,
                    level,
                    name,
                )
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
        longest = max(_LONGEST_BRIDGE, 3 * np.median(apart) if len(apart) else 0)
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
    return counted_from_rest(segments, before)


def _few_moves(segment: Segment, before: list[float]) -> list[int] | None:
    """Return the rows at which the inputs step, or None if they move often or gradually."""
    found: list[int] = []
    for u, level in zip(segment.u, before, strict=True):
        for piece in (u[:400], u):
            steps = np.abs(piece[1:] - piece[:-1]) > LEAST_STEP
            if np.count_nonzero(steps) > 3 * _FEW_MOVES:
                return None
        starts = [start + 1 for start, _ in stretches(steps)]
        starts = [0, *starts] if abs(u[0] - level) > LEAST_STEP else starts
        opening = u[: starts[0]] if starts else u
        if len(starts) > _FEW_MOVES or (len(opening) and np.ptp(opening) > 2 * LEAST_STEP):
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
