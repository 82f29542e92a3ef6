"""The flags that a sample carries. Their numbers are stored, so they never change."""

from enum import IntFlag
from functools import cache

LATE_FRACTION = 0.1
USABLE_LATENESS = 0.5
"""Later than this share of an interval, a sample is nearer to the next tick than to its own."""


class Quality(IntFlag):
    GOOD = 0
    LATE = 1
    """Taken more than `LATE_FRACTION` of an interval after its deadline."""
    LOST = 2
    """Never taken, because the next tick was already due."""
    BAD = 4
    """At least one signal has no good value."""
    HELD = 8
    """An input is not at its scheduled level."""
    PAUSED = 16
    TRIPPED = 32
    PARTIAL = 64
    """An average lacks some of its readings."""
    RETRIED = 128
    """A move took more than one write."""
    CLOCK = 256
    """The computer's date jumped since the sample before."""


@cache
def quality_text(flags: int) -> str:
    """Give ``good``, or the flags' names with spaces between them."""
    return " ".join(str(flag.name).lower() for flag in Quality(flags)) or "good"
