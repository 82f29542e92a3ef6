"""A column of times as seconds: units, epochs, time zones, midnight and daylight saving."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import reduce
from zoneinfo import ZoneInfo

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from storage.files.cells.dates import DAY_S
from storage.files.cells.stamps import read_stamps
from storage.files.cells.words import mentions_time, split_unit, time_unit_of, words_of
from storage.files.sheet import Column, Notes, PackedCells, packed, spread

HOUR_S = 3600.0
_SCALE = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": HOUR_S, "d": DAY_S}
_DAY_OF_1970 = {"excel": 25569.0, "datenum": 719529.0}
_EPOCHS = {"epoch": 1.0, "epoch-ms": 1e3, "epoch-us": 1e6, "epoch-ns": 1e9}
_FILETIME_1970 = 116444736e9
"""Windows counts tenths of a microsecond from 1601."""
_1970 = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass
class Clock:
    """The time of each row, NaN where it is unreadable."""

    seconds: Array
    kind: str
    """``elapsed`` on the file's own axis, ``daytime`` since midnight, or since 1970 in ``utc``
    or on the ``local`` clock."""
    zone: tzinfo | None = None

    @property
    def dated(self) -> bool:
        return self.kind in ("utc", "local")

    def moment(self, seconds: float) -> datetime | None:
        if not self.dated:
            return None
        moment = _1970 + timedelta(seconds=seconds)
        return moment.astimezone(self.zone) if self.zone else moment.replace(tzinfo=None)

    def steady(self, seconds: Array, notes: Notes) -> Array:
        """Undo the jumps of a wall clock in one signal's times, which are in file order."""
        if self.kind not in ("daytime", "local") or len(seconds) < 2:
            return seconds
        steps = np.diff(seconds)
        if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
            return self.steady(seconds[::-1], notes)[::-1]
        if self.kind == "daytime":
            period = DAY_S if seconds.max() >= HOUR_S else HOUR_S
            # A workbook shows a negative duration as the evening before.
            runs_on = (seconds.max() <= period) | np.isclose(steps + period, np.median(steps))
            wraps = (steps < -period / 2) & runs_on
            return seconds + np.r_[0, np.cumsum(wraps)] * period
        if self.zone:
            return _to_utc(seconds, self.zone)
        return _undo_summer_time(seconds, steps, notes)


def read_clock(columns: list[Column], notes: Notes) -> Clock:
    """Read a time column, or a date and its clock time, with any columns of split seconds."""
    first = columns[0]
    parts = {c: fraction_unit(c) for c in columns[1:] if not notes.options.time_format}
    if first.values is None:
        parts = {c: size or 1e-3 for c, size in parts.items() if c.values is not None}
    columns = [column for column in columns if not parts.get(column)]
    if len(columns) == 2 and (joined := join_day_and_clock(*columns)) is not None:
        columns = [first := replace(first, heading="date", unit="", values=joined, cells=())]
    if first.times and len(columns) == 1:
        clock = Clock(first.times.seconds.copy(), *first.times[1:])
    elif first.values is not None and not notes.options.time_format and len(columns) == 1:
        clock = _numeric_clock(first, first.values, notes)
    else:
        clock = Clock(*read_stamps(reduce(_joined, map(_texts, columns)), notes))
    for column, size in parts.items():
        if size and column.values is not None:
            clock.seconds += size * np.nan_to_num(column.values)
    if clock.dated:
        clock.seconds[~((clock.seconds > -6e9) & (clock.seconds < 1e10))] = np.nan
        stated = (re.search(r"(?:GMT|UTC) ?([+-][01]\d:[0-5]\d)", c.heading) for c in columns)
        name = notes.options.timezone or next((match[1] for match in stated if match), None)
        if name and name.lower() != "none":
            clock.zone = _zone(name)
        notes.guess("timezone", clock.zone or "none")
    else:
        clock.seconds[~(np.abs(clock.seconds) < 1e15)] = np.nan
    return clock


