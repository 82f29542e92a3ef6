"""Robust design by a rule: the closed-loop time is lengthened until Ms ≤ 2 over the uncertainty.

Ms = max |1 / (1 + G C)| is the sensitivity peak (Åström and Hägglund, Advanced PID Control).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from identification.control.controller.faceplate import Faceplate, standard
from identification.control.margins import MOST_PEAK, Loop
from identification.control.reduction import reduced
from identification.control.results import (
    CheckedSettings,
    Controller,
    Margins,
    Parallel,
    ScheduledController,
)
from identification.control.rules import RULES, Pid, label
from identification.control.schedule import scheduled
from identification.model.findings import finding
from identification.model.model import GradedChannel
from identification.model.schema import Finding

_SPEED_UP = {"A": 20, "B": 10, "C": 3}
"""How many times faster than the plant a loop may be by default. The noise that blurs a gain
hides a dead time too."""
_SLOWER = 1.2
_MOST_SLOWINGS = 30


class Problem(NamedTuple):
    """One channel, and the controller that is to go around it."""

    channel: GradedChannel
    loop: Loop
    plate: Faceplate
    interval_s: float
    closed_loop_s: float | None
    """A time that the user asked for, which is kept."""

    def checked(self, pid: Pid, setpoint_weight: float | None = None) -> CheckedSettings:
        law = self.plate.law(pid, setpoint_weight)
        worst = self.loop.worst_peak(law)
        return CheckedSettings(
            **dict(self.loop.margins(law) or Margins()),
            standard=standard(pid),
            normalised=self.plate.normalised(pid),
            typed=self.plate.typed(pid),
            worst_sensitivity_peak=worst if math.isfinite(worst) else None,
        )


def design(
    problem: Problem, rule: str, kind: str, slower: float = 1.0
) -> tuple[Controller | None, list[Finding]]:
    """Return a rule's PI or PID controller if it is safe, and what there is to say against it.

    `slower` is a factor on the rule's usual τc + θ.
    """
    channel, loop, plate, interval_s, asked_s = problem
    plant = reduced(channel, 1 + (kind == "PID"), interval_s)
    # τc = θ, and λ = τ₁ or 3θ. Where θ is next to nothing, that would drive the valve by noise.
    lag_s = plant.second_lag_s if plant.lag_s is None else plant.lag_s
    usual_s = max(3 * plant.dead_time_s, lag_s, 6 * interval_s)
    if rule == "simc":
        usual_s = max(plant.dead_time_s, lag_s / _SPEED_UP[channel.grade], 2 * interval_s)
    if curve := channel.gain_curve:
        # Where the gain is highest, the loop is then as fast as the rule intends.
        slower *= max(float((curve.gain / channel.gain / curve.slower).max()), 1.0)
    usual_s += (slower - 1) * (usual_s + plant.dead_time_s)
    for slowings in range(1 if asked_s else _MOST_SLOWINGS):
        closed_loop_s = asked_s or usual_s * _SLOWER**slowings
        pid = RULES[rule](plant, closed_loop_s, kind == "PID")
        if (worst := loop.worst_peak(plate.law(pid))) <= MOST_PEAK:
            break

    def said(code: str, text: str) -> list[Finding]:
        return [finding(code, "A", f"{label(rule, kind)} {text}", rule=rule, type=kind)]

    if worst == math.inf:
        text = "is left out: a plant within the model's uncertainty is unstable with it."
        return None, said("controller-left-out", text)
    if worst > MOST_PEAK and not asked_s:
        text = f"is left out: its sensitivity peak stays above {MOST_PEAK:g}."
        return None, said("controller-left-out", text)
    controller = Controller(
        **dict(problem.checked(pid)),
        rule=rule,
        type=kind,
        closed_loop_s=closed_loop_s,
        slowed=slowings > 0,
        parallel=Parallel(kp=pid.kc, ki_per_s=pid.kc / pid.ti_s, kd_s=pid.kc * pid.td_s + 0.0),
        derivative_filter_s=plate.law(pid).filter_s,
        reduced_model=plant,
    )
    text = f"may oscillate: its sensitivity peak can reach {worst:.2f}. Choose a longer time."
    return controller, said("may-oscillate", text) if worst > MOST_PEAK else []


def gain_schedule(
    problem: Problem, rule: str, kind: str, slower: float
) -> Iterator[ScheduledController]:
    """Yield a rule's settings for the plant as it is at each of a few levels of its input."""
    for at, channel, loop in scheduled(problem.channel, problem.interval_s):
        if controller := design(problem._replace(channel=channel, loop=loop), rule, kind, slower)[
            0
        ]:
            yield ScheduledController(**dict(controller), at=at, gain=channel.gain)
