"""Put signals on one regular grid: inputs held, and each reading of an output on its nearest row.

Whatever is missing stays NaN. What that means for a fit is not decided here.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.dates import later
from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import counted
from storage.files import limits
from storage.files.shape.signal import Signal, Signals
from storage.files.shape.spacing import Spacing, places_of, spacing_of
from storage.table import Table

_NEXT = 1.7
"""A sample within this many usual steps of another is the next, with none missing between."""
_FEWEST = 10
"""Fewer samples may be evenly spaced by chance."""


@dataclass(eq=False)
class _Series:
    """A signal with its times sorted and distinct."""

    name: str
    held: bool
    times_s: Array
    values: Array
    spacing: Spacing | None
    before: float | None
    rows_s: Array
    """The times of its empty cells too."""
    paced: bool = False
    """Those are the times that set the grid."""

    @property
    def steady(self) -> bool:
        """It is sampled at a fixed pace, and not only when it changes."""
        return bool(self.spacing and self.spacing.regular and len(self.times_s) >= _FEWEST)


def regrid(
    contents: Signals,
    inputs: list[Signal],
    outputs: list[Signal],
    dt_s: float | None,
    max_gap_s: float | None,
    others: Sequence[Signal] = (),
) -> Table:
    """The `others` are held like inputs, and have no say in the grid."""
    warnings: list[str] = []
    chosen = inputs + ([s for s in outputs if not np.isnan(s.values).all()] or outputs)
    axes = {id(s.times_s): _axis(s, contents, dt_s) for s in (*chosen, *others)}
    series = [_series(s, axes[id(s.times_s)], s in inputs, warnings) for s in chosen]
    beside = [_series(s, axes[id(s.times_s)], True, warnings) for s in others]
    times, natural = _pace(series, dt_s, warnings)
    dt_s = dt_s or natural
    breaks = _breaks(contents, axes[id(chosen[0].times_s)])
    places = places_of(times, natural) if abs(dt_s / natural - 1) < 0.002 else None
    on_grid = times if places is None else times[0] + places * dt_s
    if places is None:
        warnings.append(_resampling_note(natural, dt_s))

    def placed(stamps: Array) -> Array:
        """Take the jitter of the pace's clock out of some times."""
        return on_grid if stamps is times else stamps + np.interp(stamps, times, on_grid - times)

    breaks = placed(breaks)
    for signal in (every := series + beside):
        signal.times_s, signal.paced = placed(signal.times_s), np.array_equal(signal.rows_s, times)
    first, last = _extent(series, float(times[0]), dt_s)
    count = int((last - first) / dt_s + 0.5) + 1
    if count > limits.MAX_ROWS or count * len(every) > limits.MAX_CELLS:
        raise InputError(
            Message(
                "{} at {} is more than the limit of {:,} rows; look for a stray time, or give a "
                "longer {dt}",
                format_duration(last - first),
                format_duration(dt_s),
                limits.MAX_ROWS,
            )
        )
    grid = first + np.arange(count) * dt_s
    sampled = [
        (_held if signal.held else _read)(signal, grid, dt_s, breaks, max_gap_s) for signal in every
    ]
    if places is not None and (absent := int(places[-1]) + 1 - len(places)) and not max_gap_s:
        warnings.append(f"left gaps where the times skip {counted(absent, 'row')}")
    # A break that falls between two neighbouring rows needs a row of its own.
    cuts = np.searchsorted(grid, breaks - 1e-6 * dt_s)
    cuts = cuts[(cuts > 0) & (cuts < count)]
    cuts = np.unique(cuts[~np.isnan(sampled[0][cuts - 1])])
    sampled = [np.insert(values, cuts, np.nan) for values in sampled]
    columns = {signal.name: values for signal, values in zip(series, sampled, strict=False)}
    earliest = min(
        float(s.times_s.min()) if s.times_s is not None else 0.0 for s in contents.signals
    )
    elapsed = np.insert(grid, cuts, grid[cuts])
    return Table(
        dt_s=dt_s,
        columns={s.name: columns.get(s.name, np.nan * elapsed) for s in inputs + outputs},
        units={signal.name: signal.unit for signal in (*inputs, *outputs, *others)},
        start=later(contents.start, first - earliest)
        if contents.start and last - earliest < 1e10
        else None,
        first_time_s=first,
        before={signal.name: signal.before for signal in series if signal.before is not None},
        warnings=tuple(dict.fromkeys(warnings)),
        elapsed_s=elapsed + np.interp(elapsed, on_grid, times - on_grid) - first,
        others={s.name: values for s, values in zip(others, sampled[len(series) :], strict=True)},
        labels={signal.name: signal.labels for signal in others if signal.labels},
    )


