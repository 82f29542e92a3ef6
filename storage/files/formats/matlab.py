"""MATLAB files up to version 7: vectors, matrices, and structures of them."""

import re
from collections import Counter
from typing import Any

import numpy as np

from bumptest_common.errors import InputError
from bumptest_common.words import listed, unknown
from storage.files import limits
from storage.files.formats.mat_arrays import load_arrays
from storage.files.sheet import Column, Notes, Sheet

NAMES_VARIABLE, UNITS_VARIABLE = "column_names", "column_units"
_INTERVAL_NAMES = ("ts", "dt", "sampletime", "sample_time", "tsample")


def read_mat(data: bytes, notes: Notes) -> Sheet:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("it is a version 7.3 MAT file; in MATLAB, save it again with '-v7'")
    arrays = load_arrays(data)
    names, units = (_texts(arrays.pop(key, None)) for key in (NAMES_VARIABLE, UNITS_VARIABLE))
    if names and len(names) == len(units) == len(arrays):
        return _exported(list(arrays.values()), names, units)
    sheet = _table(_chosen(arrays, notes), notes)
    notes.guess("sheet", notes.options.sheet or "all")
    for path, array in arrays.items():
        is_interval = path.rpartition(".")[2].lower() in _INTERVAL_NAMES
        if is_interval and array.size == 1 and _is_numeric(array) and 0 < array.item() < np.inf:
            sheet.dt_s = float(array.item())
    return sheet


def _is_numeric(array: Any) -> bool:
    return array.dtype.kind != "O"


def _texts(array: Any) -> list[str]:
    return [] if array is None or _is_numeric(array) else array.tolist()


def _chosen(arrays: dict[str, Any], notes: Notes) -> dict[str, Any]:
    wanted = notes.options.sheet
    if not wanted or (wanted == "all" and wanted not in arrays):
        return arrays
    chosen = {path: array for path, array in arrays.items() if f"{path}.".startswith(f"{wanted}.")}
    if not chosen:
        raise InputError(unknown("variable", wanted, arrays))
    return chosen


def _table(arrays: dict[str, Any], notes: Notes) -> Sheet:
    """Put side by side the arrays of the length that holds the most values."""
    blocks: dict[str, Any] = {}
    for path, array in arrays.items():
        block = array.squeeze()
        if block.size > 1 and block.ndim <= 2:
            block = block.reshape(len(block), -1)
            blocks[path] = block.T if block.shape[1] > block.shape[0] else block
    sizes: Counter[int] = Counter()
    for block in filter(_is_numeric, blocks.values()):
        sizes[len(block)] += block.size
    if not sizes:
        raise InputError(
            "it holds no numeric vectors or matrices; "
            "save a table, timeseries or iddata object as plain arrays"
        )
    rows = sizes.most_common(1)[0][0]
    kept = {path: block for path, block in blocks.items() if len(block) == rows}
    limits.check_shape(rows, sum(block.shape[1] for block in kept.values()))
    if others := [path for path in blocks if path not in kept]:
        notes.warn(f"left out {listed(others)}, of another length; --sheet chooses a variable")
    columns: list[Column] = []
    # The fields of a single structure go by their own names.
    roots = {path.partition(".")[0] for path in kept}
    fields = all(re.match(r"\w+\.[A-Za-z]", path) for path in kept)
    prefix = f"{roots.pop()}." if len(roots) == 1 and fields else ""
    for path, block in kept.items():
        for index, values in enumerate(block.T, 1):
            name = path if block.shape[1] == 1 else f"{path}.{index}"
            column = _column(len(columns) + 1, values)
            column.heading = (
                name.removeprefix(prefix) if len(kept) > 1 or block.shape[1] == 1 else ""
            )
            column.aliases = (name, path.rpartition(".")[2])
            columns.append(column)
    return Sheet(columns, rows)


def _column(number: int, array: Any) -> Column:
    if not _is_numeric(array):
        return Column(number, cells=array.tolist())
    with np.errstate(invalid="ignore"):
        values = np.array(array, dtype=np.float64).ravel()
    values[~np.isfinite(values)] = np.nan
    return Column(number, values=values)


def _exported(arrays: list[Any], names: list[str], units: list[str]) -> Sheet:
    flat = [array.ravel() for array in arrays]
    if len({len(array) for array in flat}) > 1 or not len(flat[0]):
        raise InputError("its variables are empty or differ in length; export it again")
    limits.check_shape(len(flat[0]), len(flat))
    columns = [_column(number, array) for number, array in enumerate(flat, 1)]
    for column, name, unit in zip(columns, names, units, strict=True):
        column.heading, column.unit = name, unit
    return Sheet(columns, len(flat[0]), exact_names=True)
