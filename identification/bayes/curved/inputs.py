"""What an input's moves can show of a curve."""

import math

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.likelihood import Mode
from identification.bayes.observed import Observed


def shows_curves(observed: Observed, index: int, mode: Mode) -> bool:
    """One rise shows nothing: lags, a zero and a load can bend it in any way that a curve can."""
    steps = observed.series.steps_of(index)
    if len(steps) and np.ptp(steps) > observed.longest / 10:
        return True
    u = observed.inputs[index]
    response = mode.terms @ mode.shape.responses(mode.point[None], mode.poles[None], u)[0]
    rise, fall = (np.max(y - np.minimum.accumulate(y)) for y in (response, -response))
    return bool(min(rise, fall) > max(rise, fall) / 3)


def has_two_levels(u: Array) -> bool:
    """Two levels show no curve between them, and how they waver tells only of the instrument."""
    above = u > (u.min() + u.max()) / 2
    if above.all() or not above.any():
        return True
    low, high = u[~above].mean(), u[above].mean()
    between = np.mean(np.abs(u - (low + high) / 2) < (high - low) / 6)
    return bool(
        between < priors.BRIEF and np.std(u - np.where(above, high, low)) < (high - low) / 8
    )


def without_reading_noise(u: Array) -> Array:
    """Return the levels of an input that is steps plus white noise, and any other as it is.

    The plant does not answer that noise, which would pass for a curve that is flat at each level.
    """
    moves = np.abs(np.diff(u, prepend=u[0]))
    noise = float(np.median(moves)) / (0.6745 * math.sqrt(2))
    stretches = np.cumsum(moves > 6 * noise)
    levels = (np.bincount(stretches, u) / np.bincount(stretches))[stretches]
    return levels if stretches[-1] and np.std(u - levels) < 1.5 * noise else u
