"""Settings as users write them. What a reader here does not know it leaves for the schema."""

import cmath
import math
import re
from contextlib import suppress
from typing import Any

from bumptest_common.dates import OPEN, Moment, Range, in_seconds, parse_range
from bumptest_common.durations import parse_duration
from bumptest_common.errors import InputError

MOST_POLES = 8

Excluded = Range | tuple[str, Moment, Moment]
"""A range of all signals, or a signal and a range of it."""


def plain(value: Any) -> Any:
    """Turn NumPy's numbers and arrays into Python's, and a timedelta into seconds."""
    value = in_seconds(value)
    return value.tolist() if hasattr(value, "tolist") else value


def listed(given: Any) -> Any:
    """Read ``"a3,c3"``."""
    return [item.strip() for item in given.split(",")] if isinstance(given, str) else given


def delay(given: Any) -> Any:
    given = plain(given)
    return given if given in ("fit", None) else parse_duration(given)


def orders(given: Any) -> Any:
    """Read ``"na=2,nk=1/4"``."""
    if isinstance(given, dict):
        return {key: plain(value) for key, value in given.items()}
    if not isinstance(given, str):
        return given
    parsed: dict[str, Any] = {}
    for term in given.split(","):
        match = re.fullmatch(r"\s*(\w+)\s*=\s*(\d{1,9}(?:/\d{1,9})*)\s*", term)
        if not match or match[1] in parsed:
            raise ValueError(f"cannot read {term!r:.40}; write each order once, as na=2,nk=3")
        numbers = tuple(map(int, match[2].split("/")))
        parsed[match[1]] = numbers if len(numbers) > 1 else numbers[0]
    return parsed


def slices(given: Any) -> list[Excluded]:
    if not isinstance(given, list | tuple):
        raise ValueError('should be a list of ranges, such as ["10min..25min"]')
    return [_slice(item) for item in given]


def bounds_by_tag(given: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(given, dict):
        raise ValueError('should give each tag its range, such as {"valve": "5..95"}')
    return {name: _bounds(ends) for name, ends in given.items()}


def _slice(given: Any) -> Excluded:
    """Read a range, which may follow a tag. Both tags and times may hold colons."""
    if isinstance(given, list | tuple) and len(given) == 3 and isinstance(given[0], str):
        return given[0], *parse_range(given[1:])
    try:
        return parse_range(given)
    except InputError as error:
        head = given.partition("..")[0] if isinstance(given, str) else ""
        colons = [at for at, mark in enumerate(head) if mark == ":" and at]
        for at in colons:
            with suppress(InputError):
                return given[:at], *parse_range(given[at + 1 :])
        # What is wrong is then in the range, unless the text begins with a time.
        if colons and not given[0].isdigit():
            parse_range(given[colons[0] + 1 :])
        raise error from None


def _bounds(given: Any) -> tuple[float, float]:
    """Read ``LOW..HIGH``, or a pair. An end that is empty or None is open."""
    ends = given.split("..") if isinstance(given, str) else plain(given)
    try:
        low, high = (
            side * math.inf if end in (None, "") else float(end)
            for side, end in zip((-1, 1), ends, strict=True)
        )
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"cannot read the range {given!r:.40}; write it as 5..95, or ..95"
        ) from None
    if not (low <= high and low < math.inf and high > -math.inf):
        raise ValueError(f"no value lies in the range {given!r:.40}; write the lower end first")
    return max(low, -OPEN), min(high, OPEN)


def poles(given: Any) -> list[tuple[float, float]]:
    """Read ``"-0.01,-0.02+0.05j"``, or a list of numbers, texts or [real, imaginary] pairs.

    A complex pole that is given without its conjugate gets it.
    """
    items = listed(plain(given))
    items = items if isinstance(items, list | tuple) else [items]
    if len(items) > MOST_POLES:
        raise ValueError(f"give at most {MOST_POLES} poles")
    roots = [_pole(item) for item in items]
    for pole in set(roots):
        roots += [pole.conjugate()] * (roots.count(pole) - roots.count(pole.conjugate()))
    if roots.count(0) > 1:
        raise ValueError("at most one pole may be at zero")
    return [(pole.real, pole.imag) for pole in roots]


def _pole(item: Any) -> complex:
    try:
        if isinstance(item, str):
            pole = complex(item.replace(" ", "").replace("−", "-").replace("i", "j"))
        else:
            pole = complex(*item) if isinstance(item, list | tuple) else complex(item)
    except (TypeError, ValueError, OverflowError):
        pole = complex("nan")
    if not cmath.isfinite(pole) or isinstance(item, bool):
        raise ValueError(f"cannot read the pole {item!r:.30}; write it as -0.01 or -0.02+0.05j")
    if pole.real > 0 or (pole.real == 0 and pole.imag):
        raise ValueError(
            f"the pole {item!r:.30} does not decay; a time constant of 50 s is the pole -0.02"
        )
    return pole
