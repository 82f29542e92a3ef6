"""Workbooks: xlsx, xlsb, xls and ods, as calamine reads them."""

import io
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import listed, unknown
from storage.files import limits
from storage.files.binary.isolated import isolated
from storage.files.cells.numbers import read_numbers
from storage.files.cells.row import Row, kind_of, make_row
from storage.files.cells.words import mentions_time
from storage.files.formats.delimited import read_delimited
from storage.files.formats.header import Header, find_header, take_head
from storage.files.formats.remarks import Remarks
from storage.files.formats.rows import (
    MOST_FOOTER_ROWS,
    could_be_numbers,
    decimal_marks,
    empty_columns,
    fill,
    footer_length,
    read_body,
)
from storage.files.sheet import UNITS, Column, Notes, Sheet, Times, fold

BULK_FROM = 5_000
"""From this many rows on, numbers are taken as they are, without a detour through text."""
_DAMAGED = "the workbook is damaged or of an unknown kind; open it and save it as xlsx or CSV"
_1970 = datetime.fromisoformat("1970-01-01")
Cells = list[list[Any]]


def read_workbook(data: bytes, notes: Notes, *, checked: bool) -> Sheet:
    """Only xlsx can be `checked` beforehand. The other kinds are read in a child process."""
    if checked:
        pages = _pages(data, notes.options.sheet)
    else:
        pages = isolated(_DAMAGED, _pages, data, notes.options.sheet)
    title, cells, rivals, unit_rows = pages
    notes.guess("sheet", title)
    if rivals:
        notes.warn(Message("read sheet {!r}; choose {} with {sheet}", title, listed(rivals)))
    top = [row.cells for row in islice(_rows(cells), 50)]
    if top and all(len(own) == 1 for own in top) and kind_of(top[-1][0]) == "t":
        # A CSV file opened under the wrong separator, with whole lines in column A.
        return read_delimited("\n".join(_text(row[0]) for row in cells).encode(), notes)
    header = find_header(take_head(_rows(cells), notes), notes)
    sheet = _read_bulk(cells, header, notes) if len(cells) >= BULK_FROM else None
    sheet = sheet or read_body(_rows(cells), header, notes)
    lines = int(notes.guesses["last_line"]) - header.first_line + 1
    timed = "d" in header.kinds or any(map(mentions_time, header.names))
    if not checked and not timed and sheet.rows < lines:
        notes.warn("rows that are empty or hold only errors such as #N/A were left out")
    if unit_rows:
        units = {" ".join(row.cells[0].split()): row.cell(1) for row in _rows(unit_rows)}
        sheet.exact_names = sheet.exact_values = all(c.heading in units for c in sheet.columns)
        for column in sheet.columns:
            column.unit = units.get(column.heading, column.unit)
    return sheet


def _pages(data: bytes, wanted: str | None) -> tuple[str, Cells, list[str], Cells]:
    """The chosen sheet's title and cells, the other sheets of data, and an export's units."""
    try:
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            title, page, rivals = _choose(book, wanted)
            rows, columns = page.end or (0, 0)
            limits.check_shape(rows, columns)
            units = UNITS in book.sheet_names and title != UNITS
            unit_rows = (
                book.get_sheet_by_name(UNITS).to_python(nrows=limits.MAX_COLUMNS + 1)
                if units
                else []
            )
            return title, page.to_python(skip_empty_area=False), rivals, unit_rows
    except PasswordError:
        raise InputError("the workbook is protected by a password; save it without one") from None
    except BaseException as error:
        # A panic in Rust arrives as a BaseException that cannot be imported.
        if isinstance(error, CalamineError | OSError) or type(error).__name__ == "PanicException":
            raise InputError(_DAMAGED) from error
        raise


