"""From a diagnosis and the controller's form to findings and settings."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bumptest_common.arrays import for_json, thinned
from identification.control.comparing import Running
from identification.control.controller.faceplate import Faceplate, standard
from identification.control.controller.options import TuneOptions
from identification.control.loop import designs
from identification.control.loop.conditions import true_spacing
from identification.control.loop.controller import RunningLaw
from identification.control.loop.designs import NoDesignError
from identification.control.loop.diagnosis import Diagnosis
from identification.control.loop.findings import findings_of
from identification.control.loop.performance import performance_of
from identification.control.loop.results import (
    Averaging,
    Cascade,
    LeftOut,
    LoopAdvice,
    RunningController,
    Stretch,
    Tags,
    ValveEvidence,
    Window,
)
from identification.control.loop.stated import on_spans, on_stated
from identification.control.loop.trend import Trend
from identification.control.results import Comparison, Tuning
from identification.control.rules import Pid
from identification.control.tuning import tune
from identification.data.record import stretches
from identification.model.findings import finding, text_of
from identification.model.model import PlantModel
from identification.model.schema import Finding, ModelSignal
from identification.model.stored import to_result

_MOST_LISTED = 200
_MOST_POINTS = 500
_CAREFUL = 0.25
"""The speed for a loop whose valve may stick."""
_HEADLINES = {
    "no-response": "Tuning will not help: PV does not respond to OP.",
    "stiction": "Tuning will not help: repair the valve first.",
    "settings-differ": "The stated settings are not those that ran: check the span and the form.",
    "outside-span": "The trend does not fit the span: check it before you enter any setting.",
    "unstable-settings": "The edited settings are unstable. Do not enter them.",
    "possible-stiction": "The valve may stick: test it before you tighten the tuning.",
    "lockstep": "The trend does not show whether OP moves PV, or PV moves OP.",
    "well-tuned": "The present settings are sound, and can stay.",
    "no-settings": "The model cannot be trusted for settings.",
    "no-excitation": "This trend cannot give new settings. A small test would.",
}


def faceplate_of(trend: Trend, options: TuneOptions) -> Faceplate:
    """It refuses options that cannot be meant, and needs no diagnosis."""
    good = trend.op[np.isfinite(trend.op)]
    level = float(np.median(good)) if len(good) else 0.0
    return Faceplate.of(options, trend.units.get("pv", ""), trend.units.get("op", ""), level)


def advise(
    diagnosis: Diagnosis,
    options: TuneOptions,
    swing: float | None = None,
    inner: Diagnosis | None = None,
) -> LoopAdvice:
    """`swing` asks for an averaging level, and `inner` for a cascade around that loop."""
    trend, law, conditions = diagnosis.trend, diagnosis.law, diagnosis.conditions
    plate = faceplate_of(trend, options)
    pid = law and Pid(law.kc, (law.ti or math.inf) * trend.dt, law.td * trend.dt + 0.0)
    stated = plate.read(options.current, pid.kc if pid else 1) if options.current else None
    differences = on_stated(diagnosis, plate, stated, pid)
    running = _running(diagnosis, pid, not differences)
    tuning, refusals = _tuning(diagnosis, diagnosis.model, options, running)
    level = forward = cascade = None
    with _attempt("cascade", refusals):
        if inner:
            tuning, cascade = _cascade(diagnosis, inner, options, running, tuning)
    with _attempt("averaging level", refusals):
        if swing:
            tuning, level = _averaging(diagnosis, options, running, swing, tuning)
    with _attempt("feedforward", refusals):
        if trend.disturbance is not None:
            forward = designs.feedforward(diagnosis, _comparison(tuning).proposed)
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
        performance=performance_of(diagnosis),
        valve=_valve(diagnosis),
        averaging=level,
        feedforward=forward,
        cascade=cascade,
    )


@contextmanager
def _attempt(design: str, findings: list[Finding]) -> Iterator[None]:
    try:
        yield
    except NoDesignError as error:
        findings.append(finding("no-design", "A", f"there is no {design}: {error}"))


def _comparison(tuning: Tuning | None) -> Comparison:
    if not (tuning and (comparison := tuning.loops[0].comparison)):
        raise NoDesignError("it needs settings for this loop, and the trend gives none.")
    return comparison


def _averaging(
    diagnosis: Diagnosis, options: TuneOptions, running: Running, swing: float, usual: Tuning | None
) -> tuple[Tuning | None, Averaging]:
    _comparison(usual)
    assert diagnosis.model is not None
    closed_loop_s = designs.averaging_time(diagnosis, diagnosis.model, swing)
    slow = options.model_copy(update={"closed_loop_s": closed_loop_s, "rule": "simc", "type": "PI"})
    tuning, _ = _tuning(diagnosis, diagnosis.model, slow, running._replace(judged=False))
    return tuning, designs.averaging(
        diagnosis, diagnosis.model, _comparison(tuning).proposed, swing
    )


def _cascade(
    outer: Diagnosis, inner: Diagnosis, options: TuneOptions, running: Running, usual: Tuning | None
) -> tuple[Tuning | None, Cascade]:
    """The inner block has the outer one's form, and its PV span is what the outer OP spans."""
    scale, plate = outer.scale_to(inner), faceplate_of(outer.trend, options)
    span = None
    if plate.op_span and plate.pv_span and inner.trend.sp is not None:
        shift = np.nanmean(inner.trend.sp) - scale * np.nanmean(outer.trend.op)
        span = "{:.4g}..{:.4g}".format(*sorted(scale * np.array(plate.op_span) + shift))
    first = advise(inner, TuneOptions(controller=options.controller, pv_span=span))
    name = inner.trend.names["pv"]
    if not first.tuning or any(f.code == "well-tuned" for f in first.tuning.loops[0].findings):
        summary = (
            f"Cascade: the settings are for the loop of {name} as it runs now. {first.headline}"
        )
        return usual, Cascade(summary=summary, inner=first)
    present, new = _comparison(usual).current, _comparison(first.tuning).proposed
    model = designs.around_inner(
        outer, inner, first.tuning.loops[0].controllers[0].reduced_model, new
    )
    tuning, _ = _tuning(outer, model, options, running._replace(judged=False))
    # The present settings ran around the present inner loop.
    comparison = _comparison(tuning).model_copy(update={"current": present})
    assert tuning is not None
    summary = (
        f"Cascade: first set the loop of {name} to {new.typed.text.replace(',', ', ')}, action "
        f"{new.typed.action}. The new outer settings hold only after that."
    )
    if present and present.setpoint.iae and comparison.proposed.setpoint.iae:
        share = comparison.proposed.setpoint.iae / present.setpoint.iae
        summary += f" Together they leave {100 * share:.0f} % of the IAE after a step of SP."
    tuned = tuning.loops[0].model_copy(update={"comparison": comparison})
    return Tuning(loops=[tuned]), Cascade(summary=summary, inner=first)


