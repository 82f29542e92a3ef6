"""A loop's document in words, for the terminal and the report."""

from collections.abc import Iterator

from bumptest_common.durations import format_duration
from bumptest_common.schema import Document
from bumptest_common.words import counted, per
from identification.model import wording
from identification.report.tuning_text import figure, typed_line

_REASONS = {
    "gap": "gaps",
    "shutdown": "shutdown",
    "saturation": "saturation",
    "frozen": "frozen PV",
    "compressed": "compressed PV",
}
_KINDS = {"set point": "SP moves", "manual": "OP moves in manual", "unknown": "OP moves"}


def said(finding: Document) -> str:
    text = f"{finding['message']} {finding['remedy']}".strip()
    return text[0].upper() + text[1:]


def period(stretch: Document) -> str:
    if not stretch["start"]:
        return f"{format_duration(stretch['start_s'])} to {format_duration(stretch['end_s'])}"
    start, end = (stretch[key].replace("T", " ") for key in ("start", "end"))
    digits = 16 if stretch["end_s"] - stretch["start_s"] >= 600 else 19
    return f"{start[:digits]} to {end[11 if start[:10] == end[:10] else 0 : digits]}"


def window_line(loop: Document, window: Document) -> str:
    unit = loop["signals"]["pv" if window["kind"] == "set point" else "op"]["unit"]
    return f"{period(window)}: {_KINDS[window['kind']]} by {figure(window['size'])} {unit}".strip()


def data_facts(loop: Document) -> Iterator[tuple[str, str]]:
    rows = f"{counted(loop['samples'], 'sample')} at {format_duration(loop['dt'])}"
    yield "trend", f"{period(loop)}; {rows}, {100 * loop['automatic_share']:.0f} % in automatic"
    if modes := loop["automatic_modes"]:
        yield "automatic", f"where {loop['signals']['mode']['name']} is {' or '.join(modes)}"
    if loop["left_out"]:
        each = ((_REASONS[own["reason"]], own["duration_s"]) for own in loop["left_out"])
        yield "left out", ", ".join(f"{reason} {format_duration(time)}" for reason, time in each)


def controller_text(loop: Document) -> str:
    if not (found := loop["controller"]):
        return "no PID law could be read from the trend"
    if not found["typed"]:
        return (
            f"Kc {found['kc']:.3g}, Ti {found['ti_s']:.3g} s, Td {found['td_s']:.3g} s (standard)"
        )
    notes = ["no integral action is seen"] * (found["ti_s"] is None)
    notes += ["proportional action on PV alone"] * (found["setpoint_weight"] == 0)
    notes += ["approximate, since the log is coarse"] * (found["explained"] < 0.9)
    return "; ".join([typed_line(found["typed"]), *notes])


def model_facts(loop: Document) -> Iterator[tuple[str, str]]:
    if not (model := loop["model"]):
        return
    (channel,), units = model["channels"], [loop["signals"][role]["unit"] for role in ("pv", "op")]
    yield "model", f"grade {channel['grade']}, {wording.GRADES[channel['grade']]}"
    unit = per(*units) + (" per second" if channel["integrating"] else "")
    for label, text in wording.facts(channel, model["dt"], unit.strip()):
        yield "integrating gain" if label == "gain" and channel["integrating"] else label, text


def model_cautions(loop: Document) -> list[Document]:
    """Return the model's findings that bear on tuning. Feedback goes without saying here."""
    findings = loop["model"]["findings"] if loop["model"] else []
    return [own for own in findings if own["grade_limit"] > "B" or own["code"] == "nonlinear"]