def _choose(book: CalamineWorkbook, wanted: str | None) -> tuple[str, CalamineSheet, list[str]]:
    sheets = [own for own in book.sheets_metadata if own.typ == SheetTypeEnum.WorkSheet]
    titles = [own.name for own in sheets]
    if wanted:
        for number, title in [*((0, title) for title in titles), *enumerate(titles, 1)]:
            if fold(wanted) == (str(number) if number else fold(title)):
                return title, book.get_sheet_by_name(title), []
        raise InputError(unknown("sheet", wanted, titles))
    visible = [own.name for own in sheets if own.visible == SheetVisibleEnum.Visible] or titles
    if not visible:
        raise InputError("the workbook has no sheet of cells")
    pages = {title: book.get_sheet_by_name(title) for title in visible}
    filled = {
        title: sum("n" in map(kind_of, row.cells) for row in _rows(page.to_python(nrows=200)))
        for title, page in pages.items()
    }
    first, *rivals = (title for title, rows in filled.items() if rows * 2 >= max(filled.values()))
    return first, pages[first], rivals if filled[first] else []


def _rows(cells: Cells, first_line: int = 1) -> Iterator[Row]:
    rows = (make_row(n, list(map(_text, own))) for n, own in enumerate(cells, first_line))
    return (row for row in rows if row.cells)


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, date | time):
        # calamine gives a date alone for midnight.
        return value.isoformat() + "T00:00:00" * (type(value) is date)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)


def _read_bulk(cells: Cells, header: Header, notes: Notes) -> Sheet | None:
    """Read to the same values as `read_body`. None if the rows need a closer look."""
    first, last = header.first_line, min(notes.options.last_line or len(cells), len(cells))
    start = max(last - MOST_FOOTER_ROWS, first)
    tail = list(_rows(cells[start - 1 : last], start))
    if not notes.options.last_line:
        del tail[len(tail) - footer_length(tail, header, notes) :]
    if not tail:
        return None
    remarks, body = Remarks(header), []
    lead = next(index for index, kind in enumerate(header.kinds) if kind in ("n", "d"))
    for line, own in enumerate(cells[first - 1 : tail[-1].line], first):
        if isinstance(cell := own[lead], str) and not (cell[-1:].isdigit() and cell[0].isdigit()):
            row = make_row(line, list(map(_text, own)))
            if not row.cells or remarks.leaves_out(row):
                continue
            if remarks.are_other_headings(row):
                return None
        body.append(own)
    remarks.warn(notes)
    notes.guess("last_line", tail[-1].line)
    columns = empty_columns(header, len(cells[0]))
    numbers = [_take(c, list(map(itemgetter(c.number - 1), body))) for c in columns]
    marks = decimal_marks([column.cells for column in columns], notes)
    for column, own, mark in zip(columns, numbers, marks, strict=True):
        if not len(column.cells):
            column.values = own
        elif could_be_numbers(column.cells):
            read = read_numbers(column.cells, mark)
            if own is not None:
                # Only the cells that are no numbers were kept as text.
                read.values, column.cells = np.where(np.isnan(own), read.values, own), ()
            fill(column, read)
    return Sheet(columns, len(body), over_range=header.marks)


def _take(column: Column, values: Sequence[Any]) -> Any:
    """Return a column's true numbers if they are the most, and give it the rest as text."""
    kinds = set(map(type, values))
    if kinds <= {float, int, bool}:
        return np.array(values, dtype=np.float64)
    if kinds <= {float, int, bool, str}:
        worded = np.fromiter((type(own) is str and own != "" for own in values), bool, len(values))
        if worded.mean() < 0.5 and kinds != {str}:
            column.cells = [own.strip() if type(own) is str else "" for own in values]
            return np.array([np.nan if type(own) is str else own for own in values], np.float64)
    if datetime in kinds and kinds <= {datetime, date}:
        moments = (
            own if type(own) is datetime else datetime.combine(own, time()) for own in values
        )
        seconds = np.fromiter(((own - _1970).total_seconds() for own in moments), np.float64)
        column.times = Times(seconds, "local")
    else:
        column.cells = [_text(own).strip() for own in values]
    return None
