"""A loop's document in words, for the terminal and the report."""

from collections.abc import Iterator

from bumptest_common.durations import format_duration
from bumptest_common.schema import Document
from bumptest_common.words import counted
from identification.control.wording import figure, typed_line
from identification.model import wording
from identification.report.figures.style import per

_REASONS = {
    "gap": "gaps",
    "shutdown": "shutdown",
    "saturation": "saturation",
    "frozen": "frozen PV",
    "compressed": "compressed PV",
}
_KINDS = {"set point": "SP moves", "manual": "OP moves in manual", "unknown": "OP moves"}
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


def findings_in(loop: Document) -> list[Document]:
    """Return the loop's findings, and then those of its tuning."""
    return loop["findings"] + (loop["tuning"]["loops"][0]["findings"] if loop["tuning"] else [])


def said(finding: Document) -> str:
    text = f"{finding['message']} {finding['remedy']}".strip()
    return text[0].upper() + text[1:]


def headline(loop: Document) -> str:
    codes = {own["code"] for own in findings_in(loop)}
    fitting = (text for code, text in _HEADLINES.items() if code in codes)
    return next(fitting, "New settings are proposed.")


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
