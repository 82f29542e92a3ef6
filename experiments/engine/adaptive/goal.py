"""How far a model is from an adaptive run's goal: the stopping rule.

A quantity's accuracy is the larger half-width of its 95 % confidence interval, over its value. The
goal is met when each accuracy is within the wanted one, and each channel has the wanted grade.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from experiments.engine.adaptive.cells import filled
from experiments.engine.adaptive.decision import FitSummary
from experiments.specification.adaptive_plan import AdaptivePlan
from identification.diagnostics.advice import GRADE_LIMITS
from identification.model.gain import Interval
from identification.model.model import GradedChannel, PlantModel
from identification.model.schema import Finding
from identification.model.simulation import response

DOUBTFUL_KIND = 0.025
"""Whatever the goal, a channel is not taken for a level while a lag is more probable than this."""
_STEP_BACK = 1 / 3
_SETTLINGS: dict[str | None, float] = {"A": 1.0, "B": 0.5}
"""A test of fewer settling times has the fault `test-too-short` at that grade."""
_CURED_BY_TIME = frozenset(
    ("test-too-short", "integrating", "few-samples", "drift-or-slow-lag", "late-answer")
)


class Quantity(NamedTuple):
    """One that the goal names: a gain, or else a singular value."""

    name: str
    value: float
    size: float
    """What its accuracy is a share of."""
    accuracy: float
    wanted: float
    slopes: Array
    """How it depends on each channel's gain."""

    @property
    def shortfall(self) -> float:
        return self.accuracy / self.wanted

    def __str__(self) -> str:
        if not self.accuracy <= GRADE_LIMITS["C"]:
            return f"{self.name} is not yet known"
        return f"{self.name}, {self.value:.4g}, is within {100 * self.accuracy:.1f} %"


class Assessment(NamedTuple):
    quantities: list[Quantity]
    obstacle: str | None
    """Why the goal is not met, or None if it is."""
    lasting: Finding | None = None
    """Once the gains are roughly known: a finding that caps the grade, however long the test."""
    shortest_s: float = 0.0
    """The length of test that the goal's grade asks for, from the settling times."""
    remark: str | None = None
    """What the user should know, though it is no obstacle."""

    @property
    def worst(self) -> Quantity:
        return max(self.quantities, key=lambda quantity: quantity.shortfall)

    def blocked(self, obstacle: str) -> "Assessment":
        return self._replace(obstacle=obstacle)

    def summary(self, samples: int) -> FitSummary:
        intervals = {each.name: (each.value, each.accuracy * each.size) for each in self.quantities}
        return FitSummary(samples, intervals, met=self.obstacle is None)


def wanted_of_gains(adaptive: AdaptivePlan) -> float:
    """Return the accuracy that the goal asks of every gain, or 1 if it asks none."""
    goal = adaptive.settings.goal
    return min(goal.gains or 1.0, GRADE_LIMITS[goal.grade] if goal.grade else 1.0)


def assess(adaptive: AdaptivePlan, model: PlantModel, margin: float = 1.0) -> Assessment:
    """Judge a model, asking for `margin` times the goal's accuracies."""
    quantities = [*_gains(adaptive, model), *_singular_values(adaptive, model)]
    if not quantities:
        return Assessment([], "the model has no steady state")
    grade = adaptive.settings.goal.grade
    present = [channel for channel in model.channels if "no-effect" not in channel.faults]
    settling_s = max((channel.settling_time_s or 0.0 for channel in present), default=0.0)
    assessment = Assessment(quantities, None, None, _SETTLINGS.get(grade, 0.0) * settling_s)
    worst = assessment.worst
    if worst.accuracy <= max(worst.wanted, GRADE_LIMITS["B"]):
        caps = [finding for channel in present for finding in _caps(model, channel, grade)]
        lasting = (finding for finding in caps if finding.code not in _CURED_BY_TIME)
        assessment = assessment._replace(lasting=next(lasting, None))
    if not worst.shortfall <= margin:
        return assessment.blocked(f"{worst} (wanted: {100 * worst.wanted:g} %)")
    for channel in present:
        if "unstable" in channel.faults:
            return assessment.blocked(f"{channel.name} is unstable")
        settles = 1 - channel.details.probabilities.get("integrating", 1.0)
        if channel.integrating and settles > DOUBTFUL_KIND:
            return assessment.blocked(f"{channel.name} may be a level, or only a slow lag")
        if grade and channel.grade > grade:
            codes = ", ".join(finding.code for finding in _caps(model, channel, grade))
            return assessment.blocked(f"{channel.name} has grade {channel.grade} ({codes})")
    return assessment


