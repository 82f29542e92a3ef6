"""Heading blocks in which each row says what it holds, in a label above the time column.

Ch      0001    0002            Name            Valve   Name            Temp
Tag     valve   outlet          SampleTime[ms]  10      SampleTime[ms]  10
Unit    %       °C              Unit            %       Unit            °C
"""

import re
from collections import Counter
from typing import NamedTuple

from storage.files.cells.row import Row
from storage.files.cells.words import mentions_time, names_time, split_unit, time_unit_of
from storage.files.sheet import fold

_NAMES = (
    r"(?:tag|signal|channel|ch|variable|pen)name|tag|タグ|タグコメント|tagcomment",
    r"names?|label|alias|signal|variable|bezeichnung|nom|名称",
    r"tag(?:no|id)|symbolname",
    r"(?:ch|channel|kanal|チャネル)(?:no|id|number)?",
)
"""The labels of rows that can name the columns, the best first."""
_UNITS = r"(?:eng(?:ineering)?|y)?units?|uom|eu|einheit|unité|unidad|単位|单位"
_OTHERS = r"(?:data)?type|kind|range|mode|description|(?:symbol)?comment|sample(?:time|rate)\w*"
_GENERIC = re.compile(r"(?i)|values?|data|min|max|ave|avg|inst|wert")


class Labelled(NamedTuple):
    names: Row
    units: Row | None
    others: list[Row]


def _label(row: Row) -> tuple[int, str]:
    column = next(index for index, cell in enumerate(row.cells) if cell)
    return column, re.sub(r"[\W_]", "", fold(row.cells[column]))


def labels_units(row: Row) -> bool:
    return re.fullmatch(_UNITS, _label(row)[1]) is not None


def _is_known(row: Row) -> bool:
    return re.fullmatch("|".join([*_NAMES, _UNITS, _OTHERS]), _label(row)[1]) is not None


def find_labelled(block: list[Row], kinds: list[str]) -> Labelled | None:
    """Return whole rows of names and of units, if two or more rows have labels."""
    places = Counter(
        column
        for row in block
        if _is_known(row) and (column := _label(row)[0]) < min(len(kinds), 4)
        if kinds[column] != "t" and 2 * len(row.cells) > len(kinds) - kinds.count("t")
        for _ in range(row.cells.count(row.cells[column]))
    )
    if not places or places.most_common(1)[0][1] < 2:
        return None
    at = places.most_common(1)[0][0]
    labelled = [row for row in reversed(block) if _label(row)[0] == at]
    named = [r for p in _NAMES for r in labelled if re.fullmatch(p, _label(r)[1])]
    named = [row for row in named if len(row.cells) <= len(kinds) + 2]
    if not named:
        return None
    # Each channel may have a time column of its own, under the same labels.
    widest = max(named, key=lambda row: len(row.cells))
    labels = [index for index, cell in enumerate(widest.cells) if cell == widest.cells[at]]
    numbers = [i for i, kind in enumerate(kinds) if kind == "n" and i > at and i not in labels]
    last = next((r for r in block[::-1] if r.line > widest.line and _heads_times(r, at)), None)
    if last and len({last.cell(i) for i in numbers if not _GENERIC.fullmatch(last.cell(i))}) == len(
        numbers
    ):
        return None  # That row names every column by itself.
    # A channel's minimum and maximum may share one cell of the rows above them.
    owner = list(range(max(len(kinds), len(widest.cells))))
    for index in numbers:
        if last and last.cell(index) and not any(row.cell(index) for row in named):
            owner[index] = owner[index - 1] if index - 1 in numbers else index
    names = [next(filter(None, (row.cell(index) for row in named)), "") for index in owner]
    if not numbers or sum(bool(names[index]) for index in numbers) < 0.7 * len(numbers):
        return None
    twice = [index for index in numbers if names.count(names[index]) > 1]
    for row in [last, *labelled] if last else labelled:
        if twice and len({(names[index], row.cell(index)) for index in twice}) == len(twice):
            for index in twice:
                names[index] += f" {row.cell(index)}"
            break
    clock = next((row.cells[at] for row in labelled if _label(row)[1].startswith("sampletime")), "")
    unit = time_unit_of(split_unit(clock)[1])
    for index in {*range(at), *labels}:
        counted = index in labels and (bool(clock) or len(labels) > 1 or kinds[at] == "d")
        heading = f"Time [{unit or 'unknown'}]" if kinds[at] == "n" else "Time"
        names[index] = last.cell(index) if last else heading * counted

    def unlabelled(row: Row) -> Row:
        return Row(row.line, [row.cell(i) * (i > at and i not in labels) for i in owner])

    units = next(filter(labels_units, labelled), None)
    used = max(named, key=lambda row: any(row.cell(index) for index in numbers))
    described = [row for row in labelled if re.search("description|comment", _label(row)[1])]
    others = [unlabelled(row) for row in (*named, *described)]
    return Labelled(Row(used.line, names), units and unlabelled(units), others)


def _heads_times(row: Row, at: int) -> bool:
    """Whether the row has headings, and no label, above the time columns."""
    heads = row.cells[: at + 1]
    timed = any(names_time(cell) or split_unit(cell)[0] == "t" for cell in heads)
    timed |= len(heads) > 1 and any(map(mentions_time, heads))
    return timed and not _is_known(row) and not row.has_values
