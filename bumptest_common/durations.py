"""Durations as engineers write them: ``96s``, ``1.5 min``, ``2h30min``."""

import math
import re

from bumptest_common.errors import InputError

YEAR_S = 366 * 86400.0
"""The longest time that a test may be given."""
_SECONDS = {
    **dict.fromkeys(["ms"], 1e-3),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600.0),
    **dict.fromkeys(["d", "day", "days"], 86400.0),
}
_AGE_SECONDS = {
    **{unit: size for unit, size in _SECONDS.items() if unit != "m"},
    **dict.fromkeys(["w", "wk", "week", "weeks"], 7 * 86400.0),
    **dict.fromkeys(["mo", "month", "months"], 365.25 / 12 * 86400),
    **dict.fromkeys(["y", "yr", "year", "years"], 365.25 * 86400),
}
_ROUND_S = (
    *(digit * 10.0**power for power in range(-3, 1) for digit in (1, 2, 5)),
    *(10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600, 7200, 21600, 86400),
)
_TERM = re.compile(r"((?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)\s*([a-z]*)\s*")


def round_interval(wanted_s: float) -> float:
    """Return a round sample time, no longer than about `wanted_s`."""
    return float(max([_ROUND_S[0], *(step_s for step_s in _ROUND_S if step_s <= 1.05 * wanted_s)]))


def parse_duration(value: object) -> float:
    """Return a duration in seconds. A bare number is seconds; a negative one is refused."""
    seconds = math.nan
    if isinstance(value, str):
        seconds = _parse_text(value.strip().lower(), _SECONDS)
    elif isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        seconds = float(value)
    if not 0 <= seconds < math.inf:
        raise InputError(f'{value!r:.40} is not a duration; write it like "96s", "5min" or "2h"')
    return seconds


def with_unit(value: object) -> object:
    """Refuse text that is a bare number, where seconds are unlikely to be what is meant."""
    if isinstance(value, str) and (term := _TERM.fullmatch(value.strip())) and not term[2]:
        raise InputError(f'{value!r:.40} has no unit; write it like "{term[1]:.20}h"')
    return value


def parse_age(value: object) -> float:
    """Return an age in seconds. It may be in weeks, months or years, and it needs its unit."""
    text = str(value).strip().lower()
    if 0 <= (seconds := _parse_text(text, _AGE_SECONDS)) < math.inf and text[-1].isalpha():
        return seconds
    if "m" in (unit for _, unit in _TERM.findall(text)):
        raise InputError(f'{value!r:.40} may be minutes or months; write it like "3min" or "3mo"')
    cause = "has no unit" if math.isfinite(seconds) else "is not an age"
    raise InputError(f'{value!r:.40} {cause}; write it like "90d", "2w", "6mo" or "1y"')


def _parse_text(text: str, units: dict[str, float]) -> float:
    total, position = 0.0, 0
    while match := _TERM.match(text, position):
        number, unit = match.groups()
        bare_number = not unit and position == 0 and match.end() == len(text)
        total += float(number) * (1.0 if bare_number else units.get(unit, math.nan))
        position = match.end()
    return total if 0 < position == len(text) else math.nan


def format_duration(seconds: float) -> str:
    """Write a duration to three digits, in the unit that reads best."""
    unit, size = _best_unit(seconds)
    return f"{_digits(seconds / size)} {unit}"


def format_estimate(seconds: float, low: float, high: float | None) -> str:
    """Write a duration and its confidence interval in one unit. A `high` of None is no limit."""
    unit, size = _best_unit(seconds or high or 0.0)
    value, lower = f"{_digits(seconds / size)} {unit}", _digits(low / size)
    if high is None:
        return f"{value} ({lower} {unit} to no limit)"
    upper = _digits(high / size)
    return value if lower == upper else f"{value} ({lower} to {upper} {unit})"


def _best_unit(seconds: float) -> tuple[str, int]:
    units = ("days", 86400, 259200), ("h", 3600, 7200), ("min", 60, 180)
    return next(((unit, size) for unit, size, start in units if seconds >= start), ("s", 1))


def _digits(number: float) -> str:
    return f"{float(f'{number:.3g}'):g}"