def _caps(model: PlantModel, channel: GradedChannel, grade: str | None) -> list[Finding]:
    """Return the findings that keep a channel from a grade."""
    return [
        finding
        for finding in model.findings
        if finding.grade_limit > (grade or "D")
        and finding.input in (None, channel.input)
        and finding.output in (None, channel.output)
    ]


def check_consistency(
    assessment: Assessment, samples: int, history: Sequence[FitSummary]
) -> Assessment:
    """Hold a model of one structure to what the fits since half the record have said.

    Its intervals take that structure for granted. Where it is too simple, they are narrow, and the
    values jump about as the moves change.
    """
    if assessment.obstacle is not None:
        return assessment
    older = [index for index, fit in enumerate(history) if fit.samples <= samples / 2]
    if not older:
        return assessment.blocked(f"{assessment.worst}, but later fits have yet to bear that out")
    for fit, quantity in product(history[older[-1] + 1 :], assessment.quantities):
        value, arm = fit.intervals.get(quantity.name, (0.0, math.inf))
        if abs(quantity.value - value) > arm + quantity.wanted * quantity.size / 2:
            return assessment.blocked(f"{quantity}, but a recent fit gave {value:.4g}")
    return assessment


def not_stepped_back(model: PlantModel, inputs: Array) -> np.ndarray:
    """Say which inputs have yet to take an output part of the way back.

    Under a single step, a change of load looks just like the plant, and no interval can know it.
    """
    one_sided = np.zeros(len(inputs), dtype=bool)
    for index, channel in enumerate(model.channels):
        if channel.stable and "no-effect" not in channel.faults:
            u = filled(inputs[index % len(inputs)])
            y = response(channel, u, model.record_dt, u[0], u[0])
            y = np.diff(y) if channel.integrating else y
            back = min((np.maximum.accumulate(side) - side).max() for side in (y, -y))
            one_sided[index % len(inputs)] |= back < _STEP_BACK * np.ptp(y)
    return one_sided


def strongest_beside(
    adaptive: AdaptivePlan, model: PlantModel, channel: GradedChannel
) -> tuple[GradedChannel, float]:
    """Return the channel that moves this one's output most, and the ratio of their reaches."""
    inputs = adaptive.settings.inputs
    rivals = model.select(output=channel.output)
    strongest = max(rivals, key=lambda rival: abs(rival.gain) * inputs[rival.input].reach)
    return strongest, inputs[strongest.input].reach / inputs[channel.input].reach


def _gains(adaptive: AdaptivePlan, model: PlantModel) -> Iterator[Quantity]:
    if (wanted := wanted_of_gains(adaptive)) == 1:
        return
    for channel, slopes in zip(model.channels, np.eye(len(model.channels)), strict=True):
        gain = channel.gain_interval
        size, accuracy = abs(gain.value), gain.relative
        if "no-effect" in channel.faults and gain.bounded:
            # A gain of zero has no relative error, so it is measured by its output's largest.
            strongest, ratio = strongest_beside(adaptive, model, channel)
            size = ratio * abs(strongest.gain)
            accuracy = max(gain.high, -gain.low) / size if size else math.inf
        yield Quantity(f"the gain of {channel.name}", gain.value, size, accuracy, wanted, slopes)


def _singular_values(adaptive: AdaptivePlan, model: PlantModel) -> Iterator[Quantity]:
    if (directions := model.directions) is None:
        return
    goal = adaptive.settings.goal
    for number, entry in enumerate(directions.singular_values, 1):
        last = number == len(directions.singular_values)
        wanted = min(goal.singular_values or 1.0, (last and goal.smallest_singular_value) or 1.0)
        if wanted < 1:
            accuracy = Interval(entry.value, entry.low, entry.high, entry.bounded).relative
            slopes = np.outer(
                np.divide(
                    entry.output_direction, [directions.scale[y] for y in model.output_names]
                ),
                np.multiply(entry.input_direction, [directions.scale[u] for u in model.mvs]),
            )
            name = "the smallest singular value" if last else f"singular value {number}"
            yield Quantity(name, entry.value, entry.value, accuracy, wanted, slopes.ravel())
