"""Stretches in which a noisy sensor gives one and the same value: frozen, clipped or dropped out.

They are too long to pass for outliers, and a fit would take them for the plant.
"""

import math
from itertools import permutations

import numpy as np

from bumptest_common.arrays import Array
from identification.data.record import Censored, Record, stretches

_SHORTEST = 8
_BESIDE = 24
"""The readings on each side of a stretch that show whether the sensor is noisy there."""


def without_stuck_readings(record: Record) -> Record:
    """Return the record with gaps for them. Those at a limit are also among its `censored`."""
    for name, y in record.outputs.items():
        if not (y[_SHORTEST - 1 :] == y[: 1 - _SHORTEST]).any():
            continue
        stuck = np.concatenate([_stuck(y[part.start : part.stop]) for part in record.parts])
        for side, limit in ((-1, np.nanmin(y)), (1, np.nanmax(y))):
            if (y[stuck] == limit).any() and _is_limit(y, there := y == limit):
                record, stuck = record.without(there, "limit", name), stuck & ~there
                record.censored += (Censored(name, np.flatnonzero(there), float(limit), side),)
        record = record.without(stuck, "frozen", name) if stuck.any() else record
    return record


def _is_limit(y: Array, there: np.ndarray) -> bool:
    """A signal passes into a limit and out of it at its own pace. One that drops out jumps there,
    and one that was frozen jumps back."""
    changes = np.abs(np.diff(y))
    free = changes[~(there[:-1] | there[1:])]
    exits, entries = (changes[a & ~b] for a, b in permutations((there[:-1], there[1:])))
    edges = np.append(exits, entries)
    if not np.isfinite(exits).any() or not np.isfinite(free).any():
        return False
    return bool(np.nanmax(edges) <= 1.5 * np.nanmax(free))


def _stuck(y: Array) -> np.ndarray:
    repeats = np.diff(y) == 0
    runs = [
        (start, stop + 1) for start, stop in stretches(repeats) if stop - start >= _SHORTEST - 1
    ]
    flat, stuck = np.zeros((2, len(y)), dtype=bool)
    for start, stop in runs:
        flat[start:stop] = True
    others = np.flatnonzero(~flat & np.isfinite(y))
    # A coarse or a slow sensor repeats itself everywhere, and nothing is wrong with that.
    if len(others) < _BESIDE or (chance := repeats[others[:-1]].mean()) > 0.4:
        return stuck
    # Twice the longest run that one record in a hundred has by chance.
    shortest = 2 * math.log(0.01 / len(y)) / math.log(chance) if chance else 0
    for start, stop in (run for run in runs if run[1] - run[0] > shortest):
        place = int(np.searchsorted(others, start))
        before, after = others[max(place - _BESIDE, 0) : place], others[place : place + _BESIDE]
        # Exact data lie still until the first move, so a flat start proves nothing.
        stuck[start:stop] = _is_noisy(y[before]) and (
            len(after) < _BESIDE or _is_noisy(y[after[::-1]])
        )
    for limit in (np.nanmin(y), np.nanmax(y)):
        if (y[stuck] == limit).any():
            stuck |= y == limit
    return stuck


def _is_noisy(readings: Array) -> bool:
    """Noise flips the curvature at three readings in four. A response seldom does."""
    changes = np.diff(readings)
    bends = np.sign(np.diff(changes))
    if len(bends) < _BESIDE // 2 or np.mean(changes == 0) > 0.2:
        return False
    # An exact response may bend often too, but its changes taper off before it lies still.
    if np.abs(changes[-3:]).max() < 0.1 * np.abs(changes).mean():
        return False
    return bool(np.mean(bends[1:] * bends[:-1] < 0) > 0.3)
