"""Whole plants that are as likely as the model, drawn through a Gaussian copula of the gains.

Each channel's ensemble is sorted by gain, and says nothing of the other channels. But the low gain
of an ill-conditioned plant is a small difference of gains whose errors go together. So correlated
normal scores pick each channel's quantile (Nelsen, An Introduction to Copulas).
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from bumptest_common.arrays import Array
from identification.model import ensemble
from identification.model.channel import Channel
from identification.model.matrix import gain_covariance
from identification.model.model import GradedChannel, PlantModel
from identification.numerics.uncertainty import Z95, square_root

Plant = dict[tuple[str, str], Channel]
"""By input and output."""


def likely_plants(model: PlantModel, count: int, random: np.random.Generator) -> list[Plant]:
    moved = [c for c in model.channels if model.directions and c.input in model.mvs]
    joint = gain_covariance(model, moved or model.channels[:1])
    spreads = np.sqrt(joint.diagonal()) + 1e-150
    scores = random.standard_normal((count, len(joint))) @ square_root(joint).T / spreads
    together = dict(zip(moved, zip(scores.T, spreads, strict=True), strict=False))
    drawn = [
        _drawn(channel, *together.get(channel, (random.standard_normal(count), 0.0)), random)
        for channel in model.channels
    ]
    return [{(c.input, c.output): c for c in plant} for plant in zip(*drawn, strict=True)]


def _drawn(
    channel: GradedChannel, scores: Array, spread: float, random: np.random.Generator
) -> list[Channel]:
    """Return a model at each normal score, with gains as wide as the interval and as `spread`."""
    stated = channel.gain_interval
    width = max(stated.high - stated.low, 0.0 if channel.absent else 2 * Z95 * spread)
    if len(members := channel.members) < 2:
        arms = np.where(scores > 0, stated.high - stated.value, stated.value - stated.low)
        arms = np.maximum(arms / Z95, spread)
        gains = stated.value + scores * arms
        return [_at_gain(_varied(channel, random), channel, gain) for gain in gains]
    ranks = ndtri((np.arange(len(members)) + 0.5) / len(members))
    quantiles = np.sort([ensemble.comparable_gain(m, channel.integrating) for m in members])
    quantiles = quantiles.clip(-1e100, 1e100)
    # Past the outermost members, the tails go on as a normal's would.
    middle, inside = np.median(quantiles), scores.clip(ranks[0], ranks[-1])
    changes = np.interp(inside, ranks, quantiles) - middle
    changes *= np.maximum(np.abs(scores) / ranks[-1], 1.0)
    held = ensemble.gain_interval(channel.gain, members, channel.integrating)
    gains = middle + changes * max(width / (held.high - held.low or np.inf), 1.0)
    nearest = np.abs(inside[:, None] - ranks).argmin(axis=1)
    return [_at_gain(members[i], channel, gain) for i, gain in zip(nearest, gains, strict=True)]


def _varied(channel: Channel, random: np.random.Generator) -> Channel:
    axes = channel.axes()
    tries = (channel.varied(random.standard_normal(len(axes)) @ axes) for _ in range(20))
    each = next((each for each in tries if each.stable), channel)
    return replace(each, dead_time_s=max(each.dead_time_s, 0.0))


def _at_gain(member: Channel, channel: Channel, gain: float) -> Channel:
    """A member that is absent, or integrates where the channel does not, stays as it is."""
    if not member.gain or member.integrating != channel.integrating or abs(gain) > 1e40:
        return member
    return member.scaled(gain / member.gain)
