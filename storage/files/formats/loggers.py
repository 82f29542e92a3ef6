"""Text formats that describe themselves: LabVIEW's lvm, Campbell's TOA5, CODESYS traces."""

import io
import re
from collections.abc import Iterator
from datetime import datetime

from bumptest_common.errors import InputError
from storage.files.cells.numbers import is_number
from storage.files.cells.row import make_row
from storage.files.formats.delimited import read_delimited
from storage.files.formats.lines import lines_of, split_rows
from storage.files.formats.rows import read_table
from storage.files.sheet import Notes, Sheet

_MICROSECONDS = 0x20
"""The flag of a CODESYS trace whose times do not count milliseconds."""


def read_toa5(data: bytes, notes: Notes) -> Sheet:
    """Four lines give the station, the names, the units and the processing."""
    lines = {"header_line": 2, "units_line": 3, "first_line": 5}
    stated = notes.options.model_copy(update=lines | notes.options.model_dump(exclude_none=True))
    sheet = read_delimited(data, Notes(stated, notes.guesses, notes.warnings))
    sheet.over_range = (-7999.0, 7999.0, -6999.0, 6999.0)
    return sheet


def read_lvm(data: bytes, notes: Notes) -> Sheet:
    separator = "," if re.search(rb"(?m)^Separator.Comma", data[:2000]) else "\t"
    notes.guess("separator", "comma" if separator == "," else "tab")
    settings: dict[str, list[str]] = {}
    sheet = read_table("\n".join(_lvm_lines(data, separator, settings)).encode(), separator, notes)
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


def _lvm_lines(data: bytes, separator: str, settings: dict[str, list[str]]) -> Iterator[str]:
    """Blank all but the first headings and every segment's data. Keep the first settings."""
    headed = False
    for line in lines_of(io.BytesIO(data)):
        key = line.partition(separator)[0].strip()
        wanted = (not key or is_number(key)) if headed else key == "X_Value"
        if not headed:
            settings[key], headed = make_row(0, line.split(separator)).cells, wanted
        yield line.replace('"', "'") * wanted  # LabVIEW quotes nothing.


def read_codesys(data: bytes, notes: Notes) -> Sheet:
    """A trace lists settings, then each variable with its rows of time and value: a long table."""
    lines, variable, unit = [], "", "ms"
    separator = re.findall(rb"[;,\t]|$", data[:20])[0].decode() or ";"
    for row in split_rows(lines_of(io.BytesIO(data)), separator):
        key, value = row.cell(0), row.cell(1)
        if key.endswith(".Variable"):
            variable = value.replace('"', "")
        elif key == "Flags" and value.isdecimal() and int(value[-9:]) & _MICROSECONDS:
            unit = "us"
        lines.append(f'"{variable}";{value};{row.cell(2)}' * bool(variable and value and not key))
    lines[0] = f"Tag;Time [{unit}];Value"
    return read_table("\n".join(lines).encode(), ";", notes)
