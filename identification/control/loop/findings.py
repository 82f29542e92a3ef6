"""What a diagnosis means for the loop, as findings with the gravest first."""

import math
from collections.abc import Iterator

import numpy as np

from bumptest_common.durations import format_duration
from bumptest_common.messages import Message
from bumptest_common.words import listed
from identification.control.loop.diagnosis import Diagnosis
from identification.control.loop.faults.oscillation import Cycle
from identification.control.loop.trend import noise_of
from identification.data.record import stretches
from identification.model.findings import finding
from identification.model.schema import Finding

_FEWEST_TURNS = 7
_NOTABLE = 0.02
"""The share of the time from which saturation, or a frozen PV, is a finding."""


def findings_of(diagnosis: Diagnosis) -> list[Finding]:
    sources = (
        _on_response,
        _on_valve,
        _on_oscillation,
        _on_limits,
        _on_excitation,
        _on_mode,
        _on_data,
    )
    return [item for source in sources for item in source(diagnosis)]


def _size(diagnosis: Diagnosis, role: str, value: float) -> str:
    return f"{float(f'{value:.2g}'):g} {diagnosis.trend.units.get(role) or 'units'}"


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %"


def when(diagnosis: Diagnosis, row: int) -> str:
    date = diagnosis.trend.date(row)
    return f"{date:%Y-%m-%d %H:%M}" if date else format_duration(diagnosis.trend.time_s(row))


def _on_response(diagnosis: Diagnosis) -> Iterator[Finding]:
    trend = diagnosis.trend
    if diagnosis.unanswered:
        start, stop = max(diagnosis.unanswered, key=lambda span: span[1] - span[0])
        travel = float(np.ptp(trend.op[start:stop]))
        yield finding(
            "no-response",
            "A",
            f"PV does not respond: OP travels {_size(diagnosis, 'op', travel)} in "
            f"{format_duration((stop - start) * trend.dt)} from {when(diagnosis, start)}, and "
            f"PV stays at {float(np.median(trend.pv[start:stop])):.4g}.",
            "Tuning will not cure that. Check the transmitter, the valve, and the line for a "
            "closed block valve or a stopped pump.",
            travel=travel,
            start_s=trend.time_s(start),
            end_s=trend.time_s(stop - 1),
        )


def _on_valve(diagnosis: Diagnosis) -> Iterator[Finding]:
    if not (stiction := diagnosis.stiction) or not diagnosis.suspect:
        return
    band, span = stiction.band, diagnosis.op_span[1] - diagnosis.op_span[0]
    start, stop = stiction.excerpts[0].rows
    step = _size(diagnosis, "op", float(f"{max(band / 3, span / 1000):.1g}"))
    test = (
        f"In manual, step OP by {step} six times up and six times down, and let PV answer each. "
        "A sound valve follows the first step after the reversal."
    )
    sure, chance = diagnosis.sticks, _percent(stiction.probability)
    fault, travels = "may stick or have", "seems to travel"
    remedy = "A load could look the same, and a small test would settle it."
    if sure:
        fault, travels = "sticks or has", "travels"
        remedy = "Tuning will not cure that. Confirm it, and have the valve serviced."
    yield finding(
        "stiction" if sure else "possible-stiction",
        "A",
        f"the valve {fault} backlash (probability {chance}): after a reversal, OP {travels} about "
        f"{_size(diagnosis, 'op', band)} before PV follows.",
        f"{remedy} {test}",
        probability=stiction.probability,
        band=band,
        band_percent=100 * band / span,
        certainty="clear" if stiction.probability > 0.9 else "probable" if sure else "doubtful",
        start_s=diagnosis.trend.time_s(start),
        end_s=diagnosis.trend.time_s(stop - 1),
    )


def cycle_of(diagnosis: Diagnosis) -> Cycle | None:
    """Return the oscillation, or else the less regular one that a sticking valve makes."""
    if diagnosis.oscillation:
        return diagnosis.oscillation.cycle
    if not (diagnosis.stiction and diagnosis.sticks):
        return None
    excerpt = diagnosis.stiction.excerpts[0]
    if len(turns := excerpt.valve.turns) < _FEWEST_TURNS or excerpt.signs.dominant < 0.5:
        return None
    error = diagnosis.trend.error[slice(*excerpt.rows)]
    period = 2 * excerpt.factor * np.diff(turns).mean()
    return Cycle(float(period), float(np.sqrt(2) * np.nanstd(error)))


