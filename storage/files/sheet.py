"""What every file format is turned into, and the notes taken on the way."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.words import unknown
from storage.files.cells.words import fold
from storage.files.options import ReadOptions

RUN_COLUMNS = ("time_s", "segment", "quality")
"""A table that has all of these is an exported run."""
UNITS = "units"
"""The column, sheet or variable in which an export carries its units."""
NAMES_VARIABLE, UNITS_VARIABLE = "column_names", "column_units"


class PackedCells(Sequence[str]):
    """Short cells as bytes of one width, which spares a million stamps a million objects."""

    def __init__(self, array: Any) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Any) -> Any:
        picked = self.array[index]
        return PackedCells(picked) if isinstance(index, slice) else picked.decode(errors="replace")


def packed(cells: Sequence[str]) -> Any:
    """Return the cells as an array of UTF-8, of which only the first 200 bytes count."""
    if isinstance(cells, PackedCells):
        return cells.array
    return np.array([cell.encode(errors="replace")[:200] for cell in cells], dtype="S")


class Times(NamedTuple):
    """Times that a format stores as such. The fields are those of a `Clock`."""

    seconds: Array
    kind: str
    zone: tzinfo | None = None


@dataclass(eq=False)
class Column:
    """One column of the file: `values` if it holds numbers, `times`, or else only `cells`."""

    number: int
    heading: str = ""
    unit: str = ""
    aliases: tuple[str, ...] = ()
    values: Array | None = None
    cells: Sequence[str] = ()
    """Beside `values`, plain numbers may be left empty, or all left out."""
    words: Counter[str] = field(default_factory=Counter)
    """The text found where numbers belong."""
    times: Times | None = None

    @property
    def label(self) -> str:
        return self.heading or str(self.number)

    def texts(self) -> Sequence[str]:
        """Return every cell, with the numbers that were left out spelled anew."""
        if self.values is None:
            return self.cells
        pairs = zip_longest(self.cells, self.values.tolist())
        return [cell or repr(value).removesuffix(".0") * (value == value) for cell, value in pairs]


@dataclass
class Sheet:
    """Columns of equal length, with whatever the format itself states about them."""

    columns: list[Column]
    rows: int
    dt_s: float | None = None
    start: datetime | None = None
    over_range: tuple[float, ...] = ()
    exact_names: bool = False
    """The units came separately, so brackets in a heading belong to the name."""
    exact_values: bool = False
    """It is one of our own exports, in which no number stands for a gap."""
    name: str = ""
    """What tells it from the other tables of its file."""
    time: Column | None = None
    """The column that the format itself calls the time."""

    @property
    def is_run(self) -> bool:
        return set(RUN_COLUMNS) <= {column.heading for column in self.columns}

    def find_joined(self, names: str) -> list[Column]:
        """Return one column, or those of ``A+B``."""
        try:
            return [self.find(names)]
        except InputError:
            if "+" not in names:
                raise
            return [self.find(name) for name in names.split("+")]

    def find(self, name: str) -> Column:
        """Return the column that a user's name or number means."""
        known = [
            (column.label, column.heading.split("[")[0].split("(")[0], *column.aliases)
            for column in self.columns
        ]
        return self.columns[match_name(name, known, [column.number for column in self.columns])]


@dataclass
class Notes:
    """The guesses made in reading a file, by the option that overrides each, and the warnings."""

    options: ReadOptions
    guesses: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def guess(self, option: str, value: object) -> None:
        self.guesses[option] = str(value)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


def match_name(name: str, known: Sequence[Sequence[str]], numbers: Sequence[int]) -> int:
    """Find `name` among columns that each have a name and then aliases, or among their numbers."""
    key = fold(name)
    for hits in (
        [i for i, names in enumerate(known) if names[0] == name],
        [i for i, names in enumerate(known) if fold(names[0]) == key],
        [i for i, number in enumerate(numbers) if str(number) == key],
        [i for i, names in enumerate(known) if key and key in map(fold, names[1:])],
    ):
        if len(hits) == 1:
            return hits[0]
        if hits:
            choices = " or ".join(f"{known[i][0]!r} (column {numbers[i]})" for i in hits[:4])
            raise InputError(f"{name!r} could be {choices}; give the exact name or the number")
    parts, columns = name.split(","), {fold(names[0]) for names in known}
    if len(parts) > 1 and columns.issuperset(map(fold, parts)):
        raise InputError(f"{name!r} lists several columns; give each its own -u or -y")
    raise InputError(unknown("column", name, [names[0] for names in known]))


def spread(cells: Sequence[str], count: int = 200) -> list[str]:
    """Take about `count` filled cells from all along a column."""
    sample = [cell for cell in cells[:: len(cells) // count | 1] if cell]
    return sample if len(sample) > 5 else list(islice(filter(None, cells), count))
