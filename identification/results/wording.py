"""A model document in words that an operator can read, for the terminal and the report alike."""

import math
from collections.abc import Iterator

from bumptest_common.durations import format_duration
from bumptest_common.schema import Document

Rows = list[tuple[object, ...]]

GRADES = {
    "A": "good enough to tune a controller on",
    "B": "usable, with some margin",
    "C": "a rough guide only",
    "D": "do not use",
}


def units_of(model: Document) -> dict[str, str]:
    return {entry["name"]: entry["unit"] for entry in model["inputs"] + model["outputs"]}


def origin(model: Document) -> str:
    pieces = f" in {model['segments']} segments" if model["segments"] > 1 else ""
    return f"Model from {model['samples']} samples{pieces} at {format_duration(model['record_dt'])}"


def verdict(channel: Document) -> str:
    grade = channel["grade"]
    return f"{channel['input']} → {channel['output']}: grade {grade}, {GRADES[grade]}"


def effect(channel: Document, units: dict[str, str]) -> str:
    """Say what a step of the input does. An unstable model has nothing to say."""
    u, y, gain = channel["input"], channel["output"], channel["gain"]
    if "no-effect" in channel["faults"]:
        return f"No effect of {u} on {y} could be seen."
    cause = f"Raising {u} by {_with_unit('1', units[u])}"
    size, up = _with_unit(f"{abs(gain['value']):.3g}", units[y]), gain["value"] > 0
    if channel["integrating"]:
        return f"{cause} makes {y} {'rise' if up else 'fall'} by {size} a second, without end."
    if channel["settling_time_s"] is None:
        return ""
    settled = format_duration(channel["settling_time_s"])
    return f"{cause} {'raises' if up else 'lowers'} {y} by {size}. It settles in {settled}."


def _with_unit(number: str, unit: str) -> str:
    return f"{number} {unit}".strip()


def gain_text(gain: Document, unit: str = "") -> str:
    value, low, high = gain["value"], gain["low"], gain["high"]
    if not gain["bounded"]:
        return f"{_with_unit(f'{value:.3g}', unit)} (the data set no limit to it)"
    digits = min(max(3, 2 + int(math.log10(abs(value) / (high - low + 1e-300) + 1))), 5)
    size = _with_unit(f"{value:.{digits}g}", unit)
    return f"{size} (95 %: {low:.{digits}g} to {high:.{digits}g})"


def facts(channel: Document, dt: float, gain_unit: str = "") -> Iterator[tuple[str, str]]:
    """Yield a label and a text for the gain, each time constant and the dead time."""
    if "no-effect" in channel["faults"]:
        return
    yield "gain", gain_text(channel["gain"], gain_unit)
    lags = zip(channel["time_constants_s"], channel["time_constant_intervals_s"], strict=False)
    shown = dict(lags)
    for index, (value, (low, high)) in enumerate(list(shown.items())[:4]):
        upper = "no limit" if high is None else format_duration(high)
        text = format_duration(value)
        text += f" ({format_duration(low)} to {upper})" if format_duration(low) != upper else ""
        yield ("" if index else f"time constant{'s' * (len(shown) > 1)}"), text
    for swing in channel["oscillations"]:
        if swing["damping"] < 0.7 and swing["period_s"] > 4 * dt:
            period = format_duration(swing["period_s"])
            yield "oscillation", f"period {period}, damping {swing['damping']:.2f}"
    low, high = channel["dead_time_interval_s"]
    spread = f" ({format_duration(low)} to {format_duration(high)})" if high > low else ""
    dead = channel["dead_time_s"]
    yield "dead time", format_duration(dead) + spread if dead or spread else "none"


def percent(value: float | None) -> str:
    return "none" if value is None else f"{value:.1f} %"


def _fit_text(fit: Document) -> str:
    simulation, prediction = percent(fit["simulation"]), percent(fit["prediction"])
    return f"{simulation} simulating from the inputs alone, {prediction} predicting one step ahead"


def fit_facts(output: Document) -> Iterator[tuple[str, str]]:
    yield "model", f"{output['method']} {output['structure']}"
    yield "fit", _fit_text(output["fit"])
    for check in output.get("validation", []):
        yield "validation", f"{_fit_text(check)} ({check['source']})"


def choice(output: Document) -> str:
    if "reason" not in output:
        return ""
    return f"Chosen from {len(output['candidates'])} finalists: {output['reason']}."


def candidate_table(output: Document) -> tuple[tuple[str, ...], Rows]:
    return ("", "candidate", "parameters", "simulation", "prediction"), [
        (
            "*" * entry["chosen"],
            f"{entry['method']} {entry['structure']}",
            entry["parameters"],
            *(percent(entry.get("held_out", {}).get(k)) for k in ("simulation", "prediction")),
        )
        for entry in output["candidates"]
    ]


def order_table(output: Document) -> tuple[tuple[str, ...], Rows]:
    return ("", "order", "V", "λ", "F", "p"), [
        ("*" * row["chosen"], row["order"], f"{row['loss']:.6g}", f"{row['noise_sd']:.4g}")
        + (("", "") if row["F"] is None else (f"{row['F']:.1f}", f"{row['p']:.2g}"))
        for row in output["order_scan"]
    ]


def coefficient_table(output: Document) -> tuple[tuple[str, ...], Rows]:
    rows: Rows = []
    for letter, own in output["polynomials"].items():
        errors = output["standard_errors"][letter]
        each = own if isinstance(own, dict) else {"": own}
        for name, values in each.items():
            suffix = f":{name}" if len(each) > 1 else ""
            pairs = zip(values, errors[name] if isinstance(own, dict) else errors, strict=True)
            rows += [
                (f"{letter.lower()}{power}{suffix}", f"{value:.5g}", f"{error:.2g}")
                for power, (value, error) in enumerate(pairs)
                if error
            ]
    return ("coefficient", "value", "standard error"), rows


def loss_text(output: Document) -> str:
    return f"V = {output['loss']:.6g}, λ = {output['noise_sd']:.4g}"


def residual_text(output: Document) -> str:
    residuals = output["residuals"]
    inputs = ", ".join(f"{name} {p:.2g}" for name, p in residuals["input_p"].items())
    return (
        f"p-values of the residuals: white {residuals['whiteness_p']:.2g}, "
        f"normal {residuals['normality_p']:.2g}, unrelated to {inputs}"
    )


def minima_text(output: Document) -> str:
    losses = ", ".join(f"{minimum['loss']:.6g}" for minimum in output.get("other_minima", ()))
    return losses and f"The restarts found other local minima, at V = {losses}"
