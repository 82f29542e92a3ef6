"""How far a model is from an adaptive run's goal."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bumptest_common.durations import format_duration
from bumptest_common.schema import Document
from bumptest_common.words import counted
from experiments.adaptive.opening import Course
from identification.judging.advice import GRADE_LIMITS
from identification.results.gain import Interval

_SETTLINGS = 3
"""A shorter test extrapolates the gains from the start of the response, and their intervals then
rest on the model's structure more than on the data. The smallest singular value, which
depends on the large gains only weakly, takes one."""


class Figure(NamedTuple):
    """One quantity that the goal names: a gain, or else a singular value."""

    name: str
    value: float
    allowed: float
    """The error that the goal allows it, in its own unit."""
    accuracy: float
    wanted: float
    channel: int | None = None
    direction: int | None = None

    def __str__(self) -> str:
        known = f"within {100 * self.accuracy:.2g} %" if self.accuracy < 0.995 else "not yet known"
        return f"{self.name}, {self.value:.4g}, is {known}"


class Standing(NamedTuple):
    figures: list[Figure]
    obstacle: str | None
    """Why the goal is not met, or None if it is."""

    @property
    def worst(self) -> Figure:
        return max(self.figures, key=lambda figure: figure.accuracy / figure.wanted)


def standing(course: Course, model: Document, earlier: dict[str, float]) -> Standing:
    """Judge a model, whose predecessor had the figures `earlier`.

    A run looks at its interval many times and stops at the first narrow one, which favours a
    lucky fit. So each figure must also agree with the last fit's.
    """
    goal = course.settings.goal
    figures = [*_gains(course, model), *_singular_values(course, model)]
    if not figures:
        return Standing([], "the model has no steady state")
    found = Standing(figures, None)
    if not found.worst.accuracy <= found.worst.wanted:
        return Standing(figures, f"{found.worst} (wanted: {100 * found.worst.wanted:g} %)")
    settlings = _SETTLINGS if goal.grade or goal.gains or goal.singular_values else 1
    for channel in model["channels"]:
        where, faults = f"{channel['input']} → {channel['output']}", channel["faults"]
        if goal.grade and channel["grade"] > goal.grade and "no-effect" not in faults:
            return Standing(figures, f"{where} has grade {channel['grade']} ({', '.join(faults)})")
        if "unstable" in faults:
            return Standing(figures, f"{where} is unstable")
        needed_s = settlings * (channel["settling_time_s"] or 0.0) * ("no-effect" not in faults)
        if model["samples"] * course.interval_s < needed_s:
            why = counted(settlings, "settling time")
            return Standing(figures, f"{where} needs {format_duration(needed_s)}, which is {why}")
    if model["samples"] * course.interval_s < course.settings.settling_time:
        # A slow part of even the quickest direction's response could still be unseen.
        return Standing(figures, f"{found.worst}, but the run has not yet lasted a settling time")
    for figure in figures:
        if not abs(figure.value - earlier.get(figure.name, np.nan)) <= figure.allowed:
            return Standing(figures, f"{figure}, but a second fit has yet to confirm it")
    return found


def _gains(course: Course, model: Document) -> Iterator[Figure]:
    goal, inputs = course.settings.goal, course.settings.inputs
    wanted = min(goal.gains or 1.0, GRADE_LIMITS[goal.grade] if goal.grade else 1.0)
    if wanted == 1:
        return
    for index, channel in enumerate(model["channels"]):
        gain = Interval(**channel["gain"])
        size, accuracy = abs(gain.value), gain.relative
        if gain.bounded and gain.low < 0 < gain.high:
            # A gain of zero has no relative error, so it is measured by its output's largest.
            effects = [
                abs(other["gain"]["value"]) * inputs[other["input"]].reach
                for other in model["channels"]
                if other["output"] == channel["output"]
            ]
            size = max(effects) / inputs[channel["input"]].reach
            if "no-effect" in channel["faults"]:
                accuracy = max(gain.high, -gain.low) / (size + 1e-300)
        name = f"the gain of {channel['input']} → {channel['output']}"
        yield Figure(name, gain.value, wanted * size, accuracy, wanted, channel=index)


def _singular_values(course: Course, model: Document) -> Iterator[Figure]:
    goal = course.settings.goal
    listed = model.get("directions", {}).get("singular_values", [])
    for index, entry in enumerate(listed):
        last = index == len(listed) - 1
        wanted = min(goal.singular_values or 1.0, (last and goal.smallest_singular_value) or 1.0)
        if wanted < 1:
            own = Interval(*(entry[key] for key in Interval._fields))
            name = "the smallest singular value" if last else f"singular value {index + 1}"
            yield Figure(name, own.value, wanted * own.value, own.relative, wanted, direction=index)
