"""Choose the names and the units among the rows above the data, by what the rows hold."""

import re
from typing import NamedTuple

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from storage.files.cells.row import Row, kind_of, starts_as_data
from storage.files.cells.words import (
    is_summary,
    is_unit,
    mentions_time,
    names_time,
    spells_unit,
)
from storage.files.formats.labelled import find_labelled, labels_units
from storage.files.sheet import Notes

_TYPE = re.compile(
    r"(?i)date(?:time)?(?::\S+)?|timestamp|str(?:ing)?|text|bool(?:ean)?|double|long|short|single"
    r"|(?:u?d?int|float|l?real)\d*|integer|number|numeric|[bdfils]"
)


class Headings(NamedTuple):
    names: Row | None = None
    units: Row | None = None
    others: tuple[Row, ...] = ()
    """Further rows by which a column may be named, such as descriptions."""


def choose_headings(above: list[Row], data: list[Row], kinds: list[str], notes: Notes) -> Headings:
    """`data` holds the first rows of data."""
    options = notes.options
    by_line = {row.line: row for row in above}
    for flag, line in (("header", options.header_line), ("units", options.units_line)):
        if line and line not in by_line:
            raise InputError(f"line {line} is empty or not above the data; check --{flag}-line")
    block = [
        row
        for row in above[-60:]
        if any(char.isalnum() or char in "%°" for char in "".join(row.cells))
        if not _is_setting(row)
    ]
    units = by_line.get(options.units_line or 0)
    labelled = find_labelled(block, kinds)
    if (
        labelled
        and options.header_line in (None, labelled.names.line)
        and not _heads(block, data[0])
    ):
        if options.units_line in (None, labelled.units and labelled.units.line):
            units = labelled.units
        return Headings(labelled.names, units, tuple(labelled.others))
    names = by_line.get(options.header_line or 0)
    if options.header_line is None:
        names = _names_row([row for row in block if row is not units][-12:], kinds)
        # A lone title of two words, set apart from two columns, does not name them.
        lone = names and len(names.cells) == 1 < len(kinds) and names is above[-1]
        if names and lone and names.line < data[0].line - 1 and "d" not in kinds:
            names = None
    if names is None:
        return Headings(None, units)
    if options.units_line is None:
        units = _units_row(names, block, kinds)
    fitted = Row(names.line, _fit_names(names, kinds, above, data, notes))
    near = [row for row in above[-5:] if row not in (names, units)]
    others = [r for r in near if len(r.cells) == len(fitted.cells) and not starts_as_data(r, kinds)]
    # A recorder may list its channels above the table, each with the name that the user gave it.
    legend = {row.cells[0]: row.cell(1).strip('" ') for row in block if row.line < names.line}
    others.append(Row(0, [legend.get(name, "") * bool(name) for name in fitted.cells]))
    if units and labels_units(units):
        units = Row(units.line, ["", *units.cells[1:]])
    return Headings(fitted, units, tuple(others))


def _heads(block: list[Row], first: Row) -> bool:
    """Whether two plain names stand right above two columns, under settings such as ``Name,X``."""
    last = block[-1]
    plain = not last.has_values and not labels_units(last) and not _is_units(last, [])
    return (
        len(first.cells) == 2
        and last.line == first.line - 1
        and plain
        and kind_of(first.cells[0]) == "n"
    )


def _units_row(names: Row, block: list[Row], kinds: list[str]) -> Row | None:
    """The first row of units below the names, or else one among the rows just above them."""
    for row in block:
        ruled = re.fullmatch(r"[-=_: ]*--[-=_: ]*", "".join(row.cells))
        below = row.line > names.line and not ruled and not starts_as_data(row, kinds)
        if below and _is_units(row, kinds):
            return row
    numbers = [i for i, kind in enumerate(kinds) if kind == "n" and not names_time(names.cell(i))]
    for row in reversed(block):
        if names.line - 6 <= row.line < names.line and len(row.cells) <= len(names.cells):
            cells = [row.cell(index) for index in numbers if index or not labels_units(row)]
            filled = [cell for cell in cells if cell]
            alone = len(filled) > 1 or not row.cells[0].endswith(":")
            stated = labels_units(row) and len(filled) == len(cells) > 1
            known = 2 * len(filled) >= len(cells) and _units_share(filled, False) > 0.6
            if stated or (known and alone):
                return row
    return None


