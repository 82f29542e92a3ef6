"""Write a table as CSV, xlsx or MAT, so that it reads back to the same values."""

import csv
import io
import json
import math
import os
import re
import uuid
from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np

from bumptest_common.errors import InputError
from storage.files.cells.words import guard_formula
from storage.files.sheet import NAMES_VARIABLE, RUN_COLUMNS, UNITS, UNITS_VARIABLE

Columns = Mapping[str, Any]
"""Sequences of equal length, of numbers (None or NaN where bad) or of text."""
Units = Mapping[str, str]

_CHUNK_ROWS = 5000
_EXCEL_ROWS = 1_048_576
_EXCEL_CELLS = 7_000_000
"""More would unpack to above the reader's limit."""


def write_table(path: str | os.PathLike[str], columns: Columns, units: Units) -> None:
    """Write the format that the suffix names. A failure leaves an existing file as it was."""
    target = Path(path)
    write = _WRITERS.get(target.suffix.lower())
    if write is None:
        raise InputError(f"cannot tell the format of {target.name}; end it in .csv, .xlsx or .mat")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        try:
            with draft.open("xb") as file:
                write(file, columns, units)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None


def csv_chunks(columns: Columns, units: Units) -> Iterator[str]:
    """Yield CSV text: a line of names, then the rows, with NaN for bad values.

    A run's units go into one more column, ``units``, as JSON in the first row. Unlike a row of
    units or a comment, that leaves the file plain to every other reader.
    """
    arrays = _arrays(columns)
    names = list(map(guard_formula, arrays))
    stated = {name: units[name] for name in arrays if units.get(name)}
    with_units = bool(stated) and set(RUN_COLUMNS) <= set(arrays) and UNITS not in arrays
    yield _csv_lines([[*names, UNITS] if with_units else names])
    for start in range(0, _length(arrays), _CHUNK_ROWS):
        cells = [_csv_cells(array[start : start + _CHUNK_ROWS]) for array in arrays.values()]
        if with_units:
            cells.append([""] * len(cells[0]))
            cells[-1][0] = "" if start else json.dumps(stated, ensure_ascii=False)
        yield _csv_lines(zip(*cells, strict=True))


def _arrays(columns: Columns) -> dict[str, Any]:
    """Make each column an array of numbers, or of Python strings."""
    arrays = {}
    for name, column in columns.items():
        if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
            arrays[name] = column.astype(np.int64) if column.dtype.kind == "b" else column
        elif any(isinstance(cell, str | datetime) for cell in column):
            arrays[name] = np.array([_text(cell) for cell in column], dtype=object)
        else:
            whole = all(type(cell) is int and abs(cell) < 2**53 for cell in column)
            arrays[name] = np.array(column, dtype=np.int64 if whole else np.float64)
    if len({len(array) for array in arrays.values()}) > 1:
        raise ValueError("the columns differ in length")
    return arrays


def _text(cell: object) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat()
    return "" if cell is None or cell != cell else str(cell)


def _length(arrays: dict[str, Any]) -> int:
    return max(map(len, arrays.values()), default=0)


def _csv_cells(array: Any) -> list[str]:
    if array.dtype.kind == "O":
        return list(map(guard_formula, array))
    return [repr(value) if math.isfinite(value) else "NaN" for value in array.tolist()]


def _csv_lines(rows: Any) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(rows)
    return buffer.getvalue()


def _write_csv(file: IO[bytes], columns: Columns, units: Units) -> None:
    for chunk in csv_chunks(columns, units):
        file.write(chunk.encode())


class _Exact(float):
    """XlsxWriter would round a number to 16 digits."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self)


def _write_xlsx(file: IO[bytes], columns: Columns, units: Units) -> None:
    from xlsxwriter import Workbook

    arrays = _arrays(columns)
    if _length(arrays) >= _EXCEL_ROWS:
        raise InputError(f"a workbook holds {_EXCEL_ROWS - 1:,} rows at most; write .csv or .mat")
    if _length(arrays) * len(arrays) > _EXCEL_CELLS:
        raise InputError(
            f"a workbook of over {_EXCEL_CELLS:,} cells is too large; write .csv or .mat"
        )
    data = zip(*(array.tolist() for array in arrays.values()), strict=True)
    stated = [("column", "unit"), *((name, units.get(name) or "") for name in arrays)]
    with Workbook(file, {"constant_memory": True}) as book:
        for title, rows in (("data", chain([tuple(arrays)], data)), (UNITS, stated)):
            page = book.add_worksheet(title)
            page.freeze_panes(1, 0)
            for number, row in enumerate(rows):
                # An empty row would be skipped on reading, and every later row would move up.
                if not any(cell == cell and cell not in ("", math.inf, -math.inf) for cell in row):
                    page.write_formula(number, 0, "=NA()", None, "#N/A")
                for place, cell in enumerate(row):
                    if isinstance(cell, str) and cell:
                        page.write_string(number, place, cell)
                    elif cell != "" and math.isfinite(cell):
                        page.write_number(number, place, _Exact(cell))


def _write_mat(file: IO[bytes], columns: Columns, units: Units) -> None:
    from scipy.io import savemat

    arrays = _arrays(columns)
    variables = {
        NAMES_VARIABLE: np.array(list(arrays), dtype=object),
        UNITS_VARIABLE: np.array([units.get(name) or "" for name in arrays], dtype=object),
    }
    for number, (name, array) in enumerate(arrays.items(), 1):
        variable = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:50]
        variable = variable if variable[:1].isalpha() else f"x{variable or number}"
        while variable in variables:
            variable += f"_{number}"
        # Text is a character matrix, as a long cell array takes minutes to write.
        is_text = array.dtype.kind == "O"
        variables[variable] = (
            np.array([cell or " " for cell in array]) if is_text else array.astype(np.float64)
        )
    savemat(file, variables, oned_as="column", do_compression=True)


_WRITERS: dict[str, Callable[[IO[bytes], Columns, Units], None]] = {
    ".csv": _write_csv,
    ".xlsx": _write_xlsx,
    ".mat": _write_mat,
}