def _axis(signal: Signal, contents: Signals, dt_s: float | None) -> Array:
    """The signal's times, with each segment of a run after the one before."""
    times = signal.times_or_every(contents.dt_s or dt_s)
    if signal.times_s is None:
        return times
    steps = np.diff(times)
    if contents.segments is not None and (spacing := spacing_of(times)):
        restarts = (np.diff(contents.segments) != 0) & (steps <= 0)
        return times + np.r_[0, np.cumsum(np.where(restarts, 2 * spacing.usual_s - steps, 0))]
    if dt_s and np.all(steps >= 0) and np.mean(np.r_[steps, 1] == 0) > 0.2 and steps.any():
        # Stamps cut to the minute or second: the stated interval must account for their span.
        even = times[0] + np.arange(len(times)) * dt_s
        if np.ptp(even - times) <= 1.01 * np.median(steps[steps > 0]):
            return even
    return times


def _breaks(contents: Signals, times_s: Array) -> Array:
    """The first time of each segment but the first."""
    if contents.segments is None:
        return np.empty(0)
    order = np.argsort(times_s, kind="stable")
    return times_s[order][1:][np.diff(contents.segments[order]) != 0]


def _series(signal: Signal, times: Array, held: bool, warnings: list[str]) -> _Series:
    values, rows = signal.values, times
    good = ~np.isnan(values)
    if not good.any():
        raise InputError(Message("{!r} has no good values; choose another column", signal.name))
    # Between the cells of a sparse input it is held, which a status word must not be taken for.
    if sparse := _is_sparse(good) and not (held and set(signal.bad) - {"no value"}):
        times, values = times[good], values[good]
    steps = np.diff(times)
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        times, values, steps = times[::-1], values[::-1], -steps[::-1]
    if (steps < 0).any():
        order = np.argsort(times, kind="stable")
        _refuse_overlap(signal.name, steps, times[order], values[order])
        times, values = times[order], values[order]
        warnings.append("some rows were out of order, and were sorted by time")
    repeated = np.diff(times) == 0
    before = None
    if repeated.any():
        differing = repeated & (np.abs(np.diff(values)) > 0)
        if differing.sum() > max(3, 0.2 * len(times)):
            raise InputError(
                Message(
                    "{:,} values of {!r} share a time with another; if the stamps are too coarse "
                    "give the true {dt}, and if tags take turns {tag_column}",
                    differing.sum(),
                    signal.name,
                )
            )
        opening = int(np.argmin(np.r_[repeated, False]))
        if held and abs(values[opening] - values[0]) > 0:
            before = float(values[0])
        if further := int(repeated[opening:].sum()):
            warnings.append(f"{counted(further, 'row')} repeated a time; the last value was kept")
        # The last good value at each time wins.
        order = np.lexsort((~np.isnan(values), times))
        keep = order[np.r_[~repeated, True]]
        times, values = times[keep], values[keep]
    rows = np.unique(rows) if sparse else times
    return _Series(signal.name, held, times, values, spacing_of(times), before, rows)


def _is_sparse(good: np.ndarray) -> bool:
    """Whether the column is filled only on its own, rarer, rows."""
    rows = np.flatnonzero(good)
    return bool(good.mean() < 0.7 and (len(rows) < 2 or np.mean(np.diff(rows) > 1) >= 0.45))


def _refuse_overlap(name: str, steps: Array, times: Array, values: Array) -> None:
    """Sorting would shuffle together two tests that cover the same times."""
    if np.mean(steps < 0) > 0.1 or not (steps > 0).any():
        return
    usual = np.median(steps[steps > 0])
    crowded = (np.diff(times) < 0.6 * usual) & (np.abs(np.diff(values)) > 0)
    if crowded.sum() > max(3, 1.5 * np.count_nonzero((steps >= 0) & (steps < 0.6 * usual))):
        raise InputError(
            Message(
                "the time goes back after data row {} and {!r} has other values the second time; "
                "read one part with {first_line} or {last_line}",
                np.argmin(steps) + 1,
                name,
            )
        )


def _pace(series: list[_Series], dt_s: float | None, warnings: list[str]) -> tuple[Array, float]:
    """Return the times and the interval of the fastest output, or of inputs that are faster still.

    So a slow or an irregular output has no effect on the others' rows.
    """
    outputs = [signal for signal in series if not signal.held] or series
    lead = max(outputs, key=lambda signal: len(signal.times_s))
    # An input that is written only where it changes is known on each of its file's rows.
    held = [signal.times_s if signal.steady else signal.rows_s for signal in series if signal.held]
    axes = {id(times): (times, 1.5) for times in held if len(times) >= _FEWEST}
    axes |= {id(y.times_s): (y.times_s, 1.0) for y in outputs if y.steady or y is lead}
    spaced = [(spacing_of(times), times, share) for times, share in axes.values()]
    paces = [(share * s.usual_s, s.usual_s, times) for s, times, share in spaced if s and s.regular]
    if (spacing := lead.spacing) is None:
        raise InputError(
            Message("{!r} has only one time; a model needs a series of samples", lead.name)
        )
    if paces and (spacing.regular or min(pace[0] for pace in paces) <= spacing.usual_s):
        _, usual_s, times = min(paces, key=lambda pace: pace[0])
        if (
            dt_s
            and dt_s < 0.5 * usual_s
            and all(signal.rows_s is times or signal.steady for signal in series)
        ):
            raise InputError(
                Message(
                    "{dt} {} is shorter than the file's sample time of {}; leave it out, or "
                    "correct the times with {time_unit} or {time} none",
                    format_duration(dt_s),
                    format_duration(usual_s),
                )
            )
        return times, usual_s
    apart = f"{format_duration(spacing.low_s)} to {format_duration(spacing.high_s)} apart"
    if not dt_s:
        raise InputError(
            Message(
                "the samples of {!r} are irregular, mostly {}: snapshots do not show a plant's "
                "dynamics.\nLog at a fixed sample time; or, if a historian compressed a "
                "faster log, resample it with {dt}.",
                lead.name,
                apart,
            )
        )
    warnings.append(f"the samples of {lead.name!r} are irregular, mostly {apart}")
    return lead.times_s, spacing.usual_s


