"""Rows of channels as a steady-state gain matrix, with the joint uncertainty of its gains."""

from collections.abc import Sequence

import numpy as np

from bumptest_common.arrays import Array
from identification.model.model import GradedChannel, PlantModel
from identification.numerics.uncertainty import Z95

Rows = Sequence[Sequence[GradedChannel]]
"""A row for each output, and in it a channel for each input."""


def ramps(rows: Rows) -> np.ndarray:
    """Tell which outputs integrate."""
    return np.array([any(c.integrating and not c.absent for c in row) for row in rows])


def lasting(rows: Rows) -> np.ndarray:
    """Tell which channels count in the end. Beside a ramp, one that settles does not."""
    return np.array([[c.integrating for c in row] for row in rows]) | ~ramps(rows)[:, None]


def steady_gains(rows: Rows) -> Array:
    """Return the gains, and in a level's row the slopes."""
    return np.array([[channel.gain for channel in row] for row in rows]) * lasting(rows)


def settling_s(rows: Rows) -> float:
    """Return the time in which the channels settle, or their slopes do.

    One of grade D can be wild, so it counts only if there is no other.
    """
    channels = [channel for row in rows for channel in row]
    usable = [c for c in channels if c.grade != "D"] or [c for c in channels if not c.absent]
    return max(c.settling_time_s or c.horizon_s for c in usable or channels)


def relative_gains(gains: Array) -> Array:
    """Return Bristol's K ∘ (K⁺)ᵀ, of one matrix or of a stack."""
    if gains.shape[-2] <= gains.shape[-1]:
        # This changes nothing but the rounding.
        gains = gains / (np.linalg.norm(gains, axis=-1, keepdims=True) + 1e-300)
    return gains * np.linalg.pinv(gains).swapaxes(-1, -2)


def gain_covariance(model: PlantModel, channels: Sequence[GradedChannel]) -> Array:
    """Return the covariance of some channels' gains. Outside `directions`, they are independent."""
    widths = np.array([c.gain_interval.high - c.gain_interval.low for c in channels])
    covariance = np.diag((widths / (2 * Z95)) ** 2)
    if model.directions:
        joint = np.array(model.directions.gain_covariance)
        pairs = [(u, y) for y in model.output_names for u in model.mvs]
        places = {pair: place for place, pair in enumerate(pairs) if joint[place, place]}
        among = np.array([places.get((c.input, c.output), -1) for c in channels])
        covered = among >= 0
        covariance[np.ix_(covered, covered)] = joint[np.ix_(among[covered], among[covered])]
    return covariance
