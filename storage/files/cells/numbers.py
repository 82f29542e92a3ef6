"""Numbers as people and programs spell them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from storage.files.cells.words import is_status, is_unit, vocabulary

_EXPONENT = r"(?:[eEdD][+-]?\d{1,4})?"
_SPELLED = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?=\.))"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
    )
    for mark, group in (".,", ",.")
}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_UNIT = re.compile(r"([+-]?[\d.,' ]*\d(?:[eE][+-]?\d+)?) ?([^\d\s.,].{0,15})")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_SWITCHES = {
    **dict.fromkeys(("true", "on", "open", "yes", "running", "wahr", "vrai", "ein"), 1.0),
    **dict.fromkeys(("false", "off", "closed", "no", "stopped", "falsch", "faux", "aus"), 0.0),
}
_LONGEST = 400
_PREFIXES = {
    "n": 1e-9, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0, "h": 1e2, "k": 1e3,
    "M": 1e6, "G": 1e9,
}  # fmt: skip
_SIZES = (
    {"ns": 1e-9, "µs": 1e-6, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "mins": 60.0}
    | dict.fromkeys(("h", "hour", "hours"), 3600.0),
    *(
        {prefix + base: size for prefix, size in _PREFIXES.items()}
        for base in vocabulary("W Wh VA var VAr V A Ah Ω ohm J N Nm Hz Pa bar g m L l L/h L/min")
    ),
)
_SHORT = {"K": 1e3, "k": 1e3, "Mil": 1e6, "M": 1e6, "Bil": 1e9}
_SCALED = frozenset(_SHORT).union(*_SIZES)


@dataclass
class Numbers:
    values: Array
    words: Counter[str] = field(default_factory=Counter)
    """The filled cells that are not numbers."""
    units: dict[str, list[int]] = field(default_factory=dict)
    """What was written after the numbers, and in which rows."""
    switches: int = 0
    """How many of the values were words such as On and Off."""

    @property
    def is_signal(self) -> bool:
        """Whether numbers outweigh text, status words aside. Off beside Auto is a mode."""
        text = sum(count for word, count in self.words.items() if not is_status(word))
        numbers = np.count_nonzero(~np.isnan(self.values))
        return bool(numbers * 4 >= text and not (numbers == self.switches < 20 * text))

    def to_one_unit(self) -> str | None:
        """Bring W and kW to one unit, and return it. None if the units are not of one kind."""
        if not self.units:
            return ""
        bare = np.count_nonzero(np.nan_to_num(self.values)) > sum(map(len, self.units.values()))
        # A dashboard shortens 1,200 to 1.2 K, so that no number reaches 1,000.
        if bare and self.units.keys() <= _SHORT.keys() and np.nanmax(np.abs(self.values)) < 1000:
            unit, sizes = "", _SHORT
        elif len(self.units) == 1:
            return next(iter(self.units))
        elif sizes := next((table for table in _SIZES if self.units.keys() <= table.keys()), {}):
            unit = max(self.units, key=lambda name: (sizes[name] == 1, len(self.units[name])))
        else:
            return None
        for written, rows in self.units.items():
            self.values[rows] *= sizes[written] / sizes.get(unit, 1.0)
        return unit


def _undress(cell: str) -> tuple[str, str]:
    """Take off typography, spreadsheet quoting and a unit."""
    if not cell.isascii():
        wide = re.sub("[\\uff01-\\uff5e]+", lambda m: unicodedata.normalize("NFKC", m[0]), cell)
        cell = wide.translate(_TYPOGRAPHY)
    text = cell.strip().removeprefix("=").strip("\"'$€£")
    if text[:2] in ("+ ", "- "):
        text = text[0] + text[1:].lstrip()
    elif text[:1] == "(" and text[-1:] == ")":
        text = f"-{text[1:-1]}"
    elif text[-1:] == "-":
        text = f"-{text[:-1]}"
    match = _WITH_UNIT.fullmatch(text)
    if match and match[2][0] not in "-([" and (match[2] in _SCALED or is_unit(match[2])):
        return match[1], match[2]
    return text, ""


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    if len(cell) > _LONGEST:
        return False
    if _SPELLED["."].fullmatch(cell) or cell.lower() in _SWITCHES:
        return True
    text = _undress(cell)[0]
    return any(pattern.fullmatch(text) for pattern in _SPELLED.values())


class Votes(NamedTuple):
    """How many cells show each decimal mark, and how many, like ``1,234``, could mean either."""

    point: int = 0
    comma: int = 0
    open_point: int = 0
    open_comma: int = 0

    @property
    def mark(self) -> str:
        """The one that most cells show, or nothing."""
        return "," if self.comma > self.point else "." if self.point else ""


def decimal_votes(cells: Iterable[str]) -> Votes:
    votes: Counter[str] = Counter()
    for cell in cells:
        if ("." in cell or "," in cell) and len(cell) <= _LONGEST:
            plain = cell[0].isdigit() and cell[-1].isdigit() and cell.isascii()
            text = cell if plain else _undress(cell)[0]
            fits = [mark for mark, pattern in _SPELLED.items() if pattern.fullmatch(text)]
            if len(fits) == 1:
                votes[fits[0]] += 1
            elif _EITHER.fullmatch(text):
                votes["?" + text[-4]] += 1
    return Votes(*(votes[key] for key in (".", ",", "?.", "?,")))


def plain_numbers(cells: Sequence[str], mark: str) -> Array:
    """Convert the finite numbers that are written as programs write them. The rest are NaN."""

    def number(cell: str) -> float:
        # float() would take 1_000, and a point that is not this column's decimal mark.
        text = cell if mark == "." else cell.replace(".", "_").replace(",", ".")
        try:
            return float(text) if text and "_" not in text else math.nan
        except ValueError:
            return math.nan

    values = np.fromiter(map(number, cells), np.float64, len(cells))
    return np.where(np.isinf(values), np.nan, values)


def read_numbers(cells: Sequence[str], mark: str, plain: Array | None = None) -> Numbers:
    """Convert a column, with NaN for each cell that is no number. The `plain` ones may be known."""
    values = plain_numbers(cells, mark) if plain is None else plain
    numbers, read = Numbers(values), cache(_read_number)
    for row in np.flatnonzero(np.isnan(values)).tolist():
        if cell := cells[row].strip():
            values[row], unit = read(cell, mark)
            if unit:
                numbers.units.setdefault(unit, []).append(row)
            elif math.isnan(values[row]):
                numbers.words[cell] += 1
            else:
                numbers.switches += cell.isalpha()
    return numbers


def _read_number(cell: str, mark: str) -> tuple[float, str]:
    text, unit = _undress(cell[: _LONGEST + 1])
    if len(cell) > _LONGEST or not _SPELLED[mark].fullmatch(text):
        return _SWITCHES.get(cell.lower(), math.nan), ""
    digits = re.sub(r"[, ']" if mark == "." else r"[. ']", "", text)
    value = float(digits.replace(",", ".").lower().replace("d", "e"))
    return (value, unit) if math.isfinite(value) else (math.nan, "")
