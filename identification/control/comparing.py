"""The present settings against proposed ones: as typed, with their margins and responses."""

import math
from dataclasses import replace
from typing import NamedTuple

from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from identification.control.controller.faceplate import PERCENT
from identification.control.controller.options import USUAL_SPEED, TuneOptions
from identification.control.design import Problem
from identification.control.margins import MOST_PEAK
from identification.control.responses import Steps, responses
from identification.control.results import Comparison, Controller, Proposal, Reduced, Side
from identification.control.rules import RULES, Pid
from identification.model.findings import finding
from identification.model.schema import Finding

SLOWEST = 4.0
"""At the robust end of the speeds, τc + θ is this many times that at the fast end."""
_MOST_LEAP = 3.0
_RINGING = 2.5
_SLUGGISH = 2.5
"""A loop that takes this many times as long as its plant would alone."""
_STEPS_PER_RISE = 30
_USUAL_STEP = 0.05


class Running(NamedTuple):
    """What a loop's trend shows of it. Anything may be unknown."""

    pid: Pid | None = None
    setpoint_weight: float | None = None
    op_level: float | None = None
    limits: tuple[float, float] | None = None
    step: float | None = None
    stated_holds: bool = True
    """False if the settings that the user states are not those that ran."""
    gain_factors: tuple[float, ...] = ()
    """Other gains that the plant has shown, over the model's."""
    judged: bool = True
    """False where tight control on this model is not what the present settings are measured by."""


