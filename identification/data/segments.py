"""From a record to a series: scaling, cutting into segments, and deciding how each part starts."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import counted
from identification.data.gaps import coverage
from identification.data.record import OutputError, Record, stretches
from identification.numerics.series import (
    LEAST_STEP,
    SHORTEST_SEGMENT,
    Segment,
    Series,
    ThroughGaps,
    counted_from_rest,
)

_FEW_MOVES = 4


def series_of(
    record: Record,
    name: str,
    initial: str = "auto",
    fitting: bool = True,
    unrelated: Collection[str] = (),
) -> Series:
    """Prepare one output. When `fitting`, a signal that never moves is refused.

    Gaps in the `unrelated` inputs cost the output nothing.
    """
    y, inputs = record.outputs[name], list(record.inputs.values())
    if len(y) < SHORTEST_SEGMENT:
        raise InputError(f"the record has {len(y)} samples, which is too few for any model")
    weights = unknown = None
    spans = [[(part.start, part.stop)] for part in record.parts]
    with np.errstate(over="ignore", invalid="ignore"):
        whole = math.isfinite(sum(float(values.sum()) for values in (y, *inputs)))
    kept: slice | np.ndarray = slice(None)
    driven = kept
    if not whole:
        y, measured, lined, unknown, spans = coverage(record, name, unrelated, not fitting)
        inputs, kept = list(lined), np.flatnonzero(measured)
        if len(kept) < SHORTEST_SEGMENT:
            raise _too_few(record, name)
        driven = np.concatenate([np.arange(*span) for part in spans for span in part])
        weights = measured * 1.0 if len(kept) < len(driven) else None
    y, y_mean, y_scale = _standardised(y, kept, [], _typical(y[kept]))
    if fitting and not y_scale:
        raise OutputError(
            name, f"the output {name} never moves (it stays at {y_mean:g}); check the sensor"
        )
    scaled = []
    for key, values in zip(record.inputs, inputs, strict=True):
        earlier = [part.before[key] for part in record.parts if key in part.before]
        scaled.append(_standardised(values, driven, earlier))
    us, means, scales = zip(*scaled, strict=True)
    scales = tuple(scale or 1.0 for scale in scales)
    parts = tuple(
        tuple(Segment(y[a:b], tuple(u[a:b] for u in us), a, part) for a, b in ranges)
        for part, ranges in zip(record.parts, spans, strict=True)
        if ranges
    )
    names = tuple(record.inputs)
    series = Series(name, names, record.dt, len(y), parts, y_mean, y_scale or 1.0, means, scales)
    parts = tuple(_with_start(part, series.before(part), initial) for part in parts)
    series = replace(series, parts=parts, weights=weights)
    if not series.segments:
        raise _too_few(record, name)
    if unknown is not None:
        series = replace(series, through_gaps=ThroughGaps(np.array(us), unknown))
    if fitting:
        _refuse_idle_inputs(series)
    return series


def _too_few(record: Record, name: str) -> OutputError:
    signals = record.inputs | {name: record.outputs[name]}
    count, scarcest = min((int(np.isfinite(values).sum()), tag) for tag, values in signals.items())
    return OutputError(
        name,
        f"{name} and the inputs have no {SHORTEST_SEGMENT} good rows together"
        + f"; {scarcest} has {counted(count, 'good value')} in all" * (count < SHORTEST_SEGMENT),
    )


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
            raise OutputError(
                series.name,
                Message(
                    "the input {} never moves (it stays at {:g}), so its effect cannot be seen. "
                    "Leave it out or, if it stepped as the log began, give its earlier value: "
                    "{before} {}=VALUE",
                    name,
                    level,
                    name,
                ),
            )


def _with_start(
    segments: Sequence[Segment], before: list[float], initial: str
) -> tuple[Segment, ...]:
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
    moves: list[int] = []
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
        moves += starts
    return sorted(moves)


def _trending(y: Array, count: int) -> bool:
    """Say whether the first `count` outputs move by more than noise, and by enough to matter."""
    if count < 4:
        return False
    time = np.linspace(-0.5, 0.5, count)
    change = float(time @ y[:count] / (time @ time))
    noise = float(np.std(y[:count] - change * time, ddof=2))
    return abs(change) > max(3 * noise / math.sqrt(time @ time), 0.01 * float(np.ptp(y)))


def check_length(series: Series, parameters: int) -> None:
    if series.count < 2 * parameters + 4 * len(series.segments) or not series.count:
        raise OutputError(
            series.name,
            f"{series.name}: {series.count} usable samples are too few for {parameters} parameters "
            "at this delay; use a longer record, or lower orders",
        )
