"""The probability that a valve sticks, from the likeliest sticking valve in a few excerpts.

Stiction shows in two ways: slips that recur, as in a limit cycle, and an error that stands while
integral action drags OP across the band. Each has a logistic score of the same signs, and their
odds add. `benchmarks/stiction.py` fits the weights. An excerpt has at most 1,000 points, and the
excerpts' log odds are averaged, so a longer trend gives no more certainty by its length alone.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import uniform_filter1d
from scipy.signal import detrend
from scipy.special import expit

from bumptest_common.arrays import Array, averaged
from identification.control.loop.conditions import Conditions
from identification.control.loop.controller import RunningLaw
from identification.control.loop.faults.oscillation import find_cycle
from identification.control.loop.faults.valve import Valve, explained, likeliest_valve
from identification.control.loop.trend import Mask, Trend, noise_of
from identification.control.loop.windows import pieces

LIKELY, POSSIBLE = 0.85, 0.5
"""The probabilities from which a repair, and a test of the valve, are advised."""

_FEWEST_ROWS, _MOST_POINTS, _EXCERPTS = 100, 1000, 2
_POINTS_A_SWING = 40
_UNSURE = 0.7
_SETTLED = 0.03
"""If the worst stretch gives no more, the next need not be examined."""
_WIDEST = 1 / 3
"""Of OP's span. Where PV ignores more than that, a load or a dead line is at work."""


class Signs(NamedTuple):
    """Each runs from 0 to 1, where it speaks most for stiction."""

    evidence: float
    """The valve's log likelihood over any linear plant's, on a compressed scale."""
    repeated: float
    """Vuong's statistic for the same, which a single event cannot raise above 1 in 5."""
    explained: float
    reversals: float
    dominant: float
    """The band is as wide as most of OP's movement."""
    above_noise: float
    wide: float
    dragged: float
    """Integral action, and not proportional, takes OP across the band."""
    standing: float
    """The error is there most of the time, and not only after upsets."""
    disturbed: float
    """Its slow part, or its cycle, is more than noise would give."""
    open_cycle: float
    """It is 0 where PV and OP cycle in step or in opposition, as under a load."""
    prompt: float
    """PV answers a slip without a long dead time, which could fit any timing."""

    def terms(self) -> Array:
        """As logarithms, so that the odds are a product, and no sign makes up for a missing one."""
        return np.r_[1.0, np.log(0.1 + 0.9 * np.array(self))]


WEIGHTS = np.array(
    [
        [5.3, 2.9, 0.6, 0.5, 1.0, 1.5, 0.0, 0.1, 0.0, 1.3, 2.1, 0.9, 0.7],
        [3.9, 1.6, 0.0, 5.7, 0.0, 1.1, 5.9, 0.0, 2.2, 1.2, 0.0, 0.0, 0.0],
    ]
)
"""For recurring slips, and for a standing error: the most log odds, and each sign's power."""


class Excerpt(NamedTuple):
    rows: tuple[int, int]
    factor: int
    """The rows that are averaged into each point."""
    pv: Array
    op: Array
    valve: Valve
    signs: Signs


class Stiction(NamedTuple):
    probability: float
    excerpts: list[Excerpt]
    """The most telling comes first."""

    @property
    def band(self) -> float:
        return self.excerpts[0].valve.band


def log_odds(signs: Signs) -> float:
    return float(np.logaddexp.reduce(WEIGHTS @ signs.terms()))