def fraction_unit(column: Column) -> float:
    """The seconds in one count of a column that holds only parts of a second, or else 0."""
    name, unit = split_unit(column.heading)
    words = [word for word in words_of(name) if not mentions_time(word)]
    if column.values is None or len(words) > 1:
        return 0.0
    known = time_unit_of(unit or column.unit) if not words and name else None
    size = _SCALE.get(known or time_unit_of("".join(words)) or "", 0.0)
    if not size or np.any((column.values < 0) | (column.values * size >= 1)):
        return 0.0
    # A speed in m/s may be headed ms, but it is no count.
    return size * bool(words == ["sec"] if size >= 1 else not np.any(column.values % 1 > 0))


def join_day_and_clock(date: Column, clock: Column) -> Array | None:
    """Make one number of a whole-numbered date and its time of day, if that is what they are."""
    if date.values is None or clock.values is None or np.any(date.values % 1 > 0):
        return None
    day, latest = np.fmin.reduce(date.values), np.fmax.reduce(clock.values)
    if 30000 < day < 62000 and latest <= 1:
        return date.values + clock.values
    if 1990e4 < day < 2100e4 and latest < 240000 and not np.any(clock.values % 100 >= 60):
        return date.values * 1e6 + clock.values
    return None


def _zone(name: str) -> tzinfo:
    if fixed := re.fullmatch(r"(?:UTC)?([+-])([01]?\d)(?::?([0-5]\d))?", name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"unknown time zone {name!r}; write it like Europe/Berlin") from None


def _texts(column: Column) -> Sequence[str]:
    if column.times:
        moments = np.nan_to_num(1e6 * column.times.seconds).round().astype("datetime64[us]")
        stamps = [text.removesuffix(".000000") for text in moments.astype(str).tolist()]
        return stamps if column.times.kind != "elapsed" else [stamp[11:] for stamp in stamps]
    return column.texts()


def _joined(dates: Sequence[str], clocks: Sequence[str]) -> Sequence[str]:
    """A date without its clock time must not pass for midnight, so it gets a question mark."""
    days, times = (np.strings.strip(packed(cells)) for cells in (dates, clocks))
    if any("T00:00:00" in day for day in spread(dates)):  # A workbook gives a date its midnight.
        days = np.strings.replace(days, b"T00:00:00", b"")
    return PackedCells(days + b" " + np.where(times == b"", b"?", times))


def _numeric_clock(column: Column, values: Array, notes: Notes) -> Clock:
    unit = notes.options.time_unit or _guess_unit(column, values, notes)
    if unit.startswith("%"):
        options = notes.options.model_copy(update={"time_format": unit})
        notes.guess("time_format", unit)
        return Clock(*read_stamps([f"{v:.0f}" for v in values.tolist()], Notes(options)))
    notes.guess("time_unit", unit)
    values = np.where(np.abs(values) < 1e20, values, np.nan)
    if unit in _DAY_OF_1970:
        return Clock(_to_whole((values - _DAY_OF_1970[unit]) * DAY_S), "local")
    if unit == "filetime":
        return Clock(np.round((values - _FILETIME_1970) / 1e7, 5), "utc", UTC)
    if unit in _EPOCHS:
        return Clock(values / _EPOCHS[unit], "utc", UTC)
    return Clock(values * _SCALE[unit], "elapsed")


def _to_whole(seconds: Array) -> Array:
    """Take out the rounding of day numbers, which are often written with too few digits."""
    whole = np.round(seconds)
    steps = np.abs(np.diff(whole[~np.isnan(whole)]))
    if steps.size and steps.min() >= 1 and np.nanmax(np.abs(seconds - whole)) < 0.05:
        return whole
    return np.round(seconds, 3)


