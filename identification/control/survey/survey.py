"""Every loop's diagnosis, the oscillations that they share, and the order in which to mend them."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.words import counted
from identification.control.controller.options import TuneOptions
from identification.control.loop.advice import advise, faceplate_of
from identification.control.loop.diagnosis import diagnose, setpoint_scale
from identification.control.loop.trend import Trend
from identification.control.results import Side, Tuning
from identification.control.survey.oscillations import groups, leader
from identification.control.survey.results import Remedy, SharedOscillation, Survey, SurveyedLoop
from identification.model.findings import finding
from identification.model.schema import Finding
from identification.numerics.parallel import Progress, each, one_thread, unheeded

_ACTIONS: dict[str, tuple[Remedy, str]] = {
    "not-analysed": ("data", "Check this loop's tags."),
    "upstream": ("upstream", "Leave this loop: mend the source of its oscillation."),
    "no-response": ("valve", "Maintenance: check the valve, the transmitter and the line."),
    "stiction": ("valve", "Maintenance: test the valve, and service it."),
    "manual": ("operations", "Operations: find out why it is in manual."),
    "saturation": (
        "upstream",
        "Process engineer: OP is at its limit; check the load and the valve's size.",
    ),
    "frozen": ("sensor", "Instrument technician: check the transmitter and its link."),
    "dropout": ("sensor", "Instrument technician: check the transmitter and its link."),
    "aggressive": ("tuning", "Control engineer: detune it."),
    "oscillation: tuning": ("tuning", "Control engineer: detune it."),
    "oscillation: load": ("upstream", "Process engineer: look upstream for the same period."),
    "oscillation: set point": ("upstream", "Control engineer: look at the loop that writes SP."),
    "oscillation: unknown": ("tuning", "Control engineer: see if the cycle stops in manual."),
    "sluggish": ("tuning", "Control engineer: tighten the tuning, unless it is slow on purpose."),
}
"""By a finding's code and cause. The first that a loop has decides."""
_ON_THE_VALVE = ("stiction", "possible-stiction")
_SLIGHT = 0.05
"""A fault that takes a smaller share of the time decides no action."""


class Entry(NamedTuple):
    name: str
    trend: Trend | str
    """Or why it could not be read."""
    options: TuneOptions


def survey(entries: Sequence[Entry], progress: Progress = unheeded) -> Survey:
    trends = {k: entry.trend for k, entry in enumerate(entries) if isinstance(entry.trend, Trend)}
    # A loop is about as much work as a fit of 25,000 samples.
    loops = each([partial(_surveyed, entry) for entry in entries], 25_000 * len(trends), progress)
    trends = {k: trend for k, trend in trends.items() if loops[k].performance}
    shaken: dict[int, float] = {}
    with one_thread():
        shared = list(_shared(trends, loops, shaken)) if len(trends) > 1 else []
        _mark_cascades(trends, loops)
    judged = [_judged(loop, shaken.get(k, 0.0)) for k, loop in enumerate(loops)]
    return Survey(
        loops=sorted(judged, key=lambda loop: (-loop.benefit, loop.remedy is None)),
        oscillations=shared,
        warnings=list(dict.fromkeys(w for trend in trends.values() for w in trend.warnings)),
    )


def _surveyed(entry: Entry) -> SurveyedLoop:
    name, trend, options = entry
    try:
        if isinstance(trend, str):
            raise InputError(trend)
        faceplate_of(trend, options)
        advice = advise(diagnose(trend, options.span("op_span"), brief=True), options)
    except Exception as error:  # Whatever goes wrong with one loop, the others are still wanted.
        reason = error if isinstance(error, InputError) else f"its analysis failed with {error!r}"
        return SurveyedLoop(name=name, findings=[finding("not-analysed", "D", f"{reason}.")])
    findings = advice.findings + (advice.tuning.loops[0].findings if advice.tuning else [])
    if (share := 1 - advice.automatic_share) > 0.5:
        text = f"the loop is in manual for {100 * share:.0f} % of the time."
        findings = [finding("manual", "A", text, share=share), *findings]
    return SurveyedLoop(
        name=name,
        signals=advice.signals,
        automatic_share=advice.automatic_share,
        performance=advice.performance,
        stiction_probability=advice.valve and advice.valve.probability,
        findings=findings,
        tuning=advice.tuning and _without_curves(advice.tuning),
    )


def _without_curves(tuning: Tuning) -> Tuning:
    def bare(side: Side | None) -> Side | None:
        curves: dict[str, Any] = {key: [] for key in ("time_s", "pv", "low", "high", "op")}
        if side is None:
            return None
        setpoint, load = (step.model_copy(update=curves) for step in (side.setpoint, side.load))
        return side.model_copy(update={"setpoint": setpoint, "load": load})

    (loop,) = tuning.loops
    assert loop.comparison is not None
    sides = {"current": bare(loop.comparison.current), "proposed": bare(loop.comparison.proposed)}
    comparison = loop.comparison.model_copy(update=sides)
    return Tuning(loops=[loop.model_copy(update={"comparison": comparison})])


def _by_key(loop: SurveyedLoop) -> dict[str, Finding]:
    return {
        f"{item.code}: {item.values['cause']}" if "cause" in item.values else item.code: item
        for item in loop.findings
    }


def _number(item: Finding, key: str) -> float:
    """A finding without a share holds for the whole time."""
    return value if isinstance(value := item.values.get(key), float) else 1.0


