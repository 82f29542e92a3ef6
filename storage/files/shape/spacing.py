"""How a signal's samples are spaced in time."""

from dataclasses import dataclass

import numpy as np

from bumptest_common.arrays import Array

_NEAR = 0.45
"""A step within this share of the usual one is that step with jitter."""


@dataclass(frozen=True)
class Spacing:
    usual_s: float
    regular: bool
    """Most steps are the usual one; the others are gaps or stray rows."""
    low_s: float
    high_s: float
    """Eight steps in ten lie between `low_s` and `high_s`."""


def spacing_of(times_s: Array) -> Spacing | None:
    """Describe times in any order; None if there are not two distinct ones."""
    steps = np.diff(times_s)
    if (steps < 0).any():
        steps = np.diff(np.sort(times_s))
    steps = steps[steps > 0]
    if not steps.size:
        return None
    low, middle, high = np.quantile(steps, [0.1, 0.5, 0.9], method="lower").tolist()
    near = steps[np.abs(steps - middle) <= _NEAR * middle]
    same = np.count_nonzero(np.abs(near - middle) <= 1e-6 * middle)
    # Steps that are all whole multiples of the shortest are a regular log that lost rows.
    thinned = low == middle and same >= 0.6 * steps.size
    regular = bool(thinned or near.size >= 0.8 * steps.size)
    if same >= 0.9 * near.size:
        return Spacing(float(f"{middle:.7g}"), regular, low, high)
    if regular:
        near = steps[(steps > 0.25 * middle) & (steps < 1.75 * middle)]
    # Jitter on a steady clock cancels along a stretch, leaving only that of its two ends.
    stretches = 1 + steps.size - near.size
    uncertainty = 3 * near.std() * np.sqrt(stretches) / near.size
    return Spacing(_roundest(float(near.mean()), float(uncertainty)), regular, low, high)


def _roundest(value: float, uncertainty: float) -> float:
    """The number with the fewest digits that is within `uncertainty` of `value`."""
    for digits in range(1, 8):
        if abs((rounded := float(f"{value:.{digits}g}")) - value) <= min(
            max(uncertainty, 1e-3 * value), 0.01 * value
        ):
            break
    return rounded


def places_of(times_s: Array, dt_s: float) -> Array | None:
    """Each row's place on the grid, if the rows are `dt_s` apart but for jitter and gaps."""
    steps = np.diff(times_s) / dt_s
    if steps.size and steps.min() < 0.2:
        return None
    places = np.r_[0, np.cumsum(np.where(steps < 1.7, 1, np.round(steps)))]
    late = (times_s - times_s[0]) / dt_s - places
    for span, allowed in ((2, 0.9), (4, 0.9), (64, 3.2)):
        if len(late) > span and np.abs(late[span:] - late[:-span]).max() > allowed:
            return None
    return places
