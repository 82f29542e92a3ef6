"""A model document in words that an operator can read, for the terminal and the report alike."""

import cmath
import math
import re
from collections.abc import Iterator

from bumptest_common.durations import format_duration, format_estimate
from bumptest_common.schema import Document

Rows = list[tuple[object, ...]]

_MOST_TERMS = 8
"""A longer numerator is a response in samples, and says nothing as a formula."""
UNIT = 6
"""More channels than this are shown as a matrix."""
GRADES = {
    "A": "good enough to tune a controller on",
    "B": "usable with conservative tuning",
    "C": "approximate only",
    "D": "do not use",
}
_FAMILIES = {
    "ml": "ARMAX by maximum likelihood",
    "ls": "ARX by least squares",
    "gls": "ARARX by generalised least squares",
    "oe": "output error",
    "bj": "Box-Jenkins",
    "subspace": "state space",
    "correlation": "finite impulse response (FIR)",
}
_SHAPES = {
    "P0D": "gain and dead time",
    "P1D": "FOPDT",
    "P2D": "SOPDT",
    "P3D": "third order plus dead time",
    "P0ID": "integrator plus dead time",
    "P1ID": "integrator with a lag and dead time",
    "P2ID": "integrator with two lags and dead time",
}


def units_of(model: Document) -> dict[str, str]:
    return {entry["name"]: entry["unit"] for entry in model["inputs"] + model["outputs"]}


def origin(model: Document) -> str:
    pieces = f" in {model['segments']} segments" if model["segments"] > 1 else ""
    return f"Model from {model['samples']} samples{pieces} at {format_duration(model['record_dt'])}"


def known_but_curved(channel: Document) -> bool:
    """True for grade C where the model has the plant's curves, and would else have A or B."""
    if channel["grade"] != "C" or "operating_point" not in channel:
        return False
    value, low, high = (channel["gain"][key] for key in ("value", "low", "high"))
    others = {*channel["faults"]} - {"feedback", "integrating", "residuals-not-white"}
    return others == {"nonlinear"} and max(high - value, value - low) <= abs(value) / 4


def verdict(channel: Document) -> str:
    grade = channel["grade"]
    meaning = (
        "if taken as linear; use its gain curve" if known_but_curved(channel) else GRADES[grade]
    )
    said = "absent" if channel.get("absent") else f"grade {grade}, {meaning}"
    return f"{channel['input']} → {channel['output']}: {said}"


def shows_no_plant(channel: Document) -> bool:
    """True where a channel's figures describe nothing: chance, or a controller."""
    return not {"no-effect", "no-excitation"}.isdisjoint(channel["faults"])


def effect(channel: Document, units: dict[str, str]) -> str:
    """Say what a step of the input does. At grade D that is not known."""
    u, y, gain = channel["input"], channel["output"], channel["gain"]
    if "no-excitation" in channel["faults"]:
        return f"This record cannot show what {u} does to {y}."
    if "no-effect" in channel["faults"]:
        bound = gain["bounded"] and gain["low"] < gain["high"] and not channel["integrating"]
        within = f" Any gain lies within {gain['low']:.2g} to {gain['high']:.2g}." if bound else ""
        return f"No effect of {u} on {y} could be seen.{within}"
    if "unstable" in channel["faults"]:
        return f"{y} is open-loop unstable."
    if channel["grade"] == "D":
        return f"This test does not establish what {u} does to {y}."
    cause = f"Raising {u} by {_with_unit('1', units[u])}"
    if (point := channel.get("operating_point")) is not None:
        cause = f"Near {u} = {_with_unit(f'{point:.4g}', units[u])}, raising it by 1"
    elif "nonlinear" in channel["faults"]:
        cause = f"On average over the test, r{cause[1:]}"
    size, up = _with_unit(f"{abs(gain['value']):.3g}", units[y]), gain["value"] > 0
    first = " It first moves the other way: an inverse response."
    first *= channel.get("inverse_response", False)
    if channel["integrating"]:
        way = "rise" if up else "fall"
        return f"{cause} makes {y} {way} by {size} per second: it integrates.{first}"
    if channel["settling_time_s"] is None:
        return ""
    settled = format_duration(channel["settling_time_s"])
    return f"{cause} {'raises' if up else 'lowers'} {y} by {size}. It settles in {settled}.{first}"


def _with_unit(number: str, unit: str) -> str:
    return f"{number} {unit}".strip()


def gain_text(gain: Document, unit: str = "") -> str:
    value, low, high = gain["value"], gain["low"], gain["high"]
    if not gain["bounded"]:
        return f"{_with_unit(f'{value:.3g}', unit)} (95 % CI: unbounded)"
    digits = min(max(3, 2 + int(math.log10(abs(value) / (high - low + 1e-300) + 1))), 5)
    size = _with_unit(f"{value:.{digits}g}", unit)
    return f"{size} (95 % CI: {low:.{digits}g} to {high:.{digits}g})"


