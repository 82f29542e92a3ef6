"""Points in time as users give them, and the date of each row of a record."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import TYPE_CHECKING, Any

from bumptest_common.durations import parse_duration
from bumptest_common.errors import InputError
from bumptest_common.messages import Message

if TYPE_CHECKING:
    from bumptest_common.arrays import Array

Moment = float | str
"""Seconds on a record's own time axis; or, in ISO 8601, a date, a clock time or both."""
Range = tuple[Moment, Moment]
OPEN = 1e18
"""With its sign, the end of a range that was left empty."""

_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:(?:T| +)(\d.*))?", re.IGNORECASE)
_DAY = timedelta(days=1)


def in_seconds(value: Any) -> Any:
    """Turn a timedelta of Python, pandas or NumPy into seconds, and leave all else alone."""
    if getattr(getattr(value, "dtype", None), "kind", "") == "m" and not value.shape:
        return float(value / type(value[()])(1, "s"))
    return value.total_seconds() if isinstance(value, timedelta) else value


def parse_moment(value: Any) -> Moment:
    """Read a duration, which may be negative, a date with its year first, or a clock time."""
    value = in_seconds(value)
    if getattr(getattr(value, "dtype", None), "kind", "") == "M" or isinstance(value, date | time):
        value = str(value)
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, int | float) and value < 0:
        return -parse_duration(-value)
    if not isinstance(value, str):
        return parse_duration(value)
    text = value.strip()
    with suppress(ValueError):
        if match := _DATE.fullmatch(text):
            day = date(*map(int, match.groups()[:3])).isoformat()
            return f"{day}T{_clock(match[4])}" if match[4] else day
        if ":" in text and "T" not in text:
            return _clock(text)
        return -parse_duration(text[1:]) if text.startswith("-") else parse_duration(text)
    raise InputError(
        f"{value!r:.40} is not a time; write a duration such as 10min, or a date with its year "
        "first, such as 2031-03-01T22:00"
    )


def _clock(text: str) -> str:
    return time.fromisoformat(re.sub(r"^\d:", r"0\g<0>", text.upper())).isoformat()


def parse_range(given: Any) -> Range:
    """Read ``FROM..TO``, or a pair. An end that is empty or None is open."""
    ends = given.split("..") if isinstance(given, str) else given
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(f"cannot read the range {given!r:.40}; write it as 10min..25min")
    start, stop = (
        side * OPEN if end is None or (isinstance(end, str) and not end) else parse_moment(end)
        for side, end in zip((-1, 1), ends, strict=True)
    )
    if isinstance(start, float) and isinstance(stop, float) and stop < start:
        raise InputError(f"the range {given!r:.40} ends before it starts")
    return start, stop


def range_text(ends: Range) -> str:
    start, stop = (
        end.replace("T", " ") if isinstance(end, str) else f"{end:.10g} s" * (abs(end) < OPEN)
        for end in ends
    )
    return f"{start or 'the start'} to {stop or 'the end'}"


def later(start: datetime, seconds: float) -> datetime:
    """The date so many seconds on, across a change of summer time too."""
    if start.tzinfo is None:
        return start + timedelta(seconds=seconds)
    return (start.astimezone(UTC) + timedelta(seconds=seconds)).astimezone(start.tzinfo)


def date_text(moment: datetime) -> str:
    """Write a date so that `parse_moment` reads it back."""
    micro = moment.microsecond
    digits = "microseconds" if micro % 1000 else "milliseconds" if micro else "seconds"
    return moment.isoformat(" ", digits)


@dataclass(frozen=True)
class Dates:
    """When each row was taken."""

    start: datetime
    elapsed_s: "Array"
    """Each row's time since `start`. Rows with jitter drift away from a count of samples."""
    shown: bool = True
    """Messages name a row by its date. A run's rows go by seconds, as on its trend."""

    def of_row(self, row: int) -> datetime:
        return later(self.start, round(float(self.elapsed_s[row]), 6))

    def between(self, ends: Range) -> tuple[float, float]:
        """Return the dated ends as seconds since `start`, and any other as open."""
        start, stop = ends
        first = self.of_row(0)
        low = self._seconds(start, first, False) if isinstance(start, str) else -OPEN
        if not isinstance(stop, str):
            return low, OPEN
        # 23:00..01:00 ends on the next day.
        high = self._seconds(stop, self._moment(start, first) if low > -OPEN else first, True)
        if high < low:
            raise InputError(f"the range {range_text(ends)} ends before it starts")
        return low, high

    def _seconds(self, text: str, near: datetime, end: bool) -> float:
        moment = self._moment(text, near, end)
        whole_day = end and ":" not in text
        try:
            moment += _DAY * whole_day
            if moment.tzinfo is None:
                return (moment - self.start).total_seconds() - 1e-3 * whole_day
            return moment.timestamp() - self.start.timestamp() - 1e-3 * whole_day
        except OverflowError:
            return OPEN

    def _moment(self, text: Moment, near: datetime, after: bool = False) -> datetime:
        """A date without an offset is in the record's own zone."""
        text, zone = str(text), self.start.tzinfo
        only_clock = text[2] == ":"
        moment = datetime.fromisoformat(f"{near.date()}T{text}" if only_clock else text)
        if moment.tzinfo and not zone:
            raise InputError(
                Message(
                    "{} has an offset from UTC, and the record's dates have none; leave it out, or "
                    "give the file's {timezone}",
                    text,
                )
            )
        moment = moment if moment.tzinfo else moment.replace(tzinfo=zone)
        if only_clock and moment < near:
            last = self.of_row(-1)
            # A time outside the record goes to the day on which it is nearer to it.
            moment += _DAY * (after or moment + _DAY - last < near - moment)
        if only_clock and self.elapsed_s[-1] - self.elapsed_s[0] > _DAY.total_seconds():
            raise InputError(
                f"the record spans several days, so {text} needs its date, "
                f"as in {near.date()}T{text}"
            )
        return moment
