"""MATLAB files: vectors, matrices, structures of them, tables and time series.

This runs in a child process: mat-io trusts the sizes in a file, and changes pandas' options.
"""

import re
from typing import Any

import numpy as np

from bumptest_common.errors import InputError
from bumptest_common.words import listed, unknown
from storage.files import limits
from storage.files.binary.frames import column_of
from storage.files.binary.mat_objects import load_variables
from storage.files.sheet import NAMES_VARIABLE, UNITS_VARIABLE, Column, Notes, Sheet

_INTERVAL_NAMES = ("ts", "dt", "sampletime", "sample_time", "tsample")


def read_mat(data: bytes, notes: Notes) -> tuple[list[Sheet], Notes]:
    arrays = load_variables(data, notes)
    names, units = (_texts(arrays.pop(key, None)) for key in (NAMES_VARIABLE, UNITS_VARIABLE))
    if names and len(names) == len(units) == len(arrays):
        return [_exported(list(arrays.values()), names, units)], notes
    notes.guess("sheet", wanted := notes.options.sheet or "all")
    chosen = {path: array for path, array in arrays.items() if f"{path}.".startswith(f"{wanted}.")}
    if not chosen and wanted != "all":
        raise InputError(unknown("variable", wanted, arrays))
    chosen = chosen if notes.options.sheet and chosen else dict(arrays)
    sheets = [chosen.pop(path) for path in list(chosen) if isinstance(chosen[path], Sheet)]
    for root in [path.removesuffix("time") for path in chosen if path.endswith(".time")]:
        if any(path.startswith(f"{root}signals.") for path in chosen):
            fields = {path: chosen.pop(path) for path in list(chosen) if path.startswith(root)}
            sheets += _simulink(root, fields)
    sheets += _tables(chosen, alone=not sheets)
    if not sheets:
        raise InputError("it holds no numeric vectors, matrices, tables or time series")
    for path, array in arrays.items():
        is_interval = path.rpartition(".")[2].lower() in _INTERVAL_NAMES
        if is_interval and getattr(array, "size", 0) == 1 and array.dtype.kind in "fiu":
            for sheet in sheets if 0 < array.item() < np.inf else ():
                sheet.dt_s = float(array.item())
    return sheets, notes


def _simulink(root: str, arrays: dict[str, Any]) -> list[Sheet]:
    """A scope's or To Workspace block's structure with time."""
    sheets = _tables(arrays, alone=False)[:1]
    for sheet in sheets:
        sheet.name = root.rstrip(".")
        sheet.time = next((c for c in sheet.columns if f"{root}time" in c.aliases), None)
        for column in sheet.columns:
            # A signal without a label goes by its variable.
            if column.heading in column.aliases and column is not sheet.time:
                number = re.sub(r"^signals|\.values", "", column.aliases[0].removeprefix(root))
                column.heading = sheet.name.rpartition(".")[2] + number
    return sheets


def _is_numeric(array: Any) -> bool:
    return array.dtype.kind != "O"


def _texts(array: Any) -> list[str]:
    return [] if array is None or _is_numeric(array) else array.tolist()


def _tables(arrays: dict[str, Any], alone: bool) -> list[Sheet]:
    """Put arrays of one length side by side. The table that holds the most values comes first."""
    lengths: dict[int, dict[str, Any]] = {}
    for path, array in arrays.items():
        block = array.squeeze()
        if block.size > 1 and block.ndim <= 2:
            block = block.reshape(len(block), -1)
            block = block.T if block.shape[1] > block.shape[0] else block
            lengths.setdefault(len(block), {})[path] = block

    def size(blocks: dict[str, Any]) -> int:
        return sum(block.size for block in filter(_is_numeric, blocks.values()))

    tables = sorted(filter(size, lengths.values()), key=size, reverse=True)
    return [_table(table, arrays, alone and table is tables[0]) for table in tables]


def _table(blocks: dict[str, Any], arrays: dict[str, Any], main: bool) -> Sheet:
    """The columns of a `main` table that is one matrix go by their numbers."""
    rows = len(next(iter(blocks.values())))
    limits.check_shape(rows, sum(block.shape[1] for block in blocks.values()))
    columns: list[Column] = []
    # The fields of a single structure go by their own names.
    roots = {path.partition(".")[0] for path in blocks}
    fields = all(re.match(r"\w+\.[A-Za-z]", path) for path in blocks)
    prefix = f"{roots.pop()}." if len(roots) == 1 and fields else ""
    for path, block in blocks.items():
        parent, _, field = path.rpartition(".")
        label, unit = (
            next(
                (texts[0] for key in keys if any(texts := _texts(arrays.get(f"{parent}.{key}")))),
                "",
            )
            * (field in ("values", "Data"))
            for keys in (("label", "Name", "title"), ("Unit", "units"))
        )
        for index, values in enumerate(block.T, 1):
            number = "" if block.shape[1] == 1 else f".{index}"
            name = f"{path}{number}".removeprefix(prefix)
            heading = label.strip("<>") + number if label else name
            column = column_of(len(columns) + 1, heading, values)
            column.heading *= len(blocks) > 1 or not number or not main
            column.unit, column.aliases = unit, (f"{path}{number}", name, field)
            columns.append(column)
    return Sheet(columns, rows, name=listed(list(blocks)))


def _exported(arrays: list[Any], names: list[str], units: list[str]) -> Sheet:
    flat = [array.ravel() for array in arrays]
    if len({len(array) for array in flat}) > 1 or not len(flat[0]):
        raise InputError("its variables are empty or differ in length; export it again")
    limits.check_shape(len(flat[0]), len(flat))
    columns = [column_of(n, names[n - 1], array) for n, array in enumerate(flat, 1)]
    for column, unit in zip(columns, units, strict=True):
        column.unit = unit
    return Sheet(columns, len(flat[0]), exact_names=True, exact_values=True)
