"""Near-collinear pairs, and the smallest change of the gains K that meets stated conditions.

    minimise ΔKᵀ Σ⁻¹ ΔK   subject to   c(K + ΔK) = 0

That is data reconciliation by successive linearisation, with its global χ² test (Narasimhan and
Jordache, Data Reconciliation and Gross Error Detection). Σ is the gains' joint covariance.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.special import chdtri

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.words import unknown
from identification.editing.edits import CollinearPair, Edits
from identification.model.matrix import gain_covariance, steady_gains
from identification.model.model import GradedChannel, PlantModel
from identification.numerics.uncertainty import Z95

NEARLY_COLLINEAR = 8.0
"""The size of a pair's relative gain from which it is listed."""
_TERM = re.compile(r"(?:([-+]?[\d.]+(?:e[-+]?\d+)?)\s*\*\s*)?(.+)")

Condition = tuple[list[GradedChannel], Callable[[Array], tuple[float, Array]]]
"""Some channels, and a function of their gains that is to be zero, which gives its gradient too."""


def named(model: PlantModel, name: str) -> GradedChannel:
    channels = {f"{c.input}:{c.output}": c for c in model.channels}
    if name not in channels:
        hint = "; write it as INPUT:OUTPUT" * (":" not in name)
        raise InputError(unknown("channel", name, channels) + hint)
    return channels[name]


def _pair(channels: list[GradedChannel], share: float) -> Condition:
    """The relative gain is λ where k₁₂ k₂₁ = (1 − 1/λ) k₁₁ k₂₂."""

    def excess(gains: Array) -> tuple[float, Array]:
        a, b, c, d = gains
        return share * a * d - b * c, np.array([share * d, -c, -b, share * a])

    return channels, excess


def collinear_pairs(model: PlantModel) -> list[CollinearPair]:
    """List them, the most nearly collinear first."""
    rows, pairs = model.matrix(model.mvs, model.output_names), []
    if len(model.mvs) < 2:
        return []
    gains = steady_gains(rows)
    for i, j in combinations(range(len(rows)), 2):
        for m, n in combinations(np.flatnonzero(gains[i] * gains[j]).tolist(), 2):
            four, excess = _pair([rows[i][m], rows[i][n], rows[j][m], rows[j][n]], 1.0)
            determinant, slopes = excess(np.array([channel.gain for channel in four]))
            inverse = float(determinant / (gains[i, m] * gains[j, n]))
            if abs(inverse) * NEARLY_COLLINEAR <= 1:
                spread = np.sqrt(abs(slopes @ gain_covariance(model, four) @ slopes))
                exact, (first, *_, last) = abs(inverse) < 1e-9, four
                pair = CollinearPair(
                    pair=f"{first.input},{last.input}:{first.output},{last.output}",
                    relative_gain=None if exact else 1 / inverse,
                    may_be_collinear=exact or bool(abs(determinant) <= Z95 * spread),
                )
                pairs.append(pair)
    return sorted(pairs, key=lambda pair: -abs(pair.relative_gain or np.inf))


def _conditions(model: PlantModel, edits: Edits) -> Iterator[Condition]:
    if 0 in edits.rga.values():
        raise InputError("a relative gain of 0 means an absent channel; state that instead")
    for text, wanted in (dict.fromkeys(edits.collinear, np.inf) | edits.rga).items():
        if not (names := re.fullmatch(r"([^,]+),([^,]+):([^,]+),([^,]+)", text)):
            raise InputError(f"cannot read the pair {text!r:.60}; write it as MV,MV:CV,CV")
        four = [named(model, f"{u}:{y}") for y in names.group(3, 4) for u in names.group(1, 2)]
        yield _pair(four, 1 - 1 / wanted)
    for text in edits.balance:
        yield _balance(model, text)


def _balance(model: PlantModel, text: str) -> Condition:
    left, _, right = text.rpartition("=")
    parts = re.split(r"\s+([-+])\s+", left.strip())
    try:
        terms = [_TERM.findall(part)[0] for part in parts[::2]]
        signs = ["+", *parts[1::2]]
        weights = np.array([float(f"{sign}1") for sign in signs])
        weights *= [float(weight or 1) for weight, _ in terms]
        total = float(np.asarray_chkfinite(float(right)))
    except (ValueError, IndexError):
        hint = "write it as F:D + 2*F:B = 1, with spaces about each sign"
        raise InputError(f"cannot read the balance {text!r:.60}; {hint}") from None
    return [named(model, name) for _, name in terms], lambda k: (weights @ k - total, weights)


def reconciled(model: PlantModel, edits: Edits) -> Iterator[tuple[GradedChannel, float]]:
    """Yield the gains that meet all the pairs and balances at once. Absent channels stay so."""
    if not (conditions := list(_conditions(model, edits))):
        return
    channels = list(dict.fromkeys(channel for among, _ in conditions for channel in among))
    start = gains = np.array([channel.gain for channel in channels])
    covariance = gain_covariance(model, channels) * np.outer(start != 0, start != 0)
    for _ in range(50):
        misses, slopes = _linearised(conditions, channels, gains)
        aim = slopes @ (gains - start) - misses
        pull = np.linalg.pinv(slopes @ covariance @ slopes.T) @ aim
        gains = start + covariance @ slopes.T @ pull
    met = np.abs(_linearised(conditions, channels, gains)[0]).max() < 1e-9
    if not (met and aim @ pull <= chdtri(len(conditions), 0.05) and _within(channels, gains)):
        raise InputError(
            "the confidence intervals do not allow that: the data contradict the pair or the "
            "balance. Check its signs and units, or state a gain outright"
        )
    yield from ((c, k) for c, k in zip(channels, gains.tolist(), strict=True) if k != c.gain)


def _linearised(
    conditions: Sequence[Condition], channels: list[GradedChannel], gains: Array
) -> tuple[Array, Array]:
    """Each condition is scaled by the size of its terms."""
    misses, slopes = np.zeros(len(conditions)), np.zeros((len(conditions), len(gains)))
    for row, (among, excess) in enumerate(conditions):
        places = [channels.index(channel) for channel in among]
        misses[row], gradient = excess(gains[places])
        np.add.at(slopes[row], places, gradient)
    sizes = np.abs(slopes) @ np.abs(gains) + 1e-100
    return misses / sizes, slopes / sizes[:, None]


def _within(channels: list[GradedChannel], gains: Array) -> bool:
    each = zip(channels, gains, strict=True)
    return all(c.gain_interval.low <= gain <= c.gain_interval.high for c, gain in each)
