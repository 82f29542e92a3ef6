"""Columns of dates and clock times, as seconds."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from typing import Any, NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from storage.files.cells.dates import DAY_S, NAMED, OPEN, YEAR_FIRST, midnights_s, mixed_midnights_s
from storage.files.cells.stamp_shapes import ZONE_HOURS, month_of, parse_shape
from storage.files.sheet import Notes, Times, packed

_TO_SHAPE = bytes.maketrans(b"123456789", b"0" * 9)


class _Group(NamedTuple):
    """The rows whose stamps have one shape."""

    rows: Any
    fields: dict[str, str]
    """The text of each field, in lower case and with 0 for every digit."""
    before: dict[str, str]
    """The character before each field."""
    digits: dict[str, Any]

    def number(self, field: str) -> Any:
        value = np.int32(0)
        for digits in self.digits.get(field, ())[:9]:
            value = value * np.int32(10) + digits
        return value


def read_stamps(cells: Sequence[str], notes: Notes) -> Times:
    """Read seconds since 1970, or since midnight. They are NaN where a cell is unreadable."""
    wall_s, offset_s = np.full((2, len(cells)), np.nan)
    if pattern := notes.options.time_format:
        dated = any(code in pattern for code in ("%d", "%j", "%c", "%x"))
        for row, cell in enumerate(cells):
            with suppress(ValueError, re.error):
                moment = datetime.strptime(cell.strip(), pattern)  # noqa: DTZ007
                wall_s[row] = moment.replace(tzinfo=UTC).timestamp()
                offset_s[row] = wall_s[row] - moment.timestamp() if moment.tzinfo else np.nan
        wall_s = wall_s if dated else wall_s % DAY_S
    else:
        dated = _read_by_shape(cells, wall_s, offset_s, notes)
    if not dated or np.isnan(offset_s).all():
        return Times(wall_s, "local" if dated else "daytime")
    seconds = wall_s - offset_s
    first = float(offset_s[np.argmin(np.nan_to_num(seconds, nan=np.inf))])
    return Times(seconds, "utc", timezone(timedelta(seconds=first if abs(first) < DAY_S else 0)))


def _read_by_shape(cells: Sequence[str], wall_s: Array, offset_s: Array, notes: Notes) -> bool:
    """Fill in each row's time as written and its offset from UTC. Say whether they have dates."""
    parts = np.zeros((3, len(cells)), dtype=np.int32)
    forms, writings = np.zeros((2, len(cells)), dtype=np.int8)
    known, groups = dict[tuple[str, bool], int](), list(_groups(cells))
    # In 08:00:00:5 and 08:00:00:250, no decimal mark leads the fraction: both count milliseconds.
    counted = [group for group in groups if group.before.get("fraction", ".") not in ".,"]
    widest = max((len(group.fields["fraction"]) for group in counted), default=0)
    for group in groups:
        rows, fields, number = group.rows, group.fields, group.number
        places = (
            len(fields.get("fraction", "")) if group.before.get("fraction", ".") in ".," else widest
        )
        wall_s[rows] = _clock_s(group, min(places, 9))
        if "sign" in fields:
            offset_s[rows] = int(f"{fields['sign']}60") * (60 * number("zone_h") + number("zone_m"))
        elif "zone" in fields:
            offset_s[rows] = 3600 * ZONE_HOURS[fields["zone"]]
        if "a" in fields:
            month, year_first = (
                "month" in fields and month_of(fields["month"]),
                len(fields["a"]) == 4,
            )
            parts[0, rows], parts[1, rows], parts[2, rows] = (
                number("a"),
                month or number("b"),
                number("c"),
            )
            forms[rows] = YEAR_FIRST if year_first else NAMED if month else OPEN
            form = "month" if month else f"{year_first}{group.before['b']}{len(fields['c']) == 4}"
            writings[rows] = known.setdefault((form, "second" in fields), len(known) + 1)
    if known:
        twelve_hour = any(group.fields.keys() & {"half", "early"} for group in groups)
        days = midnights_s(parts, forms, wall_s, cells, twelve_hour, notes)
        if len(known) > 1:
            plain = len({form for form, _ in known}) > 1
            days = mixed_midnights_s(parts, writings, days, wall_s, cells, notes, plain)
        wall_s += days
    return bool(known)


def _groups(cells: Sequence[str]) -> Iterator[_Group]:
    array = np.ascontiguousarray(packed(cells))
    digits = array.view(np.uint8).reshape(len(cells), -1) - np.uint8(ord("0"))
    shapes = np.frombuffer(array.tobytes().translate(_TO_SHAPE), array.dtype)
    heads = np.flatnonzero(np.r_[True, shapes[1:] != shapes[:-1]])
    distinct, of_head = np.unique(shapes[heads], return_inverse=True)
    groups: list[Any] = [slice(None)]
    if len(distinct) > 1:
        of_row = np.repeat(of_head, np.diff(heads, append=len(cells)))
        groups = np.split(np.argsort(of_row, kind="stable"), np.cumsum(np.bincount(of_row))[:-1])
    for encoded, rows in zip(distinct.tolist(), groups, strict=True):
        text = encoded.decode(errors="replace").strip()
        if shape := parse_shape(text):
            by_place = digits[rows, encoded.find(text[0].encode()) :].T
            yield _Group(
                rows,
                {name: text[at].lower() for name, at in shape.items()},
                {name: text[at.start - 1] for name, at in shape.items()},
                {
                    k: by_place[len(text[: at.start].encode()) :][: len(text[at])]
                    for k, at in shape.items()
                },
            )


def _clock_s(group: _Group, places: int) -> Array:
    fields, number = group.fields, group.number
    hour, minute, second = number("hour"), number("minute"), number("second")
    valid = (minute < 60) & (second <= 60) & ((hour <= 24) | ("a" not in fields))
    if half := fields.get("half") or fields.get("early"):
        hour = hour % 12 + 12 * (half[0] in "pe下")
    parts = number("fraction") / 10.0**places + number("late") * 1e-3 + number("finer") * 1e-6
    seconds = np.where(valid, hour * 3600 + minute * 60 + second, np.nan) + parts
    seconds += number("days") * (-DAY_S if "ago" in fields else DAY_S)
    return -seconds if "minus" in fields else seconds
