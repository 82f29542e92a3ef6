"""Columns of dates and clock times, as seconds."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from storage.files.cells.stamp_shapes import LONGEST, Shape, Span, parse_shape
from storage.files.sheet import Notes, PackedCells

DAY_S = 86400.0
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
Ints = NDArray[np.int32]


@dataclass
class Stamps:
    wall_s: Array
    """Seconds since 1970 on the clock as written, or since midnight; NaN where unreadable."""
    offset_s: Array | None
    """Each row's offset from UTC, if the stamps state it."""
    dated: bool


def read_stamps(cells: Sequence[str], notes: Notes) -> Stamps:
    if notes.options.time_format:
        return _by_pattern(cells, notes.options.time_format)
    count = len(cells)
    clock, offset = np.full(count, np.nan), np.full(count, np.nan)
    parts = np.zeros((3, count), dtype=np.int32)
    forms = np.zeros(count, dtype=np.int8)
    twelve_hour = False
    for shape, rows, digits in _by_shape(cells):
        clock[rows] = _clock_s(shape, digits)
        twelve_hour |= bool(shape.half)
        if shape.zone_s is not None:
            hours, minutes = (_field(digits, shape.spans.get(key)) for key in ("zone_h", "zone_m"))
            offset[rows] = shape.zone_s + shape.sign * (hours * 3600 + minutes * 60)
        if "a" in shape.spans:
            for index, key in enumerate("abc"):
                named = key == "b" and shape.month
                parts[index, rows] = shape.month if named else _field(digits, shape.spans[key])
            start, end = shape.spans["a"]
            forms[rows] = _YEAR_FIRST if end - start == 4 else _NAMED if shape.month else _OPEN
    if dated := bool(forms.any()):
        clock += _midnights_s(parts, forms, clock, cells, twelve_hour, notes)
    return Stamps(clock, None if np.isnan(offset).all() else offset, dated)


_YEAR_FIRST, _NAMED, _OPEN = 1, 2, 3


def _by_shape(cells: Sequence[str]) -> Iterator[tuple[Shape, Any, NDArray[Any]]]:
    """Yield each shape with its rows and their characters, less the code of 0."""
    if isinstance(cells, PackedCells) and cells.array.view(np.uint8).max() < 128:
        packed = cells.array.copy()
    else:
        width = max(1, min(max(map(len, cells), default=1), LONGEST + 1))
        try:
            packed = np.array(list(cells), dtype=f"S{width}")
        except UnicodeEncodeError:
            packed = np.array(list(cells), dtype=f"U{width}")
    code: Any = np.uint8 if packed.dtype.kind == "S" else np.uint32
    codes: Any = packed.view(code).reshape(len(cells), -1)
    digits = codes - codes.dtype.type(48)
    codes -= digits * (digits < 10)
    shapes = codes.view(packed.dtype).ravel()
    heads = np.flatnonzero(np.r_[True, shapes[1:] != shapes[:-1]])
    distinct, of_head = np.unique(shapes[heads], return_inverse=True)
    groups: list[Any] = [slice(None)]
    if len(distinct) > 1:
        of_row = np.repeat(of_head, np.diff(heads, append=len(cells)))
        groups = np.split(np.argsort(of_row, kind="stable"), np.cumsum(np.bincount(of_row))[:-1])
    for text, rows in zip(distinct.astype(str).tolist(), groups, strict=True):
        lead = len(text) - len(text.lstrip())
        if shape := parse_shape(text.strip()):
            yield shape, rows, digits[rows, lead:]


def _field(digits: NDArray[Any], span: Span | None) -> Ints:
    value = np.zeros(len(digits), dtype=np.int32)
    start, end = span or (0, 0)
    for position in range(start, min(end, start + 9)):
        value *= 10
        value += digits[:, position].astype(np.int32)
    return value


def _clock_s(shape: Shape, digits: NDArray[Any]) -> Array:
    hour, minute, second = (
        _field(digits, shape.spans.get(key)) for key in ("hour", "minute", "second")
    )
    valid = (minute < 60) & (second <= 60) & ((hour <= 24) | ("a" not in shape.spans))
    if shape.half:
        hour = hour % 12 + (12 if shape.half == "p" else 0)
    seconds = np.where(valid, hour * 3600 + minute * 60 + second, np.nan)
    if span := shape.spans.get("fraction"):
        seconds += _field(digits, span) / 10.0 ** min(span[1] - span[0], 9)
    if span := shape.spans.get("days"):
        seconds += _field(digits, span) * DAY_S
    return seconds