def facts(channel: Document, dt: float, gain_unit: str = "") -> Iterator[tuple[str, str]]:
    """Yield a label and a text for the gain, each time constant and zero, and the dead time."""
    if shows_no_plant(channel):
        return
    gain, usable = channel["gain"], channel["grade"] != "D"
    if "unstable" in channel["faults"]:
        yield "unstable pole", f"{_rates(channel, 'poles', dt)[0].real:+.3g} per second"
    elif usable:
        yield "gain", gain_text(gain, gain_unit)
    elif gain["bounded"]:
        yield "gain", f"not established (95 % CI: {gain['low']:.3g} to {gain['high']:.3g})"
    else:
        yield "gain", "not established (95 % CI: unbounded)"
    lags = list(
        zip(channel["time_constants_s"], channel["time_constant_intervals_s"], strict=False)
    )
    for index, (value, (low, high)) in enumerate(lags):
        text = format_estimate(value, low, high)
        yield ("" if index else f"time constant{'s' * (len(lags) > 1)}"), text
    for swing in channel["oscillations"]:
        if swing["damping"] < 0.7 and swing["period_s"] > 4 * dt:
            period = format_duration(swing["period_s"])
            yield "oscillation", f"period {period}, damping {swing['damping']:.2g}"
    low, high = channel["dead_time_interval_s"]
    dead = channel["dead_time_s"]
    yield "dead time", format_estimate(dead, low, high) if dead or high > low else "none"


def gain_table(channel: Document) -> tuple[tuple[str, ...], Rows]:
    """Return the gain curve at five levels. At grade D, a gain of unknown sign is not stated."""
    curve, rows = channel["gain_curve"], []
    points = [curve[round(share * (len(curve) - 1))] for share in (0, 0.25, 0.5, 0.75, 1)]
    lags = [format_duration(own["time_constant_s"]) for own in points if own.get("time_constant_s")]
    changing = len(set(lags)) > 1
    for index, own in enumerate(points):
        unknown = channel["grade"] == "D" and own["low"] * own["high"] <= 0
        gain = "not established" if unknown else f"{own['gain']:.3g}"
        cells = f"{own['at']:.4g}", gain, f"{own['low']:.3g} to {own['high']:.3g}"
        rows.append((*cells, *lags[index : index + changing]))
    header = f"at {channel['input']}", "gain", "95 % confidence interval", "time constant"
    return header[: 3 + changing], list(rows)


def forms(channel: Document) -> Iterator[tuple[str, str]]:
    """Yield the transfer function with every lag and zero, and its FOPDT equivalent."""
    if channel["grade"] == "D" and ("unstable" not in channel["faults"] or shows_no_plant(channel)):
        return
    if channel["domain"] == "s":
        yield "G(s)", _continuous(channel)
    elif len(channel["numerator"]) <= _MOST_TERMS:
        top, bottom = (_polynomial(channel[key]) for key in ("numerator", "denominator"))
        yield "G(z)", f"({top}){_delay(channel['dead_time_s'])} / ({bottom})"
    simple = channel["domain"] == "s" and (len(channel["poles"]), channel["zeros"]) == (1, [])
    if (own := channel.get("fopdt")) and not simple:
        lag = f"({_number(own['time_constant_s'])} s + 1)"
        yield "as FOPDT", f"{_number(own['gain'])}{_delay(own['dead_time_s'])} / {lag}"


def _rates(channel: Document, kind: str, dt: float) -> list[complex]:
    roots = [complex(*pair) for pair in channel[kind]]
    return roots if channel["domain"] == "s" else [cmath.log(root) / dt for root in roots]


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _delay(seconds: float) -> str:
    return f" e^(-{_number(seconds)} s)" if seconds else ""


def _continuous(channel: Document) -> str:
    top, bottom = (_factors(_rates(channel, kind, 1.0)) for kind in ("zeros", "poles"))
    lowest = [
        next((c for c in channel[key][::-1] if c), 0.0) for key in ("numerator", "denominator")
    ]
    below = bottom[0] if len(bottom) == 1 else f"({''.join(bottom)})"
    above = f"{_number(lowest[0] / lowest[1])} {''.join(top)}".strip()
    return f"{above}{_delay(channel['dead_time_s'])} / {below}"


def _factors(roots: list[complex]) -> list[str]:
    """Write each real root, and each pair, as a factor that is 1 at s = 0."""
    factors = []
    for root in roots:
        if not root:
            factors.append("s ")
        elif abs(root.imag) < 0.01 * abs(root):
            time = _number(1 / abs(root))
            factors.append(f"({time} s + 1)" if root.real < 0 else f"(1 - {time} s)")
        elif root.imag > 0:
            square, damping = abs(root) ** -2, "+" if root.real < 0 else "-"
            linear = _number(2 * abs(root.real) * square)
            factors.append(f"({_number(square)} s² {damping} {linear} s + 1)")
    return factors if factors != ["s "] else ["s"]


