"""Read a table from lines of text: its headings, its rows of data, and their numbers."""

import io
from collections.abc import Iterable, Sequence
from itertools import chain, takewhile, zip_longest
from typing import TYPE_CHECKING

import numpy as np

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from storage.files import limits
from storage.files.cells.columns import decimal_marks, fill_from_cells
from storage.files.cells.row import Row
from storage.files.formats.header import Header, find_header, take_head
from storage.files.formats.lines import (
    count_line_ends,
    lines_of,
    sample_lines,
    split_line,
    split_rows,
)
from storage.files.formats.remarks import (
    MOST_FOOTER_ROWS,
    are_other_headings,
    check_widths,
    without_footer,
    without_remarks,
)
from storage.files.sheet import Column, Notes, Sheet

if TYPE_CHECKING:
    from storage.files.formats.bulk import Bulk

BULK_FROM = 1_500_000
"""From this many bytes on, pandas' parser repays the time it takes to import."""


def read_table(data: bytes, separator: str, notes: Notes, *, in_bulk: bool = True) -> Sheet:
    line_count, stream = count_line_ends(data) + 1, io.BytesIO(data)
    limits.check_shape(line_count - 1, 0)
    rows: Iterable[Row] = split_rows(lines_of(stream), separator)
    head = take_head((row for row in rows if row.cells), notes)
    header = find_header(head, notes)
    width = max(len(header.names), len(header.kinds))
    limits.check_shape(line_count - 1, width)
    last_line, bulk = min(notes.options.last_line or line_count, line_count), None
    if in_bulk and len(data) >= BULK_FROM and separator.isascii():
        from storage.files.formats.bulk import Bulk

        some = [row for row in head if row.line >= header.first_line][:50]
        some += [split_line(line, separator) for line in sample_lines(data, 150, stream.tell())]
        sample = _columns([row for row in some if row.has_values], width)[:width]
        marks = decimal_marks(sample, Notes(notes.options, dict(notes.guesses)))
        bulk = Bulk(sample, marks, separator, line_count, _columns(header.above[-20:], width))
        rows = bulk.other_rows(data, stream, last_line - MOST_FOOTER_ROWS)
    wanted = takewhile(lambda row: row.line <= last_line, chain(head, rows))
    body = [row for row in wanted if row.line >= header.first_line and row.cells]
    if bulk and any(are_other_headings(row, header) for row in body):
        return read_table(data, separator, notes, in_bulk=False)
    return _sheet(body, bulk, header, line_count, notes)


def _columns(rows: list[Row], width: int) -> list[Sequence[str]]:
    columns = list[Sequence[str]](zip_longest(*(row.cells for row in rows), fillvalue=""))
    return columns + [("",) * len(rows)] * (width - len(columns))


def _sheet(
    body: list[Row], bulk: "Bulk | None", header: Header, line_count: int, notes: Notes
) -> Sheet:
    kept = bulk.plain.copy() if bulk else np.zeros(line_count + 1, dtype=bool)
    body, titles = without_remarks(without_footer(body, header, notes), header, notes)
    kept[places := [row.line for row in body]] = True
    if not (lines := np.flatnonzero(kept)).size:
        raise InputError(Message("it holds no rows of numbers; check {first_line} and {last_line}"))
    notes.guess("last_line", lines[-1])
    unbroken = len(lines) > 5 and lines[-2] - lines[0] == len(lines) - 2
    if unbroken and lines[-1] > lines[-2] + 1 and "d" not in header.kinds:
        notes.warn(Message("line {} stands apart; if it is a total, give {last_line}", lines[-1]))
    check_widths(body, header, notes)
    limits.check_shape(len(lines), max((len(row.cells) for row in body), default=0))
    texts = _columns(body, max(len(header.names), len(bulk.sample) if bulk else 0))
    columns = [header.column(index, cells) for index, cells in enumerate(texts)]
    rows = slice(lines[0], lines[-1] + 1) if lines[-1] - lines[0] < len(lines) else kept
    for index, column in enumerate(columns if bulk else ()):
        assert bulk is not None
        column.cells = ()
        bulk.fill(column, rows, places, texts[index])
        more = bulk.sample[index] if index < len(bulk.sample) else ()
        texts[index] = [*texts[index], *more, *set(bulk.words[index].values())]
    fill_from_cells(columns, notes, texts)
    if len(set(titles.values())) > 1 and header.names:
        # They are a key if the tables cover the same times.
        of_line = np.array(list(titles.values()), object)[np.searchsorted(list(titles), lines) - 1]
        columns.append(Column(len(columns) + 1, "title", cells=of_line.tolist()))
    return Sheet(columns, len(lines), over_range=header.marks)
