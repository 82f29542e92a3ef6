"""Excel workbooks (.xlsx)."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

from bumptest_common.errors import InputError
from bumptest_common.words import listed, unknown
from storage.files import limits
from storage.files.formats.delimited import read_delimited
from storage.files.formats.header import Row, kind_of, make_row
from storage.files.formats.rows import sheet_from_rows
from storage.files.sheet import UNITS, Notes, Sheet, fold


def read_workbook(data: bytes, notes: Notes) -> Sheet:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # zipfile stops each member at its declared size, so the sum is a true bound.
            unpacked = sum(item.file_size for item in archive.infolist())
            limits.check_bytes(unpacked, unpacked=True)
            limits.check_packing(len(data), unpacked)
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError("it is a zip file but no xlsx workbook; unpack it or save as xlsx")
        from openpyxl import load_workbook

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            try:
                return _read_book(book, notes)
            finally:
                book.close()
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise InputError("the workbook is damaged; open it and save it again") from error


def _read_book(book: Any, notes: Notes) -> Sheet:
    pages = {page.title: page for page in book.worksheets}
    title = _choose(pages, notes)
    notes.guess("sheet", title)
    top = [row.cells for row in islice(_rows(pages[title]), 50) if row.cells]
    if top and all(len(cells) == 1 for cells in top) and kind_of(top[-1][0]) == "t":
        # A CSV file opened under the wrong separator, with whole lines in column A.
        lines = ("".join(row.cells) for row in _rows(pages[title]))
        return read_delimited("\n".join(lines).encode(), notes)
    sheet = sheet_from_rows(_rows(pages[title]), notes)
    if UNITS in pages and title != UNITS:
        rows = islice(_rows(pages[UNITS]), limits.MAX_COLUMNS + 1)
        units = {
            " ".join(row.cells[0].split()): "".join(row.cells[1:2]) for row in rows if row.cells
        }
        sheet.exact_names = all(column.heading in units for column in sheet.columns)
        for column in sheet.columns:
            column.unit = units.get(column.heading, column.unit)
    return sheet


def _choose(pages: dict[str, Any], notes: Notes) -> str:
    if wanted := notes.options.sheet:
        for number, title in [*((0, title) for title in pages), *enumerate(pages, 1)]:
            if fold(wanted) == (str(number) if number else fold(title)):
                return title
        raise InputError(unknown("sheet", wanted, pages))
    if len(pages) == 1:
        return next(iter(pages))
    filled = {
        title: sum(
            any(kind_of(cell) == "n" for cell in row.cells) for row in islice(_rows(page), 200)
        )
        for title, page in pages.items()
        if page.sheet_state == "visible"
    }
    tables = [title for title, rows in filled.items() if rows * 2 >= max(filled.values())]
    if len(tables) > 1 and filled[tables[0]]:
        notes.warn(f"read sheet {tables[0]!r}; choose {listed(tables[1:])} with --sheet")
    return tables[0]


def _rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # Some programs declare them wrongly.
    cells = 0
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        cells += len(values)
        limits.check_shape(number, cells // max(number, 100))
        yield make_row(number, [_text(value) for value in values])


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)
