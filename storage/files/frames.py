"""From a pandas DataFrame to a data file, and back."""

from dataclasses import replace

import numpy as np
import pandas as pd

from storage.files import limits
from storage.files.binary.frames import sheet_from_frame
from storage.files.datafile import DataFile, naming
from storage.files.options import ReadOptions
from storage.files.shape.layouts import find_signals
from storage.files.shape.signal import Signal
from storage.files.shape.spacing import places_of, spacing_of
from storage.files.sheet import Notes


def read_frame(frame: pd.DataFrame, name: str, options: ReadOptions) -> DataFile:
    """Find a frame's signals as those of a file are found. Its labels are kept as they are."""
    notes = Notes(options)
    with naming(name):
        sheet = sheet_from_frame(frame, notes)
        sheet.exact_names = True
        contents = find_signals(sheet, notes)
    if contents.segments is None:
        contents.signals = list(map(_without_filler, contents.signals))
    return DataFile(name, "frame", sheet, contents, notes)


def _without_filler(signal: Signal) -> Signal:
    """Where rows lie on no grid, as after a join, NaN only means that a row is another signal's."""
    times, good = signal.times_s, ~np.isnan(signal.values)
    if times is None or good.all() or not good.any():
        return signal
    spacing = spacing_of(times)
    if spacing and spacing.regular and places_of(np.unique(times), spacing.usual_s) is not None:
        return signal
    bad = signal.bad.copy()
    del bad["no value"]
    return replace(signal, values=signal.values[good], times_s=times[good], bad=bad)


def frame_of(file: DataFile) -> pd.DataFrame:
    """The signals as read, with nothing resampled. The index holds dates, or else seconds."""
    signals, segments = file.contents.signals, file.segments
    times, _ = file.rows(file.names[:1])
    if times is None or all(np.array_equal(s.times_or_every(file.dt_s), times) for s in signals):
        columns = {signal.name: signal.values for signal in signals}
    else:
        times = np.unique(np.concatenate([s.times_or_every(None) for s in signals]))
        with naming(file.name):
            limits.check_shape(len(times), len(signals))
        columns = {signal.name: np.full(len(times), np.nan) for signal in signals}
        for signal in signals:
            good = ~np.isnan(signal.values)
            rows = np.searchsorted(times, signal.times_or_every(None)[good])
            columns[signal.name][rows] = signal.values[good]
    frame = pd.DataFrame(columns)
    if segments is not None:
        frame = frame.assign(segment=segments, quality="good")
    if times is not None and file.start and segments is None:
        since = pd.to_timedelta(np.round(1e6 * (times - times.min())).astype(np.int64), unit="us")
        frame.index = (pd.Timestamp(file.start) + since).rename("time")
    elif times is not None:
        frame.index = pd.Index(times, name="time_s")
    frame.attrs = {"units": {name: unit for name, unit in file.units.items() if unit}}
    return frame
