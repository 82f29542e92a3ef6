"""Put signals on one regular grid: inputs held, outputs interpolated, gaps left open."""

from dataclasses import dataclass, replace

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

_GAP_STEPS = 3.5
"""Good samples further apart than this many usual steps have a gap between them."""


@dataclass
class _Series:
    """A signal with its times sorted and distinct."""

    name: str
    held: bool
    times_s: Array
    values: Array
    spacing: Spacing | None
    before: float | None


def regrid(
    found: Signals,
    inputs: list[Signal],
    outputs: list[Signal],
    dt_s: float | None,
    max_gap_s: float | None,
) -> Table:
    warnings: list[str] = []
    chosen = [*inputs, *outputs]
    axes = {id(s.times_s): _axis(s, found, dt_s) for s in chosen}
    series = [_series(s, axes[id(s.times_s)], s in inputs, warnings) for s in chosen]
    leaders = [one for one in series if not one.held] or series
    natural = _natural_interval(leaders, dt_s, warnings)
    dt_s = dt_s or natural
    breaks = _breaks(found, axes[id(chosen[0].times_s)])
    times = series[0].times_s
    together = all(np.array_equal(one.times_s, times) for one in series)
    places = places_of(times, natural) if together and abs(dt_s / natural - 1) < 0.002 else None
    if places is not None:
        first, last = float(times[0]), float(times[0] + places[-1] * dt_s)
        placed = first + places * dt_s
        breaks = placed[np.searchsorted(times, breaks).clip(max=len(times) - 1)]
        series = [replace(one, times_s=placed) for one in series]
    else:
        first, last = _overlap(series, leaders, dt_s)
        warnings.append(_resampling_note(natural, dt_s))
    count = int((last - first) / dt_s + 0.25) + 1
    if count > limits.MAX_ROWS or count * len(series) > limits.MAX_CELLS:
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
    sampled = [_sample(one, grid, dt_s, breaks, max_gap_s, together) for one in series]
    if places is not None:
        _note_missing_rows(places, sampled[-1], warnings)
    # A break that falls between two neighbouring rows needs a row of its own.
    cuts = np.searchsorted(grid, breaks - 1e-6 * dt_s)
    cuts = cuts[(cuts > 0) & (cuts < count)]
    cuts = np.unique(cuts[~np.isnan(sampled[-1][cuts - 1])])
    earliest = min(float(s.times_s.min()) if s.times_s is not None else 0.0 for s in found.signals)
    elapsed = (grid if places is None else np.interp(np.arange(count), places, times)) - first
    return Table(
        dt_s=dt_s,
        columns={s.name: np.insert(v, cuts, np.nan) for s, v in zip(series, sampled, strict=True)},
        units={signal.name: signal.unit for signal in chosen},
        start=later(found.start, first - earliest)
        if found.start and last - earliest < 1e10
        else None,
        first_time_s=first,
        before={one.name: one.before for one in series if one.before is not None},
        warnings=tuple(dict.fromkeys(warnings)),
        elapsed_s=np.insert(elapsed, cuts, elapsed[cuts]),
    )


def _axis(signal: Signal, found: Signals, dt_s: float | None) -> Array:
    """The signal's times, with each segment of a run after the one before."""
    times = signal.times_or_every(found.dt_s or dt_s)
    if signal.times_s is None:
        return times
    steps = np.diff(times)
    if found.segments is not None and (spacing := spacing_of(times)):
        restarts = (np.diff(found.segments) != 0) & (steps <= 0)
        return times + np.r_[0, np.cumsum(np.where(restarts, 2 * spacing.usual_s - steps, 0))]
    if dt_s and np.all(steps >= 0) and np.mean(np.r_[steps, 1] == 0) > 0.2 and steps.any():
        # Stamps cut to the minute or second: the stated interval must account for their span.
        even = times[0] + np.arange(len(times)) * dt_s
        if np.ptp(even - times) <= 1.01 * np.median(steps[steps > 0]):
            return even
    return times


def _breaks(found: Signals, times_s: Array) -> Array:
    """The first time of each segment but the first."""
    if found.segments is None:
        return np.empty(0)
    order = np.argsort(times_s, kind="stable")
    return times_s[order][1:][np.diff(found.segments[order]) != 0]


def _series(signal: Signal, times: Array, held: bool, warnings: list[str]) -> _Series:
    values = signal.values
    good = ~np.isnan(values)
    if not good.any():
        raise InputError(Message("{!r} has no good values; choose another column", signal.name))
    # Between the cells of a sparse input it is held, which a status word must not be taken for.
    if _is_sparse(good) and not (held and set(signal.bad) - {"no value"}):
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
    return _Series(signal.name, held, times, values, spacing_of(times), before)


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


