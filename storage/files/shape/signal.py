"""The signals of a file, as read."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from bumptest_common.arrays import Array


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
