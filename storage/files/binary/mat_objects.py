"""The variables of a MAT file as mat-io reads them, by their paths such as ``scope.time``."""

import math
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bumptest_common.errors import InputError
from storage.files import limits
from storage.files.binary.frames import column_of, sheet_from_frame
from storage.files.sheet import Column, Notes, Sheet, Times

_DEEPEST = 16
Leaves = Iterator[tuple[str, Any]]
"""Arrays of numbers, of times or of strings as objects; a `Sheet` for each table or time series."""


def load_variables(data: bytes, notes: Notes) -> dict[str, Any]:
    with tempfile.TemporaryDirectory(prefix="bumptest-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from matio import load_from_mat
        from scipy.io import loadmat, whosmat

        (path := Path(folder, "data.mat")).write_bytes(data)
        if data[512:516] == b"\x89HDF":  # Version 7.3.
            _check_hdf5(path)
        else:
            with suppress(TypeError):  # SciPy cannot list a file that holds objects.
                doubles = [math.prod(shape) for _, shape, kind in whosmat(path) if kind == "double"]
                limits.check_bytes(8 * sum(doubles), unpacked=True)
        try:
            variables = load_from_mat(str(path), add_table_attrs=True)
        except MemoryError:
            raise
        except Exception:  # The arrays beside a function handle or a figure are still good.
            variables = {
                k: value for k, value in loadmat(path).items() if type(value) is np.ndarray
            }
            notes.warn("left out its objects, such as tables and time series, which cannot be read")
    leaves, size, seen = dict[str, Any](), 0, set[int]()
    for name, value in variables.items():
        for place, leaf in _leaves(name, value, seen, notes) if not name.startswith("__") else ():
            leaves[place] = leaf
            limits.check_shape(0, len(leaves) // 2)
            limits.check_bytes(size := size + getattr(leaf, "nbytes", 0), unpacked=True)
    return leaves


def _check_hdf5(path: Path) -> None:
    """Apply the size limit, and refuse what would be read from other files."""
    import h5py

    size = 0
    with h5py.File(path) as file:
        links: list[Any] = []
        file.visititems_links(lambda name, link: links.append((name, link)))
        for name, link in links:
            item = file[name] if isinstance(link, h5py.HardLink) else None
            dataset = isinstance(item, h5py.Dataset)
            if item is None or (dataset and (item.external or item.is_virtual)):
                raise InputError("it refers to other files; save it from MATLAB as one file")
            limits.check_bytes(size := size + (item.nbytes if dataset else 0), unpacked=True)


def _leaves(path: str, value: Any, seen: set[int], notes: Notes) -> Leaves:
    if path.count(".") > 2 * _DEEPEST:
        return
    if isinstance(value, pd.DataFrame):
        yield from [] if value.empty else [(path, _table(path, value, notes))]
    elif isinstance(properties := getattr(value, "properties", None), dict):
        if id(value) not in seen:  # Handles may refer to each other.
            seen.add(id(value))
            yield from _object(path, value.classname, properties, seen, notes)
    elif isinstance(value, np.ndarray | pd.Categorical):
        yield from _array(
            path, np.asarray(value, str if hasattr(value, "codes") else None), seen, notes
        )


def _array(path: str, array: Any, seen: set[int], notes: Notes) -> Leaves:
    if array.dtype.kind in "fiubmM":
        yield path, array
    elif array.dtype.kind in "UT":
        yield (
            path,
            np.array([text.rstrip() for text in array.ravel().tolist()] or [""], dtype=object),
        )
    elif array.dtype.kind in "OV":
        leaves: list[tuple[str, Any]] = []
        for number, item in enumerate(array.ravel(order="F"), 1):
            place = path if array.size == 1 else f"{path}.{number}"
            fields = {f"{place}.{field}": item[field] for field in array.dtype.names or ()}
            for inner_path, value in (fields or {place: item}).items():
                leaves += _leaves(inner_path, value, seen, notes)
        # A cell array of strings is one column of text.
        single = all(isinstance(leaf, np.ndarray) and leaf.size == 1 for _, leaf in leaves)
        if array.dtype.kind == "O" and single and len({leaf.dtype for _, leaf in leaves}) == 1:
            leaves = [(path, np.concatenate([leaf.ravel() for _, leaf in leaves]))]
        yield from leaves


def _table(path: str, frame: pd.DataFrame, notes: Notes) -> Sheet:
    units = frame.attrs.get("varUnits") or frame.attrs.get("VariableUnits") or []
    # A variable with several columns has one unit, which puts the later ones out of step.
    if len(units) == frame.shape[1]:
        frame.attrs["units"] = dict(zip(frame.columns, units, strict=True))
    for name in frame.columns[frame.dtypes == np.dtype(object)]:
        frame[name] = list(map(_text, frame[name]))
    sheet = sheet_from_frame(frame, notes)
    sheet.name = path
    for column in sheet.columns:
        column.aliases = (f"{path}.{column.heading}",)
    return sheet


def _text(value: Any) -> str:
    array = np.asarray(value)
    return str(array.ravel()[0]) if array.size == 1 and array.dtype.kind in "UTfiu" else ""


def _object(
    path: str, kind: str, properties: dict[str, Any], seen: set[int], notes: Notes
) -> Leaves:
    """Look through any other object, such as a Simulink dataset, for the series in it."""
    name = _text(properties.get("Name", "")).strip("<>")
    if kind == "timeseries":
        yield from _timeseries(path, name * (name != "unnamed"), properties)
        return
    for key, value in properties.items():
        # A simulation's output holds its variables in a structure.
        variables = kind == "Simulink.SimulationOutput" and key == "Data"
        for place, leaf in _leaves(path if variables else f"{path}.{key}", value, seen, notes):
            # A logged signal has the name, and its series none.
            if (
                key == "Values"
                and name
                and isinstance(leaf, Sheet)
                and "" in leaf.columns[0].aliases
            ):
                _name_columns(leaf, name + place.partition(f"{path}.Values")[2], name)
            if variables or isinstance(leaf, Sheet):
                yield place, leaf


def _name_columns(series: Sheet, name: str, alias: str) -> None:
    *columns, _ = series.columns
    for column in columns:
        column.heading = name if len(columns) == 1 else f"{name}.{column.number}"
        column.aliases = (f"{series.name}.{column.heading}", alias)


def _timeseries(path: str, name: str, properties: dict[str, Any]) -> Leaves:
    clock, about = (getattr(properties.get(k), "properties", {}) for k in ("TimeInfo", "DataInfo"))
    values = np.asarray(properties.get("Data_", ()))
    times = np.ravel(max(properties.get("Time_", ()), clock.get("Time_", ()), key=np.size))
    even = [np.ravel(clock.get(key, ())) for key in ("Start_", "Increment_", "Length")]
    if times.size < 2 and all(term.size == 1 for term in even):
        times = even[0] + even[1] * np.arange(min(even[2].item(), values.size), dtype=np.float64)
    if not times.size or values.dtype.kind not in "fiub" or not values.size:
        return
    rows, unit = len(times), about.get("Units", "")
    first = values.ndim < 3 and len(values) == rows
    block = values.reshape(rows, -1).T if first else values.reshape(-1, rows, order="F")
    limits.check_shape(rows, len(block))
    columns = [column_of(number, "", series) for number, series in enumerate(block, 1)]
    for column in columns:
        column.unit = _text(getattr(unit, "properties", {}).get("Name", unit))
    unit_s = pd.Timedelta(**{_text(clock.get("Units", "")) or "seconds": 1}) / pd.Timedelta("1s")
    time = Column(len(columns) + 1, "time_s", times=Times(times * unit_s, "elapsed"))
    sheet = Sheet([*columns, time], rows, name=path, time=time)
    # A variable's own name is the one that its user knows.
    _name_columns(sheet, name if name and "." in path else path.rpartition(".")[2], name)
    yield path, sheet
