"""What passes between a run and the fit that steers it. Reading either loads no estimator."""

from typing import NamedTuple

from bumptest_common.arrays import Array
from experiments.adaptive.opening import Course


class Question(NamedTuple):
    """The run so far, with a row for each signal and NaN where there is no usable sample."""

    course: Course
    inputs: Array
    outputs: Array
    before: dict[str, float]
    earlier: dict[str, float]
    """The last decision's `figures`."""


class Decision(NamedTuple):
    reason: str
    figures: dict[str, float]
    """The value of each quantity that the goal names."""
    met: bool = False
    moves: Array | None = None
    """From the base levels, with a row for each tick. None keeps the present ones."""