def _on_one_grid(trends: dict[int, Trend], count: int) -> tuple[Array, float]:
    """Return each loop's error about its mean, with upsets clipped, and the grid's sample time."""
    dt = float(np.median([trend.dt for trend in trends.values()]))
    start = min(trend.clock_s[0] for trend in trends.values())
    times = np.arange(start, max(trend.clock_s[-1] for trend in trends.values()), dt)
    errors = np.zeros((count, len(times)))
    for k, trend in trends.items():
        if np.isfinite(trend.error).any():
            error = trend.error - np.nanmedian(trend.error)
            most = 2 * np.nanquantile(np.abs(error), 0.9)
            error = np.nan_to_num(error).clip(-most, most)
            errors[k] = np.interp(times, trend.clock_s, error - error.mean(), 0.0, 0.0)
    return errors, dt


def _shared(
    trends: dict[int, Trend], loops: list[SurveyedLoop], shaken: dict[int, float]
) -> Iterator[SharedOscillation]:
    """Yield the oscillations. Each loop in one is told so, and its source gets what it `shaken`."""
    errors, dt = _on_one_grid(trends, len(loops))
    cycles = {k: f for k in trends for f in loops[k].findings if f.code == "oscillation"}
    first = sorted(cycles, key=lambda k: cycles[k].values["cause"] not in ("stiction", "tuning"))
    for period, shares in groups(errors, {k: _number(cycles[k], "period_s") / dt for k in first}):
        source, evidence = _source(errors, list(shares), period, loops)
        name, others = (
            None if source is None else loops[source].name,
            counted(len(shares) - 1, "other loop"),
        )
        text = f"it shares a cycle of {format_duration(period * dt)} with {others}"
        for k in shares:
            findings = loops[k].findings
            if k == source:
                shaken[k] = sum(shares.values()) - shares[k]
                added = finding("source", "A", f"{text}, and is its likely source.")
            elif name:
                # A load that repeats can pass for a valve, or for the loop's tuning.
                findings = [f for f in findings if f.code not in (*_ON_THE_VALVE, "oscillation")]
                said = f"{text}, which comes from {name}."
                added = finding(
                    "upstream", "A", said, source=name, share=shares[k], period_s=period * dt
                )
            else:
                added = finding("shared-oscillation", "A", f"{text}. Its source is not known.")
            loops[k] = loops[k].model_copy(update={"findings": [added, *findings]})
        names = [loops[k].name for k in sorted(shares, key=lambda k: k != source)]
        yield SharedOscillation(period_s=period * dt, loops=names, source=name, evidence=evidence)


def _source(
    errors: Array, members: list[int], period: float, loops: list[SurveyedLoop]
) -> tuple[int | None, str]:
    keys = {k: _by_key(loops[k]).keys() for k in members}
    reasons = {
        "Its valve sticks, which makes such a cycle": {"stiction"},
        "Its tuning makes it ring at that period": {"oscillation: tuning"},
    }
    for reason, signs in reasons.items():
        if len(suspects := [k for k in members if keys[k] & signs]) == 1:
            return suspects[0], f"{reason}, and no other loop's does."
        if suspects and (first := leader(errors, suspects, period)) is not None:
            return first, f"{reason}, and it moves before the others of which that is true."
    first = leader(errors, members, period)
    if first is None or keys[first] & {"oscillation: load", "oscillation: set point", "manual"}:
        return None, "No loop shows a cause. Put one at a time in manual, or look outside them."
    return first, "It moves before each of the others. See if the cycle stops with it in manual."


def _mark_cascades(trends: dict[int, Trend], loops: list[SurveyedLoop]) -> None:
    """An SP that moves in most rows may be another loop's OP."""
    moving = [
        k for k, t in trends.items() if t.sp is not None and np.mean(np.diff(t.sp) != 0) > 0.2
    ]
    if not moving:
        return
    first, last = trends[moving[0]].clock_s[[0, -1]]
    times = np.linspace(first, last, 200)

    def shape(trend: Trend, values: Array) -> Array:
        sampled = np.nan_to_num(np.interp(times, trend.clock_s, values - np.nanmean(values)))
        return np.asarray(sampled / (np.linalg.norm(sampled) + 1e-300))

    # A few points of each screen the pairs, of which a large plant has a million.
    shapes = np.array([shape(trend, trend.op) for trend in trends.values()])
    for inner in moving:
        likeness = np.abs(shapes @ shape(trends[inner], np.asarray(trends[inner].sp)))
        alike = (k for k, near in zip(trends, likeness > 0.8, strict=True) if near and k != inner)
        if len(outers := [k for k in alike if setpoint_scale(trends[k], trends[inner])]) == 1:
            name, outer = loops[inner].name, loops[outers[0]]
            text = f"it sets the SP of {name}, and its settings hold only for that loop as it is."
            added = finding("cascade", "A", text, f"Tune {name} first.", inner=name)
            loops[outers[0]] = outer.model_copy(update={"findings": [*outer.findings, added]})


def _judged(loop: SurveyedLoop, shaken: float) -> SurveyedLoop:
    """Mending gains the loop's variance above the minimum, and what it causes in other loops.

    Time out of control counts half, since nothing shows what control would have done with it.
    """
    slight = {k for k, f in _by_key(loop).items() if _number(f, "share") < _SLIGHT}
    if not (key := next((k for k in _ACTIONS if k in _by_key(loop).keys() - slight), None)):
        return loop
    (remedy, action), benefit = _ACTIONS[key], 0.0
    if loop.performance and loop.automatic_share is not None and key != "upstream":
        controlled = max(loop.automatic_share - loop.performance.limited_share, 0.0)
        excess = 1 - (loop.performance.harris_index or 0.5)
        if remedy == "sensor":
            excess = _number(_by_key(loop)[key], "share")
        benefit = shaken + controlled * excess + (1 - controlled) / 2
    return loop.model_copy(update={"remedy": remedy, "action": action, "benefit": benefit})
