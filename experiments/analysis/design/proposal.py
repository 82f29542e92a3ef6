"""PRBS test design: choosing a test's interval, holds, amplitudes and length.

A hold is half the slowest time constant, and a period 1.25 settling times for each input. Variance
falls as 1 / length, so n periods with the accuracy a become n (a / wanted)². An ill-conditioned
plant gets one more signal along its low-gain direction (Koung and MacGregor, 1993).
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration, round_interval
from bumptest_common.errors import InputError
from daq.plant import Plant
from excitation import Prbs
from excitation.directions import Along, generate_along
from experiments.analysis.design.prior import LAGS_TO_SETTLE, Prior
from experiments.analysis.design.request import Request

ILL_CONDITIONED = 10.0
BAND_USED = 0.8
"""The share of each band that the predicted swing may fill. The rest is for noise and error."""
_SAMPLES_PER_LAG = 8
_MOST_SAMPLES_TO_SETTLE = 300
_SETTLINGS_PER_PERIOD = 1.25
"""For each input: their sequences are one, shifted, and must be a settling time apart."""
_HOLDS_APART = 16
_FEWEST_PERIODS = 2
_BUDGET_SETTLINGS = 50
_MOST_TICKS = 100_000
_NEGLIGIBLE = 0.1
"""A gain whose effect is below this share of its output's largest is judged against that share."""


@dataclass(frozen=True)
class Test:
    """Uncorrelated sequences, and perhaps one more along the low-gain direction."""

    request: Request
    interval_s: float
    hold: int
    length: int
    periods: int
    amplitudes: Array
    low_gain: Array | None = None
    """Each input's move along that direction."""
    low_gain_hold: int = 1

    @property
    def ticks(self) -> int:
        return self.hold * self.length * self.periods

    @property
    def middles(self) -> list[float]:
        return [_tidy(band.low / 2 + band.high / 2) for band in self.request.inputs.values()]

    @property
    def excite(self) -> dict[str, Prbs]:
        each = zip(self.request.inputs, self.middles, self.amplitudes.tolist(), strict=True)
        timing = {"length": self.length, "periods": self.periods, "hold": self._s(self.hold)}
        return {
            name: Prbs(signal="prbs", low=_tidy(middle - size), high=_tidy(middle + size), **timing)
            for name, middle, size in each
        }

    @property
    def along(self) -> dict[str, Along]:
        if self.low_gain is None:
            return {}
        holds, size = self.ticks // self.low_gain_hold, float(np.abs(self.low_gain).max())
        # Another length than the inputs' own sequences have, so that the two are unrelated.
        length = min(15, 2 ** int(math.log2(holds + 1)) - 1)
        move = Prbs(
            signal="prbs",
            length=length,
            periods=holds // length,
            hold=self._s(self.low_gain_hold),
            low=-size,
            high=size,
        )
        weights = (self.low_gain / size).round(5).tolist()
        direction = dict(zip(self.request.inputs, weights, strict=True))
        return {"low_gain": Along(direction=direction, move=move)}

    def _s(self, ticks: int) -> float:
        return _tidy(ticks * self.interval_s)

    @cached_property
    def moves(self) -> Array:
        """From the middles, with a row for each input."""
        values = generate_along(self.excite, {}, self.along, self.interval_s).values
        return np.array(list(values.values())) - np.array(self.middles)[:, None]


@dataclass(frozen=True)
class Proposal:
    test: Test
    swings: dict[str, float] | None
    """Each output's largest predicted change, without noise."""
    accuracy: dict[str, float] | None
    notes: list[str]


def propose(request: Request, prior: Prior, plant: Plant) -> Proposal:
    notes: list[str] = []
    test = _sized(_timed(request, prior, plant, notes), prior, plant, notes)
    budget_s = request.budget or _BUDGET_SETTLINGS * len(request.inputs) * prior.settling_s
    period_ticks = test.hold * test.length
    most = int(
        min(budget_s / test.interval_s, max(_MOST_TICKS, period_ticks)) / period_ticks + 1e-9
    )
    if most < 1:
        raise InputError(
            f"the budget of {format_duration(budget_s)} is too short to show the gains; "
            f"allow at least {format_duration(period_ticks * test.interval_s)}"
        )
    test, accuracy = replace(test, periods=min(test.periods, most)), None
    while prior.noises is not None:
        accuracy = _accuracy(test, prior)
        excess = max(accuracy.values()) / request.accuracy
        if excess <= 1:
            break
        # Variance falls with the test's length.
        needed = math.ceil(test.periods * min(excess, 1e6) ** 2)
        if test.periods == most:
            notes.append(
                f"{100 * request.accuracy:g} % would take about "
                f"{format_duration(needed * period_ticks * test.interval_s)}; "
                "allow larger moves, wider bands or a longer --budget"
            )
            break
        test = replace(test, periods=min(needed, most))
    swings = None
    if prior.sized:
        test = _within_bands(test, prior)
        swings = dict(zip(request.outputs, _swings(test.moves, test, prior).tolist(), strict=True))
        accuracy = accuracy and _accuracy(test, prior)
    elif any(request.outputs.values()) and not request.adaptive:
        notes.append("the bands cannot be kept without a gain; add --gain, or use --adaptive")
    return Proposal(test, swings, accuracy, notes)


def _reach(request: Request) -> Array:
    return np.array([(band.high - band.low) / 2 for band in request.inputs.values()])


def _low_gain_direction(request: Request, prior: Prior) -> Array | None:
    """Return it at full reach, if the plant is ill-conditioned in units of the signals' ranges."""
    if not prior.measured or not 2 <= len(request.inputs) <= len(request.outputs):
        return None
    scaled = prior.gain * _reach(request)
    _, values, right = np.linalg.svd(scaled / (np.abs(scaled).max(axis=1, keepdims=True) + 1e-300))
    if not values[0] > ILL_CONDITIONED * values[-1]:
        return None
    return _reach(request) * right[-1] / right[-1, np.abs(right[-1]).argmax()]