def stiction_of(
    trend: Trend,
    conditions: Conditions,
    rows: Mask,
    law: RunningLaw | None,
    period: float | None,
    span: float,
) -> Stiction | None:
    """Examine the stretches with the largest control error. `period` is an oscillation's."""
    if conditions.relay or rows.sum() < _FEWEST_ROWS:
        return None
    error = np.nan_to_num(trend.error)
    swing_rows = period / 2 if period else 2.5 * _memory(error[rows])
    pace = max(int(swing_rows / _POINTS_A_SWING), 1)
    blocks = [b for b in pieces(rows, _MOST_POINTS * pace) if b[1] - b[0] >= _FEWEST_ROWS]

    def unrest(block: tuple[int, int]) -> float:
        errors = _about_its_aim(error[slice(*block)], trend, law)
        return float(np.median(np.abs(errors)) * len(errors))

    # The worst tenth is left to upsets.
    worst = sorted(blocks, key=unrest, reverse=True)[len(blocks) // 10 :][:_EXCERPTS]
    excerpts: list[Excerpt] = []
    for block in worst:
        excerpt = _examined(trend, conditions, block, pace, law, span)
        if excerpt and excerpt.valve.band < _WIDEST * span:
            excerpts.append(excerpt)
            if expit(log_odds(excerpt.signs)) < _SETTLED:
                break
    if not excerpts:
        return None
    excerpts.sort(key=lambda excerpt: -log_odds(excerpt.signs))
    mean = np.mean([log_odds(excerpt.signs) for excerpt in excerpts])
    # Neither a historian's dead band nor a noisy read-back of OP can make a loop cycle. But each
    # can pass for a valve, the second where nothing shows what moves OP.
    telling, signs = slice(*excerpts[0].rows), excerpts[0].signs
    understood = law or signs.dragged or conditions.manual[telling].mean() > 0.5
    sure = period or (understood and conditions.compressed[telling].mean() < 0.5)
    return Stiction(float(np.clip(expit(mean), 0.01, 0.99 if sure else _UNSURE)), excerpts)


def _memory(error: Array) -> int:
    """Return the rows over which the error, less its white noise, loses its correlation."""
    power = np.abs(rfft(error - error.mean(), 2 * len(error))) ** 2
    correlation = irfft(power)[1 : len(error) // 2]
    return int(np.argmax(np.append(correlation, -1) < 0.2 * correlation[0])) + 1


def _about_its_aim(error: Array, trend: Trend, law: RunningLaw | None) -> Array:
    """Only integral action aims at an error of zero."""
    return error if trend.sp is not None and law and law.ti else error - np.median(error)


def _examined(
    trend: Trend,
    conditions: Conditions,
    rows: tuple[int, int],
    pace: int,
    law: RunningLaw | None,
    span: float,
) -> Excerpt | None:
    count, block = rows[1] - rows[0], slice(*rows)
    factor = max(min(pace, 2 * count // _MOST_POINTS), math.ceil(count / _MOST_POINTS))
    pv, op, error = (averaged(x[block], factor) for x in (trend.pv, trend.op, trend.error))
    if not (np.ptp(op) > 0 and np.ptp(pv) > 0):
        return None
    error = _about_its_aim(np.nan_to_num(error), trend, law)
    cycle, manual = find_cycle(error), float(conditions.manual[block].mean())
    period = cycle.period if cycle else None
    # It is OP's peaks that break a valve free, so the valve sees up to three values for each point.
    seen = min(factor, 3)
    by_point = trend.op[block][: len(pv) * factor].reshape(-1, factor)
    fine = by_point[:, np.arange(seen) * factor // seen].ravel()
    sp = None if trend.sp is None else np.nan_to_num(averaged(trend.sp[block], factor))
    valve = likeliest_valve(pv, fine, sp, int(np.sign(law.kc)) if law else 0, period, manual > 0.9)
    smoothed = uniform_filter1d(error, 5)
    slow = np.abs(uniform_filter1d(error, int(min(25, (period or math.inf) / 4)) or 1))
    proportional = error.std() * (abs(law.kc) if law else _most_gain(error, op))
    signs = Signs(
        evidence=math.asinh(valve.evidence / 5) / 4,
        repeated=valve.vuong / 5,
        explained=explained(pv, valve.sticking, period) / 0.8,
        reversals=math.log1p(len(valve.turns)) / 2,
        dominant=valve.band / op.std() / 2,
        above_noise=math.log1p(valve.band / (noise_of(op) + 1e-100)) / 4,
        wide=math.log1p(200 * valve.band / span) / 2,
        dragged=(1 - manual) * (math.log1p(valve.band / (proportional + 1e-100)) - 1.5) / 2,
        standing=3 * np.median(np.abs(smoothed)) / (smoothed.std() + 1e-100),
        disturbed=max(np.quantile(slow, 0.75) / (noise_of(pv) + 1e-100) - 0.2, manual),
        open_cycle=_quadrature(pv, op, period) if period else 1.0,
        prompt=1 - math.log1p(valve.delay) / 3.3,
    )
    return Excerpt(rows, factor, pv, op, valve, Signs(*np.clip(signs, 0.0, 1.0).tolist()))


def _most_gain(error: Array, op: Array) -> float:
    """Return the highest proportional gain that OP's moves allow."""
    rises, moves = error[2:] - error[:-2], op[2:] - op[:-2]
    chance = 2 * np.sqrt((rises @ rises) * (moves @ moves) / len(rises))
    return float((abs(rises @ moves) + chance) / (rises @ rises + 1e-100))


def _quadrature(pv: Array, op: Array, period: float) -> float:
    """Return |sin φ| for the phase between the two at a period: the width of their ellipse."""
    wave = np.exp(-2j * np.pi * np.arange(len(pv)) / period)
    first, second = (uniform_filter1d(detrend(x) * wave, int(2 * period)) for x in (pv, op))
    return float(abs(np.sin(np.angle(np.vdot(first, second)))))
