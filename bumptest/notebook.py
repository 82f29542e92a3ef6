"""`read` and `identify` for notebooks and scripts: files and DataFrames in, a model out."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from bumptest_common.dates import in_seconds
from bumptest_common.errors import InputError
from bumptest_common.schema import validate
from bumptest_common.words import unknown
from experiments.analysis.models.identifying import identify_tables
from experiments.specification.identify_entry import IdentifyEntry
from identification import Model, Record, identify as identify_record
from identification.numerics.parallel import Progress, unheeded
from storage.files import DataFile, ReadOptions, read_file
from storage.files.frames import frame_of, read_frame

Source: TypeAlias = pd.DataFrame | DataFile | str | os.PathLike[str]


def read(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read a data file of any kind that ``bumptest inspect`` reads.

    Parameters
    ----------
    **options
        The flags of ``inspect``, such as ``timezone="Europe/Berlin"`` or ``dt="9s"``.

    Returns
    -------
    DataFrame
        A column for each signal, with NaN for bad values, and nothing resampled. The index holds
        the dates, or else the seconds. ``attrs["units"]`` gives the units. Whatever the reader
        doubts is issued as a warning.
    """
    file = read_file(path, _read_options(options, "read"))
    for text in file.warnings:
        warnings.warn(f"{file.name}: {text}", stacklevel=2)
    return frame_of(file)


def identify(
    data: Source | Record | Sequence[Source] | Sequence[Record],
    method: str = "auto",
    *,
    inputs: str | Sequence[str] | None = None,
    outputs: str | Sequence[str] | None = None,
    disturbances: str | Sequence[str] = (),
    units: Mapping[str, str] | None = None,
    progress: Progress = unheeded,
    **options: Any,
) -> Model:
    """Fit a model of each output to all the inputs.

    Parameters
    ----------
    data
        A DataFrame, the path of a data file, or a `Record`; or a list of tests of one plant.
        A frame's time is its index of dates, durations or seconds, or a time column. Without
        one, give the sample time as ``dt``. Jitter, gaps and order are handled as in a file.
    inputs, outputs
        The columns of the manipulated and the controlled variables. A `Record` has its own.
    disturbances
        The columns of the measured disturbances (DVs). Of a `Record`, some of its inputs.
    units
        The unit of any signal, by name.
    **options
        The flags of ``bumptest identify``, such as ``process="P1D"``, ``dt=timedelta(minutes=1)``,
        ``exclude=[("PV", "2031-03-01 22:00", "2031-03-01 23:30")]``, ``where={"OP": (5, 95)}``
        or ``transform={"PV": "log"}``.
    """
    sources: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    if dvs := _names(disturbances):
        options["disturbances"] = dvs
    if all(isinstance(source, Record) for source in sources):
        if inputs is not None or outputs is not None or units:
            raise InputError("a Record names its own inputs, outputs and units; leave them out")
        return identify_record(sources, method, progress=progress, **options)
    if inputs is None or outputs is None:
        raise InputError('name the columns, as in inputs=["valve"], outputs=["flow"]')
    for key in options:
        if key not in (known := [*IdentifyEntry.model_fields, *ReadOptions.model_fields]):
            raise InputError(f"identify: {unknown('keyword', key, known)}")
    if "runs" in options or "relaxed" in options:
        raise InputError("runs and relaxed name stored runs; give several tests as a list")
    reading = {key: options.pop(key) for key in ReadOptions.model_fields if key in options}
    signals = {"inputs": _names(inputs), "outputs": _names(outputs)}
    entry = validate(IdentifyEntry, {"method": method, **signals, **options}, "identify")
    how = _read_options(reading, "identify")
    files = [
        _opened(source, "the frame" if len(sources) == 1 else f"frame {number}", how)
        for number, source in enumerate(sources, 1)
    ]
    tables = []
    for file in files:
        table = file.table(dt_s=how.dt, **entry.signals)
        given = {str(name): unit for name, unit in (units or {}).items()}
        stated = {file.resolve(n): unit for n, unit in given.items() if n not in table.lacking}
        tables.append(replace(table, units=table.units | stated))
    return identify_tables(tables, entry, [(file.name, False) for file in files], progress)


def _names(given: Any) -> list[str]:
    labels = [given] if isinstance(given, str | int) else given
    return [
        ".".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels
    ]


def _read_options(options: dict[str, Any], source: str) -> ReadOptions:
    return validate(ReadOptions, {key: in_seconds(value) for key, value in options.items()}, source)


def _opened(source: Any, name: str, options: ReadOptions) -> DataFile:
    if isinstance(source, DataFile):
        return source
    if isinstance(source, pd.DataFrame):
        return read_frame(source, name, options)
    if isinstance(source, str | os.PathLike):
        return read_file(source, options)
    raise InputError(
        f"cannot fit a model to this {type(source).__name__}; give DataFrames and files' paths, "
        "or else Records"
    )