def _guess_unit(column: Column, values: Array, notes: Notes) -> str:
    stated = time_unit_of(column.unit) or time_unit_of(column.heading)
    known = values[~np.isnan(values)]
    if not known.size:
        return "s"
    low, high = known.min(), known.max()
    for pattern, digits in (("%Y%m%d", 1e4), ("%Y%m%d%H%M", 1e8), ("%Y%m%d%H%M%S", 1e10)):
        if not stated and 1990 * digits < low <= high < 2100 * digits:
            month, day = known // (digits / 100) % 100, known // (digits / 1e4) % 100
            if np.all((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (known % 1 == 0)):
                return pattern
    if 1.23e17 < low <= high < 1.58e17:
        return "filetime"
    for unit, scale in _EPOCHS.items():
        if 6e8 * scale < low <= high < 4.2e9 * scale and stated in (None, unit[6:] or "s"):
            return unit
    steps = np.abs(np.diff(known))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    dated = {"date", "datum", "datetime", "excel", "serial", "datenum"} & set(
        words_of(column.heading)
    )
    # A fraction of a day is seldom a round decimal, as a step in seconds is.
    odd_step = (step < 0.05 or _is_whole(step * 24)) and abs(step - round(step, 3)) > 1e-7
    for unit, zero in _DAY_OF_1970.items():
        in_range = zero + 5000 < low <= high < zero + 36500
        if in_range and (stated == "d" or (not stated and (dated or odd_step))):
            return unit
    # A spreadsheet's time of day, saved as a plain number.
    day_part = 0 <= low <= high <= 1 and step * DAY_S > 0.9 and _is_whole(step * DAY_S)
    if not stated and day_part and not _is_whole(step * 1e6):
        return "d"
    if not stated:
        _warn_of_unit(column, low, step, notes)
    return stated or "s"


def _warn_of_unit(column: Column, first: float, step: float, notes: Notes) -> None:
    unread = column.unit or split_unit(column.heading)[1]
    # Such as 0.15: a round number of seconds if it counts minutes, but no round sampling rate.
    minutes = step > 0.01 and step % 1 and _is_whole(step * 60) and not _is_whole(1 / step)
    if unread:
        notes.warn(
            Message("the time's unit {!r} was taken for seconds; {time_unit} changes that", unread)
        )
    elif 30000 < first < 62000 and step <= 1:
        notes.warn(
            Message("the times were taken for seconds; if they are dates, give {time_unit} excel")
        )
    elif minutes:
        notes.warn(
            Message("the times were taken for seconds; if they are minutes, give {time_unit} min")
        )


def _is_whole(number: float) -> bool:
    return abs(number) < 1e15 and abs(number - round(number)) < 1e-3


def _to_utc(wall_s: Array, zone: tzinfo) -> Array:
    """In the hour that comes twice, rows after the step back belong to the second pass."""
    quarters, of_row = np.unique(wall_s // 900, return_inverse=True)
    moments = [(_1970 + timedelta(seconds=q * 900)).replace(tzinfo=zone) for q in quarters.tolist()]
    first, second = (
        np.array(
            [(m.replace(fold=fold).utcoffset() or timedelta()).total_seconds() for m in moments]
        )[of_row]
        for fold in (0, 1)
    )
    twice = np.flatnonzero(first > second)
    for rows in np.split(twice, np.flatnonzero(np.diff(twice) > 1) + 1):
        steps = np.diff(wall_s[rows])
        back = np.flatnonzero(steps < 0 if (steps < 0).any() else steps == 0)
        if back.size == 1:
            first[rows[back[0] + 1 :]] = second[rows[back[0] + 1 :]]
    return wall_s - first


def _undo_summer_time(wall_s: Array, steps: Array, notes: Notes) -> Array:
    """Without a zone, mend the repeated hour of autumn, and point out the lost one of spring."""
    jumps = np.flatnonzero((steps < 0) | (steps > HOUR_S))
    usual = float(np.median(steps))
    if not 0 < usual < HOUR_S or len(jumps) > 1000:
        return wall_s
    result = wall_s.copy()
    for row in jumps.tolist():
        after = _1970 + timedelta(seconds=float(wall_s[row + 1]))
        at_night = after.hour <= 4 and after.minute * 60 + after.second <= usual
        if not at_night or after.month not in (3, 4, 9, 10, 11) or after.weekday() < 4:
            continue
        remedy = Message("give {timezone}, such as Europe/Berlin, to be sure")
        if abs(steps[row] - usual + HOUR_S) <= usual / 2:
            result[row + 1 :] += HOUR_S
            notes.warn(
                Message(
                    "the repeated hour on {:%Y-%m-%d} was read as summer time ending; {}",
                    after,
                    remedy,
                )
            )
        elif abs(steps[row] - usual - HOUR_S) <= usual / 2:
            notes.warn(
                Message(
                    "the hour missing on {:%Y-%m-%d} is a gap, or summer time; {}", after, remedy
                )
            )
    return result
