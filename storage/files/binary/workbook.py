"""Workbooks: xlsx, xlsb, xls and ods. A sheet is read as the table of text that it shows."""

import io
import zipfile
from itertools import islice

from bumptest_common.messages import Message
from bumptest_common.words import listed
from storage.files import limits
from storage.files.binary.archives import check_member
from storage.files.binary.isolated import Failures, isolated
from storage.files.cells.row import kind_of
from storage.files.cells.words import mentions_time
from storage.files.formats.delimited import read_delimited
from storage.files.formats.lines import lines_of, split_rows
from storage.files.formats.rows import read_table
from storage.files.sheet import UNITS, Notes, Sheet

_FAILURES = Failures(
    damaged="the workbook is damaged or of an unknown kind; open it and save it as xlsx or CSV",
    too_large="a sheet has over the limit of empty cells; delete any stray cell, or save it as CSV",
)


def read_workbook(data: bytes, archive: zipfile.ZipFile | None, notes: Notes) -> Sheet:
    """calamine lays out the whole rectangle around a sheet's cells, before it can be measured.

    So it runs in a child process, which gets memory in proportion to what the file holds.
    """
    members = archive.infolist() if archive else []
    unpacked = sum(map(check_member, members)) or len(data)
    limits.check_bytes(unpacked, unpacked=True)
    limits.check_packing(len(data), unpacked)
    is_xlsx = any(member.filename == "xl/workbook.xml" for member in members)
    most_bytes = 400_000_000 + 30 * unpacked
    arguments = data, is_xlsx, notes.options.sheet, UNITS, most_bytes
    title, text, rivals, units_text = isolated(
        "workbook_text:read", arguments, _FAILURES, most_bytes
    )
    notes.guess("sheet", title)
    if rivals:
        notes.warn(Message("read sheet {!r}; choose {} with {sheet}", title, listed(rivals)))
    rows, unit_rows = (
        split_rows(lines_of(io.BytesIO(table)), "\t") for table in (text, units_text)
    )
    top = list(islice((row.cells for row in rows if row.cells), 50))
    if top and all(len(cells) == 1 for cells in top) and kind_of(top[-1][0]) == "t":
        # A CSV file opened under the wrong separator, with whole lines in column A.
        lines = (row.cell(0) for row in split_rows(lines_of(io.BytesIO(text)), "\t"))
        return read_delimited("\n".join(lines).encode(), notes)
    sheet = read_table(text, "\t", notes)
    first, last = (int(notes.guesses[key]) for key in ("first_line", "last_line"))
    timed = any(mentions_time(c.heading) or "d" in map(kind_of, c.cells[:1]) for c in sheet.columns)
    if not is_xlsx and not timed and sheet.rows <= last - first:
        notes.warn("rows that are empty or hold only errors such as #N/A were left out")
    if units := {" ".join(row.cell(0).split()): row.cell(1) for row in unit_rows}:
        sheet.exact_names = sheet.exact_values = all(c.heading in units for c in sheet.columns)
        for column in sheet.columns:
            column.unit = units.get(column.heading, column.unit)
    return sheet