def _on_oscillation(diagnosis: Diagnosis) -> Iterator[Finding]:
    if not (cycle := cycle_of(diagnosis)):
        return
    swing, (period, amplitude) = diagnosis.oscillation, cycle
    period_s = period * diagnosis.trend.dt
    cause, text, remedy = _cause(diagnosis, period_s)
    part = f", for {_percent(swing.share)} of the time" if swing and swing.share < 0.9 else ""
    if period < 5:
        text += " The log is too slow to follow it, so the true period may be shorter."
    yield finding(
        "oscillation",
        "A",
        f"PV oscillates by ±{_size(diagnosis, 'pv', amplitude)} with a period of "
        f"{format_duration(period_s)}{part}. {text}",
        remedy,
        period_s=period_s,
        amplitude=amplitude,
        share=swing.share if swing else None,
        cause=cause,
    )


def _cause(diagnosis: Diagnosis, period_s: float) -> tuple[str, str, str]:
    if diagnosis.sticks:
        return "stiction", "That is the limit cycle of such a valve.", ""
    if diagnosis.conditions.relay:
        return "on-off control", "OP is only ever on or off, and such control always cycles.", ""
    if diagnosis.oscillation and diagnosis.oscillation.in_setpoint:
        return "set point", "SP oscillates with it.", "Look at the loop that writes SP."
    law = diagnosis.law
    integral = law and law.ti and period_s > 2 * math.pi * law.ti * diagnosis.trend.dt
    cure = "lengthen Ti" if integral else "lower the gain"
    if diagnosis.rings is None:
        return (
            "unknown",
            "Without a model, it may come from the tuning, the valve or a load.",
            f"Put the loop in manual for {format_duration(3 * period_s)}. If the cycle stops, it "
            f"is the valve, which small steps would show, or the tuning: {cure}. If not, look "
            "upstream for the same period.",
        )
    if diagnosis.rings:
        remedy = "" if diagnosis.model else f"{cure[0].upper()}{cure[1:]}."
        return "tuning", "The tuning explains it: the loop rings at that period.", remedy
    text = "The tuning does not explain it: the loop is well damped at that period."
    return "load", text, "Look upstream for a loop or a machine with the same period."


def _on_limits(diagnosis: Diagnosis) -> Iterator[Finding]:
    conditions = diagnosis.conditions
    automatic = ~(conditions.gap | conditions.manual | conditions.shutdown)
    rows = conditions.limited & automatic
    share = float(rows.sum() / max(automatic.sum(), 1))
    if share >= _NOTABLE or (conditions.saturation & automatic).any():
        low, high = conditions.limits
        ends = " or ".join(f"{end:.4g}" for end in (low, high) if end is not None)
        time_s = float(rows.sum() * diagnosis.trend.dt)
        yield finding(
            "saturation",
            "A",
            f"OP is at its limit of {ends} for {format_duration(time_s)}, which is "
            f"{100 * share:.2g} % of the time in automatic. The loop does not control there.",
            "Tuning adds no capacity. Check the valve's size, the limits and the set point.",
            share=share,
            duration_s=time_s,
            low=low,
            high=high,
        )


def _on_excitation(diagnosis: Diagnosis) -> Iterator[Finding]:
    trend, law = diagnosis.trend, diagnosis.law
    if diagnosis.model or (diagnosis.unanswered and diagnosis.conditions.acting.mean() < 0.5):
        return
    span, good = diagnosis.op_span[1] - diagnosis.op_span[0], np.isfinite(trend.pv)
    # Each step must stand out from what the loop does by itself within a few minutes.
    error = (trend.pv if trend.sp is None else trend.pv - trend.sp)[good]
    usual = float(np.nanmedian(np.abs(error - np.nanmedian(error)))) if error.size else math.nan
    step = float(f"{max(5 * noise_of(trend.pv), 6 * np.nan_to_num(usual)):.1g}")
    hold_s = trend.dt * max(60.0, 4 * law.ti if law and law.ti else 0.0)
    if diagnosis.oscillation:
        hold_s = max(hold_s, 3 * diagnosis.oscillation.cycle.period * trend.dt)
    hold_s = 60 * float(f"{hold_s / 60:.1g}") if hold_s > 60 else hold_s
    bump = float(f"{0.03 * span:.1g}")
    by_hand = f"step OP by {_size(diagnosis, 'op', bump)} in manual"
    text = "in the usable data, neither SP nor OP in manual moved enough to identify the process."
    test = f"Raise SP by {_size(diagnosis, 'pv', step)} and lower it again; or {by_hand} and back."
    if diagnosis.sticks:
        text = "the moves of OP are too small for the valve's dead band."
        test = f"After the repair, {by_hand} and back."
    elif not step:
        test = f"To test it, {by_hand} and back."
    if not diagnosis.logged_setpoint:
        test += " If SP did move, name its column."
    yield finding(
        "no-excitation",
        "D",
        f"there is no model: {text}",
        f"{test} Hold each step for {format_duration(hold_s)}, or until PV has settled.",
        sp_step=step or None,
        op_step=bump,
        hold_s=hold_s,
    )