def compared(
    problem: Problem, fastest: Controller, options: TuneOptions, running: Running
) -> tuple[Comparison, list[Finding]]:
    """`fastest` is a rule's controller, which the proposal starts from."""
    channel, plate, weight = problem.channel, problem.plate, running.setpoint_weight
    current, source = running.pid, "found"
    if options.current and running.stated_holds:
        current, source = plate.read(options.current, channel.gain), "stated"
    by_rule, speed, closed_loop_s = _proposal(problem, fastest, options.speed, current)
    # What is predicted is what the printed digits will do.
    proposed = plate.read(options.proposed or plate.typed(by_rule).text, channel.gain)
    pids = {"edited" if options.proposed else fastest.rule: proposed}
    pids |= {source: current} if current else {}
    checked = [problem.checked(pid, weight) for pid in pids.values()]
    stable = [settings.sensitivity_peak is not None for settings in checked]
    rise_s = fastest.closed_loop_s + fastest.reduced_model.dead_time_s
    level = channel.input_level if running.op_level is None else running.op_level
    steps = _steps(problem, options, running, level, rise_s)
    dt = problem.interval_s * max(rise_s / _STEPS_PER_RISE // problem.interval_s, 1)
    laws = [plate.law(pid, weight) for pid in pids.values()]
    each = zip(pids, checked, stable, responses(channel, laws, stable, steps, dt), strict=True)
    new, *present = (
        Side(**dict(settings), source=name, stable=settles, setpoint=setpoint, load=load)
        for name, settings, settles, (setpoint, load) in each
    )
    if not options.proposed:
        new = Proposal(**dict(new), type=fastest.type, speed=speed, closed_loop_s=closed_loop_s)
    comparison = Comparison(
        current=present[0] if present else None,
        proposed=new,
        step=steps.step,
        load=steps.load,
        op_level=level,
        op_room=[end if math.isfinite(end) else None for end in steps.room],
        setpoint_weight=plate.law(by_rule._replace(td_s=0), weight).setpoint_weight,
    )
    verdicts = [*_on_the_new(new), *plate.outside_its_range(proposed)]
    if comparison.current and running.judged:
        verdicts += _on_the_present(comparison.current, new, fastest.reduced_model, not verdicts)
    return comparison, verdicts


def _proposal(
    problem: Problem, fastest: Controller, speed: float | None, current: Pid | None
) -> tuple[Pid, float | None, float]:
    """Return the rule's settings at a speed, that speed, and their closed-loop time.

    The robust end reaches down to the present settings. Unless a speed is chosen, the gain rises
    at most threefold, since a model knows nothing of the noise and wear that more would bring.
    """
    plant, quickest = fastest.reduced_model, Pid(**dict(fastest.standard))
    unchanged = quickest, None, fastest.closed_loop_s
    if problem.closed_loop_s:
        return unchanged
    leap = 1.0
    if current:
        leap = abs(quickest.kc / current.kc) * min(current.ti_s / quickest.ti_s, 1.0)
    slowest = max(SLOWEST, leap)
    if speed is None:
        speed = round(min(USUAL_SPEED, math.log(_MOST_LEAP * slowest / leap, slowest)), 2)
    rise_s = (fastest.closed_loop_s + plant.dead_time_s) * slowest ** (1 - speed)
    # A lag that is shorter than the sample time was not seen, and would give an absurd Ti.
    if plant.lag_s is not None:
        plant = replace(plant, lag_s=max(plant.lag_s, problem.interval_s, plant.dead_time_s / 3))
    for closed_loop_s in (rise_s * 1.1**slowings - plant.dead_time_s for slowings in range(8)):
        pid = RULES[fastest.rule](plant, closed_loop_s, fastest.type == "PID")
        if problem.loop.worst_peak(problem.plate.law(pid)) <= MOST_PEAK:
            return pid, speed, closed_loop_s
    return unchanged


def _steps(
    problem: Problem, options: TuneOptions, running: Running, level: float, rise_s: float
) -> Steps:
    """By default both steps take a twentieth of OP's span, towards where it has more room."""
    channel, plate = problem.channel, problem.plate
    span = plate.op_span or (PERCENT if "%" in plate.op_unit else None)
    low, high = options.span("op_limits") or running.limits or span or (-math.inf, math.inf)
    if not low <= level <= high:
        if options.op_limits:
            raise InputError(
                Message("OP is at {:.4g}, outside {op_limits} {}", level, options.op_limits)
            )
        level = (low + high) / 2
    reach = channel.gain * (4 * rise_s if channel.integrating else 1)
    move = _USUAL_STEP * (span[1] - span[0]) if span else 1 / abs(reach)
    move = abs(running.step / reach) if running.step else move
    step = abs(move * reach) if running.step or not span else float(f"{abs(move * reach):.1g}")
    upward = high - level >= level - low or min(high - level, level - low) > 4 * move
    if min(high - level, level - low) <= 4 * move:
        step *= math.copysign(1, reach) * (1 if upward else -1)
    move = min(move, _USUAL_STEP * (high - low))
    load = float(f"{move:.1g}") * (1 if level - low > 2 * move else -1)
    return Steps(options.step or float(f"{step:.2g}"), load, (low - level, high - level))


def _on_the_new(proposed: Side) -> list[Finding]:
    worst = proposed.worst_sensitivity_peak
    if worst is None:
        plant = "a plant within the model's uncertainty" if proposed.stable else "the model"
        text = f"the new settings make {plant} unstable."
        return [finding("unstable-settings", "A", text, "Do not enter them.")]
    if worst > MOST_PEAK * 1.02:
        text = f"the new settings may oscillate: their sensitivity peak can reach {worst:.2f}."
        return [finding("may-oscillate", "A", text, "Lower the gain.", sensitivity_peak=worst)]
    return []


def _on_the_present(current: Side, proposed: Side, plant: Reduced, safe: bool) -> list[Finding]:
    if (peak := current.sensitivity_peak or math.inf) > _RINGING:
        figure = (
            f"their sensitivity peak is {peak:.2g}" if current.stable else "the model is unstable"
        )
        text = f"the present settings make the loop ring: {figure}."
        return [finding("aggressive", "A", text, sensitivity_peak=current.sensitivity_peak)]
    # A level has no time of its own to compare with, but for its dead time.
    loop_gain, ti_s = abs(current.standard.kc * plant.gain), current.standard.ti_s
    takes_s, usual_s = 1 / loop_gain, 10 * plant.dead_time_s
    if plant.lag_s is not None:
        takes_s, usual_s = (ti_s or 0.0) / loop_gain, plant.lag_s + 2 * plant.dead_time_s
    if takes_s > _SLUGGISH * usual_s:
        takes = format_duration(takes_s)
        text = f"the present settings are sluggish: the loop takes {takes} to answer."
        if plant.lag_s is None:
            text = Message("{} For a surge level that is right: give {averaging}.", text)
        return [finding("sluggish", "A", text, closed_loop_s=takes_s)]
    if proposed.source == "edited" or not safe:
        return []
    pairs = (current.setpoint.iae, proposed.setpoint.iae), (current.load.iae, proposed.load.iae)
    robust = (current.worst_sensitivity_peak or math.inf) <= MOST_PEAK
    if robust and all((present or 0.0) <= 1.1 * (new or 0.0) for present, new in pairs):
        text = "the present settings are robust, and control about as tightly as the new or better."
        return [finding("well-tuned", "A", text, "There is no need to change them.")]
    return []
