"""Whether an input's valve sticks.

The valve stays put until its command is more than (S + J) / 2 away, and then slips to within
(S − J) / 2; backlash has J = 0. Many such valves are tried ahead of a linear plant, which is a
Hammerstein model. That plant is a sum of lags and the output's own past, by least squares, since
the run's fit is itself misled by such a valve. A square term lets each have a curved gain.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from experiments.engine.adaptive.cells import Cells, filled, superposed
from experiments.engine.adaptive.goal import Assessment
from experiments.specification.adaptive_plan import AdaptivePlan
from identification.model.channel import Channel
from identification.model.schema import Finding

_BANDS = np.geomspace(0.04, 1.2, 14)
"""As shares of the largest move."""
_LAGS = 7
_EVIDENCE, _LEFT = 12.0, 0.7
"""The log likelihood that a valve must gain, and the share of squared error that it may leave."""


class Stiction(NamedTuple):
    input: int
    band: float
    """How far the command travels before the valve follows."""
    share: float
    """Of the largest move. The gain may be wrong by as much."""


def stiction_in(cells: Cells, channels: Sequence[Channel], outputs: Array) -> Stiction | None:
    """Each input is judged by the output that it moves most, beside that one's own spread."""
    moves, past = cells.moves[: cells.elapsed].T, cells.past
    readings, times = cells.means(np.array([filled(row) for row in outputs])), np.arange(past)

    def lagged(signal: Array, channel: Channel) -> Array:
        since = times + 0.5 - channel.dead_time_s / cells.dt / cells.size
        rises = -np.expm1(-since.clip(0) / np.geomspace(0.5, past, _LAGS)[:, None])
        steps = np.vstack([rises, since > -1, since > 1])[:, None]
        return superposed(steps, np.diff(cells.means(signal[None], "constant"), prepend=0.0))

    for index, u in enumerate(moves):
        gains = [abs(each.gain) for each in channels[index :: len(moves)]]
        row = int(np.argmax(gains / (readings.std(axis=1) + 1e-300)))
        y, ours = readings[row] - readings[row].mean(), channels[row * len(moves) :][: len(moves)]
        others = [lagged(moves[i], ours[i]) for i in range(len(moves)) if i != index]
        known = [times**0, times / past, np.roll(y, 1), np.roll(y, 2), *others]
        known.append(lagged(u**2, ours[index])[:_LAGS:2])
        valves = [(0.0, 0.0), *product(np.abs(u).max() * _BANDS, (0.0, 0.5, 1.0))]
        errors = []
        for valve in valves:
            columns = np.vstack([*known, lagged(_positions(u, *valve), ours[index])])[:, 2:].T
            columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
            errors.append(np.sum((y[2:] - columns @ np.linalg.lstsq(columns, y[2:])[0]) ** 2))
        left = (errors[best := int(np.argmin(errors))] + 1e-12 * (y @ y)) / (errors[0] + 1e-300)
        freedom = len(columns) - 2 * columns.shape[1]
        if best and left < _LEFT and -freedom / 2 * math.log(left) > _EVIDENCE:
            return Stiction(index, band := float(valves[best][0]), band / np.abs(u).max())
    return None


def with_stiction(adaptive: AdaptivePlan, assessment: Assessment, stiction: Stiction) -> Assessment:
    """A valve that may spoil the gain by more than the goal allows keeps the run from it."""
    name = list(adaptive.settings.inputs)[stiction.input]
    text = f"{name} sticks: it follows only once its command has moved by about {stiction.band:.2g}"
    if stiction.share < assessment.worst.wanted:
        return assessment._replace(remark=text)
    remedy = f"Repair it, or test with moves of over {1 / assessment.worst.wanted:.0f} times that."
    lasting = Finding(code="stiction", input=name, message=f"{text}.", remedy=remedy)
    return assessment.blocked(f"{name}'s valve spoils the gain")._replace(lasting=lasting)


def _positions(moves: Array, band: float, slip: float) -> Array:
    """It starts in the middle of its band. `slip` is J / S."""
    starts, positions = np.flatnonzero(np.diff(moves, prepend=np.nan)), [0.0]
    for command in moves[starts].tolist():
        gap = command - positions[-1]
        slipped = command - np.sign(gap) * band * (1 - slip) / 2
        positions.append(slipped if abs(gap) > band * (1 + slip) / 2 else positions[-1])
    return np.repeat(positions[1:], np.diff(starts, append=len(moves)))