def _valve(diagnosis: Diagnosis) -> ValveEvidence | None:
    if not (stiction := diagnosis.stiction):
        return None
    (start, _), factor, pv, op, valve, _ = stiction.excerpts[0]
    rows = thinned(pv, _MOST_POINTS)
    # The fits leave a drift to the load.
    fits = valve.sticking, valve.smooth
    sticking, smooth = (fit + gaussian_filter1d(pv - fit, len(pv) / 8) for fit in fits)
    return ValveEvidence(
        probability=stiction.probability,
        band=valve.band,
        time_s=[diagnosis.trend.time_s(start + factor * row) for row in rows],
        pv=for_json(pv[rows]),
        op=for_json(op[rows]),
        sticking=for_json(sticking[rows]),
        smooth=for_json(smooth[rows]),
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
    diagnosis: Diagnosis, model: PlantModel | None, options: TuneOptions, running: Running
) -> tuple[Tuning | None, list[Finding]]:
    """Return the tuning if it has settings, and else the reason as a finding."""
    if model is None:
        return None, []
    interval_s = max(options.interval_s or 0.0, _stale_s(diagnosis)) or None
    speed = _CAREFUL if diagnosis.suspect and options.speed is None else options.speed
    options = options.model_copy(update={"interval_s": interval_s, "speed": speed})
    tuned = tune(model, options, running=running)
    refused = tuned.loops[0].refused or _contradiction(diagnosis, model.channel().gain)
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


def _contradiction(diagnosis: Diagnosis, gain: float) -> str | None:
    trend = diagnosis.trend
    if diagnosis.sign * gain < 0:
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
