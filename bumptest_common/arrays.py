"""The type of a signal's values, and ways to thin them: for a fit, a plot and JSON."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def averaged(values: Array, factor: int) -> Array:
    """Return the mean of each `factor` rows."""
    return values[: len(values) // factor * factor].reshape(-1, factor).mean(axis=1)


def telling_rows(values: Array, width: int) -> NDArray[np.intp]:
    """Of each `width` rows, give the lowest, the highest, and the first gap or else the first."""
    padded = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    bad = ~np.isfinite(padded)
    lowest = np.where(bad, np.inf, padded).argmin(axis=1)
    highest = np.where(bad, -np.inf, padded).argmax(axis=1)
    return width * np.arange(len(padded)) + np.array([lowest, highest, bad.argmax(axis=1)])


def for_json(values: ArrayLike) -> list[float | None]:
    """Return numbers: None for a gap, and rounded to a millionth of their range."""
    array = np.asarray(values, dtype=float).ravel()
    good = array[np.isfinite(array)]
    spread = float(good.max() / 2 - good.min() / 2) if good.size else 0.0
    digits = 6 + (int(math.log10(max(np.abs(good).max() / spread, 1))) if spread else 3)
    return [float(f"{v:.{digits}g}") if math.isfinite(v) else None for v in array.tolist()]


def thinned(values: ArrayLike, most: int) -> NDArray[np.intp]:
    """Return the rows to draw: the ends, and the lowest and highest of each stretch."""
    y = np.asarray(values, dtype=float)
    if len(y) <= most:
        return np.arange(len(y))
    # A gap narrower than a stretch would only cut the line into pieces too short to draw.
    lowest, highest, _ = telling_rows(y, math.ceil(2 * len(y) / most))
    return np.unique(np.r_[0, lowest, highest, len(y) - 1])
