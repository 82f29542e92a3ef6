"""Find the first row of data among a table's top rows, and what the rows above it say."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from storage.files import limits
from storage.files.cells.row import Row, kind_of, starts_as_data
from storage.files.cells.words import bare_unit, is_summary, mentions_time
from storage.files.formats.headings import choose_headings
from storage.files.sheet import Column, Notes

_HEAD_ROWS = 1000
_MARK = re.compile(
    r"(?i)(?:over(?!shoot|all)|under|burn ?out|error|invalid|missing|no.?data|fill.?value|skip)"
    r"[\w )]{0,12}[\t:= ]+([+-]?\d+(?:\.\d+)?(?:e[+-]?\d+)?)(?![\w.:/-])"
)


@dataclass
class Header:
    first_line: int
    kinds: list[str]
    """For each column of data: n for numbers, d for dates or times, t for text, or empty."""
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    others: list[list[str]] = field(default_factory=list)
    """Further rows of headings, such as descriptions."""
    above: list[Row] = field(default_factory=list)

    def column(self, index: int, cells: Sequence[str]) -> Column:
        name, unit, *others = (
            Row(0, row).cell(index) for row in (self.names, self.units, *self.others)
        )
        return Column(index + 1, name, unit, tuple(filter(None, others)), cells=cells)

    @property
    def marks(self) -> tuple[float, ...]:
        """The numbers that the title gives for no value, as in ``PlusOver 99999``."""
        text = "\n".join("\t".join(row.cells)[:2000] for row in self.above[-200:])
        # A small number there is a count of errors.
        return tuple(mark for mark in map(float, _MARK.findall(text)) if not -99 < mark < 999)


def take_head(rows: Iterator[Row], notes: Notes) -> list[Row]:
    """Take filled rows until a good many hold values, however long the title is."""
    options = notes.options
    skipped = max(options.first_line or 0, options.header_line or 0)
    head, filled = [], 0
    for row in rows:
        limits.check_shape(0, len(row.cells))
        head.append(row)
        filled += row.line >= skipped and (filled > 0 or len(head) % 10 == 0) and _has_digits(row)
        if filled >= _HEAD_ROWS or (
            len(head) > limits.MAX_TITLE_ROWS and row.line > skipped + _HEAD_ROWS
        ):
            break
    if not head:
        raise InputError("it is empty")
    return head


def _has_digits(row: Row) -> bool:
    return any(cell.lstrip("+-. ")[:1].isdigit() for cell in row.cells) or row.has_values


def find_header(rows: Sequence[Row], notes: Notes) -> Header:
    options = notes.options
    top = max(options.header_line or 0, options.units_line or 0, (options.first_line or 1) - 1)
    below = [row for row in rows if row.line > top]
    # Of a long title, only the end can hold headings.
    lead = next((index for index, row in enumerate(below) if _has_digits(row)), 0)
    below = below[max(lead - 10, 0) * (not options.first_line) :]
    kinds = _column_kinds(below)
    start = 0 if options.first_line else _first_data_row(below, kinds)
    header = Header(below[start].line, kinds)
    above = [row for row in rows if row.line < header.first_line]
    names, units, others = choose_headings(above, below[start : start + 20], kinds, notes)
    if names and not options.first_line:
        # Rows with an unheard-of status word are data too.
        for row in reversed(above):
            if row.line <= max(names.line, units.line if units else 0):
                break
            if not starts_as_data(row, kinds) or row.cells[0].startswith("#"):
                break
            header.first_line = row.line
    header.above = [row for row in above if row.line < header.first_line]
    header.names = names.cells if names else []
    if not options.first_line and options.header_line is None and (run := _earlier_table(header)):
        # The later table's columns misled the search. Under the same headings, it continues this.
        titles = {cell for row in header.above if row.line < run[0] for cell in row.cells}
        if any(map(mentions_time, titles.intersection(header.names))):
            return find_header([row for row in rows if row.line <= run[1]], notes)
        notes.warn(
            Message(
                "lines {} to {} hold another table, which {last_line} {} reads",
                run[0],
                run[1],
                run[1],
            )
        )
    header.units = [bare_unit(cell) for cell in units.cells] if units else []
    header.others = [row.cells for row in others]
    notes.guess("header_line", names.line if names else 0)
    notes.guess("units_line", units.line if units else 0)
    notes.guess("first_line", header.first_line)
    return header


def _earlier_table(header: Header) -> tuple[int, int] | None:
    """The first and last line of five or more rows above the data that have a date and a number."""

    def is_dated(row: Row) -> bool:
        return len(row.cells) > 1 and {"d", "n"} <= set(map(kind_of, row.cells))

    for dated, group in groupby(header.above, is_dated):
        rows = list(group)
        # Settings, such as a start and an end, have a label each.
        labels = {row.cells[0] for row in rows if kind_of(row.cells[0]) == "t"}
        if dated and len(rows) >= 5 and 2 * len(labels) < len(rows):
            return rows[0].line, rows[-1].line
    return None


def _column_kinds(rows: Sequence[Row]) -> list[str]:
    """What each column holds, judged from the later rows, which title lines do not reach."""
    late = rows[len(rows) // 3 :]
    sample = [list(map(kind_of, row.cells)) for row in late[:: len(late) // 40 | 1]]
    if not any("n" in kinds for kinds in sample):
        sample = [list(map(kind_of, row.cells)) for row in rows]
    sample = [kinds for kinds in sample if "n" in kinds or "d" in kinds]
    if not any("n" in kinds for kinds in sample):
        raise InputError(
            Message(
                "it holds no rows of numbers; if it is a table, give {separator} or {first_line}"
            )
        )
    lengths_in_order = list(map(len, sample))
    lengths = sorted(lengths_in_order)
    # A remark with one number in it counts for less than a row full of them.
    weights = [(kinds.count("n") + kinds.count("d")) ** 2 for kinds in sample]
    result = []
    for column in range(lengths[len(lengths) * 9 // 10]):
        seen: Counter[str] = Counter()
        for kinds, weight in zip(sample, weights, strict=True):
            seen["".join(kinds[column : column + 1])] += weight
        best = max("ndt", key=lambda kind: seen[kind])
        result.append(best if seen[best] else "")
    # Remarks may stand to the right of the first rows, and hold numbers too.
    ending = max(lengths_in_order[-max(len(sample) // 3, 1) :])
    beside = (kinds[ending] for kinds in sample if len(kinds) > ending)
    return result[:ending] if {"n", "d"}.isdisjoint(beside) and "n" in result[:ending] else result


def _is_data(row: Row, kinds: list[str]) -> bool:
    pairs = [
        (kind, kind_of(cell))
        for kind, cell in zip(kinds, row.cells, strict=False)
        if kind in ("n", "d") and cell
    ]
    if not pairs or is_summary(row.cells[0]) or re.fullmatch("#[A-Z]+", row.cells[0]):
        return False
    # A spreadsheet may have turned some dates into day numbers.
    days = (cell for kind, cell in zip(kinds, row.cells, strict=False) if kind == "d")
    if any(re.fullmatch(r"[3-5]\d{4}(?:[.,]\d+)?", cell) for cell in days):
        return ("n", "n") in pairs
    if ("d", "d") in pairs:
        return len(row.cells) > 1 and (("n", "n") in pairs or ("n", "t") not in pairs)
    if all(actual == "s" for _, actual in pairs):
        return any(char.isalpha() for char in "".join(row.cells))
    return all(kind == "n" and actual in ("n", "s") for kind, actual in pairs)


def _first_data_row(rows: Sequence[Row], kinds: list[str]) -> int:
    """The first row of data that no row of headings follows closely."""
    for index, row in enumerate(rows):
        # A recorder lists each channel's span above the data, with nothing in the time column.
        undated = "d" in kinds and not any(row.cell(i) for i, k in enumerate(kinds) if k == "d")
        if undated or not _is_data(row, kinds):
            continue
        short = len(row.cells) < len(kinds)
        following = rows[index + 1 : index + (40 if short else 4)]
        if following and _is_numbering(row, following[0]):
            continue
        lone = short or index == 0 or len(rows[index - 1].cells) < len(kinds)
        if not lone or not any(_is_headings(later, kinds) for later in following):
            return index
    for index, row in enumerate(rows):
        if starts_as_data(row, kinds):
            return index
    raise InputError(Message("cannot tell where the data starts; give the line with {first_line}"))


def _is_numbering(row: Row, following: Row) -> bool:
    """Whether the row is the 0, 1, 2 that pandas writes above columns that have no names."""
    cells = row.cells[1:] if not row.cells[0] else row.cells
    counts = len(cells) > 1 and cells == [str(number) for number in range(len(cells))]
    return counts and not any(cell.lstrip("-").isdigit() for cell in following.cells[-2:])


def _is_headings(row: Row, kinds: list[str]) -> bool:
    actual = list(map(kind_of, row.cells))
    return len(actual) >= len(kinds) and "t" in actual and "n" not in actual and "d" not in actual
