"""pandas DataFrames, from a notebook or from a format that is read into one."""

from typing import Any

import numpy as np
import pandas as pd

from bumptest_common.errors import InputError
from storage.files import limits
from storage.files.cells.columns import fill_from_cells
from storage.files.sheet import Column, Notes, Sheet, Times


def sheet_from_frame(frame: pd.DataFrame, notes: Notes) -> Sheet:
    """An index of dates or durations is the time. Any other named index is one more column."""
    limits.check_shape(*frame.shape)
    if frame.empty:
        raise InputError("it is empty")
    columns = [
        column_of(number, _heading(label), frame.iloc[:, number - 1])
        for number, label in enumerate(frame.columns, 1)
    ]
    time, levels = None, list[Column]()
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        # Rows that are only numbered say nothing of time.
        if name is None and index.dtype.kind in "iu":
            continue
        heading = _heading(name) or ("time" if frame.index.nlevels == 1 else f"level_{level}")
        levels.append(column_of(len(columns) + len(levels) + 1, heading, index))
        time = time or (levels[-1] if levels[-1].times else None)
    columns += levels
    fill_from_cells([column for column in columns if len(column.cells)], notes)
    units = frame.attrs.get("units")
    for column in columns if isinstance(units, dict) else ():
        column.unit = str(units.get(column.heading) or column.unit)
    return Sheet(columns, len(frame), time=time)


def _heading(label: Any) -> str:
    parts = label if isinstance(label, tuple) else () if label is None else (label,)
    return ".".join(filter(None, map(str, parts)))


def column_of(number: int, heading: str, data: Any) -> Column:
    """Take numbers and times as they are, and anything else as text."""
    series, column = pd.Series(data).infer_objects(), Column(number, heading)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    kind = series.dtype.kind
    if kind == "M":
        zone = series.dt.tz
        since = series - pd.Timestamp(0, tz="UTC" if zone else None).as_unit("s")
        column.times = Times(_seconds(since), "utc" if zone else "local", zone)
    elif kind == "m":
        column.times = Times(_seconds(series), "elapsed")
    elif kind in "fiub":
        values = series.to_numpy(np.float64, na_value=np.nan)
        column.values = np.where(np.isfinite(values), values, np.nan)
    elif kind != "c":
        known = series.notna().tolist()
        cells = zip(series.tolist(), known, strict=True)
        column.cells = [str(cell).strip() if filled else "" for cell, filled in cells]
    else:
        column.cells = ["complex"] * len(series)
    return column


def _seconds(durations: pd.Series) -> Any:
    return (durations / pd.Timedelta(seconds=1)).to_numpy(np.float64, na_value=np.nan, copy=True)