def _dates_s(parts: Ints, forms: NDArray[np.int8], order: str) -> Array:
    """Midnight of each date when read in `order`; NaN where there is no such day."""
    a, b, c = parts
    year_first = (forms == _YEAR_FIRST) | (order == "ymd")
    month_first = (forms == _OPEN) & (order == "mdy")
    year = np.where(year_first, a, c)
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    month = np.where(month_first, a, b)
    day = np.where(year_first, c, np.where(month_first, b, a))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
    valid = (forms > 0) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(valid & (year > 1800) & (year < 2300), (first + day - 1) * DAY_S, np.nan)


def _midnights_s(
    parts: Ints,
    forms: NDArray[np.int8],
    clock: Array,
    cells: Sequence[str],
    twelve_hour: bool,
    notes: Notes,
) -> Array:
    heads = np.flatnonzero(np.r_[True, (parts[:, 1:] != parts[:, :-1]).any(axis=0)])
    lengths = np.diff(heads, append=len(forms))

    def read(order: str) -> Array:
        return np.repeat(_dates_s(parts[:, heads], forms[heads], order), lengths)

    if forms.max() == _YEAR_FIRST:
        return read("ymd")
    example = str(cells[int(forms.argmax())]).strip()
    if order := notes.options.date_order:
        notes.guess("date_order", order)
        return read(order)
    usual = ["mdy", "dmy"] if twelve_hour else ["dmy", "mdy"]
    readings = {key: read(key) for key in [*(usual if forms.max() == _OPEN else ["dmy"]), "ymd"]}
    by_custom = forms.max() == _NAMED or example.split()[0].count(".") >= 2
    chosen = _settle_order(readings, clock, example, by_custom, notes)
    notes.guess("date_order", chosen)
    return readings[chosen]


def _settle_order(
    readings: dict[str, Array], clock: Array, example: str, by_custom: bool, notes: Notes
) -> str:
    """Choose the reading in which the most dates exist and midnight passes without a jump."""
    readable = {order: np.count_nonzero(~np.isnan(days)) for order, days in readings.items()}
    orders = [order for order in readings if readable[order] == max(readable.values())]
    if len(orders) == 1 or readable[orders[0]] < 1:
        return orders[0]
    paths, joined = {}, dict.fromkeys(orders, 0)
    for order in orders:
        times = readings[order] + np.nan_to_num(clock)
        known = ~np.isnan(times)
        steps, new_day = np.abs(np.diff(times[known])), np.diff(readings[order][known]) != 0
        paths[order] = steps.sum()
        if (within_day := steps[~new_day & (steps > 0)]).size:
            joined[order] = int(np.sum(steps[new_day] <= 10 * np.median(within_day)))
    best = max(orders, key=lambda order: joined[order])
    rivals = [order for order in orders if order != best and joined[order] == joined[best]]
    rivals = [
        order
        for order in rivals
        if not np.array_equal(readings[order], readings[best], equal_nan=True)
        and (order != "ymd" or paths[order] < paths[best])
    ]
    if not rivals or (by_custom and best == "dmy") or (by_custom and "dmy" in rivals):
        return "dmy" if rivals else best
    remedy = f"say which with --date-order {best} or --date-order {rivals[0]}"
    doubt = f"dates such as {example!r} could be {_ORDER_NAMES[best]} or {_ORDER_NAMES[rivals[0]]}"
    if not within_day.size and any(paths[order] != paths[best] for order in rivals):
        raise InputError(f"{doubt}; {remedy}")
    notes.warn(f"{doubt}, and were read {_ORDER_NAMES[best]}; {remedy}")
    return best


def _by_pattern(cells: Sequence[str], pattern: str) -> Stamps:
    wall, offset = np.full(len(cells), np.nan), np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        try:
            moment = datetime.strptime(cell.strip(), pattern)  # noqa: DTZ007
        except (ValueError, re.error):
            continue
        wall[row] = moment.replace(tzinfo=UTC).timestamp()
        if (shift := moment.utcoffset()) is not None:
            offset[row] = shift.total_seconds()
    dated = any(code in pattern for code in ("%d", "%j", "%c", "%x"))
    return Stamps(wall if dated else wall % DAY_S, offset if "%z" in pattern else None, dated)
