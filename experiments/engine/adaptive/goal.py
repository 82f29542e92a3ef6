"""How far a model is from an adaptive run's goal."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.schema import Document
from experiments.engine.adaptive.cells import filled
from experiments.engine.adaptive.decision import Look
from experiments.specification.adaptive_plan import AdaptivePlan
from identification import Model
from identification.diagnostics.advice import GRADE_LIMITS
from identification.model.gain import Interval
from identification.model.simulation import response

DOUBTFUL_KIND = 0.025
"""Whatever the goal, a channel is not taken for a level while a lag is more probable than this."""
_STEP_BACK = 1 / 3
_SETTLINGS: dict[str | None, float] = {"A": 1.0, "B": 0.5}
"""A test of fewer settling times has the fault `test-too-short` at that grade."""
_CURED_BY_TIME = frozenset(
    ("test-too-short", "integrating", "few-samples", "drift-or-slow-lag", "late-answer")
)


class Figure(NamedTuple):
    """One quantity that the goal names: a gain, or else a singular value."""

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


class Standing(NamedTuple):
    figures: list[Figure]
    obstacle: str | None
    """Why the goal is not met, or None if it is."""
    lasting: Document | None = None
    """Once the gains are roughly known: a finding that caps the grade, however long the test."""
    shortest_s: float = 0.0
    """The length of test that the goal's grade asks for, from the settling times."""

    @property
    def worst(self) -> Figure:
        return max(self.figures, key=lambda figure: figure.shortfall)

    def look(self, samples: int) -> Look:
        return Look(
            samples, {own.name: (own.value, own.accuracy * own.size) for own in self.figures}
        )


def wanted_of_gains(adaptive: AdaptivePlan) -> float:
    """Return the accuracy that the goal asks of every gain, or 1 if it asks none."""
    goal = adaptive.settings.goal
    return min(goal.gains or 1.0, GRADE_LIMITS[goal.grade] if goal.grade else 1.0)


def standing(adaptive: AdaptivePlan, model: Document, margin: float = 1.0) -> Standing:
    """Judge a model, asking for `margin` times the goal's accuracies."""
    figures = [*_gains(adaptive, model), *_singular_values(adaptive, model)]
    if not figures:
        return Standing([], "the model has no steady state")
    grade = adaptive.settings.goal.grade
    present = [own for own in model["channels"] if "no-effect" not in own["faults"]]
    settling_s = max((own["settling_time_s"] or 0.0 for own in present), default=0.0)
    shortest_s = _SETTLINGS.get(grade, 0.0) * settling_s
    found = Standing(figures, None, None, shortest_s)
    if found.worst.accuracy <= max(found.worst.wanted, GRADE_LIMITS["B"]):
        caps = [own for channel in present for own in _caps(model, channel, grade)]
        lasting = (own for own in caps if own["code"] not in _CURED_BY_TIME)
        found = found._replace(lasting=next(lasting, None))
    if not found.worst.shortfall <= margin:
        return found._replace(obstacle=f"{found.worst} (wanted: {100 * found.worst.wanted:g} %)")
    for channel in present:
        where = f"{channel['input']} → {channel['output']}"
        if "unstable" in channel["faults"]:
            return found._replace(obstacle=f"{where} is unstable")
        if channel["integrating"] and _settles(channel) > DOUBTFUL_KIND:
            return found._replace(obstacle=f"{where} may be a level, or only a slow lag")
        if grade and channel["grade"] > grade:
            codes = ", ".join(own["code"] for own in _caps(model, channel, grade))
            return found._replace(obstacle=f"{where} has grade {channel['grade']} ({codes})")
    return found


def _caps(model: Document, channel: Document, grade: str | None) -> list[Document]:
    """Return the findings that keep a channel from a grade."""
    return [
        own
        for own in model.get("findings", ())
        if own["grade_limit"] > (grade or "D")
        and own["input"] in (None, channel["input"])
        and own["output"] in (None, channel["output"])
    ]


