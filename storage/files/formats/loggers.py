"""Text formats that describe themselves: LabVIEW measurement files and Campbell TOA5."""

import re
from collections.abc import Iterator
from datetime import datetime

from bumptest_common.errors import InputError
from storage.files.cells.numbers import is_number
from storage.files.cells.row import Row, make_row
from storage.files.formats.delimited import read_delimited
from storage.files.formats.lines import lines_of
from storage.files.formats.rows import sheet_from_rows
from storage.files.sheet import Notes, Sheet


def is_toa5(data: bytes) -> bool:
    return re.match(rb'"?TOA5"?[,;\t]', data) is not None


def read_toa5(data: bytes, notes: Notes) -> Sheet:
    """Four lines give the station, the names, the units and the processing."""
    lines = {"header_line": 2, "units_line": 3, "first_line": 5}
    stated = notes.options.model_copy(update=lines | notes.options.model_dump(exclude_none=True))
    sheet = read_delimited(data, Notes(stated, notes.guesses, notes.warnings))
    sheet.over_range = (-7999.0, 7999.0, -6999.0, 6999.0)
    return sheet


def is_lvm(data: bytes) -> bool:
    return data.startswith(b"LabVIEW Measurement")


def read_lvm(data: bytes, notes: Notes) -> Sheet:
    separator = "," if re.search(rb"(?m)^Separator.Comma", data[:2000]) else "\t"
    notes.guess("separator", "comma" if separator == "," else "tab")
    settings: dict[str, list[str]] = {}
    sheet = sheet_from_rows(_lvm_rows(data, separator, settings), notes)
    sheet.columns = [column for column in sheet.columns if column.heading != "Comment"]
    channels = [column for column in sheet.columns if column.heading != "X_Value"]
    units = settings.get("Y_Unit_Label", [])
    for column in channels:
        # The settings of a channel stand above it, or above its own X column.
        above = units[column.number - 1 : column.number] or [""]
        paired = settings.get("X_Columns", [])[1:2] == ["Multi"]
        column.unit = above[0] or "".join(units[column.number - 2 : column.number - 1]) * paired
    if settings.get("X_Columns", [])[1:2] == ["No"]:
        sheet.columns = channels
        steps = {cell.replace(",", ".") for cell in settings.get("Delta_X", [])[1:] if cell}
        if len(steps) > 1:
            raise InputError("its channels have different sample times; save it with X columns")
        step = next(iter(steps), "")
        if re.fullmatch(r"\d+\.?\d*(?:[eE][+-]?\d{1,2})?", step):
            sheet.dt_s = float(step) or None
    date, clock = ("".join(settings.get(key, [])[1:2]) for key in ("Date", "Time"))
    try:
        sheet.start = datetime.fromisoformat(f"{date.replace('/', '-')}T{clock[:15]}")
    except ValueError:
        sheet.start = None
    return sheet


def _lvm_rows(data: bytes, separator: str, settings: dict[str, list[str]]) -> Iterator[Row]:
    """Yield the headings once and then every segment's data; keep the first segment's settings."""
    headed = False
    for number, line in enumerate(lines_of(data), 1):
        row = make_row(number, line.split(separator))
        key = row.cells[0] if row.cells else ""
        if key == "X_Value":
            if not headed:
                yield row
            headed = True
        elif not headed:
            settings[key] = row.cells
        elif not key or is_number(key):
            yield row