def _polynomial(coefficients: list[float]) -> str:
    terms = [
        f"{own:+.4g}" + f" z^-{power}" * bool(power)
        for power, own in enumerate(coefficients)
        if own
    ]
    return " ".join([terms[0].lstrip("+"), *(f"{own[0]} {own[1:]}" for own in terms[1:])])


def percent(value: float | None) -> str:
    return "none" if value is None else f"{value:.1f} %"


def _fit_text(fit: Document) -> str:
    simulation, prediction = percent(fit["simulation"]), percent(fit["prediction"])
    held_out = f" ({percent(fit['held_out'])} held out)" if "held_out" in fit else ""
    return f"{simulation} in simulation{held_out}, {prediction} in one-step-ahead prediction"


def _shape_name(code: str) -> str:
    """Name a process model such as ``P2DZ`` or ``P1D+direct``, or give the code back."""
    found = re.match(r"(P\dI?D)(U?)(Z*)", code)
    if not found or found[1] not in _SHAPES:
        return code
    zeros = ("", " with a zero", " with two zeros")[len(found[3])]
    return "underdamped " * bool(found[2]) + _SHAPES[found[1]] + zeros


def structure_text(output: Document) -> str:
    """Name an output's model in the field's words, before the method and structure as stored."""
    method, structure = output["method"], output["structure"]
    name = _FAMILIES.get(method, "")
    if method == "process":
        codes = re.split(r"[, ]", structure)[0].split("/")
        if (names := list(map(_shape_name, codes))) != codes:
            name = " / ".join(names) + ", with a noise model" * ("nc=" in structure)
    return f"{name} ({method} {structure})" if name else f"{method} {structure}"


def fit_facts(output: Document) -> Iterator[tuple[str, str]]:
    yield "model", structure_text(output)
    yield "fit", _fit_text(output["fit"])
    for check in output.get("validation", []):
        yield "validation", f"{_fit_text(check)} ({check['source']})"


def choice(output: Document) -> str:
    if "reason" not in output:
        return ""
    return f"Chosen because {output['reason']}."


def candidate_table(output: Document) -> tuple[tuple[str, ...], Rows]:
    """Release 0.1 gave its candidates fits on held-out data, and no probabilities."""
    weighed, rows = all("probability" in entry for entry in output["candidates"]), []
    for entry in output["candidates"]:
        figures = [entry.get("held_out", {}).get(key) for key in ("simulation", "prediction")]
        name = f"{entry['method']} {entry['structure']}"
        if weighed:
            chance = entry["probability"]
            cells = (entry["input"] or "", name, "" if chance is None else percent(100 * chance))
        else:
            cells = (name, *map(percent, figures))  # type: ignore[assignment]
        rows.append(("*" * entry["chosen"], *cells))
    if weighed:
        return ("", "input", "candidate", "probability"), list(rows)
    return ("", "candidate", "held-out simulation", "held-out prediction"), list(rows)


def matrix(model: Document, columns: int) -> Iterator[tuple[list[str], Rows]]:
    """Yield tables of grades and gains, an output to a row, with up to `columns` inputs each."""
    names = [entry["name"] for entry in model["inputs"]]
    cells = [
        "·" if own.get("absent") else "D" if own["grade"] == "D" else
        f"{own['grade']} {own['gain']['value']:.3g}" + "/s" * own["integrating"]
        for own in model["channels"]
    ]  # fmt: skip
    for first in range(0, len(names), columns):
        some = range(first, min(first + columns, len(names)))
        yield (
            ["", *names[first : first + columns]],
            [
                (output["name"], *(cells[row * len(names) + column] for column in some))
                for row, output in enumerate(model["outputs"])
            ],
        )


MATRIX_KEY = "Gain matrix, with grades. A dot marks an absent channel, and /s an integrator."


def summary(channel: Document, dt: float) -> tuple[str, ...]:
    """Return a channel's name, grade, gain, lags and dead time, for a row of a table."""
    rows = dict(facts(channel, dt))
    lags = ", ".join(map(format_duration, channel["time_constants_s"])) if rows else ""
    gain = rows.get("gain", "unstable" if rows else "not known").replace("95 % CI: ", "")
    name = f"{channel['input']} → {channel['output']}"
    inverse = "inverse response" * (
        channel.get("inverse_response", False) and channel["grade"] != "D"
    )
    return name, channel["grade"], gain, lags, rows.get("dead time", ""), inverse


SUMMARY = "channel", "grade", "gain (95 % CI)", "time constants", "dead time", ""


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
        f"p-values of the residual tests: whiteness {residuals['whiteness_p']:.2g}, "
        f"normality {residuals['normality_p']:.2g}, independence of {inputs}"
    )


def minima_text(output: Document) -> str:
    losses = ", ".join(f"{minimum['loss']:.6g}" for minimum in output.get("other_minima", ()))
    return losses and f"The restarts found other local minima, at V = {losses}"
