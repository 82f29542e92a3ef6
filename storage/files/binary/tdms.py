"""TDMS files of LabVIEW and DIAdem, as npTDMS reads them."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

import numpy as np

from bumptest_common.errors import InputError
from bumptest_common.words import unknown
from storage.files import limits
from storage.files.binary.frames import column_of
from storage.files.cells.columns import fill_from_cells
from storage.files.cells.words import fold, names_time
from storage.files.sheet import Column, Notes, Sheet, Times

_WAVEFORM = ("wf_increment", "wf_start_offset", "wf_start_time", "wf_xunit_string")


def read_tdms(data: bytes, notes: Notes) -> list[Sheet]:
    """A table for the channels of each group that were sampled together."""
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise InputError("TDMS files need npTDMS: pip install 'bumptest[tdms]'") from None
    try:
        with _warnings_logged(notes):
            stated = [
                c
                for group in TdmsFile.read_metadata(io.BytesIO(data)).groups()
                for c in group.channels()
            ]
            limits.check_shape(max(map(len, stated), default=0), len(stated))
            groups = TdmsFile.read(io.BytesIO(data)).groups()
            if wanted := notes.options.sheet:
                names = [group.name for group in groups]
                if not (groups := [group for group in groups if fold(group.name) == fold(wanted)]):
                    raise InputError(unknown("group", wanted, names))
            sheets = [sheet for group in groups for sheet in _tables(group, notes)]
    except InputError:
        raise
    except Exception as error:  # npTDMS raises a plain Exception for some kinds of damage.
        raise InputError("the TDMS file is damaged or cut short; export it again") from error
    if not sheets:
        raise InputError("it holds no channel with values")
    return sheets


@contextmanager
def _warnings_logged(notes: Notes) -> Iterator[None]:
    """npTDMS says only in its log that a file is cut short."""

    def note(record: logging.LogRecord) -> bool:
        notes.warn(f"the TDMS reader says: {record.getMessage()[:200]}")
        return False

    names = [name for name in logging.root.manager.loggerDict if name.startswith("nptdms.")]
    for name in names:
        logging.getLogger(name).addFilter(note)
    try:
        yield
    finally:
        for name in names:
            logging.getLogger(name).removeFilter(note)


def _tables(group: Any, notes: Notes) -> Iterator[Sheet]:
    together: dict[tuple[Any, ...], list[Any]] = {}
    # A channel of times overrules the waveform's, which is 1 s where nobody has set it.
    timed = {len(c) for c in group.channels() if c.dtype.kind == "M" or names_time(c.name)}
    for channel in filter(len, group.channels()):
        keys = _WAVEFORM * (len(channel) not in timed)
        together.setdefault((len(channel), *map(channel.properties.get, keys)), []).append(channel)
    for (rows, *waveform), channels in together.items():
        columns = []
        for number, channel in enumerate(channels, 1):
            columns.append(column := column_of(number, channel.name, channel[:]))
            column.unit = str(channel.properties.get("unit_string", ""))
            if column.times and column.times.kind == "local":
                column.times = Times(column.times.seconds, "utc", UTC)
        fill_from_cells([column for column in columns if len(column.cells)], notes)
        sheet = Sheet(columns, rows, name=group.name)
        step, offset, start, unit = waveform or [None] * len(_WAVEFORM)
        if step:
            times = float(offset or 0) + float(step) * np.arange(rows, dtype=np.float64)
            sheet.time = Column(len(columns) + 1, "time", str(unit or "s"), values=times)
            columns.append(sheet.time)
            # LabVIEW's dates count from 1904, so that year means none.
            if isinstance(start, np.datetime64) and start > np.datetime64("1950"):
                moment: datetime = start.astype("datetime64[us]").item()
                sheet.start = moment.replace(tzinfo=UTC)
        yield sheet
