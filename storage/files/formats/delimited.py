"""Delimited text: find the separator, split the lines, and read the table."""

import io
import re
from itertools import islice

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from storage.files import limits
from storage.files.cells.row import kind_of
from storage.files.cells.words import unguard_formula
from storage.files.formats.lines import count_line_ends, lines_of, sample_lines, split_line
from storage.files.formats.rows import read_table
from storage.files.sheet import Notes, Sheet

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_MISSPLIT = re.compile(r"\d\"?[\t;|,]|[\t;|,]\"?[-+]?\d|^[-+\d.eE:/]+(?: +[-+\d.eE:/]+)+$")
_DECLARED = re.compile(r'(?i)"?sep=([^"])"?[;,\t]*')


def read_delimited(data: bytes, notes: Notes) -> Sheet:
    """Read UTF-8 text."""
    top = next(lines_of(io.BytesIO(data)), "")
    separator = _separator(data, top, notes)
    notes.guess("separator", next((k for k, v in SEPARATORS.items() if v == separator), separator))
    table = data[len(top.encode()) :] if _DECLARED.fullmatch(top) else data
    sheet = read_table(table, separator, notes)
    unended = data[-1:] != b"\n" and notes.guesses["last_line"] == str(count_line_ends(data) + 1)
    if unended and sheet.rows > 2:
        _drop_cut_off_end(data, separator, sheet, notes)
    for column in sheet.columns:
        column.heading = unguard_formula(column.heading)
    return sheet


def _separator(data: bytes, top: str, notes: Notes) -> str:
    if given := notes.options.separator:
        separator = SEPARATORS.get(given.lower(), "\t" if given == r"\t" else given)
        if len(separator) != 1 or separator in '"\r\n\0':
            raise InputError(
                Message("{separator} takes one character, or one of {}", ", ".join(SEPARATORS))
            )
        return separator
    if declared := _DECLARED.fullmatch(top):
        return declared[1]
    # The table may be short beside its title, so the last lines count too.
    title_rows = min((notes.options.first_line or 1) - 1, limits.MAX_TITLE_ROWS)
    start = sum(map(len, islice(io.BytesIO(data), title_rows)))
    start *= start < len(data)
    ending = sample_lines(data, 12, max(len(data) - 600, start))
    lines = [line[:2000] for line in sample_lines(data, 40, start) + ending]
    present = [mark for mark in SEPARATORS.values() if any(mark in line for line in lines)]
    best = max(present or ",", key=lambda separator: _merit(lines, separator))
    # Spaces would cut up what tabs leave as whole values, such as a clock and its milliseconds.
    tabbed = [split_line(line, "\t").cells for line in lines if best == " " and "\t" in line]
    if sum(len(cells) > 1 and "t" not in map(kind_of, cells) for cells in tabbed) > len(lines) / 2:
        return "\t"
    one_name = kind_of(top.strip()) == "t" and not re.search(r"[\s,;|]", top.strip())
    if (
        best == ","
        and one_name
        and all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in lines if line != top)
    ):
        return ";"
    return best


def _merit(lines: list[str], separator: str) -> float:
    """Count the values that a separator sets free, less the cells it leaves half split."""
    merit = 0.0
    for line in lines:
        cells = split_line(line, separator).cells
        kinds = list(map(kind_of, cells))
        values = kinds.count("n") + kinds.count("d")
        texts = (cell for cell, kind in zip(cells, kinds, strict=True) if kind == "t")
        freed = values - sum(bool(_MISSPLIT.search(cell)) for cell in texts) * (values > 0)
        # A lone number among words is a remark more often than a row.
        merit += freed / 20 if freed == 1 and "t" in kinds and separator == " " else freed
    # Spaces also split dates from times, and would hide an empty cell between two tabs.
    return min(merit, 0.6 * merit) if separator == " " else merit


def _drop_cut_off_end(data: bytes, separator: str, sheet: Sheet, notes: Notes) -> None:
    """A file copied while it was being written may end in the middle of a number."""
    before, last = [b"", *data[-20000:].split(b"\n")][-2:]
    reached = last.count(separator.encode())
    if separator == " " or reached >= before.rstrip().rstrip(separator.encode()).count(
        separator.encode()
    ):
        return
    notes.warn(f"line {notes.guesses['last_line']}, the last, is cut short and was left out")
    sheet.rows -= 1
    for column in sheet.columns:
        column.cells = column.cells[:-1]
        column.values = None if column.values is None else column.values[:-1]
