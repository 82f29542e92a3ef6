"""PI and PID settings for each channel of a model, or the reason why it gets none."""

import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache

import numpy as np

from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.words import per
from identification.control.comparing import SLOWEST, Running, compared
from identification.control.controller.faceplate import Faceplate
from identification.control.controller.options import TuneOptions
from identification.control.design import Problem, design, gain_schedule
from identification.control.margins import Loop
from identification.control.results import Controller, TunedLoop, Tuning
from identification.control.rules import RULES
from identification.control.schedule import over_the_range
from identification.model.findings import finding, text_of
from identification.model.matrix import steady_gains
from identification.model.model import GradedChannel, PlantModel
from identification.model.schema import Finding

_REVERSED = 0.1
"""A gain of the other sign, and under this share of the stated one, is a flat end's noise."""
_FINEST = 20_000
"""A loop is worked out on at most this many samples to the settling time, to keep its digits."""
_SET_POINT = re.compile(r"(?<![a-z])(w?sp|sv)(?![a-z])|set.?p(oin)?t|soll|consigne", re.IGNORECASE)
_DV = "disturbance", "this input is a measured disturbance (DV), which no controller moves."
_USE_OP = "Use the controller's output (OP) as the input."


def tune(
    model: PlantModel,
    options: TuneOptions,
    input: str | None = None,
    output: str | None = None,
    running: Running | None = None,
) -> Tuning:
    """A loop's recommendation is its `comparison.proposed`. `controllers` has every rule's."""
    channels = model.select(input, output)
    if len(channels) > 1 and (options.pv_span or options.current or options.proposed):
        raise InputError("spans and settings belong to one loop; choose it with -u and -y")
    return Tuning(loops=[_tuned(model, channel, options, running) for channel in channels])


def _tuned(
    model: PlantModel, channel: GradedChannel, options: TuneOptions, running: Running | None
) -> TunedLoop:
    pv_unit, op_unit = model.units[channel.output], model.units[channel.input]
    plate = Faceplate.of(options, pv_unit, op_unit, channel.input_level)
    # In a trend, an input that was seen to follow a PID law is the controller's output.
    signs = 0 if running and running.pid else _signs_of_a_set_point(model, channel)
    interval_s, relative_gain = options.interval_s or model.dt, _relative_gain(model, channel)
    controllers, findings = list[Controller](), list[Finding]()
    schedule = comparison = None
    said: dict[tuple[str, ...], list[Finding]] = {}
    if not (refusal := _DV if channel.input in model.dvs else _refusal(channel, signs)):
        findings += _cautions(channel, signs, interval_s)
        finest_s = channel.dt if channel.domain == "z" else channel.horizon_s / _FINEST
        scan_s = max(interval_s, finest_s)
        interval_s = scan_s if channel.domain == "z" else interval_s
        loop = _loop_around(channel, scan_s, running.gain_factors if running else ())
        problem = Problem(channel, loop, plate, scan_s, options.closed_loop_s)
        kinds = ("PI", "PID") if plate.form.derivative else ("PI",)
        for choice in itertools.product(RULES, kinds):
            controller, said[choice] = design(problem, *choice)
            controllers += [controller] if controller else []
    if controllers:
        kind = "PID" if options.type == "PID" and plate.form.derivative else "PI"
        # Where one rule or type is left out, the next stands in.
        chosen = min(
            controllers, key=lambda c: (c.type != kind, c.rule != (options.rule or "simc"))
        )
        findings += said[options.rule or "simc", kind]
        comparison, remarks = compared(problem, chosen, options, running or Running())
        findings += [f for f in remarks if f.code not in {earlier.code for earlier in findings}]
        if channel.gain_curve:
            speed = getattr(comparison.proposed, "speed", None)
            slower = SLOWEST ** (1 - speed) if speed is not None else 1.0
            schedule = list(gain_schedule(problem, chosen.rule, chosen.type, slower))
        findings += [*_on_interaction(relative_gain), *_on_transforms(model, channel)]
    elif not refusal:
        reason = "no rule gives a loop that is safe over the model's uncertainty"
        slower = "Choose a longer closed-loop time" if options.closed_loop_s else None
        refusal, findings = ("not-robust", f"{reason}. {slower or 'Test again, for longer'}."), []
    return TunedLoop(
        input=channel.input,
        output=channel.output,
        grade=channel.grade,
        input_unit=op_unit,
        output_unit=pv_unit,
        gain_unit=per(op_unit, pv_unit),
        relative_gain=relative_gain,
        form=plate.described(),
        action="reverse" if channel.gain > 0 else "direct",
        interval_s=interval_s,
        controllers=controllers,
        schedule=schedule,
        comparison=comparison,
        findings=findings,
        warnings=list(map(text_of, findings)),
        refusal_code=refusal[0] if refusal else None,
        refused=refusal[1] if refusal else None,
    )


