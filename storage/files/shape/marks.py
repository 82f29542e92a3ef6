"""Numbers that stand for no value, such as a recorder's mark for over-range."""

import re

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from storage.files.shape.quality import Mask
from storage.files.sheet import Notes, Sheet

_USUAL = (-999.25, -7999, -6999, 7999, 9999.9, 9999, 99999, 999999, 32767, 65535)
_DIGITS = re.compile(r"9{3,}[0-8]?|8{4,}|3276[5-8]|6553[45]|214748364[678]|429496729[45]")
"""Nines, or the end of a register's range, wherever the decimal point is."""
_ABSURD = 1e30
_MOST_MARKS = 4


def over_range(values: Array, sheet: Sheet, notes: Notes) -> Mask | None:
    """Find the marks that are given, declared by the file, or plainly out of scale."""
    if given := notes.options.missing:
        notes.guess("missing", given)
        try:
            marks = [] if given.lower() == "none" else [float(x) for x in given.split(",")]
        except ValueError:
            raise InputError(
                Message("{missing} takes numbers such as -9999,7999, or 'none'")
            ) from None
        return np.isin(values, marks)
    ends = np.fmax.reduce(values, initial=0), np.fmin.reduce(values, initial=0)
    if sheet.is_run or sheet.exact_values or not (sheet.over_range or any(map(_is_suspect, ends))):
        return None
    marked = np.isin(values, sheet.over_range) | (np.abs(values) >= _ABSURD)
    rest, suspects = values[~(marked | np.isnan(values))], []
    for extreme in (np.max, np.min):
        for _ in range(_MOST_MARKS):
            if not rest.size or not _is_suspect(end := extreme(rest)):
                break
            suspects.append(float(end))
            rest = rest[rest != end]
    # Suspects that turn out to be values set the scale for those beyond them.
    low, high = (float(rest.min()), float(rest.max())) if rest.size else (np.nan, np.nan)
    for suspect in sorted(suspects, key=abs):
        if _is_far(suspect, low, high):
            marked |= values == suspect
        else:
            low, high = np.fmin(low, suspect), np.fmax(high, suspect)
    if marked.any():
        known = notes.guesses.get("missing", "").split(",")
        seen = [repr(mark).removesuffix(".0") for mark in np.unique(values[marked])[:8].tolist()]
        notes.guess("missing", ",".join(dict.fromkeys(filter(None, known + seen))))
    return marked


def _is_suspect(value: float) -> bool:
    return abs(value) >= 1e5 or _looks_like_mark(value)


def _looks_like_mark(value: float) -> bool:
    digits = f"{abs(value):.12g}".replace(".", "")
    return not -99 < value < 327 and (value in _USUAL or _DIGITS.fullmatch(digits) is not None)


def _is_far(value: float, low: float, high: float) -> bool:
    """Whether a value lies too far from the others, `low` to `high`, to be one of them."""
    size = max(abs(low), abs(high))
    if not _looks_like_mark(value):
        return bool(high > low and abs(value) > 1e4 * size)
    if -327 < value < 0:
        return bool(high > low and value < low - 5 * (high - low) and low > value / 2)
    if value < 0:
        return not value >= 2 * min(low, 0) - (high - low) / 100
    # An input that only switches between one value and full scale is not over range.
    if not high > low:
        return f"{value:.12g}".count("9") >= 7 and not value < 1e4 * size
    return bool(value > (2 if value in _USUAL else 5) * high - min(low, 0))
