"""How long an adaptive run still needs, and what would reach its goal if that is too long.

It extrapolates the information, 1 / variance, which grows as the time and as the square of the
moves (Ljung, System Identification, 1999).
"""

import math

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from experiments.engine.adaptive.decision import Advice
from experiments.specification.adaptive_plan import AdaptivePlan
from identification.model.schema import Finding

_CLEARLY = 1.25
FORECASTS = 3
"""One forecast is rough. The time left is the median of so many, and advice needs them all."""


def samples_left(variances: Array, size: int, elapsed: int) -> float:
    """Return when the last target falls to 1. `variances` are (cell of `size` samples, target).

    Past the horizon, information keeps growing as it did over the second half. Nor will it grow
    more slowly than it has over the `elapsed` samples, which began with small moves.
    """
    worst = variances.max(axis=1)
    most = elapsed * max(float(worst[0]) - 1, 0.0)
    if worst[-1] <= 1:
        return min(float(size * np.argmax(worst <= 1)), most)
    half, known = len(worst) // 2, 1 / np.maximum(variances, 1e-6)
    rates = (known[-1] - known[half]) / (len(worst) - 1 - half)
    return min(size * (len(worst) - 1 + float(((1 - known[-1]) / (rates + 1e-12)).max())), most)


def on_budget(adaptive: AdaptivePlan, ends: list[float], band: str | None) -> Advice | None:
    """`band` names the output whose band holds the moves back, if one does."""
    if len(ends) < FORECASTS or min(ends) <= _CLEARLY * adaptive.ticks:
        return None
    total = float(np.median(ends))
    # The information grows with the time, and with the square of the moves.
    times = math.ceil(10 * math.sqrt(total / adaptive.ticks)) / 10
    larger = f"moves {times:.2g} times as large"
    larger = f"a band for {band} {times:.2g} times as wide" if band else larger
    budget = format_duration(float(f"{total * adaptive.interval_s:.2g}"))
    return Advice(
        "budget",
        f"{adaptive.settings.goal.describe()} is unlikely within the budget of "
        f"{format_duration(adaptive.settings.budget)}. It would take about {budget}, or {larger}",
    )


def on_no_effect(adaptive: AdaptivePlan, elapsed: int) -> Advice | None:
    """A test needs several times as long as the plant takes to show an effect at all."""
    if elapsed < adaptive.ticks / 4:
        return None
    return Advice(
        "no-effect",
        "a quarter of the budget has shown no effect, so the goal is unlikely. Check that the "
        "inputs act on these outputs; then allow larger moves, or for a slow plant a longer budget",
    )


def on_unbounded_gain(adaptive: AdaptivePlan, elapsed: int) -> Advice | None:
    """No forecast can be made while a gain's confidence interval is wider than the gain."""
    if elapsed < adaptive.ticks / 3:
        return None
    return Advice(
        "unbounded",
        "a third of the budget has not bounded every gain, so the goal is unlikely. If an output "
        "has not begun to settle, allow about five times as long; if it has, larger moves",
    )


def on_finding(adaptive: AdaptivePlan, finding: Finding) -> Advice:
    remedy = "Test with smaller moves." if finding.code == "nonlinear" else finding.remedy
    cause = f"{finding.message} {remedy}".strip().rstrip(".")
    goal = adaptive.settings.goal.describe()
    return Advice(finding.code, f"a longer test will not reach {goal}: {cause}")
