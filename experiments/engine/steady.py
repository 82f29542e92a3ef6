"""Steady-state detection by batch means: a signal is steady when, over the parts of a window,
max(mean) − min(mean) ≤ within."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from daq.driver import Reading
from experiments.specification.experiment import Steady


class Window:
    """The latest readings. Comparing the means of its parts sees a drift through the noise."""

    def __init__(self, settings: Steady, interval_s: float) -> None:
        self._within = settings.within
        self._size = math.ceil(settings.window / interval_s - 1e-9)
        self._rows: deque[list[float]] = deque(maxlen=self._size)

    def add(self, readings: Mapping[str, Reading]) -> None:
        self._rows.append([readings[name].value for name in self._within])

    def unrest(self) -> str | None:
        """Say what is not steady yet, or None if all is."""
        if len(self._rows) < self._size:
            return "the window is not full"
        for name, values in zip(self._within, np.array(self._rows).T, strict=True):
            parts = [part[np.isfinite(part)] for part in np.array_split(values, Steady.PARTS)]
            if not all(map(len, parts)):
                return f"{name} could not be read"
            drift = np.ptp([part.mean() for part in parts])
            if not drift <= self._within[name]:
                return f"{name} still moved by {drift:.3g}, and may move by {self._within[name]:g}"
        return None
