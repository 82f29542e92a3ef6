"""DataFrames into a model's methods, and out again on the same index."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.data.record import Record
from identification.model.comparison import Comparison
from identification.model.model import PlantModel

_JITTER = 0.4
"""Rows that keep within this share of an interval of a regular step count as one sample each."""
_MOST_STEPS = 20_000_000


def is_frame(data: Any) -> bool:
    return hasattr(data, "columns") and hasattr(data, "index")


def labels(frame: Any) -> list[str]:
    """Return the columns' names as a model has them."""
    return [
        ".".join(map(str, label)) if isinstance(label, tuple) else str(label)
        for label in frame.columns
    ]


def record_of(
    frame: Any,
    model: PlantModel,
    outputs: Sequence[str],
    dt_s: float | None = None,
    before: Mapping[str, float] | None = None,
) -> tuple[Record, Array]:
    """Return a record on a regular grid, and the place on it of each of the frame's rows.

    With `dt_s`, or with no times in the index, the rows are taken as they stand. Otherwise
    inputs are held between rows. An output that the frame lacks is a gap.
    """
    inputs, usual_s = model.input_names, model.record_dt
    frame = frame.set_axis(labels(frame), axis=1)
    if missing := [name for name in inputs if name not in frame]:
        raise InputError(f"the model needs the input {missing[0]!r}")
    if not len(frame):
        raise InputError("the frame has no rows")
    columns = {
        name: frame[name].to_numpy(na_value=np.nan)
        if name in frame
        else np.full(len(frame), np.nan)
        for name in (*inputs, *outputs)
    }
    times = None if dt_s else _times_s(frame)
    return gridded(columns, inputs, times, dt_s or usual_s, before)


def gridded(
    columns: Mapping[str, ArrayLike],
    inputs: Sequence[str],
    times: Array | None,
    usual_s: float,
    before: Mapping[str, float] | None,
) -> tuple[Record, Array]:
    """As `record_of`, for columns with the time of each row. Else they are `usual_s` apart."""
    dt_s, places = (usual_s, None) if times is None else _places(times - times.min(), usual_s)
    measured = {name: values for name, values in columns.items() if name not in inputs}
    logged = Record(dt_s, {name: columns[name] for name in inputs}, measured, before=before)
    if places is None:
        return logged, np.arange(len(logged), dtype=np.float64)
    order, rows = np.argsort(places, kind="stable"), np.round(places).astype(np.intp)
    latest = order[np.searchsorted(rows[order], np.arange(np.ceil(places.max()) + 1), "right") - 1]
    held = {name: u[latest] for name, u in logged.inputs.items()}
    read = {name: np.full(len(latest), np.nan) for name in measured}
    for name, y in logged.outputs.items():
        read[name][rows[np.isfinite(y)]] = y[np.isfinite(y)]
    return Record(dt_s, held, read, before=before), places


def _times_s(frame: Any) -> Array | None:
    """From an index of dates, durations or seconds, or else from a column of dates or `time_s`."""
    axes = [frame.index, *(frame[name] for name in frame.columns.drop_duplicates(keep=False))]
    for axis in (each for each in axes if each.dtype.kind in "mM" or each.name == "time_s"):
        since = axis - axis.min()
        times = np.asarray(
            since / np.timedelta64(1, "s") if axis.dtype.kind in "mM" else since, float
        )
        if not np.isfinite(times).all():
            raise InputError("a row of the frame has no time; drop it")
        return times
    return None


def _places(times: Array, usual_s: float) -> tuple[float, Array | None]:
    """Return the grid's interval, and each row's place on it unless that is its number."""
    distinct, ranks = np.unique(times, return_inverse=True)
    if len(distinct) < 2:
        return usual_s, None
    steps = np.diff(distinct)
    if np.abs(steps / np.median(steps) - 1).max() < _JITTER:
        return float(steps.mean()), None if (np.diff(times) > 0).all() else ranks.astype(float)
    dt_s = min(float(np.median(steps)), usual_s)
    if distinct[-1] / dt_s > _MOST_STEPS:
        raise InputError(
            f"the rows span more than {_MOST_STEPS:,} steps of {dt_s:g} s; simulate a shorter part"
        )
    return dt_s, times / dt_s


def like(
    frame: Any, columns: Mapping[Any, Array], places: Array, units: Mapping[str, str] = {}
) -> Any:
    """Return signals on the grid as a frame with the rows of the one that was given."""
    rows = np.round(places).astype(np.intp)
    table = type(frame)({name: values[rows] for name, values in columns.items()}, index=frame.index)
    table.attrs = {"units": {name: units[name] for name in columns if units.get(name)}}
    return table


def compared(frame: Any, comparisons: Mapping[str, Comparison], places: Array) -> Any:
    columns = {
        (name, key): values
        for name, comparison in comparisons.items()
        for key in ("measured", "simulated", "predicted")
        if (values := getattr(comparison, key)) is not None
    }
    table = like(frame, columns, places)
    table.attrs = {
        "fits": {
            name: {"simulation": comparison.simulation_fit, "prediction": comparison.prediction_fit}
            for name, comparison in comparisons.items()
        }
    }
    return table
