"""PI and PID settings for each channel, checked on the full model and over its uncertainty."""

import json
import math
import re
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.schema import Document
from bumptest_common.words import per, unknown
from identification.control.comparing import Bench, Running, compared
from identification.control.controller.faceplate import Faceplate
from identification.control.controller.options import TuneOptions
from identification.control.margins import MOST_PEAK, Loop
from identification.control.reduction import Reduced, reduced
from identification.control.rules import RULES
from identification.control.schedule import over_the_range, scheduled
from identification.model.channel import Channel
from identification.model.findings import finding, text_of
from identification.model.schema import Finding
from identification.model.wording import known_but_curved, units_of

if TYPE_CHECKING:
    from identification.model.model import LazyModel

_SPEED_UP = {"A": 20, "B": 10, "C": 3}
"""How many times faster than the plant a loop may be by default. The noise that blurs a gain
hides a dead time too."""
_REVERSED = 0.1
"""A gain of the other sign, and under this share of the stated one, is a flat end's noise."""
_SLOWER = 1.2
_MOST_SLOWINGS = 30
_FINEST = 20_000
"""A loop is worked out on at most this many samples to the settling time, to keep its digits."""
_SET_POINT = re.compile(r"(?<![a-z])(w?sp|sv)(?![a-z])|set.?p(oin)?t|soll|consigne", re.IGNORECASE)


def tune(
    model: "LazyModel",
    input: str | None = None,
    output: str | None = None,
    closed_loop_s: float | None = None,
    interval_s: float | None = None,
    options: TuneOptions | None = None,
    running: Running | None = None,
) -> Document:
    """Return the document that ``tune --json`` prints.

    A loop has a `comparison` if there are settings to compare, or a speed or type is chosen.
    """
    options = options or TuneOptions()
    for kind, name, known in (("input", input, model.inputs), ("output", output, model.outputs)):
        if name is not None and name not in known:
            raise InputError(unknown(kind, name, known))
    for what, seconds in (("closed-loop time", closed_loop_s), ("interval", interval_s)):
        if seconds is not None and not 1e-9 <= seconds <= 1e9:
            raise InputError(f"the {what} must be above zero and below 1e9 s, not {seconds:g} s")
    document, loops = model.to_dict(), []
    units = units_of(document)
    offsets = {entry["name"]: entry["offset"] for entry in document["outputs"]}
    each = zip(model.channels, document["channels"], _relative_gains(model), strict=True)
    chosen = [own for own in each if input in (None, own[0].input)]
    chosen = [own for own in chosen if output in (None, own[0].output)]
    if len(chosen) > 1 and (options.pv_span or options.current or options.proposed):
        raise InputError("spans and settings belong to one loop; choose it with -u and -y")
    for channel, entry, relative_gain in chosen:
        plate = Faceplate.of(
            options, units[channel.output], units[channel.input], entry["input_level"]
        )
        for text in filter(None, (options.current, options.proposed)):
            plate.read(text, 1)
        entry = entry | {"output_level": offsets[channel.output]}
        own = _loop(channel, entry, closed_loop_s, interval_s or model.dt, plate, options, running)
        if own["controllers"] and relative_gain is not None:
            own["findings"] += _on_interaction(relative_gain)
        if own["controllers"]:
            own["findings"] += _on_transforms(model, channel)
        own["findings"] = [each.model_dump() for each in own["findings"]]
        own["warnings"] = [text_of(each) for each in own["findings"]]
        names = {"input": channel.input, "output": channel.output, "grade": entry["grade"]}
        unit = per(units[channel.input], units[channel.output])
        about = {"gain_unit": unit, "relative_gain": relative_gain, "form": plate.to_dict()}
        signals = {"input_unit": units[channel.input], "output_unit": units[channel.output]}
        loops.append(names | signals | about | own)
    return {"loops": loops}


