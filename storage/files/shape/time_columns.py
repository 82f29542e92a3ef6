"""Which columns hold the time."""

from itertools import pairwise, takewhile

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.messages import Message
from storage.files.cells.stamp_shapes import shape_of
from storage.files.cells.words import mentions_time, names_time, split_unit, time_unit_of, words_of
from storage.files.shape.clock import fraction_unit, join_day_and_clock
from storage.files.sheet import Column, Notes, Sheet, spread

Axis = list[Column]
"""A time column; or a date, its clock time, and perhaps its milliseconds."""
_EPOCH_WORDS = frozenset(("ts", "sec", "secs", "updated", "changed", "created"))


def find_axes(sheet: Sheet, notes: Notes) -> list[Axis]:
    """Every time axis in the sheet, the one to use first."""
    wanted = notes.options.time
    if wanted and wanted.lower() == "none":
        return []
    stamped = _stamp_axes(sheet.columns)
    counted = [
        _with_fractions([column], sheet.columns) if _is_epoch(column, (1,)) else [column]
        for column in sheet.columns
        if _counts_time(column)
    ]
    if wanted:
        chosen = _named_axis(sheet, wanted, stamped + counted)
        return [chosen, *(axis for axis in stamped if not set(axis) & set(chosen))]
    if sheet.time:
        return [[sheet.time]]
    if sheet.is_run:
        return [[sheet.find("time_s")], *stamped]
    stamped += _numeric_dates(sheet.columns)
    counted = [axis for axis in counted if not any(axis[0] in other for other in stamped)]
    counted.sort(key=lambda axis: not names_time(axis[0].heading))
    if stamped and counted and _is_coarser(stamped[0], counted[0][0]):
        return counted + stamped
    return stamped + counted or _unreadable(sheet, notes) or _unnamed(sheet, notes)


def _named_axis(sheet: Sheet, wanted: str, stamped: list[Axis]) -> Axis:
    columns = sheet.find_joined(wanted)
    return next((axis for axis in stamped if len(columns) == 1 and columns[0] in axis), columns)


def _stamp_kind(column: Column) -> str:
    """``date``, ``clock``, ``both``, or nothing."""
    if column.times:
        if column.times.kind == "elapsed":
            return "clock" * (names_time(column.heading) or _runs_on(column.times.seconds))
        return "both" if np.any(column.times.seconds % 86400 > 0) else "date"
    if column.values is not None:
        return ""
    cells = [cell.strip().removesuffix("T00:00:00") for cell in spread(column.cells, 60)]
    shapes = [shape for shape in map(shape_of, cells) if shape]
    if len(shapes) * 2 <= len(cells):
        return ""
    if not any("a" in shape for shape in shapes):
        return "clock"
    return "both" if any("minute" in shape for shape in shapes) else "date"


def _stamp_axes(columns: list[Column]) -> list[Axis]:
    kinds = [*map(_stamp_kind, columns), ""]
    axes, index = [], 0
    while index < len(columns):
        axis, kind = [columns[index]], kinds[index]
        index += 1
        # A clock that cannot be read must be refused, or all of a day's rows get one time.
        unread = (
            kind == "date"
            and not kinds[index]
            and any(map(_is_text_time, columns[index : index + 1]))
        )
        if unread or {kind, kinds[index]} == {"date", "clock"}:
            axis.insert(int(kind == "date"), columns[index])
            index += 1
        if kind:
            axes.append(_with_fractions(axis, columns))
    # A database gives the bounds of its query before the time itself.
    axes.sort(key=lambda axis: axis[0].heading in ("_start", "_stop"))
    # A batch's start time changes seldom; the sample's time changes most.
    variety = [
        len(set(zip(*(_sample(c) for c in axis[:2] if c.values is None), strict=False)))
        for axis in axes
    ]
    return [axis for axis, count in zip(axes, variety, strict=True) if count * 20 > max(variety)]


def _is_text_time(column: Column) -> bool:
    cells = spread(column.cells, 20) if column.values is None else []
    return names_time(column.heading) and any(char.isdigit() for char in "".join(cells))


