"""From a diagnosis and the controller's form to findings and settings."""

import math
from collections.abc import Iterator

import numpy as np

from identification.control.comparing import Running
from identification.control.controller.faceplate import PERCENT, Faceplate, standard
from identification.control.controller.options import TuneOptions
from identification.control.loop.conditions import true_spacing
from identification.control.loop.controller import Found
from identification.control.loop.diagnosis import Diagnosis
from identification.control.loop.findings import findings_of
from identification.control.loop.results import (
    LeftOut,
    LoopAdvice,
    RunningController,
    Stretch,
    Tags,
    Window,
)
from identification.control.loop.trend import Trend
from identification.control.results import Tuning
from identification.control.rules import Pid
from identification.control.tuning import tune
from identification.data.record import stretches
from identification.model.findings import finding, text_of
from identification.model.schema import Finding, ModelSignal
from identification.model.stored import to_result

_MOST_LISTED = 200
_SAME = 1.25
"""Stated settings are those found if they are within this factor."""
_HEADLINES = {
    "no-response": "Tuning will not help: PV does not respond to OP.",
    "stiction": "Tuning will not help: repair the valve first.",
    "settings-differ": "The stated settings are not those that ran: check the span and the form.",
    "outside-span": "The trend does not fit the span: check it before you enter any setting.",
    "unstable-settings": "The edited settings are unstable. Do not enter them.",
    "well-tuned": "The present settings are sound, and can stay.",
    "no-settings": "The model cannot be trusted for settings.",
    "no-excitation": "This trend cannot give new settings. A small test would.",
}


def faceplate_of(trend: Trend, options: TuneOptions) -> Faceplate:
    """It refuses options that cannot be meant, and needs no diagnosis."""
    good = trend.op[np.isfinite(trend.op)]
    level = float(np.median(good)) if len(good) else 0.0
    return Faceplate.of(options, trend.units.get("pv", ""), trend.units.get("op", ""), level)


def advise(found: Diagnosis, options: TuneOptions) -> LoopAdvice:
    trend, law, conditions = found.trend, found.law, found.conditions
    plate = faceplate_of(trend, options)
    pid = law and Pid(law.kc, (law.ti or math.inf) * trend.dt, law.td * trend.dt + 0.0)
    stated = plate.read(options.current, pid.kc if pid else 1) if options.current else None
    differences = _on_stated(found, plate, stated, pid)
    tuning, refusals = _tuning(found, options, _running(found, pid, not differences))
    findings = [*_on_spans(found, plate), *differences, *findings_of(found), *refusals]
    codes = {item.code for item in findings + (tuning.loops[0].findings if tuning else [])}
    headlines = (text for code, text in _HEADLINES.items() if code in codes)
    modes = conditions.automatic_modes
    signals = {
        role: ModelSignal(name=name, unit=trend.units.get(role, ""))
        for role, name in trend.names.items()
    }
    return LoopAdvice(
        **dict(_stretch(trend, 0, len(trend))),
        headline=next(headlines, "New settings are proposed."),
        signals=Tags(**signals),
        dt=trend.dt,
        samples=len(trend),
        automatic_share=float(np.mean(~conditions.manual[~conditions.gap])),
        automatic_modes=None if modes is None else list(map(trend.mode_text, modes)),
        windows=[
            Window(**dict(_stretch(trend, start, stop)), kind=kind, size=size)
            for start, stop, kind, size in found.scan.windows
        ],
        left_out=list(_left_out(found)),
        form=plate.described(),
        controller=_controller(plate, pid, law) if law and pid else None,
        model=to_result(found.model) if found.model else None,
        findings=findings,
        warnings=[*trend.warnings, *map(text_of, findings)],
        tuning=tuning,
    )


def _controller(plate: Faceplate, pid: Pid, law: Found) -> RunningController:
    """Settings with Td above Ti / 4 have no series form."""
    impossible = plate.form.structure == "series" and 4 * pid.td_s > 1.1 * pid.ti_s
    return RunningController(
        **dict(standard(pid)),
        normalised=plate.normalised(pid),
        typed=None if impossible else plate.typed(pid),
        setpoint_weight=law.setpoint_weight,
        explained=law.explained,
    )


def _stretch(trend: Trend, start: int, stop: int) -> Stretch:
    first, last = (date and date.isoformat() for date in (trend.date(start), trend.date(stop - 1)))
    return Stretch(start_s=trend.time_s(start), end_s=trend.time_s(stop - 1), start=first, end=last)


def _left_out(found: Diagnosis) -> Iterator[LeftOut]:
    """Give each reason's total, and its longest stretches."""
    for reason, rows in found.conditions.left_out().items():
        if longest := sorted(stretches(rows), key=lambda span: span[0] - span[1])[:_MOST_LISTED]:
            listed = [_stretch(found.trend, *span) for span in sorted(longest)]
            duration_s = float(rows.sum() * found.trend.dt)
            yield LeftOut(reason=reason, duration_s=duration_s, stretches=listed)


def _running(found: Diagnosis, pid: Pid | None, holds: bool) -> Running:
    trend, windows = found.trend, found.scan.windows
    if not windows:
        return Running(pid)
    (low, high), last = found.conditions.limits, windows[-1]
    limits = found.op_span[0] if low is None else low, found.op_span[1] if high is None else high
    steps = [own.size for own in windows if own.kind == "set point"]
    if trend.sp is not None and steps:
        # A historian may spread one step over a few rows.
        sp = trend.sp[last.start : last.stop]
        moves = np.abs(np.nan_to_num(sp[4:] - sp[:-4]))
        steps = [float(moves.max())] if moves.max() > last.size / 10 else steps
    level = float(np.median(trend.op[last.start : last.stop]))
    weight = found.law.setpoint_weight if found.law else None
    known = limits if limits[0] < level < limits[1] else None
    return Running(
        pid,
        weight,
        level,
        known,
        float(np.median(steps)) if steps else None,
        holds,
        found.scan.gain_factors,
    )