def _settles(channel: Document) -> float:
    return 1 - float(channel.get("probabilities", {}).get("integrating", 1.0))


def borne_out(found: Standing, samples: int, looks: Sequence[Look]) -> Standing:
    """Hold a model of one structure to what the fits since half the record have said.

    Its intervals take that structure for granted. Where it is too simple, they are narrow, and the
    values jump about as the moves change.
    """
    if found.obstacle is not None:
        return found
    older = [index for index, own in enumerate(looks) if own.samples <= samples / 2]
    if not older:
        return found._replace(obstacle=f"{found.worst}, but later fits have yet to bear that out")
    for look, figure in product(looks[older[-1] + 1 :], found.figures):
        value, arm = look.figures.get(figure.name, (0.0, math.inf))
        if abs(figure.value - value) > arm + figure.wanted * figure.size / 2:
            return found._replace(obstacle=f"{figure}, but a recent fit gave {value:.4g}")
    return found


def not_stepped_back(model: Model, inputs: Array) -> np.ndarray:
    """Say which inputs have yet to take an output part of the way back.

    Under a single step, a change of load looks just like the plant, and no interval can know it.
    """
    found = np.zeros(len(inputs), dtype=bool)
    for index, channel in enumerate(model.channels):
        if channel.stable and "no-effect" not in model.result.channels[index].faults:
            u = filled(inputs[index % len(inputs)])
            y = response(channel, u, model.result.record_dt, u[0], u[0])
            y = np.diff(y) if channel.integrating else y
            back = min((np.maximum.accumulate(own) - own).max() for own in (y, -y))
            found[index % len(inputs)] |= back < _STEP_BACK * np.ptp(y)
    return found


def strongest_beside(
    adaptive: AdaptivePlan, model: Document, channel: Document
) -> tuple[int, float]:
    """Return which channel moves this one's output most, and the ratio of their inputs' reaches."""
    inputs = adaptive.settings.inputs
    effects = [
        abs(own["gain"]["value"]) * inputs[own["input"]].reach
        if own["output"] == channel["output"]
        else -1.0
        for own in model["channels"]
    ]
    index = int(np.argmax(effects))
    return index, inputs[model["channels"][index]["input"]].reach / inputs[channel["input"]].reach


def _gains(adaptive: AdaptivePlan, model: Document) -> Iterator[Figure]:
    channels = model["channels"]
    if (wanted := wanted_of_gains(adaptive)) == 1:
        return
    for channel, slopes in zip(channels, np.eye(len(channels)), strict=True):
        gain = Interval(**channel["gain"])
        size, accuracy = abs(gain.value), gain.relative
        if "no-effect" in channel["faults"] and gain.bounded:
            # A gain of zero has no relative error, so it is measured by its output's largest.
            index, ratio = strongest_beside(adaptive, model, channel)
            size = ratio * abs(channels[index]["gain"]["value"])
            accuracy = max(gain.high, -gain.low) / size if size else math.inf
        name = f"the gain of {channel['input']} → {channel['output']}"
        yield Figure(name, gain.value, size, accuracy, wanted, slopes)


def _singular_values(adaptive: AdaptivePlan, model: Document) -> Iterator[Figure]:
    goal, directions = adaptive.settings.goal, model.get("directions", {})
    listed = directions.get("singular_values", [])
    for index, entry in enumerate(listed):
        last = index == len(listed) - 1
        wanted = min(goal.singular_values or 1.0, (last and goal.smallest_singular_value) or 1.0)
        if wanted < 1:
            own = Interval(*(entry[key] for key in Interval._fields))
            u, y = (
                [directions["scale"][s["name"]] for s in model[k]] for k in ("inputs", "outputs")
            )
            slopes = np.outer(
                np.divide(entry["output_direction"], y), np.multiply(entry["input_direction"], u)
            )
            name = "the smallest singular value" if last else f"singular value {index + 1}"
            yield Figure(name, own.value, own.value, own.relative, wanted, slopes.ravel())
