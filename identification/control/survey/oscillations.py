"""Loops that share an oscillation, and which of them starts it.

Loops belong together if their errors are coherent in a band about the period. A limit cycle needs
a sticking valve or a ringing loop; failing those, the source is the loop whose past predicts the
others, and not the reverse (Granger's test). Thornhill and Horch review the methods in Control
Engineering Practice 15, 2007.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft

from bumptest_common.arrays import Array, averaged

_BAND = 1.5
_LEAST_SHARE = 0.15
_LEAST_COHERENCE = 0.35
_CHANCE = 0.02
"""That an unrelated loop, of all in the plant, joins a group."""
_LOCKED = 0.95
"""A steady sine has too few degrees of freedom for a test, and counts if it is this coherent."""
_MOST_COMPARED = 10
_PAST = 8


class Group(NamedTuple):
    period: float
    shares: dict[int, float]
    """For each loop, the largest first: the share of its error's variance that the cycle makes."""


def groups(errors: Array, periods: dict[int, float]) -> list[Group]:
    """`errors` has a row for each loop. `periods` are of those that cycle, in rows, by priority."""
    count, taken = errors.shape[1], np.zeros(len(errors), dtype=bool)
    seeded: dict[int, Group] = {}
    spectra = rfft(errors)
    total = np.sum(np.abs(spectra) ** 2, axis=1) + 1e-30
    for seed, period in periods.items():
        if taken[seed]:
            continue
        band = spectra[:, max(int(count / period / _BAND), 1) : int(count / period * _BAND) + 1]
        power = np.abs(band) ** 2 + 1e-30
        inside = power.sum(axis=1)
        coherence = np.abs(band @ band[seed].conj()) ** 2 / (inside * inside[seed])
        freedom = inside * inside[seed] / (power @ power[seed])
        by_chance = np.clip(1 - coherence, 0, 1) ** np.maximum(freedom - 1, 0) * len(errors)
        related = (by_chance < _CHANCE) & (coherence > _LEAST_COHERENCE) | (coherence > _LOCKED)
        shares = coherence * inside / total
        members = related & (shares > _LEAST_SHARE) & ~taken
        members[seed] = True
        # An irregular cycle shows at several periods, and its harmonics at others still.
        group = next((g for first, g in seeded.items() if related[first]), None)
        if group or members.sum() > 1:
            taken |= members
            group = group or seeded.setdefault(seed, Group(period, {}))
            order = np.flatnonzero(members)[np.argsort(-shares[members])]
            group.shares.update({int(loop): float(shares[loop]) for loop in order})
    return list(seeded.values())


def leader(errors: Array, loops: list[int], period: float) -> int | None:
    """Return the one loop that clearly predicts each of the others better than they predict it."""
    factor, loops = max(int(period / 40), 1), loops[:_MOST_COMPARED]
    rows = {
        loop: sliding_window_view(averaged(errors[loop].astype(float), factor), _PAST + 1)
        for loop in loops
    }

    def unexplained(loop: int, *others: int) -> float:
        past, later = np.hstack([rows[k][:, :-1] for k in (loop, *others)]), rows[loop][:, -1]
        misses = later - past @ np.linalg.lstsq(past.T @ past, past.T @ later)[0]
        return float(np.log(misses @ misses + 1e-300))

    alone = {loop: unexplained(loop) for loop in loops}

    def leads(first: int, second: int) -> bool:
        forward, back = (
            alone[b] - unexplained(b, a) for a, b in ((first, second), (second, first))
        )
        return forward > 2 * back + 0.01

    return next((a for a in loops if all(leads(a, b) for b in loops if b != a)), None)
