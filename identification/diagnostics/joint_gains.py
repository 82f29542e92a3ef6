"""The joint uncertainty of a gain matrix whose channels each come with their own alone.

The smallest singular value is a small difference of large gains. So it matters that their errors
go together, as they do when inputs move together or one disturbance moves every output. So
each gain is linearised in the errors, ΔK = (∂K/∂θ) H⁻¹ Ψ e, and `sandwich` gives their covariance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.diagnostics.sandwich import regularised_inverse, sandwich_covariance
from identification.model.channel import Channel
from identification.model.estimate import Estimate
from identification.numerics.filters import ONE, autoregression, divide, multiply
from identification.numerics.series import Series

_SAMPLES = 10_000
_STEP = 1e-5
_WHITENER_ORDER = 10


class Spread(NamedTuple):
    """For the gains in the user's units, row by row."""

    covariance: Array
    correction: Array | None = None
    """How far one step of a fit to the simulation errors would move them."""


def gain_influence(
    channels: Sequence[Channel], series: Series, whitener: Array, drift: bool = False
) -> tuple[Array, Array]:
    """Return how an error at each sample moves each gain of one output, and the blind covariance.

    That is for a least-squares fit of the errors filtered by `whitener`, in which each channel
    keeps its structure. The errors are in the output's own unit, with the segments end to end.
    """
    rows, slopes = [], []
    for index, channel in enumerate(channels):
        for axis in channel.axes():
            up, down = channel.varied(_STEP * axis), channel.varied(-_STEP * axis)
            rows.append(_response(up, series, index) - _response(down, series, index))
            slopes.append((up.gain - down.gain) * np.eye(len(channels))[index])
    spans = [slice(s.start, s.start + len(s.y)) for s in series.segments]
    for part in series.usable:
        for power in range(1 + drift):
            level = [s.ramp(0) ** power * (s.part is part[0].part) for s in series.segments]
            rows.append(np.concatenate(level))
            slopes.append(np.zeros(len(channels)))
    weights = np.ones(series.length) if series.weights is None else series.weights
    kept = weights[np.r_[tuple(spans)]] * (np.arange(len(rows[0])) >= len(whitener) - 1)
    white = np.array([multiply(whitener, row) for row in rows])
    inverse, blind = regularised_inverse((white * kept) @ white.T)
    gradient = np.array(slopes).T
    on_white = gradient @ inverse @ (white * kept)
    influence = np.array([multiply(whitener, row[::-1])[::-1] for row in on_white])
    return influence, gradient @ blind @ gradient.T


def _response(channel: Channel, series: Series, index: int) -> Array:
    nk, b, f = channel.sampled(series.dt)
    pieces = [divide(f, multiply(b, s.delayed(index, nk, 0))) for s in series.segments]
    return np.concatenate(pieces) * series.u_scales[index]


def joint_spread(estimates: Sequence[Estimate], errors: Array) -> Spread:
    """`errors` are the simulation errors in the user's units, on the series' rows."""
    count = len(estimates[0].channels)
    excerpts = [estimate.series.excerpt(_SAMPLES) for estimate in estimates]
    covered = np.isfinite([series.aligned() for series in excerpts])
    errors = np.nan_to_num(errors[:, covered.any(axis=0)])
    influence = np.zeros((len(estimates) * count, *errors.shape))
    covariance = np.zeros((len(influence), len(influence)))
    for row, (estimate, series) in enumerate(zip(estimates, excerpts, strict=True)):
        block, times = slice(row * count, (row + 1) * count), covered[row, covered.any(axis=0)]
        whitener = ONE
        if estimate.noise_parameters is not None:
            whitener = autoregression(errors[row, times], _WHITENER_ORDER)[0]
        # A level's balance is fitted too, and acts as a drift.
        drift = estimate.drift or any(channel.integrating for channel in estimate.channels)
        of_output, blind = gain_influence(estimate.channels, series, whitener, drift)
        influence[block, row][:, times] = of_output
        covariance[block, block] = blind * errors[row].var()
    share = excerpts[0].count / estimates[0].series.count
    covariance += sandwich_covariance(influence, errors) * share
    return Spread(covariance, np.tensordot(influence, errors, 2) if share == 1 else None)