def _sample(column: Column) -> list[str] | list[float]:
    if column.times is None:
        return spread(column.cells)
    known = column.times.seconds[~np.isnan(column.times.seconds)]
    return known[:: len(known) // 200 | 1].tolist()


def _numeric_dates(columns: list[Column]) -> list[Axis]:
    """A date and its clock time as two numbers: 20240315 and 93000, or 45366 and 0.396."""
    return [
        [date, clock]
        for date, clock in pairwise(columns)
        if names_time(date.heading) and names_time(clock.heading)
        if join_day_and_clock(date, clock) is not None
    ]


def _with_fractions(axis: Axis, columns: list[Column]) -> Axis:
    """Add the columns of milliseconds or microseconds that go with stamps in whole seconds."""
    first, clock = axis[0], axis[-1]
    if clock.values is None and not clock.times:
        cells = [cell.strip() for cell in spread(clock.cells, 20)]
        whole = not any(cell[shape_of(cell).get("fraction", slice(0))].strip("0") for cell in cells)
    else:
        seconds = first.times.seconds if first.times else first.values
        whole = seconds is not None and not np.any(seconds % 1 > 0)
    following = columns[max(map(columns.index, axis)) + 1 :]
    parts = list(takewhile(fraction_unit, following))
    if not parts and len(set(top := clock.cells[:20])) * 2 <= len(top) > 0:
        parts = list(
            filter(fraction_unit, columns)
        )  # Stamps that repeat need them, wherever they are.
    return axis + parts if whole else axis


def _steps(values: Array) -> Array:
    return np.diff(values[~np.isnan(values)])


def _runs_on(values: Array) -> bool:
    """Whether the values move one way in fairly even steps, as no measurement does."""
    steps = _steps(values)
    moving = steps[steps != 0]
    if moving.size < 2 or moving.size * 2 < steps.size:
        return False
    ratio = moving / (np.median(moving) or 1.0)
    return bool(np.mean(ratio > 0) > 0.97 and np.mean(np.abs(ratio - 1) < 0.5) > 0.7)


def _is_epoch(column: Column, scales: tuple[float, ...]) -> bool:
    if column.values is None:
        return False
    low, high = np.fmin.reduce(column.values), np.fmax.reduce(column.values)
    return any(1e9 * scale < low <= high < 2.5e9 * scale for scale in scales)


def _counts_time(column: Column) -> bool:
    if column.values is None or not column.heading:
        return False
    # In a long table a time comes once for each tag, so it need not run on.
    hinted = mentions_time(column.heading) or not _EPOCH_WORDS.isdisjoint(words_of(column.heading))
    if names_time(column.heading) or (hinted and _is_epoch(column, (1, 1e3, 1e6, 1e9))):
        return bool(_steps(column.values).any())
    name, unit = split_unit(column.heading.rpartition(".")[2] or column.heading)
    stem = name.replace("_", " ").split()
    if stem == ["t"] and column.number == 1:
        return bool(np.mean(np.r_[_steps(column.values), 1] >= 0) > 0.9)
    unit = unit or column.unit
    if stem[:1] in (["t"], ["T"], ["ts"]) and not unit:
        # T is more often a temperature, unless it leads the table and starts from zero.
        plain = len(stem) == 1 and (name != "T" or (column.number, column.values[0]) == (1, 0))
        could = plain or (len(stem) == 2 and stem[1] != "m" and time_unit_of(stem[1]) is not None)
    else:
        # A level h, in m, rises as steadily as a clock.
        word = unit or (name if len(stem) == 1 and len(name) > 1 else "")
        could = column.number <= 2 and word != "m" and time_unit_of(word) is not None
    epoch = column.number == 1 and any(1e9 < column.values[0] / scale < 2.5e9 for scale in (1, 1e3))
    return (could or epoch or mentions_time(column.heading)) and _runs_on(column.values)


def _is_coarser(stamps: Axis, counter: Column) -> bool:
    """Whether the stamps repeat where a column of elapsed time, with a unit, does not."""
    if any(column.values is not None for column in stamps):
        return False  # They have a column of split seconds.
    if counter.values is None or not (time_unit_of(counter.unit) or time_unit_of(counter.heading)):
        return False
    top = list(
        zip(
            *(c.times.seconds[:200].tolist() if c.times else c.cells[:200] for c in stamps),
            strict=False,
        )
    )
    return len(set(top)) < 0.9 * len(set(counter.values[:200].tolist())) and bool(top)


def _unreadable(sheet: Sheet, notes: Notes) -> list[Axis]:
    """A column of text that is named like a time is tried, so that the error can show it."""
    texts = [c for c in sheet.columns if c.values is None and any(map(str.strip, c.cells[:50]))]
    named = [column for column in texts if names_time(column.heading)]
    return [[column] for column in (named or (texts if notes.options.time_format else []))[:1]]


def _unnamed(sheet: Sheet, notes: Notes) -> list[Axis]:
    """A first column without a name is the time if it runs on, and not just as 1, 2, 3."""
    column = sheet.columns[0]
    values = column.values
    if column.heading or values is None or len(sheet.columns) < 2 or not _runs_on(values):
        return []
    step = float(np.median(_steps(values)))
    if abs(step) == 1 and np.all(_steps(values) % 1 == 0) and abs(np.nanmin(values)) < 6e8:
        return [[column]] if notes.options.time_unit else []
    if notes.options.time_unit or (step > 0 and np.nanmin(values) > 30000):
        return [[column]]
    if notes.options.dt or sheet.dt_s:
        notes.warn(
            Message(
                "column 1 looks like a time in steps of {:.4g}, but the rows were taken to be {:g} "
                "s apart; to use it, give {time} 1",
                step,
                notes.options.dt or sheet.dt_s,
            )
        )
        return []
    notes.warn(
        Message("column 1 was taken for the time in seconds; {time} and {time_unit} change that")
    )
    return [[column]]
