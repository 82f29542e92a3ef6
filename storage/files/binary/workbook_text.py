"""A workbook's sheet as tab-separated text, through calamine. This runs in a child process."""

import io
import re
import zipfile
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

from pydantic_core import to_json
from python_calamine import (
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from bumptest_common.errors import InputError
from bumptest_common.words import unknown
from storage.files import limits
from storage.files.cells.words import fold

_CELL_BYTES = 32
_ERROR = re.compile(rb"""t=(?<=\st=)["']e["']""")
_NUMBER = re.compile(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?(?: ?[^\d\s.,:/-]\D{0,9})?")


def read(
    data: bytes, is_xlsx: bool, wanted: str | None, units: str, most_bytes: int
) -> tuple[str, bytes, list[str], bytes]:
    """Return the chosen sheet's title and text, the other sheets of data, and the sheet `units`."""
    data = _errors_as_text(data) if is_xlsx else data
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    except PasswordError:
        raise InputError("the workbook is protected by a password; save it without one") from None
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets]
    chosen = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or titles
    if wanted:
        numbered = [title for number, title in enumerate(titles, 1) if str(number) == fold(wanted)]
        if not (
            chosen := ([title for title in titles if fold(title) == fold(wanted)] or numbered)[:1]
        ):
            raise InputError(unknown("sheet", wanted, titles))
    if not chosen:
        raise InputError("the workbook has no sheet of cells")
    pages = {title: book.get_sheet_by_name(title) for title in chosen}
    # Not every system holds a process to its limit.
    if sum(page.height * page.width for page in pages.values()) * _CELL_BYTES > most_bytes:
        raise MemoryError
    filled = {
        title: sum(
            any(_NUMBER.fullmatch(_text(c).strip('" ')) for c in row)
            for row in page.to_python(nrows=200)
        )
        for title, page in pages.items()
    }
    first, *rivals = (title for title, rows in filled.items() if rows * 2 >= max(filled.values()))
    stated = _lines(book.get_sheet_by_name(units)) if units in titles and first != units else b""
    return first, _lines(pages[first]), rivals if filled[first] else [], stated


def _errors_as_text(data: bytes) -> bytes:
    """calamine gives ``#N/A`` as an empty cell, so a row of them would lose its place in time."""
    book = zipfile.ZipFile(io.BytesIO(data))
    if not any(_ERROR.search(book.read(name)) for name in book.namelist()):
        return data
    with zipfile.ZipFile(copy := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for name in dict.fromkeys(book.namelist()):
            new.writestr(name, _ERROR.sub(b't="str"', book.read(name)))
    return copy.getvalue()


def _lines(page: CalamineSheet) -> bytes:
    limits.check_shape(*(page.end or (0, 0)))
    margin, rows, blocks = "\t" * (page.start or (0, 0))[1], page.iter_rows(), []
    while block := list(islice(rows, 2000)):
        lines = map("\t".join, zip(*map(_texts, zip(*block, strict=True)), strict=True))
        blocks.append("".join(f"{margin}{line}".rstrip("\t") + "\n" for line in lines).encode())
    return b"".join(blocks)


def _texts(cells: tuple[Any, ...]) -> list[str]:
    kinds = set(map(type, cells))
    # This is several times faster than `_text`, and as exact.
    if kinds == {float} or (kinds == {datetime} and min(cells).year > 1904):
        return (to_json(cells).decode()[1:-1] + ",").replace(".0,", ",").split(",")[:-1]
    return ["" if cell == "" else _text(cell) for cell in cells]


def _text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if type(value) is date:  # calamine gives a date alone for midnight.
        value = datetime.combine(value, time())
    if isinstance(value, datetime) and value.year in (1900, 1901, 1904):
        # A clock that passes 24 h comes as a date. Excel takes 1900 for a leap year.
        zero = (
            (1904, 1, 1)
            if value.year > 1901
            else (1899, 12, 31 - (value.date() > date(1900, 2, 28)))
        )
        value -= datetime.combine(date(*zero), time())
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return '"' + re.sub("[\r\n\0]", " ", str(value)).replace('"', '""') + '"'