def _units_share(cells: list[str], beside_time: bool) -> float:
    filled = [cell for cell in cells if cell and not mentions_time(cell)]
    filled = [cell for cell in filled if not re.search(r"(?i)yy|hh:|^units?:?$|^no\.$", cell)]
    units = [cell for cell in filled if is_unit(cell) or spells_unit(cell)]
    if any(not (unit.isalpha() and len(unit) == 1) and not unit[-1].isdigit() for unit in units):
        return len(units) / len(filled)
    # Single letters, and the likes of T2, are names as often as units.
    telling = any(unit in ("s", "m", "V", "K", "W", "C", "m2", "m3") for unit in units)
    return float(telling and units == filled and not beside_time)


def _share_of_row(row: Row, kinds: list[str]) -> float:
    """Only columns of numbers have units; any word may stand above the others."""
    above_numbers = [cell for cell, kind in zip(row.cells, kinds, strict=False) if kind == "n"]
    beside_time = any(map(mentions_time, row.cells))
    return max(_units_share(cells, beside_time) for cells in (row.cells, above_numbers))


def _is_units(row: Row, kinds: list[str]) -> bool:
    return _share_of_row(row, kinds) >= 0.5


def _is_types(row: Row) -> bool:
    filled = [cell for cell in row.cells if cell and cell[0] != "#"]
    return all(map(_TYPE.fullmatch, filled)) and any(len(cell) > 1 for cell in filled)


def _is_setting(row: Row) -> bool:
    """Whether the row is a note such as ``# Source: historian``."""
    first, *rest = row.cells
    if not rest:
        return re.match(r"[^:]{2,40}: ", first) is not None
    return len(rest) == 1 and first.endswith(":") and not rest[0].endswith(":")


def _names_row(block: list[Row], kinds: list[str]) -> Row | None:
    needed = sum(map(bool, kinds))

    def wide(row: Row) -> bool:
        filled = sum(map(bool, row.cells))
        return filled >= needed - 1 - needed // 4 and (filled > 1 or needed == 1)

    def holds_units(row: Row) -> bool:
        # Time, pH, Flow are names, unless another row names the time too.
        only = [other for other in block if wide(other) and any(map(names_time, other.cells))]
        return _is_units(row, kinds) and not (only == [row] and _share_of_row(row, kinds) < 1)

    def merit(row: Row) -> tuple[float, ...]:
        filled = [cell for cell in row.cells if cell]
        values = sum(kind_of(cell) in ("n", "d") for cell in filled)
        return (
            not starts_as_data(row, kinds),
            wide(row),
            not holds_units(row),
            not _is_types(row),
            not filled[0].endswith(":") and not is_summary(filled[0]),
            values == (kind_of(row.cells[0]) == "d" == kinds[0]),
            len(row.cells) >= len(kinds),
            not filled[0].startswith("#") or len(filled[0]) == 1,
            any(map(names_time, filled)),
            len(set(filled)) * 2 > len(filled),
            # How many empty lines part it from the data.
            row.line - block.index(row),
            # Tags such as TI102.PV are names before their descriptions are.
            "d" in kinds and all(re.fullmatch(r"\S*[\d_.]\S*", cell) for cell in filled[1:]),
            # Descriptions follow the names; but a title can be as wide as a narrow table.
            -sum(" " in cell for cell in filled) if needed > 3 else 0,
            -row.line if needed > 3 and len(row.cells) == len(kinds) else row.line - 10**9,
        )

    if not block:
        return None
    best = max(block, key=merit)
    if merit(best)[1]:
        return best
    narrow = [row for row in block if not _is_units(row, [])] or block
    timed = [row for row in narrow if any(map(mentions_time, (_resplit(row, kinds) or [])[:1]))]
    last = (timed or narrow)[-1]
    return last if _resplit(last, kinds) or len(last.cells) > 1 else None