def _natural_interval(leaders: list[_Series], dt_s: float | None, warnings: list[str]) -> float:
    """The interval of the slowest output, since nothing is known between its samples."""
    usual = []
    for one in leaders:
        if (spacing := one.spacing) is None:
            raise InputError(
                Message("{!r} has only one time; a model needs a series of samples", one.name)
            )
        usual.append(spacing.usual_s)
        apart = f"{format_duration(spacing.low_s)} to {format_duration(spacing.high_s)} apart"
        if not spacing.regular and not dt_s:
            raise InputError(
                Message(
                    "the samples of {!r} are irregular, mostly {}: snapshots do not show a plant's "
                    "dynamics.\nLog at a fixed sample time; or, if a historian compressed a "
                    "faster log, resample it with {dt}.",
                    one.name,
                    apart,
                )
            )
        if not spacing.regular:
            warnings.append(f"the samples of {one.name!r} are irregular, mostly {apart}")
        elif dt_s and dt_s < 0.5 * spacing.usual_s and len(leaders) == 1:
            raise InputError(
                Message(
                    "{dt} {} is shorter than the file's sample time of {}; leave it out, or "
                    "correct the times with {time_unit} or {time} none",
                    format_duration(dt_s),
                    format_duration(spacing.usual_s),
                )
            )
    return max(usual)


def _resampling_note(natural_s: float, dt_s: float) -> str:
    how = f"to {format_duration(dt_s)}, with inputs held and outputs interpolated"
    if abs(dt_s / natural_s - 1) < 0.002:
        return f"resampled {how}"
    return Message(
        "resampled from {} {}; if the rows themselves are {} apart, add {time} none",
        format_duration(natural_s),
        how,
        format_duration(dt_s),
    )


def _overlap(series: list[_Series], leaders: list[_Series], dt_s: float) -> tuple[float, float]:
    """From the first output sample at which every signal is known, to the end of the outputs."""
    begin = max(float(one.times_s[0]) for one in series) - 0.2 * dt_s
    last = min(float(one.times_s[-1]) for one in leaders)
    times = leaders[0].times_s
    first = float(times[min(int(np.searchsorted(times, begin)), len(times) - 1)])
    if not begin <= first < last:
        raise InputError(Message("the chosen signals have no period in common; choose others"))
    return first, last


def _sample(
    one: _Series, grid: Array, dt_s: float, breaks: Array, max_gap_s: float | None, together: bool
) -> Array:
    times, values, spacing = one.times_s, one.values, one.spacing
    usual = spacing.usual_s if spacing else dt_s
    reach = _GAP_STEPS * usual
    if spacing and not spacing.regular:
        reach = max(reach, 2 * spacing.high_s)
    steady = spacing is not None and spacing.regular and len(times) >= 10
    if spacing and usual > 1.5 * dt_s:
        steady &= spacing.high_s <= 1.5 * spacing.low_s
    on_change = one.held and not together and not steady
    if max_gap_s:
        reach = max(max_gap_s * 1.001, 1.5 * usual)
        if not on_change:
            times, values = times[~np.isnan(values)], values[~np.isnan(values)]
    # Tags that are scanned together are often stamped a moment apart.
    slack = (1e-6 if together or not one.held else 0.2) * min(dt_s, usual)
    left = (np.searchsorted(times, grid + slack, side="right") - 1).clip(min=0)
    right = np.minimum(left + 1, len(times) - 1)
    since, width = grid - times[left], times[right] - times[left]
    if one.held:
        result = values[left]
    else:
        share = np.divide(since, width, out=np.zeros(len(grid)), where=width > 0)
        between = values[left] + share * (values[right] - values[left])
        result = np.where(np.abs(since) <= slack, values[left], between)
    unknown = np.zeros(len(grid), bool) if on_change else (width > reach) | (width == 0)
    if one.held and not together:
        unknown &= since >= usual
    segment = np.searchsorted(breaks, times, side="right")
    unknown |= segment[left] != segment[right]
    near = np.abs(since) <= max(slack, 0.25 * min(dt_s, usual))
    result = np.where(unknown, np.where(near, values[left], np.nan), result)
    return np.where(since < -0.25 * dt_s, np.nan, result)


def _note_missing_rows(places: Array, column: Array, warnings: list[str]) -> None:
    absent = np.ones(len(column), dtype=bool)
    absent[places.astype(np.intp)] = False
    open_rows = int(np.count_nonzero(absent & np.isnan(column)))
    if bridged := int(absent.sum()) - open_rows:
        warnings.append(
            Message("filled in {}; {max_gap} sets how far", counted(bridged, "missing row"))
        )
    if open_rows:
        warnings.append(f"left gaps where the times skip {counted(open_rows, 'row')}")