def _loop(
    channel: Channel,
    entry: Document,
    closed_loop_s: float | None,
    interval_s: float,
    plate: Faceplate,
    options: TuneOptions,
    running: Running | None,
) -> Document:
    found: Document = {
        "action": "reverse" if channel.gain > 0 else "direct",
        "interval_s": interval_s,
        "controllers": [],
        "comparison": None,
        "findings": [],
        "refused": None,
        "refusal_code": None,
    }

    def refused(code: str, why: str) -> Document:
        return found | {"refused": why, "refusal_code": code}

    gain = entry["gain"]
    if entry.get("absent"):
        return refused("no-effect", "the data show no effect of this input on this output.")
    if entry["grade"] == "D":
        reason = "the channel has grade D, so settings from it could upset the plant"
        return refused("grade-d", f"{reason}. Follow the model's warnings, and test again.")
    if not (channel.stable and channel.gain and gain["low"] * gain["high"] > 0):
        reason = "the rules need a stable model whose gain has a known sign"
        return refused("unsure-gain", f"{reason}. Test again, or state that a level integrates.")
    # In a trend, an input that was seen to follow a PID law is the controller's output.
    if not (running and running.pid) and (signs := _signs_of_a_set_point(channel, entry)):
        text = (
            f"{channel.input} looks like the set point of {channel.output}, so the model is of the "
            "closed loop and not of the plant."
        )
        remedy = "Use the controller's output (OP) as the input."
        if signs > 1:
            return refused("setpoint-as-input", f"{text} {remedy}")
        found["findings"].append(finding("setpoint-as-input", "A", f"take care: {text}", remedy))
    if entry["grade"] == "C" and not known_but_curved(entry):
        text = "the channel has grade C, so these settings are only a starting point."
        remedy = "Start with half the gain, and watch the loop."
        found["findings"].append(finding("rough-model", "A", text, remedy))
    finest_s = channel.dt if channel.domain == "z" else channel.horizon_s / _FINEST
    if interval_s < finest_s and channel.domain == "z":
        found["interval_s"] = finest_s
        text = (
            f"the model shows nothing faster than its {format_duration(channel.dt)}, so the "
            "settings and margins are those of a controller with that scan time."
        )
        found["findings"].append(finding("interval-too-short", "A", text, interval_s=finest_s))
    interval_s = max(interval_s, finest_s)
    factors: tuple[float, ...] = gain["low"] / channel.gain, gain["high"] / channel.gain
    factors += running.gain_factors if running else ()
    steepest = 1.0
    if curve := channel.gain_curve:
        bent = curve.gain / channel.gain
        steepest = max(float((bent / curve.slower).max()), 1.0)
        if np.maximum(curve.low / channel.gain, curve.high / channel.gain).min() < -_REVERSED:
            return refused("gain-reverses", "the gain changes its sign within the tested range.")
        text = (
            f"the plant is nonlinear, so the settings are robust up to its highest gain, "
            f"{bent.max() * channel.gain:.3g}, and are sluggish where it is lower."
        )
        found["findings"].append(finding("tuned-for-highest-gain", "A", text))
    loop = _loop_around(channel, interval_s, factors, json.dumps(entry.get("rival") and entry))
    plants = {"PI": reduced(channel, 1, interval_s), "PID": reduced(channel, 2, interval_s)}
    if not plate.form.derivative:
        del plants["PID"]
    bench = Bench(channel, loop, plate, interval_s, entry["input_level"])
    for rule in RULES:
        for kind, plant in plants.items():
            usual_s = _usual_closed_loop_s(rule, plant, interval_s, entry["grade"])
            # Where the gain is highest, the loop is then as fast as the rule intends.
            usual_s += (steepest - 1) * (usual_s + plant.dead_time_s)
            controller, warning = _controller(bench, rule, kind, plant, closed_loop_s, usual_s)
            found["controllers"] += [controller] if controller else []
            if warning:
                code = "may-oscillate" if controller else "controller-left-out"
                text = f"{label(rule, kind)} {warning}"
                found["findings"].append(finding(code, "A", text, rule=rule, type=kind))
    if found["controllers"] and channel.gain_curve:
        found["schedule"] = _schedule(bench, options.type or "PI", closed_loop_s, entry["grade"])
    if not found["controllers"]:
        remedy = "Choose a longer closed-loop time" if closed_loop_s else "Test again, for longer"
        reason = "no rule gives a loop that is safe over the model's uncertainty"
        return refused("not-robust", f"{reason}. {remedy}.") | {"findings": []}
    if running or options.current or options.proposed or options.type or options.speed is not None:
        # Where one rule or type is left out, the next stands in.
        fastest = min(found["controllers"], key=lambda own: own["type"] != (options.type or "PI"))
        found["comparison"], findings = compared(
            bench, fastest, bool(closed_loop_s), options, running or Running()
        )
        found["findings"] += findings
    return found


def _schedule(bench: Bench, kind: str, asked_s: float | None, grade: str) -> list[Document]:
    """Return SIMC's settings for the plant as it is at each of a few levels of its input."""
    rows, interval_s = [], bench.interval_s
    kind = kind if bench.plate.form.derivative else "PI"
    for at, channel, loop in scheduled(bench.channel, interval_s):
        plant = reduced(channel, 1 + (kind == "PID"), interval_s)
        usual_s = _usual_closed_loop_s("simc", plant, interval_s, grade)
        local = bench._replace(channel=channel, loop=loop)
        if controller := _controller(local, "simc", kind, plant, asked_s, usual_s)[0]:
            rows.append({"at": at, "gain": channel.gain, **controller})
    return rows


