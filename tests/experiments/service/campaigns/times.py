"""Timestamps to and from the clocks of one zone."""

from datetime import datetime
from zoneinfo import ZoneInfo

ZONE = "Europe/Berlin"


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(ZONE)).timestamp()


def local(timestamp):
    return datetime.fromtimestamp(timestamp, ZoneInfo(ZONE)).strftime("%a %H:%M %Z")