def _resplit(row: Row, kinds: list[str]) -> list[str] | None:
    """Split headings that were not written with the data's separator."""
    text = " ".join(row.cells).lstrip("#%/ ")
    for pattern in (r"\t", ";", ",", r"\|", r"\s{2,}", r"\s+(?![\[(])"):
        names = [name.strip().strip('"') for name in re.split(pattern, text)]
        if len(names) == len(kinds) + 1 and kinds[0] == "d" and mentions_time(names[1]):
            return [f"{names[0]} {names[1]}", *names[2:]]
        if len(names) == len(kinds):
            return names
    return None


def _fit_names(
    row: Row, kinds: list[str], above: list[Row], data: list[Row], notes: Notes
) -> list[str]:
    names = [" ".join(cell.split()) for cell in row.cells]
    if re.match(r"#(?: |[^\W\d])|% |//", names[0]):
        names[0] = names[0].lstrip("#%/ ")
    if notes.guesses.get("separator") == "space" and len(names) != len(kinds):
        names = names[1:] if names[0] in ("#", "%") else names
        names = _resplit(Row(row.line, names), kinds) or names
        if len(names) > len(kinds):
            raise InputError(
                Message(
                    "line {} has {} words above {} columns; put names that hold spaces in quotes, "
                    "or number the columns with {header_line} 0",
                    row.line,
                    len(names),
                    len(kinds),
                )
            )
    if len(names) == 1 < len(kinds):
        names = _resplit(row, kinds) or names
    if len(names) == len(kinds) + 1 and kinds[0] == "d" and kinds[1] != "d":
        both = {name.lower() for name in names[:2]} == {"date", "time"}
        names = [f"{names[0]} {names[1]}", *names[2:]] if both else names
    if len(names) == len(kinds) - 1:
        if at := _split_milliseconds(names, kinds, data, notes):
            names.insert(at, "ms")
        elif kinds[:2] == ["d", "d"] and not mentions_time("".join(names[1:2])):
            names.insert(1, "")
        elif _has_row_names(names, data[0], notes):
            names.insert(0, "")
    groups = next((other.cells for other in above if other.line == row.line - 1), [])
    if len(groups) > 1 and len({name for name in names if names.count(name) > 1}) > 1:
        names = _under_groups(names, groups)
    return names


def _split_milliseconds(names: list[str], kinds: list[str], data: list[Row], notes: Notes) -> int:
    """The column that the separator cut off a clock such as ``08:00:00,100``, or else 0."""
    at = next((i for i in range(1, len(kinds)) if kinds[i - 1 : i + 1] == ["d", "n"]), 0)
    # Otherwise the extra cell may be half of a number with a decimal comma.
    whole = notes.guesses.get("separator") != "comma" or any(
        "." in cell for row in data for cell in row.cells[at:]
    )
    cut = all(re.fullmatch(r".*:\d\d:\d\d \d{3}", " ".join(r.cells[at - 1 : at + 1])) for r in data)
    return at * (whole and cut and any(map(mentions_time, names[:at])))


def _has_row_names(names: list[str], first: Row, notes: Notes) -> bool:
    """R writes no heading above its row numbers or dates. Half of ``1,5`` is not a row number."""
    whole = notes.guesses.get("separator") != "comma" or "." in "".join(first.cells[1:])
    labelled = first.cells[0] == "1" or kind_of(first.cells[0]) == "d"
    return whole and labelled and not mentions_time(names[0])


def _under_groups(names: list[str], groups: list[str]) -> list[str]:
    """Prefix repeated headings, such as Time and Value, with the tag written above them."""
    result, group = [], ""
    for index, name in enumerate(names):
        group = "".join(groups[index : index + 1]) or group
        result.append(f"{group} {name}".strip() if names.count(name) > 1 else name)
    return result
