"""A historian's compression: values that are held, or drawn in lines between those it kept."""

import numpy as np

from bumptest_common.arrays import Array

_FEWEST_CORNERS = 5
_SHARPEST = 0.3
"""Of the spread. Sharper corners are a quick plant's own answers to steps."""


def is_compressed(y: Array) -> bool:
    """Such values do not bend, but at a few corners. Nor do exact ones that have settled."""
    bends = np.abs(np.diff(y, 2))
    return bool(len(bends) and np.median(bends) < bends.mean() / 20)


def hidden_by_compression(y: Array) -> float:
    """Return the variance of white noise that errs as much, over long times, as the log does.

    Its error is about uniform within a band, and lasts from one corner to the next. The band is a
    corner's change of slope times the shorter of its lines, which for a held value is the step.
    """
    if not is_compressed(y):
        return 0.0
    bends = np.abs(np.diff(y, 2))
    corners = np.flatnonzero(bends > bends.mean() / 4)
    lines = np.diff(corners)
    if len(corners) < _FEWEST_CORNERS or np.median(bends[corners]) > _SHARPEST * y.std():
        return 0.0
    band = np.median(bends[corners[1:-1]] * np.minimum(lines[1:], lines[:-1]))
    return float(band**2 / 12 * len(y) / len(corners))


def hidden_by_rounding(y: Array) -> float:
    """Return the variance that a coarse log hides, as far as its readings stand still."""
    changes = np.abs(np.diff(y))
    step = np.median(changes[changes > 0]) if changes.any() else 0.0
    return float(step**2 * np.mean(changes == 0)) / 12
