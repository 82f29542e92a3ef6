"""The one way in for data files: recognise the format, read it, and find its signals."""

import json
import os
import re
from pathlib import Path

from bumptest_common.errors import InputError
from storage.files import limits
from storage.files.binary import archives
from storage.files.binary.isolated import Failures, isolated
from storage.files.datafile import DataFile, naming
from storage.files.formats import loggers
from storage.files.formats.decoding import to_utf8
from storage.files.formats.delimited import read_delimited
from storage.files.options import ReadOptions
from storage.files.shape.joining import join_tables
from storage.files.sheet import UNITS, Notes, Sheet

_GZIP, _ZIP, _XLS = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"
_WORKBOOKS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
_MAT_FAILURES = Failures(
    damaged="the MAT file is damaged or holds unknown objects; save plain arrays with '-v7'",
    too_large="it is damaged, or unpacks to more than the limit of 500 MB; save fewer variables",
)
_LOGGERS = (
    ("lvm", rb"LabVIEW Measurement", loggers.read_lvm),
    ("toa5", rb'"?TOA5"?[,;\t]', loggers.read_toa5),
    ("codesys", rb'(?:sep=.)?\s*"?\[key\]"?[;,\t][ "]*\[value\]', loggers.read_codesys),
)
_OTHER_FORMATS = (
    (rb"%PDF", "a PDF document; export the data as CSV"),
    (rb"\x89HDF", "an HDF5 file; export it as CSV or Parquet"),
    (rb'"TOB', "a binary Campbell file; convert it to TOA5"),
    (rb"TDSh", "the index of a TDMS file; give the .tdms file beside it"),
    (
        rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar",
        "an archive other than gzip or zip; unpack it first",
    ),
)


def read_file(path: str | os.PathLike[str], options: ReadOptions | None = None) -> DataFile:
    """Read text, a workbook, or a MAT, Parquet or TDMS file, which may be in a gzip or zip file."""
    file = Path(path)
    try:
        with naming(file.name):
            limits.check_bytes(size := file.stat().st_size)
        with file.open("rb") as stream:
            # A pipe has no size, and need not end.
            data = stream.read(size if file.is_file() else limits.MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    return read_bytes(data, file.name, options)


def read_bytes(data: bytes, filename: str, options: ReadOptions | None = None) -> DataFile:
    """Read an upload. The content decides the format; `filename` is used in messages."""
    notes = Notes(options or ReadOptions())
    with naming(filename):
        limits.check_bytes(len(data))
        kind, sheets = _read_sheets(data, filename, notes)
        for sheet in sheets:
            _take_units_column(sheet)
        return DataFile(filename, kind, *join_tables(sheets, notes), notes)


def _read_sheets(
    data: bytes, filename: str, notes: Notes, packed: bool = False
) -> tuple[str, list[Sheet]]:
    """Each binary format's library is imported only for a file of that format."""
    for magic, what in _OTHER_FORMATS:
        if re.match(magic, data, re.DOTALL):
            raise InputError(f"it is {what}")
    archive = archives.open_zip(data) if data.startswith(_ZIP) else None
    parts = archive.namelist() if archive else ()
    kind = next((name for part, name in _WORKBOOKS.items() if part in parts), "")
    if kind or data.startswith(_XLS):
        from storage.files.binary.workbook import read_workbook

        return kind or "xls", [read_workbook(data, archive, notes)]
    if archive or data.startswith(_GZIP):
        if packed:
            raise InputError("it holds another archive; unpack it first")
        inner = archives.from_zip(archive, notes) if archive else archives.from_gzip(data, filename)
        return _read_sheets(*inner, notes, packed=True)
    if data.startswith(b"PAR1") and b"\0" in data[:4096]:
        from storage.files.binary.parquet import read_parquet

        return "parquet", [read_parquet(data, notes)]
    if data.startswith(b"TDSm"):
        from storage.files.binary.tdms import read_tdms

        return "tdms", read_tdms(data, notes)
    version_4 = filename.lower().endswith(".mat") and 0 in data[:4]
    if version_4 or (data.startswith(b"MATLAB") and b"MAT-file" in data[:30]):
        sheets, taken = isolated(
            "matlab:read_mat", (data, notes), _MAT_FAILURES, 5 * limits.MAX_BYTES
        )
        notes.guesses, notes.warnings = taken.guesses, taken.warnings
        return "mat", sheets
    kind, sheet = _read_text(data, notes)
    return kind, [sheet]


def _read_text(data: bytes, notes: Notes) -> tuple[str, Sheet]:
    text = to_utf8(data, notes)
    if re.match(rb'(?i)\s*(?:<\?xml|<!doctype|<html|<table|\{\s*"|\[\s*[{\[])', text[:200]):
        raise InputError("it is XML, HTML or JSON, not a table; export it as CSV or xlsx")
    for kind, start, read in _LOGGERS:
        if re.match(start, text):
            return kind, read(text, notes)
    return "text", read_delimited(text, notes)


def _take_units_column(sheet: Sheet) -> None:
    """An exported run's CSV file ends in a column whose first cell gives the units."""
    last = sheet.columns[-1] if sheet.columns else None
    if last is None:
        raise InputError("it has no columns of numbers")
    if not sheet.is_run or last.heading != UNITS:
        return
    try:
        units = json.loads(next(filter(None, last.cells), "{}"))
    except (ValueError, RecursionError):
        return
    if isinstance(units, dict):
        sheet.columns.pop()
        units = {" ".join(name.split()): unit for name, unit in units.items()}
        for column in sheet.columns:
            column.unit = str(units.get(column.heading, ""))
