"""The uncertainty of a model's step responses, as independent standard normal factors.

    s(t) = ŝ(t) + Σ aₖ dₖ(t),    aₖ ~ N(0, 1)

The dₖ are principal components, as in a Karhunen-Loève expansion (Jolliffe, Principal Component
Analysis, 2002): of an ensemble's responses, or of the response linearised in its coefficients.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bumptest_common.arrays import Array
from experiments.engine.adaptive.cells import Cells
from identification import Model
from identification.model.channel import Channel
from identification.model.ensemble import central, comparable_gain
from identification.numerics.uncertainty import axes_of

_FACTORS = 96
_EACH = 2, 10
"""The factors in all, and the fewest and the most for one channel."""
_UNSEEN_LAGS, _UNSEEN_SHARE = (0.01, 0.03, 0.1), 0.2
"""As shares of the record; and the standard deviation of each, as a share of the gain."""
_NUDGE = 1e-5


class Factors(NamedTuple):
    """What one standard deviation of each factor adds."""

    steps: Array
    """(factor, channel, cell)"""
    gains: Array
    """(factor, channel)"""
    kinds: Array
    """(factor, channel): to the chance that a channel is of the other kind, level or not."""


def factors_of(model: Model, cells: Cells) -> Factors:
    channels = model.channels
    if model.joint_covariance is not None:
        ends = np.cumsum([len(channel.vector) for channel in channels])[:-1]
        axes = np.split(axes_of(model.joint_covariance), ends, axis=1)
        each = [_along(channel, rows, cells) for channel, rows in zip(channels, axes, strict=True)]
        table = np.stack(each, axis=1)
    else:
        most = int(np.clip(_FACTORS // len(channels), *_EACH))
        each = [_leading(_of_channel(channel, cells), most) for channel in channels]
        table = block_diag(*each).reshape(-1, len(channels), cells.count + 2)
    if not channels[0].members:
        table = np.vstack([table, _unseen_lags(model, cells)])
    return Factors(table[..., 2:], table[..., 0], table[..., 1])


def _unseen_lags(model: Model, cells: Cells) -> Array:
    """A model of one structure knows of no lag that it lacks. Left at that it would ask for quick
    moves, which hide a slower lag for good. So each direction of its gain may have some more."""
    gains = np.reshape(
        [channel.gain * (not channel.integrating) for channel in model.channels],
        (len(model.outputs), -1),
    )
    columns = np.abs(cells.moves).max(axis=0) + 1e-300
    rows = np.linalg.norm(gains * columns, axis=1, keepdims=True) + 1e-300
    left, sizes, right = np.linalg.svd(gains * columns / rows, full_matrices=False)
    parts = np.einsum("yd,d,du->dyu", left * rows, sizes, right / columns).reshape(len(sizes), -1)
    times = cells.size * (np.arange(cells.count) + 0.5) - 0.5
    steps = [[1.0, 0.0, *-np.expm1(-times / (share * cells.elapsed))] for share in _UNSEEN_LAGS]
    return _UNSEEN_SHARE * np.vstack(list(parts[:, None, :, None] * np.array(steps)[:, None]))


def _of_channel(channel: Channel, cells: Cells) -> Array:
    """Return rows of a gain, a kind and a step response, whose products sum to the covariance."""
    if not channel.members:
        return _along(channel, channel.axes(), cells)
    rows = np.array(
        [
            [comparable_gain(member, channel.integrating), 0.0, *cells.step(member)]
            for member in channel.members
        ]
    )
    # A few members that run away would hide the spread of all the others.
    rows = np.clip(np.nan_to_num(rows), *central(rows))
    if channel.gain:
        rows[:, 0] = rows[:, 0].clip(-3 * abs(channel.gain), 3 * abs(channel.gain))
    rows[:, 1] = [member.integrating != channel.integrating for member in channel.members]
    return (rows - rows.mean(axis=0)) / np.sqrt(len(rows))


def _along(channel: Channel, axes: Array, cells: Cells) -> Array:
    def row(varied: Channel) -> Array:
        return np.append([varied.gain, 0.0], cells.step(varied))

    rows = [row(channel.varied(_NUDGE * a)) - row(channel.varied(-_NUDGE * a)) for a in axes]
    return np.nan_to_num(np.reshape(rows, (-1, cells.count + 2))) / (2 * _NUDGE)


def _leading(rows: Array, most: int) -> Array:
    """Keep the principal components of the step responses, with each time at the same weight."""
    sizes = np.linalg.norm(rows[:, 2:], axis=0)
    scaled = rows[:, 2:] / (sizes + 0.1 * np.median(sizes) + 1e-300)
    return np.asarray(np.linalg.svd(scaled, full_matrices=False)[0][:, :most].T @ rows)
