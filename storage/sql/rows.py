"""What goes into the database and comes out of it, as plain data."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bumptest_common.arrays import Array


class Signal(NamedTuple):
    """One column of a run. `role` is ``input``, ``output``, or ``column`` in an imported file."""

    name: str
    role: str
    unit: str


class Sample(NamedTuple):
    """One tick. Times count from the deadline of tick 0, and NaN stands for no good value."""

    tick: int
    scheduled_s: float
    actual_s: float | None
    segment: int
    quality: int
    measured: list[float]
    """One value for each signal, in order. An input's is its read-back."""
    commanded: list[float]
    """One value for each input, in order."""


class Event(NamedTuple):
    """A line of a run's log. Storing the same `key` twice leaves one line."""

    key: str
    timestamp: float
    time_s: float | None
    kind: str
    message: str
    signal: str | None = None
    value: float | None = None
    actor: str | None = None


class Change(NamedTuple):
    """New values for some columns of a run that has not ended."""

    columns: dict[str, Any]


Entry = Sample | Event | Change


@dataclass(frozen=True)
class SampleBlock:
    """Consecutive samples as arrays, with one row for each tick."""

    tick: NDArray[np.int64]
    scheduled_s: Array
    actual_s: Array
    segment: NDArray[np.int64]
    quality: NDArray[np.int64]
    measured: Array
    commanded: Array
    words: dict[int, list[str]] = field(default_factory=dict)
    """An import's columns of words, at each tick where one of them changes."""

    def __len__(self) -> int:
        return len(self.tick)