def _refusal(channel: GradedChannel, set_point_signs: int) -> tuple[str, str] | None:
    """Return the code and the reason, if no settings from this channel could be trusted."""
    gain, curve = channel.gain_interval, channel.gain_curve
    if "stated-absent" in channel.faults:
        return "no-effect", "this channel was stated to be absent."
    if channel.shown_absent:
        return "no-effect", "the data show no effect of this input on this output."
    if channel.grade == "D":
        reason = "the channel has grade D, so settings from it could upset the plant"
        return "grade-d", f"{reason}. Follow the model's warnings, and test again."
    if not (channel.stable and gain.low * gain.high > 0):
        reason = "the rules need a stable model whose gain has a known sign"
        return "unsure-gain", f"{reason}. Test again, or state that a level integrates."
    if set_point_signs > 1:
        return "setpoint-as-input", f"{_looks_like_a_set_point(channel)} {_USE_OP}"
    if curve and np.maximum(curve.low / gain.value, curve.high / gain.value).min() < -_REVERSED:
        return "gain-reverses", "the gain changes its sign within the tested range."
    return None


def _cautions(channel: GradedChannel, set_point_signs: int, interval_s: float) -> Iterator[Finding]:
    if set_point_signs:
        text = f"take care: {_looks_like_a_set_point(channel)}"
        yield finding("setpoint-as-input", "A", text, _USE_OP)
    if channel.grade == "C" and not channel.only_nonlinear:
        text = "the channel has grade C, so these settings are only a starting point."
        yield finding("rough-model", "A", text, "Start with half the gain, and watch the loop.")
    if channel.domain == "z" and interval_s < channel.dt:
        text = (
            f"the model shows nothing faster than its {format_duration(channel.dt)}, so the "
            "settings and margins are those of a controller with that scan time."
        )
        yield finding("interval-too-short", "A", text, interval_s=channel.dt)
    if curve := channel.gain_curve:
        highest = (curve.gain / channel.gain).max() * channel.gain
        text = (
            f"the plant is nonlinear, so the settings are robust up to its highest gain, "
            f"{highest:.3g}, and are sluggish where it is lower."
        )
        yield finding("tuned-for-highest-gain", "A", text)


@lru_cache(maxsize=2)
def _loop_around(channel: GradedChannel, interval_s: float, factors: tuple[float, ...]) -> Loop:
    """It is kept, since a slider asks for the same loop many times."""
    gain, rivals = channel.gain_interval, [channel.rival] if channel.rival else []
    factors = gain.low / gain.value, gain.high / gain.value, *factors
    return Loop(channel, interval_s, factors, [*over_the_range(channel), *rivals])


def _signs_of_a_set_point(model: PlantModel, channel: GradedChannel) -> int:
    """With a gain near 1, count the signs: the input's name, and an output at the input's level."""
    if channel.integrating or abs(channel.gain - 1) > 0.15:
        return 0
    offset = model.outputs[model.output_names.index(channel.output)].offset
    follows = abs(offset - channel.input_level) < 0.01 * abs(channel.input_level)
    return int(follows) + bool(_SET_POINT.search(channel.input))


def _looks_like_a_set_point(channel: GradedChannel) -> str:
    return (
        f"{channel.input} looks like the set point of {channel.output}, so the model is of the "
        "closed loop and not of the plant."
    )


def _relative_gain(model: PlantModel, channel: GradedChannel) -> float | None:
    """Bristol's, for a square model. An integrator's slope counts in a row of its like."""
    if 1 < len(mvs := model.mvs) == len(cvs := model.output_names) and channel.input in mvs:
        gains, place = steady_gains(model.matrix(mvs, cvs)), cvs.index(channel.output)
        with suppress(np.linalg.LinAlgError):
            return float((gains * np.linalg.inv(gains).T)[place, mvs.index(channel.input)])
    return None


def _on_transforms(model: PlantModel, channel: GradedChannel) -> Iterator[Finding]:
    if names := [name for name in (channel.input, channel.output) if name in model.transforms]:
        signals = " and ".join(model.transforms[name].named(name) for name in names)
        text = f"these settings are for a controller that works on {signals}."
        remedy = "Apply the same transform in the controller, or fit a model without it."
        yield finding("transformed", "A", text, remedy, signals=names)


def _on_interaction(relative_gain: float | None) -> Iterator[Finding]:
    if relative_gain is None or 0.67 <= relative_gain <= 1.5:
        return
    said = f"the relative gain is {relative_gain:.2g}"
    if relative_gain < 0:
        text = f"{said}: with the other loops closed, this one acts the wrong way."
        remedy = "Pair the signals otherwise."
        yield finding("wrong-pairing", "A", text, remedy, relative_gain=relative_gain)
    else:
        text = "the loops interact strongly, and these margins hold only with the others in manual."
        yield finding("interaction", "A", f"{said}: {text}", relative_gain=relative_gain)