def _on_mode(diagnosis: Diagnosis) -> Iterator[Finding]:
    """Say so wherever the mode's signal is not taken at its usual word, that 0 is manual."""
    trend, automatic = diagnosis.trend, diagnosis.conditions.automatic_modes
    if trend.mode is None or trend.automatic is not None:
        return
    name, codes = (
        trend.names.get("mode", "the mode"),
        np.unique(trend.mode[np.isfinite(trend.mode)]),
    )
    manual = float(diagnosis.conditions.manual[~diagnosis.conditions.gap].mean())
    usual = tuple(codes[codes != 0].tolist())
    if automatic is not None:
        if automatic == usual == (1.0,) and not trend.mode_words:
            return
        code, values = "mode-inferred", " or ".join(map(trend.mode_text, automatic))
        text = f"the loop is taken to be in automatic where {name} is {values}, from how OP moves."
    elif len(codes) > 1 or abs(manual - (not usual and not trend.mode_words)) >= _NOTABLE:
        code, values = "mode-not-used", listed([trend.mode_text(value) for value in codes])
        text = (
            f"OP does not show what the values of {name} mean ({values}), so they are not used. "
            f"Manual is taken to be where OP stands still, which is {_percent(manual)} of the time."
        )
    else:
        return
    yield finding(code, "A", Message("{} To say which are automatic, give {auto}.", text))


def _on_data(diagnosis: Diagnosis) -> Iterator[Finding]:
    conditions, left_out = diagnosis.conditions, diagnosis.conditions.left_out()
    if diagnosis.model and (factors := diagnosis.scan.gain_factors):
        ratio = factors[1] / factors[0]
        yield finding(
            "gain-varies",
            "A",
            f"the gain differs {ratio:.1f}-fold between stretches; the model has the usual one.",
            "The settings are slowed to be safe at the highest.",
            ratio=ratio,
        )
    if gain := diagnosis.lockstep:
        yield finding(
            "lockstep",
            "A",
            f"PV and OP move as one, within a row. If another loop or a person moves OP, the "
            f"plant's gain is {gain:.3g}. If a controller moves it from this PV, it has no "
            f"integral action and a gain of {1 / abs(gain):.3g}, and the plant is unknown.",
            "Which is it? SP's column, or one step of OP in manual, would settle it.",
            gain=gain,
        )
    if (dropouts := stretches(conditions.dropout)) and (rows := conditions.dropout.sum()) > 2:
        time_s = float(rows * diagnosis.trend.dt)
        yield finding(
            "dropout",
            "A",
            f"PV leaps away with no cause in OP, first at {when(diagnosis, dropouts[0][0])}. "
            f"In all, {format_duration(time_s)} is left out until it is back.",
            "Check the transmitter and its link.",
            duration_s=time_s,
            share=float(conditions.dropout.mean()),
        )
    if diagnosis.law and not diagnosis.logged_setpoint:
        text = "SP was not given, so it is inferred, and the settings found may be wrong."
        yield finding("no-setpoint", "A", text, "Name SP's column, if there is one.")
    if diagnosis.earlier_law and diagnosis.law:
        earlier, row = diagnosis.earlier_law
        text = f"the settings were changed before {when(diagnosis, row)}. The latest are given."
        yield finding("retuned", "A", text, kc=earlier.kc, by_s=diagnosis.trend.time_s(row))
    if (share := float(left_out["frozen"].mean())) >= _NOTABLE and not diagnosis.unanswered:
        text = f"PV is frozen for {_percent(share)} of the time, which is left out."
        yield finding("frozen", "A", text, "Check the transmitter and its link.", share=share)
    used = [
        conditions.compressed[window.start : window.stop].mean()
        for window in diagnosis.scan.windows
    ]
    if max(used, default=0) > 0 or (not diagnosis.model and left_out["compressed"].mean() > 0.25):
        blurred = " The model rests on such data, so its dead time is uncertain." * bool(used)
        yield finding(
            "compressed",
            "A",
            f"PV is held or interpolated for {_percent(left_out['compressed'].mean())} of the "
            f"time, as by a historian's compression.{blurred}",
            "Log the next test without compression.",
            share=float(left_out["compressed"].mean()),
        )
