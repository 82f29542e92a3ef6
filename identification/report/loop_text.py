"""A loop's diagnosis in words, for the terminal and the report."""

from collections.abc import Iterator

from bumptest_common.durations import format_duration
from bumptest_common.words import counted, figure
from identification.control.loop.results import LoopAdvice, Stretch, Window
from identification.model.model import PlantModel
from identification.model.schema import Finding
from identification.report import model_text

_REASONS = {"gap": "gaps", "frozen": "frozen PV", "compressed": "compressed PV"}
_KINDS = {"set point": "SP moves", "manual": "OP moves in manual", "relay": "OP switches"}


def all_findings(loop: LoopAdvice) -> list[Finding]:
    """Return the loop's findings, its tuning's, and those of its model that bear on tuning."""
    of_tuning = loop.tuning.loops[0].findings if loop.tuning else []
    of_model = loop.model.findings if loop.model else []
    cautions = [item for item in of_model if item.grade_limit > "B" or item.code == "nonlinear"]
    return [*loop.findings, *of_tuning, *cautions]


def sentence(finding: Finding) -> str:
    text = f"{finding.message} {finding.remedy}".strip()
    return text[0].upper() + text[1:]


def period(stretch: Stretch) -> str:
    if not (stretch.start and stretch.end):
        return f"{format_duration(stretch.start_s)} to {format_duration(stretch.end_s)}"
    start, end = stretch.start.replace("T", " "), stretch.end.replace("T", " ")
    digits = 16 if stretch.end_s - stretch.start_s >= 600 else 19
    return f"{start[:digits]} to {end[11 if start[:10] == end[:10] else 0 : digits]}"


def window_line(loop: LoopAdvice, window: Window) -> str:
    signal = loop.signals.pv if window.kind == "set point" else loop.signals.op
    moved = _KINDS.get(window.kind, "OP moves")
    return f"{period(window)}: {moved} by {figure(window.size)} {signal.unit}".strip()


def data_facts(loop: LoopAdvice) -> Iterator[tuple[str, str]]:
    rows = f"{counted(loop.samples, 'sample')} at {format_duration(loop.dt)}"
    yield "trend", f"{period(loop)}; {rows}, {100 * loop.automatic_share:.0f} % in automatic"
    seen, unit = loop.performance, loop.signals.op.unit or "units"
    work = f"{figure(seen.travel_per_h)} {unit} of OP's travel and {seen.reversals_per_h:.1f}"
    harris = f"; Harris index {seen.harris_index:.2f}" if seen.harris_index else ""
    yield "performance", f"{work} reversals an hour{harris}"
    if loop.automatic_modes and loop.signals.mode:
        yield "automatic", f"where {loop.signals.mode.name} is {' or '.join(loop.automatic_modes)}"
    if loop.left_out:
        each = ((_REASONS.get(part.reason, part.reason), part.duration_s) for part in loop.left_out)
        yield "left out", ", ".join(f"{reason} {format_duration(time)}" for reason, time in each)


def controller_text(loop: LoopAdvice) -> str:
    if not (pid := loop.controller):
        return "no PID law could be read from the trend"
    if not pid.typed:
        return f"Kc {pid.kc:.3g}, Ti {pid.ti_s:.3g} s, Td {pid.td_s:.3g} s (standard)"
    settings = ", ".join(f"{f.name} {f.value:g} {f.unit}" for f in pid.typed.fields if f.value)
    notes = ["no integral action is seen"] * (pid.ti_s is None)
    notes += ["proportional action on PV alone"] * (pid.setpoint_weight == 0)
    notes += ["approximate, since the log is coarse"] * (pid.explained < 0.9)
    return "; ".join([settings, f"action: {pid.typed.action}", *notes])


def model_facts(model: PlantModel | None) -> Iterator[tuple[str, str]]:
    if not model:
        return
    channel = model.channel()
    yield "model", f"grade {channel.grade}, {model_text.GRADES[channel.grade]}"
    for label, text in model_text.facts(
        channel, model_text.gain_unit(model, channel, "per second")
    ):
        yield "integrating gain" if label == "gain" and channel.integrating else label, text
