"""From a diagnosis and the controller's form to findings and settings."""

import math
from collections.abc import Iterator

import numpy as np

from identification.control.comparing import Running
from identification.control.controller.faceplate import Faceplate, standard
from identification.control.controller.options import TuneOptions
from identification.control.loop.conditions import true_spacing
from identification.control.loop.controller import RunningLaw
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
from identification.control.loop.stated import on_spans, on_stated
from identification.control.loop.trend import Trend
from identification.control.results import Tuning
from identification.control.rules import Pid
from identification.control.tuning import tune
from identification.data.record import stretches
from identification.model.findings import finding, text_of
from identification.model.schema import Finding, ModelSignal
from identification.model.stored import to_result

_MOST_LISTED = 200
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


def advise(diagnosis: Diagnosis, options: TuneOptions) -> LoopAdvice:
    trend, law, conditions = diagnosis.trend, diagnosis.law, diagnosis.conditions
    plate = faceplate_of(trend, options)
    pid = law and Pid(law.kc, (law.ti or math.inf) * trend.dt, law.td * trend.dt + 0.0)
    stated = plate.read(options.current, pid.kc if pid else 1) if options.current else None
    differences = on_stated(diagnosis, plate, stated, pid)
    tuning, refusals = _tuning(diagnosis, options, _running(diagnosis, pid, not differences))
    findings = [*on_spans(diagnosis, plate), *differences, *findings_of(diagnosis), *refusals]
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
            for start, stop, kind, size in diagnosis.scan.windows
        ],
        left_out=list(_left_out(diagnosis)),
        form=plate.described(),
        controller=_controller(plate, pid, law) if law and pid else None,
        model=to_result(diagnosis.model) if diagnosis.model else None,
        findings=findings,
        warnings=[*trend.warnings, *map(text_of, findings)],
        tuning=tuning,
    )


def _controller(plate: Faceplate, pid: Pid, law: RunningLaw) -> RunningController:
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


def _left_out(diagnosis: Diagnosis) -> Iterator[LeftOut]:
    """Give each reason's total, and its longest stretches."""
    for reason, rows in diagnosis.conditions.left_out().items():
        if longest := sorted(stretches(rows), key=lambda span: span[0] - span[1])[:_MOST_LISTED]:
            listed = [_stretch(diagnosis.trend, *span) for span in sorted(longest)]
            duration_s = float(rows.sum() * diagnosis.trend.dt)
            yield LeftOut(reason=reason, duration_s=duration_s, stretches=listed)


def _running(diagnosis: Diagnosis, pid: Pid | None, holds: bool) -> Running:
    trend, windows = diagnosis.trend, diagnosis.scan.windows
    if not windows:
        return Running(pid)
    (low, high), last = diagnosis.conditions.limits, windows[-1]
    limits = (
        diagnosis.op_span[0] if low is None else low,
        diagnosis.op_span[1] if high is None else high,
    )
    steps = [window.size for window in windows if window.kind == "set point"]
    if trend.sp is not None and steps:
        # A historian may spread one step over a few rows.
        sp = trend.sp[last.start : last.stop]
        moves = np.abs(np.nan_to_num(sp[4:] - sp[:-4]))
        steps = [float(moves.max())] if moves.max() > last.size / 10 else steps
    level = float(np.median(trend.op[last.start : last.stop]))
    weight = diagnosis.law.setpoint_weight if diagnosis.law else None
    known = limits if limits[0] < level < limits[1] else None
    return Running(
        pid,
        weight,
        level,
        known,
        float(np.median(steps)) if steps else None,
        holds,
        diagnosis.scan.gain_factors,
    )


def _tuning(
    diagnosis: Diagnosis, options: TuneOptions, running: Running
) -> tuple[Tuning | None, list[Finding]]:
    """Return the tuning if it has settings, and else the reason as a finding."""
    if diagnosis.model is None:
        return None, []
    interval_s = max(options.interval_s or 0.0, _stale_s(diagnosis)) or None
    tuned = tune(
        diagnosis.model, options.model_copy(update={"interval_s": interval_s}), running=running
    )
    refused = tuned.loops[0].refused or _contradiction(diagnosis)
    if refused:
        return None, [finding("no-settings", "D", f"there are no settings: {refused}")]
    return tuned, []


def _stale_s(diagnosis: Diagnosis) -> float:
    """Return the time between true samples, in windows of compressed data.

    Interpolation hides up to that much dead time, so it is tuned for as the sample time.
    """
    spacings = [
        true_spacing(diagnosis.trend.pv[window.start : window.stop])
        for window in diagnosis.scan.windows
        if diagnosis.conditions.compressed[window.start : window.stop].any()
    ]
    rows = min(float(np.median(spacings)), diagnosis.scan.rise / 2) if spacings else 0.0
    return round(rows) * diagnosis.trend.dt


def _contradiction(diagnosis: Diagnosis) -> str | None:
    assert diagnosis.model is not None
    trend, gain = diagnosis.trend, diagnosis.model.channel().gain
    if diagnosis.law and diagnosis.law.kc * gain < 0:
        return (
            "the model's gain and the controller's action have opposite signs, so one of them is "
            "wrong. Check the action with a step in manual."
        )
    rows = np.concatenate(
        [np.arange(window.start, window.stop) for window in diagnosis.scan.windows]
    )
    apart, travel = np.median(np.abs(trend.pv - trend.op)[rows]), np.ptp(trend.op[rows])
    if not diagnosis.law and abs(gain - 1) < 0.15 and apart < 0.1 * travel:
        return (
            f"PV settles at the value of {trend.names['op']}, which therefore looks like the set "
            "point. Name the controller's output as OP."
        )
    return None
