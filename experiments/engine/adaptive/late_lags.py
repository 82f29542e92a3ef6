"""Slow responses that a fit cannot have seen, because no move has been held for long enough.

A model of the first seconds may be exact and still have half the gain, or in an inverse response
the wrong sign. So each channel is given a further lag, K′ / (τ′ s + 1), and K′ is estimated beside
free changes of the gain, the time scale and the dead time: the score test for an omitted variable
(Engle, Handbook of Econometrics, 1984). What the record leaves of K′ counts in the forecasts, and
has to be small before a gain is claimed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from experiments.engine.adaptive.cells import Cells
from experiments.engine.adaptive.goal import wanted_of_gains
from experiments.engine.adaptive.model_check import changes_of
from experiments.engine.adaptive.posterior import Posterior
from experiments.specification.adaptive_plan import AdaptivePlan
from identification.model.model import GradedChannel
from identification.numerics.uncertainty import Z95

_LONGEST, _OF_BUDGET = 50.0, 1 / 12
"""The slowest lag that is looked for: in the channel's own, and as a share of the budget. A test
could not settle one that is longer still."""
_DISTINCT = 2.0
"""A lag that is not so many times the channel's own is within that one's uncertainty."""
_OF_RECORD = 1 / 3
"""The length of a second lag, which could take an output out of its band sooner."""
_SIZE = 1.5
"""The prior standard deviation of K′, as a share of the gain."""
_TOLERATED = 0.7
"""The 95 % bound on the slowest K′, as a share of the gain, from which that may be claimed. A true
K′ of half as much then seldom passes, since its estimate adds to the bound."""


class LateLag(NamedTuple):
    channel: str
    lag_s: float
    factor: int
    """Its place among the posterior's factors."""
    shortfall: float
    """What it may add to the gain, over what is tolerated."""

    def __str__(self) -> str:
        lag = format_duration(float(f"{self.lag_s:.2g}"))
        return f"no move has been held long enough to rule out a lag of {lag} in {self.channel}"


def allow_for_late_lags(
    adaptive: AdaptivePlan, channels: Sequence[GradedChannel], cells: Cells, posterior: Posterior
) -> list[LateLag]:
    """Add them to the posterior. Return each channel's slowest, if the goal is about gains."""

    def alone(index: int, steps: Array) -> Array:
        return np.eye(len(channels))[index, :, None] * steps[..., None, :]

    times_s = cells.dt * (cells.size * (np.arange(cells.count) + 0.5) - 0.5)
    steps: list[Array] = []
    slowest = {}
    for index, channel in enumerate(channels):
        lag_s = max([cells.dt, *channel.time_constants_s])
        longest_s = min(_LONGEST * lag_s, _OF_BUDGET * adaptive.settings.budget)
        if not (channel.shows_plant and channel.settling_time_s) or longest_s < _DISTINCT * lag_s:
            continue
        slowest[len(steps)] = channel.name, longest_s
        middle_s = np.clip(_OF_RECORD * cells.elapsed * cells.dt, _DISTINCT * lag_s, longest_s)
        for each_s in (longest_s, middle_s):
            rise = -np.expm1(-(times_s - channel.dead_time_s).clip(0) / each_s)
            steps.append(alone(index, _SIZE * channel.gain * rise))
    if not steps:
        return []
    free = np.vstack([alone(index, changes_of(each, cells)) for index, each in enumerate(channels)])
    sizes, sds, hiding = posterior.scores(np.array(steps), free)
    first, bounds = len(posterior.root), np.abs(sizes) + Z95 * sds
    # Each comes with the changes that hide it best, and is as large as the record leaves it.
    posterior.add((bounds / Z95)[:, None, None] * (steps - np.tensordot(hiding, free, 1)))
    if wanted_of_gains(adaptive) == 1:
        return []
    return [
        LateLag(*lag, first + row, _SIZE * bounds[row] / _TOLERATED) for row, lag in slowest.items()
    ]