def _resampling_note(natural_s: float, dt_s: float) -> str:
    how = f"to {format_duration(dt_s)}, with inputs held and each reading moved to its nearest row"
    if abs(dt_s / natural_s - 1) < 0.002:
        return f"resampled {how}"
    return Message(
        "resampled from {} {}; if the rows themselves are {} apart, add {time} none",
        format_duration(natural_s),
        how,
        format_duration(dt_s),
    )


def _extent(series: list[_Series], origin_s: float, dt_s: float) -> tuple[float, float]:
    """From the first row at which an input is known, to the end of the outputs."""
    inputs = [signal for signal in series if signal.held] or series
    outputs = [signal for signal in series if not signal.held] or series
    # An input that is logged on change may have its first value from long before.
    sampled = [signal for signal in series if signal.steady or not signal.held]
    begin = max(min(signal.times_s[0] for signal in group) for group in (inputs, sampled or series))
    first = origin_s + dt_s * np.ceil((begin - origin_s) / dt_s - 0.2)
    last = max(signal.times_s[-1] for signal in outputs)
    if not first < last:
        raise InputError(Message("the chosen signals have no period in common; choose others"))
    return float(first), float(last)


def _neighbours(times: Array, at: Array, breaks: Array) -> tuple[np.ndarray, np.ndarray, Array]:
    """Return the samples before and after each instant, and the time between them.

    That is infinite outside the samples, and across a break.
    """
    after = np.searchsorted(times, at, side="right")
    left, right = (after - 1).clip(min=0), after.clip(max=len(times) - 1)
    segment = np.searchsorted(breaks, times, side="right")
    joined = (left < right) & (segment[left] == segment[right])
    return left, right, np.where(joined, times[right] - times[left], np.inf)


def _held(
    signal: _Series, grid: Array, dt_s: float, breaks: Array, max_gap_s: float | None
) -> Array:
    """An input keeps each value until its next sample is due."""
    times, values, spacing = signal.times_s, signal.values, signal.spacing
    usual = spacing.usual_s if spacing else dt_s
    low, high = (spacing.low_s, spacing.high_s) if spacing else (usual, usual)
    steady = signal.steady and (usual <= 1.5 * dt_s or high <= 1.5 * low)
    on_change = not steady and not (signal.paced and len(times) == len(signal.rows_s))
    reach = _NEXT * usual if spacing and spacing.regular else max(3.5 * usual, 2 * high)
    if max_gap_s and not on_change:
        reach = max(max_gap_s * 1.001, 1.5 * usual)
        times, values = times[~np.isnan(values)], values[~np.isnan(values)]
    # Tags that are scanned together are often stamped a moment apart.
    slack = (1e-6 if signal.paced else 0.2) * min(dt_s, usual)
    left, _, width = _neighbours(times, grid + slack, breaks)
    since = grid - times[left]
    known = (width <= reach) | (since < usual - 2 * slack) | on_change
    known &= np.searchsorted(breaks, grid + slack) == np.searchsorted(breaks, times + slack)[left]
    return np.where(known & (since >= -0.25 * dt_s), values[left], np.nan)


def _read(
    signal: _Series, grid: Array, dt_s: float, breaks: Array, max_gap_s: float | None
) -> Array:
    """A reading goes to its nearest row, and other rows are gaps unless `max_gap_s` bridges them.

    Where readings are about as dense as the rows, each row has the value at its own instant.
    """
    times, values = (array[~np.isnan(signal.values)] for array in (signal.times_s, signal.values))
    left, right, width = _neighbours(times, grid + 1e-6 * dt_s, breaks)
    since, until = grid - times[left], times[right] - grid
    early = np.abs(since) <= np.abs(until)
    offset = np.where(early, -since, until) / dt_s
    nearest = np.where(np.abs(offset + 1e-6) < 0.5, values[np.where(early, left, right)], np.nan)
    between = values[left] + since / width * (values[right] - values[left])
    joined = width <= max(_NEXT * dt_s, 1.001 * (max_gap_s or 0))
    return np.where(joined & (np.abs(offset) > 1e-5), between, nearest)