def _tuning(
    found: Diagnosis, options: TuneOptions, running: Running
) -> tuple[Tuning | None, list[Finding]]:
    """Return the tuning if it has settings, and else the reason as a finding."""
    if found.model is None:
        return None, []
    interval_s = max(options.interval_s or 0.0, _stale_s(found)) or None
    tuned = tune(
        found.model, options.model_copy(update={"interval_s": interval_s}), running=running
    )
    refused = tuned.loops[0].refused or _contradiction(found)
    if refused:
        return None, [finding("no-settings", "D", f"there are no settings: {refused}")]
    return tuned, []


def _stale_s(found: Diagnosis) -> float:
    """Return the time between true samples, in windows of compressed data.

    Interpolation hides up to that much dead time, so it is tuned for as the sample time.
    """
    spacings = [
        true_spacing(found.trend.pv[own.start : own.stop])
        for own in found.scan.windows
        if found.conditions.compressed[own.start : own.stop].any()
    ]
    rows = min(float(np.median(spacings)), found.scan.rise / 2) if spacings else 0.0
    return round(rows) * found.trend.dt


def _contradiction(found: Diagnosis) -> str | None:
    assert found.model is not None
    trend, gain = found.trend, found.model.channel().gain
    if found.law and found.law.kc * gain < 0:
        return (
            "the model's gain and the controller's action have opposite signs, so one of them is "
            "wrong. Check the action with a step in manual."
        )
    rows = np.concatenate([np.arange(own.start, own.stop) for own in found.scan.windows])
    apart, travel = np.median(np.abs(trend.pv - trend.op)[rows]), np.ptp(trend.op[rows])
    if not found.law and abs(gain - 1) < 0.15 and apart < 0.1 * travel:
        return (
            f"PV settles at the value of {trend.names['op']}, which therefore looks like the set "
            "point. Name the controller's output as OP."
        )
    return None


def _on_spans(found: Diagnosis, plate: Faceplate) -> Iterator[Finding]:
    for role, span in (("pv", plate.pv_span), ("op", plate.op_span)):
        low, high = np.nanquantile(getattr(found.trend, role), [0.01, 0.99]).tolist()
        if span and max(span[0] - low, high - span[1]) > 0.1 * (span[1] - span[0]):
            yield finding(
                "outside-span",
                "A",
                f"{role.upper()} runs from {low:.4g} to {high:.4g}, outside its span of "
                f"{span[0]:g} to {span[1]:g}.",
                "Check the span before you enter any setting.",
                signal=role,
            )


def _on_stated(
    found: Diagnosis, plate: Faceplate, stated: Pid | None, pid: Pid | None
) -> list[Finding]:
    if not (stated and pid and found.law):
        return []
    # How the block integrates within one row of the log cannot be seen.
    dt = found.trend.dt
    same = (_SAME + min(dt / pid.ti_s / 4, 0.5)) / found.law.explained

    def near(first: float, second: float) -> bool:
        return first == second or 1 / same < first / second < same

    # Integral action that is too slow to see is not known to be absent.
    ti_holds = near(stated.ti_s, pid.ti_s) or (math.isinf(pid.ti_s) and stated.ti_s > 300 * dt)
    ti_holds |= not found.logged_setpoint and found.trend.sp is None
    if near(stated.kc, pid.kc) and ti_holds:
        return []
    gain, typed_gain = abs(pid.kc) * plate.scale, abs(stated.kc) * plate.scale
    causes = []
    if not near(stated.kc, pid.kc):
        low, high = plate.op_span or PERCENT
        width = typed_gain * (high - low) / abs(pid.kc)
        span = f"the block works in percent of a PV span about {float(f'{width:.2g}'):g} wide"
        if plate.in_percent and near(abs(pid.kc), typed_gain):
            span += ", or in PV's own units"
        band = plate.in_percent and near(100 / typed_gain, gain)
        causes.append("gain and proportional band were confused" if band else span)
    if not ti_holds:
        readings = {
            "the integral time is in minutes": stated.ti_s * 60,
            "the integral time is in seconds": stated.ti_s / 60,
            "the integral setting is in repeats a minute": 3600 / stated.ti_s,
            "that number is in repeats a minute": 60 / stated.ti_s,
            "the block has the parallel form": stated.ti_s * typed_gain,
        }
        fitting = [text for text, ti_s in readings.items() if ti_s and near(ti_s, pid.ti_s)]
        causes.append(fitting[0] if fitting else "the integral setting is another")
    seen, said = (plate.typed(own).text.replace(",", ", ") for own in (pid, stated))
    return [
        finding(
            "settings-differ",
            "A",
            f"the controller in the trend acts like {seen}, not like the stated {said}. That "
            f"would fit if {' and '.join(causes)}.",
            "Check the span, the form and the units before you enter new settings, or they will "
            "be wrong by as much.",
            gain_ratio=pid.kc / stated.kc,
            ti_ratio=ratio if math.isfinite(ratio := pid.ti_s / stated.ti_s) else None,
        )
    ]