@lru_cache(maxsize=2)
def _loop_around(
    channel: Channel, interval_s: float, factors: tuple[float, ...], with_rival: str
) -> Loop:
    """It is kept, since a slider asks for the same loop many times. `with_rival` is JSON."""
    entry, others = json.loads(with_rival), over_the_range(channel)
    if entry:
        others.append(Channel.from_dict(entry | entry["rival"] | {"ensemble": None}, channel.dt))
    return Loop(channel, interval_s, factors, others)


def _signs_of_a_set_point(channel: Channel, entry: Document) -> int:
    """With a gain near 1, count the signs: the input's name, and an output at the input's level."""
    if channel.integrating or abs(channel.gain - 1) > 0.15:
        return 0
    level = entry["input_level"]
    follows = abs(entry["output_level"] - level) < 0.01 * abs(level)
    return follows + bool(_SET_POINT.search(channel.input))


def label(rule: str, kind: str) -> str:
    return f"{'SIMC' if rule == 'simc' else rule} {kind}"


def _usual_closed_loop_s(rule: str, plant: Reduced, interval_s: float, grade: str) -> float:
    """τc = θ, and λ = τ₁ or 3θ. Where θ is next to nothing, that would drive the valve by noise."""
    lag_s = plant.second_lag_s if plant.lag_s is None else plant.lag_s
    if rule == "simc":
        return max(plant.dead_time_s, lag_s / _SPEED_UP[grade], 2 * interval_s)
    return max(3 * plant.dead_time_s, lag_s, 6 * interval_s)


def _controller(
    bench: Bench, rule: str, kind: str, plant: Reduced, asked_s: float | None, usual_s: float
) -> tuple[Document | None, str]:
    """A time that the user asked for is kept. Ours is lengthened until the loop is robust."""
    loop, plate = bench.loop, bench.plate
    for slowings in range(1 if asked_s else _MOST_SLOWINGS):
        closed_loop_s = asked_s or usual_s * _SLOWER**slowings
        pid = RULES[rule](plant, closed_loop_s, kind == "PID")
        if (worst := loop.worst_peak(law := plate.law(pid))) <= MOST_PEAK:
            break
    margins = loop.margins(law)
    if margins is None or worst == math.inf:
        return None, "is left out: a plant within the model's uncertainty is unstable with it."
    if worst > MOST_PEAK and not asked_s:
        return None, f"is left out: its sensitivity peak stays above {MOST_PEAK:g}."
    warning = ""
    if worst > MOST_PEAK:
        warning = (
            f"may oscillate: its sensitivity peak can reach {worst:.2f}. Choose a longer time."
        )
    controller: dict[str, Any] = {
        "rule": rule,
        "type": kind,
        "closed_loop_s": closed_loop_s,
        "slowed": slowings > 0,
        "standard": pid._asdict(),
        "parallel": {"kp": pid.kc, "ki_per_s": pid.kc / pid.ti_s, "kd_s": pid.kc * pid.td_s + 0.0},
        **plate.normalised(pid),
        "typed": plate.typed(pid),
        "derivative_filter_s": law.filter_s,
        **margins._asdict(),
        "worst_sensitivity_peak": worst,
        "reduced_model": plant._asdict(),
    }
    return controller, warning


def _relative_gains(model: "LazyModel") -> list[float | None]:
    """Bristol's array, for a square model. An integrator's slope counts in a row of its like."""
    size = len(model.inputs)
    nothing: list[float | None] = [None] * len(model.channels)
    if size == 1 or size != len(model.outputs):
        return nothing
    ramps = np.reshape([channel.integrating for channel in model.channels], (size, size))
    gains = np.reshape([channel.gain for channel in model.channels], (size, size))
    gains = np.where(ramps | ~ramps.any(axis=1, keepdims=True), gains, 0.0)
    try:
        return (gains * np.linalg.inv(gains).T).ravel().tolist()
    except np.linalg.LinAlgError:
        return nothing


def _on_transforms(model: "LazyModel", channel: Channel) -> list[Finding]:
    names = [own for own in (channel.input, channel.output) if own in model.transforms]
    signals = " and ".join(model.transforms[name].named(name) for name in names)
    text = f"these settings are for a controller that works on {signals}."
    remedy = "Apply the same transform in the controller, or fit a model without it."
    return [finding("transformed", "A", text, remedy, signals=names)] if names else []


def _on_interaction(relative_gain: float) -> list[Finding]:
    said = f"the relative gain is {relative_gain:.2g}"
    if relative_gain < 0:
        text = f"{said}: with the other loops closed, this one acts the wrong way."
        remedy = "Pair the signals otherwise."
        return [finding("wrong-pairing", "A", text, remedy, relative_gain=relative_gain)]
    if not 0.67 <= relative_gain <= 1.5:
        text = "the loops interact strongly, and these margins hold only with the others in manual."
        return [finding("interaction", "A", f"{said}: {text}", relative_gain=relative_gain)]
    return []
