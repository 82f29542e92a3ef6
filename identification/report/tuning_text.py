"""Settings and their comparison as rows of text, for the terminal and the report."""

from collections.abc import Iterator

from bumptest_common.durations import format_duration
from bumptest_common.words import figure, labelled
from identification.control.results import BlockForm, Comparison, Side, TunedLoop, Typed
from identification.report.figures.style import time_unit

Rows = list[tuple[str, ...]]

_SOURCES = {"stated": "present", "found": "present, as found", "edited": "new, as edited"}


def equation(form: BlockForm) -> str:
    return (
        f"{form.title[0].upper()}{form.title[1:]}: {form.equation}. Settings have no sign: e is "
        "SP − PV under reverse action, and PV − SP under direct action."
    )


def headings(typed: Typed) -> list[str]:
    return [labelled(field.name, field.unit) for field in typed.fields]


def values(typed: Typed) -> list[str]:
    return [figure(field.value or None, "off") for field in typed.fields]


def sides(comparison: Comparison) -> dict[str, Side]:
    """Return the present settings, if any are known, and the new, by their headings."""
    both = filter(None, (comparison.current, comparison.proposed))
    return {_SOURCES.get(side.source, "new"): side for side in both}


def settings_rows(comparison: Comparison) -> Rows:
    columns = [[*values(side.typed), side.typed.action] for side in sides(comparison).values()]
    return list(zip([*headings(comparison.proposed.typed), "action"], *columns, strict=True))


def _rows(comparison: Comparison, columns: list[dict[str, str]]) -> Rows:
    """Set each side's figures in a column, by their labels. An unstable side has none."""
    each = list(zip(sides(comparison).values(), columns, strict=True))
    return [
        (label, *(column[label] if side.stable else "unstable" for side, column in each))
        for label in columns[0]
    ]


def response_rows(loop: TunedLoop, comparison: Comparison) -> Rows:
    pv, op = loop.output_unit, loop.input_unit
    time, size = time_unit(comparison.proposed.load.time_s[-1])

    def figures(side: Side) -> Iterator[tuple[str, str]]:
        overshoot = "overshoot [%]", f"{side.setpoint.overshoot_percent or 0:.0f}"
        peak = labelled("peak error", pv), figure(side.load.peak)
        for step, response, (label, text) in (
            ("SP step", side.setpoint, overshoot),
            ("load step", side.load, peak),
        ):
            settling_s, iae = response.settling_s, figure((response.iae or 0) / size)
            settling = "never" if settling_s is None else format_duration(settling_s)
            yield f"{step}: {label}", text
            yield f"{step}: settling time", settling
            yield labelled(f"{step}: IAE", f"{pv or 'PV units'} × {time}"), iae
            yield labelled(f"{step}: valve travel", op), figure(response.travel)

    return _rows(comparison, [dict(figures(side)) for side in sides(comparison).values()])


def margin_rows(comparison: Comparison) -> Rows:
    columns = [
        {
            "gain margin": figure(side.gain_margin),
            "phase margin [°]": figure(side.phase_margin_deg),
            "sensitivity peak, Ms": figure(side.sensitivity_peak),
            "worst-case Ms": figure(side.worst_sensitivity_peak, "unstable"),
        }
        for side in sides(comparison).values()
    ]
    return _rows(comparison, columns)


def steps_text(loop: TunedLoop, comparison: Comparison) -> str:
    step = f"{comparison.step:g} {loop.output_unit}".strip()
    load = f"{comparison.load:g} {loop.input_unit}".strip()
    weight = comparison.setpoint_weight
    acts = {1.0: "the error", 0.0: "PV alone"}.get(weight, f"PV and {weight:.2g} of SP")
    return (
        f"Predicted for a set-point step of {step} and a load step equal to {load} of OP, with "
        f"proportional action on {acts}."
    )
