"""Settings and their comparison as rows of text, for the terminal and the report."""

from bumptest_common.durations import format_duration
from bumptest_common.schema import Document
from bumptest_common.words import labelled
from identification.model.wording import Rows
from identification.report.figures.style import time_unit

_SOURCES = {
    "stated": "present",
    "found": "present, as found",
    "edited": "new, as edited",
}


def figure(value: float | None, missing: str = "none") -> str:
    return missing if value is None else f"{float(f'{value:.3g}'):g}"


def typed_line(typed: Document) -> str:
    """Write settings in one line, each with its unit."""
    fields = (own for own in typed["fields"] if own["value"])
    settings = ", ".join(f"{own['name']} {own['value']:g} {own['unit']}" for own in fields)
    return f"{settings}; action: {typed['action']}"


def sides(comparison: Document) -> dict[str, Document]:
    """Return the present settings, if any are known, and the new, by their headings."""
    both = filter(None, (comparison["current"], comparison["proposed"]))
    return {_SOURCES.get(own["source"], "new"): own for own in both}


def settings_rows(comparison: Document) -> Rows:
    each = [own["typed"] for own in sides(comparison).values()]
    return [
        *(
            (
                labelled(fields[0]["name"], fields[0]["unit"]),
                *(figure(own["value"] or None, "off") for own in fields),
            )
            for fields in zip(*(typed["fields"] for typed in each), strict=True)
        ),
        ("action", *(typed["action"] for typed in each)),
    ]


def _columns(comparison: Document, labels: dict[str, str], step: str = "", per: float = 1) -> Rows:
    def cell(side: Document, key: str) -> str:
        value = (side[step] if step else side)[key]
        if not side["stable"] or (key == "worst_sensitivity_peak" and value is None):
            return "unstable"
        if key == "settling_s":
            return "never" if value is None else format_duration(value)
        if key == "overshoot_percent":
            return f"{value:.0f}"
        return figure(value / per if key == "iae" else value)

    each = sides(comparison).values()
    return [(label, *(cell(side, key) for side in each)) for key, label in labels.items()]


def response_rows(loop: Document) -> Rows:
    comparison, pv, op = loop["comparison"], loop["output_unit"], loop["input_unit"]
    time, size = time_unit(comparison["proposed"]["load"]["time_s"][-1])
    rows: Rows = []
    for step, name, first in (
        ("setpoint", "SP step", {"overshoot_percent": "overshoot [%]"}),
        ("load", "load step", {"peak": labelled("peak error", pv)}),
    ):
        labels = first | {
            "settling_s": "settling time",
            "iae": labelled("IAE", f"{pv or 'PV units'} × {time}"),
            "travel": labelled("valve travel", op),
        }
        named = {key: f"{name}: {label}" for key, label in labels.items()}
        rows += _columns(comparison, named, step, size)
    return rows


def margin_rows(comparison: Document) -> Rows:
    labels = {
        "gain_margin": "gain margin",
        "phase_margin_deg": "phase margin [°]",
        "sensitivity_peak": "sensitivity peak, Ms",
        "worst_sensitivity_peak": "worst-case Ms",
    }
    return _columns(comparison, labels)


def trial_text(loop: Document) -> str:
    comparison = loop["comparison"]
    step, load = (
        f"{comparison[key]:g} {loop[unit]}".strip()
        for key, unit in (("step", "output_unit"), ("load", "input_unit"))
    )
    weight = comparison["setpoint_weight"]
    acts = {1: "the error", 0: "PV alone"}.get(weight, f"PV and {weight:.2g} of SP")
    return (
        f"Predicted for a set-point step of {step} and a load step equal to {load} of OP, with "
        f"proportional action on {acts}."
    )