def _timed(request: Request, prior: Prior, plant: Plant, notes: list[str]) -> Test:
    reach, low_gain = _reach(request), _low_gain_direction(request, prior)
    slow_s = prior.settling_s / LAGS_TO_SETTLE
    directions = [*np.diag(reach), *([] if low_gain is None else [low_gain])]
    fast_s = min(prior.lag_along(direction) for direction in directions)
    wanted_s = max(fast_s / _SAMPLES_PER_LAG, prior.settling_s / _MOST_SAMPLES_TO_SETTLE)
    interval_s = request.interval or round_interval(wanted_s)
    if interval_s > fast_s / 2:
        notes.append(f"a lag of {format_duration(fast_s)} will hardly show at this sample time")
    if prior.settling_s * len(reach) / interval_s > _MOST_TICKS:
        raise InputError(f"the interval is too short for so slow a plant; try {wanted_s:.2g}s")
    hold = max(round(slow_s / 2 / interval_s), 1)
    holds = _SETTLINGS_PER_PERIOD * len(reach) * prior.settling_s / (hold * interval_s)
    length = 2 ** math.ceil(math.log2(max(holds, _HOLDS_APART * len(reach)) + 1)) - 1
    test = Test(request, interval_s, hold, length, _FEWEST_PERIODS, reach)
    if low_gain is None:
        return test
    notes.append("the plant is ill-conditioned, so one more signal moves along its low gain")
    # Its response is quick, but only long holds show that no slow part hides behind it.
    return replace(test, low_gain=low_gain, low_gain_hold=hold + (hold + 2) // 3)


def _sized(test: Test, prior: Prior, plant: Plant, notes: list[str]) -> Test:
    """Make the moves as large as the ranges, the rate limits and the bands allow."""
    names, reach = list(test.request.inputs), test.amplitudes
    rates = np.array([plant.inputs[name].max_rate_per_s or np.inf for name in names])
    allowed = np.minimum(reach, rates * test.interval_s / 2)
    notes += [
        f"the rate limit of {name} allows moves of ±{size:.3g} only; "
        "a longer --interval allows more"
        for name, size, full in zip(names, allowed, reach, strict=True)
        if size < full
    ]
    if test.low_gain is None:
        test = replace(test, amplitudes=allowed)
        return _within_bands(test, prior) if prior.sized else _rounded(test, 1.0)
    # Each kind of move may have half of the bands, and the low gain has what is left of the ranges.
    plain = _within_bands(replace(test, amplitudes=allowed / 4, low_gain=None), prior, 0.5)
    share = float(np.min((allowed - plain.amplitudes) / (np.abs(test.low_gain) + 1e-300)))
    both = replace(test, amplitudes=plain.amplitudes, low_gain=0.999 * share * test.low_gain)
    assert both.low_gain is not None
    used = (
        _band_use(both.moves - plain.moves, both, prior, prior.settled_error(both.low_gain)) / 0.5
    )
    return _within_bands(replace(both, low_gain=both.low_gain / max(used, 1.0)), prior)


def _swings(moves: Array, test: Test, prior: Prior) -> Array:
    """Without a model the gains' signs are unknown, so the inputs' effects are taken to add up."""
    if prior.measured:
        return np.abs(prior.response(moves, test.interval_s)).max(axis=1)
    alone = (moves * unit[:, None] for unit in np.eye(len(moves)))
    return np.sum([np.abs(prior.response(m, test.interval_s)) for m in alone], axis=0).max(axis=1)


def _band_use(moves: Array, test: Test, prior: Prior, settled_error: Array | float = 0.0) -> float:
    halves = [(b.high - b.low) / 2 if b else np.inf for b in test.request.outputs.values()]
    return float(np.max((_swings(moves, test, prior) + settled_error) / halves)) / BAND_USED


def _within_bands(test: Test, prior: Prior, share: float = 1.0) -> Test:
    return _rounded(test, 1 / max(_band_use(test.moves, test, prior) / share, 1.0))


def _rounded(test: Test, factor: float) -> Test:
    """Scale the moves, and round them down to three digits."""

    def down(size: float) -> float:
        step = 10.0 ** (math.floor(math.log10(size)) - 2)
        return _tidy(math.floor(size / step + 1e-9) * step)

    low_gain = test.low_gain
    if low_gain is not None:
        low_gain = low_gain / np.abs(low_gain).max() * down(factor * np.abs(low_gain).max())
    amplitudes = np.array([down(factor * size) for size in test.amplitudes])
    return replace(test, amplitudes=amplitudes, low_gain=low_gain)


def _accuracy(test: Test, prior: Prior) -> dict[str, float]:
    request = test.request
    gains, singular = prior.accuracies(test.moves, test.interval_s)
    effects = np.abs(prior.gain) * _reach(request) + 1e-300
    sizes = np.maximum(effects, _NEGLIGIBLE * effects.max(axis=1, keepdims=True)) / _reach(request)
    names = [f"gain of {u} → {y}" for y in request.outputs for u in request.inputs]
    accuracies: dict[str, Any] = dict(zip(names, (gains / sizes).ravel().tolist(), strict=True))
    if prior.measured and len(singular) > 1:
        smallest = np.linalg.svd(prior.gain, compute_uv=False)[-1]
        accuracies["smallest singular value"] = float(singular[-1] / (smallest + 1e-100))
    return accuracies


def _tidy(value: float) -> float:
    return float(f"{value:.12g}")
