"""The signals of a file, as read."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from storage.files.shape.clock import Clock
from storage.files.sheet import Column


@dataclass
class Source:
    """Where in the sheet one signal is."""

    column: Column
    """Its own cells alone."""
    heading: str
    number: int
    clock: Clock | None
    rows: NDArray[np.intp] | slice
    whole: Column
    """The sheet's column that it is a part of."""
    aliases: tuple[str, ...] = ()


@dataclass(eq=False)
class Signal:
    """Values in file order, NaN where they are not good."""

    name: str
    unit: str
    number: int
    values: Array
    times_s: Array | None
    """Signals from the same rows share this array."""
    aliases: tuple[str, ...] = ()
    bad: Counter[str] = field(default_factory=Counter)
    """How many values are not good, by cause."""
    labels: tuple[str, ...] = ()
    """In a column of words, the distinct ones. Each value is then a place among them."""

    def cells(self) -> list[str]:
        """Return a column of words as it was written."""
        places = np.nan_to_num(self.values, nan=-1).astype(np.intp)
        return list(np.array([*self.labels, ""], dtype=object)[places])

    def times_or_every(self, dt_s: float | None) -> Array:
        """Return its own times or, if the file has none, times `dt_s` apart."""
        if self.times_s is not None:
            return self.times_s
        if not dt_s:
            raise InputError(
                Message(
                    "it has no time column; give the sample time, as in {dt} 9s, or name the "
                    "column with {time}"
                )
            )
        return np.arange(len(self.values), dtype=np.float64) * dt_s


@dataclass
class Signals:
    signals: list[Signal]
    start: datetime | None = None
    """The date at the earliest time."""
    dt_s: float | None = None
    """The interval that the options or the format state for rows without times."""
    segments: NDArray[np.int64] | None = None
    """For each row of an exported run, its unbroken stretch."""
    time_labels: tuple[str, ...] = ()
    words: list[Signal] = field(default_factory=list)
    """The columns of words, on the same time axis as the signals."""
