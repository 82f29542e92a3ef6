"""When a campaign may act: its starts and its window, on the wall clock of its time zone."""

from datetime import datetime, time, timedelta
from typing import Annotated, Literal, Self, get_args
from zoneinfo import ZoneInfo

from croniter import croniter
from pydantic import AfterValidator, Field, model_validator

from bumptest_common.schema import Schema

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]

MARGIN_S = 60.0
"""What a test must leave of its window, for connecting and for restoring the inputs."""


def _time_of_day(text: str) -> str:
    try:
        if len(text) == 5 and text[2] == ":" and time.fromisoformat(text) is not None:
            return text
    except ValueError:
        pass
    raise ValueError(f'{text!r:.20} is not a time of day; write it like "06:00" or "22:30"')


TimeOfDay = Annotated[str, AfterValidator(_time_of_day), Field(examples=["22:00"])]


class Window(Schema):
    """The hours in which tests may run. It ends on the next day if `to` is not after `from`."""

    from_: TimeOfDay = Field(alias="from")
    to: TimeOfDay
    days: Annotated[tuple[Day, ...], Field(min_length=1, max_length=7)] = get_args(Day)
    """The days on which it opens."""

    @model_validator(mode="after")
    def _each_day_once(self) -> Self:
        if len(set(self.days)) < len(self.days):
            raise ValueError("a day stands twice; name each once")
        return self

    @property
    def length_s(self) -> float:
        opens, closes = (int(t[:2]) * 3600 + int(t[3:]) * 60 for t in (self.from_, self.to))
        return (closes - opens) % 86400 or 86400

    def next_slot(self, now: float, duration_s: float, zone: ZoneInfo) -> tuple[float, float]:
        """Return the first start from `now` on that leaves room, and when that window closes."""
        day = datetime.fromtimestamp(now, zone).date() - timedelta(days=1)
        while True:
            opens = datetime.combine(day, time.fromisoformat(self.from_), zone)
            # Adding to a zoned time moves the wall clock, so a night may be an hour short or long.
            closes = (opens + timedelta(seconds=self.length_s)).timestamp()
            start = max(now, opens.timestamp())
            if (
                get_args(Day)[day.weekday()] in self.days
                and start + duration_s + MARGIN_S <= closes
            ):
                return start, closes
            day += timedelta(days=1)


def next_start(cron: str, after: float, zone: ZoneInfo) -> float:
    """Return a cron line's next time. One that the clocks show twice in autumn counts once."""
    times = croniter(cron, datetime.fromtimestamp(after, zone))
    while True:
        due: float = times.get_next(datetime).timestamp()
        repeated = datetime.fromtimestamp(due, zone).fold and "*" not in cron.split()[1]
        if due > after and not repeated:
            return due


def check_cron(cron: str) -> str:
    # In croniter's dialect R is a random time, which would differ each time it is read.
    fields = cron.lower().split()
    try:
        if len(fields) == 5 and not any(field.startswith("r") for field in fields):
            next_start(cron, 0.0, ZoneInfo("UTC"))
            return cron
    except Exception:
        # croniter raises errors of many kinds for a bad line.
        pass
    raise ValueError(
        f"{cron!r:.60} is no cron line that ever comes due; "
        'write minute, hour, day, month and weekday, like "0 22 * * sat"'
    )


def check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r:.60}; name one like Europe/Berlin") from None
    return name
