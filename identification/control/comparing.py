"""The present settings against proposed ones: as typed, with their margins and responses."""

import math
from typing import NamedTuple

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.schema import Document
from identification.control.controller.faceplate import PERCENT, Faceplate, standard
from identification.control.controller.options import USUAL_SPEED, TuneOptions
from identification.control.margins import MOST_PEAK, Loop, Margins
from identification.control.reduction import Reduced
from identification.control.responses import Trial, responses
from identification.control.rules import RULES, Pid
from identification.model.channel import Channel
from identification.model.findings import finding
from identification.model.schema import Finding

_SLOWEST = 4.0
"""At the robust end of the speeds, τc + θ is this many times that at the fast end."""
_MOST_LEAP = 3.0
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


class Bench(NamedTuple):
    """One channel, and the controller that is to go around it."""

    channel: Channel
    loop: Loop
    plate: Faceplate
    interval_s: float
    op_level: float


def compared(
    bench: Bench, fastest: Document, asked: bool, options: TuneOptions, running: Running
) -> tuple[Document, list[Finding]]:
    """`fastest` is a rule's controller. Its closed-loop time stands if the user `asked` for it."""
    channel, loop, plate = bench[:3]
    current, source = running.pid, "found"
    if options.current and running.stated_holds:
        current, source = plate.read(options.current, channel.gain), "stated"
    rule, chosen = _proposal(bench, fastest, asked, options.speed, current)
    # What is predicted is what the printed digits will do.
    pids = {"proposed": plate.read(options.proposed or plate.typed(rule)["text"], channel.gain)}
    pids |= {"current": current} if current else {}
    rise_s = fastest["closed_loop_s"] + fastest["reduced_model"]["dead_time_s"]
    laws = [plate.law(pid, running.setpoint_weight) for pid in pids.values()]
    margins = [loop.margins(law) for law in laws]
    trial = _trial(bench, options, running, rise_s)
    dt = bench.interval_s * max(rise_s / _STEPS_PER_RISE // bench.interval_s, 1)
    simulated = responses(channel, laws, [own is not None for own in margins], trial, dt)
    document: Document = {"current": None}
    for (key, pid), law, own, curves in zip(pids.items(), laws, margins, simulated, strict=True):
        worst = loop.worst_peak(law)
        document[key] = {
            "standard": standard(pid),
            **plate.normalised(pid),
            "typed": plate.typed(pid),
            "stable": own is not None,
            **(own._asdict() if own else dict.fromkeys(Margins._fields)),
            "worst_sensitivity_peak": worst if math.isfinite(worst) else None,
            **curves,
        }
    if document["current"]:
        document["current"]["source"] = source
    document["proposed"] |= {"source": "edited"} if options.proposed else chosen
    document |= {
        "step": trial.step,
        "load": trial.load,
        "op_level": _level(bench, running),
        "op_room": [end if math.isfinite(end) else None for end in trial.room],
        "setpoint_weight": plate.law(
            rule._replace(td_s=0), running.setpoint_weight
        ).setpoint_weight,
    }
    return document, _on_the_change(document["current"], document["proposed"])


def _proposal(
    bench: Bench, fastest: Document, asked: bool, speed: float | None, current: Pid | None
) -> tuple[Pid, Document]:
    """Return the rule's settings at a speed, and how they were chosen.

    The robust end reaches down to the present settings. Unless a speed is chosen, the gain rises
    at most threefold, since a model knows nothing of the noise and wear that more would bring.
    """
    plant, quickest = Reduced(**fastest["reduced_model"]), Pid(**fastest["standard"])
    about = {"source": fastest["rule"], "type": fastest["type"], "speed": None}
    unchanged = quickest, about | {"closed_loop_s": fastest["closed_loop_s"]}
    if asked:
        return unchanged
    leap = 1.0
    if current:
        leap = abs(quickest.kc / current.kc) * min(current.ti_s / quickest.ti_s, 1.0)
    slowest = max(_SLOWEST, leap)
    if speed is None:
        speed = round(min(USUAL_SPEED, math.log(_MOST_LEAP * slowest / leap, slowest)), 2)
    rise_s = (fastest["closed_loop_s"] + plant.dead_time_s) * slowest ** (1 - speed)
    # A lag that is shorter than the sample time was not seen, and would give an absurd Ti.
    if plant.lag_s is not None:
        plant = plant._replace(lag_s=max(plant.lag_s, bench.interval_s, plant.dead_time_s / 3))
    for closed_loop_s in (rise_s * 1.1**slowings - plant.dead_time_s for slowings in range(8)):
        pid = RULES[fastest["rule"]](plant, closed_loop_s, fastest["type"] == "PID")
        if bench.loop.worst_peak(bench.plate.law(pid)) <= MOST_PEAK:
            return pid, about | {"speed": speed, "closed_loop_s": closed_loop_s}
    return unchanged


def _level(bench: Bench, running: Running) -> float:
    return bench.op_level if running.op_level is None else running.op_level


def _trial(bench: Bench, options: TuneOptions, running: Running, rise_s: float) -> Trial:
    """By default both steps take a twentieth of OP's span, towards where it has more room."""
    channel, plate, level = bench.channel, bench.plate, _level(bench, running)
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
    return Trial(options.step or float(f"{step:.2g}"), load, (low - level, high - level))


def _on_the_change(current: Document | None, proposed: Document) -> list[Finding]:
    worst = proposed["worst_sensitivity_peak"]
    if worst is None:
        plant = "a plant within the model's uncertainty" if proposed["stable"] else "the model"
        text = f"the new settings make {plant} unstable."
        return [finding("unstable-settings", "A", text, "Do not enter them.")]
    if worst > MOST_PEAK * 1.02:
        text = f"the new settings may oscillate: their sensitivity peak can reach {worst:.2f}."
        return [finding("may-oscillate", "A", text, "Lower the gain.", sensitivity_peak=worst)]
    if (
        current
        and proposed["source"] != "edited"
        and (current["worst_sensitivity_peak"] or math.inf) <= MOST_PEAK
        and all(
            current[step]["iae"] <= 1.1 * proposed[step]["iae"] for step in ("setpoint", "load")
        )
    ):
        text = "the present settings are robust, and control about as tightly as the new or better."
        return [finding("well-tuned", "A", text, "There is no need to change them.")]
    return []
