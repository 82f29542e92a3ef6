"""A model's channels in words that an operator can read, for the terminal and the report alike."""

import math
from collections.abc import Iterator

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.durations import format_duration, format_estimate
from bumptest_common.words import figure
from identification.model.gain import Interval
from identification.model.model import GradedChannel, PlantModel
from identification.report.blocks import Facts, Table, Text

_MOST_TERMS = 8
"""A longer numerator is a response in samples, and says nothing as a formula."""
MOST_DESCRIBED = 6
"""More channels than this are shown as a matrix."""
MATRIX_KEY = "Gain matrix, with grades. A dot marks an absent channel, and /s an integrator."
GRADES = {
    "A": "good enough to tune a controller on",
    "B": "usable with conservative tuning",
    "C": "approximate only",
    "D": "do not use",
}


def origin(model: PlantModel) -> str:
    pieces = f" in {model.segments} segments" if model.segments > 1 else ""
    edits = "; ".join(f"{each.edit} {each.of} ({each.source})" for each in model.edits)
    fitted = f"Model from {model.samples} samples{pieces} at {format_duration(model.record_dt)}"
    return f"{fitted}. Edited: {edits}" if edits else fitted


def overview(model: PlantModel, columns: int) -> list[Text]:
    """Describe each channel, or else give the gain matrix in tables of up to `columns` inputs."""
    if len(model.channels) > MOST_DESCRIBED:
        return [MATRIX_KEY, *matrix(model, columns)]
    return [described(channel, model.units) for channel in model.channels]


def matrix(model: PlantModel, columns: int) -> Iterator[Table]:
    def cell(channel: GradedChannel) -> str:
        if channel.shown_absent:
            return "·"
        gain = f"{channel.gain:.3g}" + "/s" * channel.integrating
        return "D" if channel.grade == "D" else f"{channel.grade} {gain}"

    for first in range(0, len(model.inputs), columns):
        some = slice(first, first + columns)
        rows = [(y, *map(cell, model.select(output=y)[some])) for y in model.output_names]
        names = [u.name + " (DV)" * bool(u.role) for u in model.inputs[some]]
        yield Table(["", *names], rows, MATRIX_KEY)


def described(channel: GradedChannel, units: dict[str, str], gain_unit: str = "") -> Facts:
    return Facts(
        [*facts(channel, gain_unit), *forms(channel)],
        verdict(channel),
        effect(channel, units),
        abnormal=channel.grade == "D" and not channel.shown_absent,
        table=_gain_table(channel) if channel.gain_curve and channel.shows_plant else None,
    )


def verdict(channel: GradedChannel) -> str:
    if channel.shown_absent:
        return f"{channel.name}: absent"
    curved = "if taken as linear; use its gain curve" * channel.only_nonlinear
    return f"{channel.name}: grade {channel.grade}, {curved or GRADES[channel.grade]}"


def effect(channel: GradedChannel, units: dict[str, str]) -> str:
    """Say what a step of the input does. At grade D that is not known."""
    u, y, gain = channel.input, channel.output, channel.gain_interval
    if "stated-absent" in channel.faults:
        return f"{u} was stated to have no effect on {y}."
    if "no-excitation" in channel.faults:
        return f"This record cannot show what {u} does to {y}."
    if "no-effect" in channel.faults:
        bound = gain.bounded and gain.low < gain.high and not channel.integrating
        within = f" Any gain lies within {gain.low:.2g} to {gain.high:.2g}." if bound else ""
        return f"No effect of {u} on {y} could be seen.{within}"
    if "unstable" in channel.faults:
        return f"{y} is open-loop unstable."
    if channel.grade == "D":
        return f"This test does not establish what {u} does to {y}."
    cause = f"Raising {u} by {_with_unit('1', units[u])}"
    if (point := channel.details.operating_point) is not None:
        cause = f"Near {u} = {_with_unit(f'{point:.4g}', units[u])}, raising it by 1"
    elif "nonlinear" in channel.faults:
        cause = f"On average over the test, r{cause[1:]}"
    size, up = _with_unit(f"{abs(gain.value):.3g}", units[y]), gain.value > 0
    first = " It first moves the other way: an inverse response." * channel.inverse_response
    if channel.integrating:
        way = "rise" if up else "fall"
        return f"{cause} makes {y} {way} by {size} per second: it integrates.{first}"
    if channel.settling_time_s is None:
        return ""
    settled = format_duration(channel.settling_time_s)
    return f"{cause} {'raises' if up else 'lowers'} {y} by {size}. It settles in {settled}.{first}"


def _with_unit(number: str, unit: str) -> str:
    return f"{number} {unit}".strip()


def gain_unit(model: PlantModel, channel: GradedChannel, rate: str = "per s") -> str:
    return _with_unit(model.gain_unit(channel), rate * channel.integrating)


def gain_text(gain: Interval, unit: str = "") -> str:
    value, low, high, bounded = gain
    if not bounded:
        return f"{_with_unit(f'{value:.3g}', unit)} (95 % CI: unbounded)"
    digits = min(max(3, 2 + int(math.log10(abs(value) / (high - low + 1e-300) + 1))), 5)
    size = _with_unit(f"{value:.{digits}g}", unit)
    return f"{size} (95 % CI: {low:.{digits}g} to {high:.{digits}g})"


def facts(channel: GradedChannel, gain_unit: str = "") -> Iterator[tuple[str, str]]:
    """Yield a label and a text for the gain, each time constant and zero, and the dead time."""
    if not channel.shows_plant:
        return
    gain = channel.gain_interval
    if "unstable" in channel.faults:
        yield "unstable pole", f"{channel.rates(channel.poles)[0].real:+.3g} per second"
    elif channel.grade != "D":
        yield "gain", gain_text(gain, gain_unit)
    elif gain.bounded:
        yield "gain", f"not established (95 % CI: {gain.low:.3g} to {gain.high:.3g})"
    else:
        yield "gain", "not established (95 % CI: unbounded)"
    lags = list(zip(channel.time_constants_s, channel.time_constant_intervals(), strict=False))
    for index, (value, ends) in enumerate(lags):
        label = "" if index else f"time constant{'s' * (len(lags) > 1)}"
        yield label, format_estimate(value, *ends)
    for swing in channel.oscillations:
        if swing.damping < 0.7 and swing.period_s > 4 * channel.dt:
            period = format_duration(swing.period_s)
            yield "oscillation", f"period {period}, damping {swing.damping:.2g}"
    dead, (low, high) = channel.dead_time_s, channel.dead_time_interval_s
    yield "dead time", format_estimate(dead, low, high) if dead or high > low else "none"


def _gain_table(channel: GradedChannel) -> Table:
    """Return the gain curve at five levels. At grade D, a gain of unknown sign is not stated."""
    curve, rows = channel.gain_points(), []
    points = [curve[round(share * (len(curve) - 1))] for share in (0, 0.25, 0.5, 0.75, 1)]
    lags = [format_duration(point.time_constant_s) for point in points if point.time_constant_s]
    changing = len(set(lags)) > 1
    for index, point in enumerate(points):
        unknown = channel.grade == "D" and point.low * point.high <= 0
        gain = "not established" if unknown else f"{point.gain:.3g}"
        cells = f"{point.at:.4g}", gain, f"{point.low:.3g} to {point.high:.3g}"
        rows.append((*cells, *lags[index : index + changing]))
    header = f"at {channel.input}", "gain", "95 % confidence interval", "time constant"
    return Table(header[: 3 + changing], rows)


def forms(channel: GradedChannel) -> Iterator[tuple[str, str]]:
    """Yield the transfer function with every lag and zero, and its FOPDT equivalent."""
    if channel.grade == "D" and not ("unstable" in channel.faults and channel.shows_plant):
        return
    if channel.domain == "s":
        yield "G(s)", _continuous(channel)
    elif len(channel.numerator) <= _MOST_TERMS:
        top, bottom = _polynomial(channel.numerator), _polynomial(channel.denominator)
        yield "G(z)", f"({top}){_delay(channel.dead_time_s)} / ({bottom})"
    simple = channel.domain == "s" and (len(channel.poles), len(channel.zeros)) == (1, 0)
    if (fopdt := channel.fopdt()) and not simple:
        lag = f"({figure(fopdt.time_constant_s)} s + 1)"
        yield "as FOPDT", f"{figure(fopdt.gain)}{_delay(fopdt.dead_time_s)} / {lag}"


def _delay(seconds: float) -> str:
    return f" e^(-{figure(seconds)} s)" if seconds else ""


def _continuous(channel: GradedChannel) -> str:
    top, bottom = _factors(channel.zeros), _factors(channel.poles)
    lowest = [next(filter(None, p[::-1]), 0.0) for p in (channel.numerator, channel.denominator)]
    below = bottom[0] if len(bottom) == 1 else f"({''.join(bottom)})"
    above = f"{figure(lowest[0] / lowest[1])} {''.join(top)}".strip()
    return f"{above}{_delay(channel.dead_time_s)} / {below}"


def _factors(roots: np.ndarray) -> list[str]:
    """Write each real root, and each pair, as a factor that is 1 at s = 0."""
    factors = []
    for root in roots.tolist():
        if not root:
            factors.append("s ")
        elif abs(root.imag) < 0.01 * abs(root):
            time = figure(1 / abs(root))
            factors.append(f"({time} s + 1)" if root.real < 0 else f"(1 - {time} s)")
        elif root.imag > 0:
            square, damping = abs(root) ** -2, "+" if root.real < 0 else "-"
            linear = figure(2 * abs(root.real) * square)
            factors.append(f"({figure(square)} s² {damping} {linear} s + 1)")
    return factors if factors != ["s "] else ["s"]


def _polynomial(coefficients: Array) -> str:
    first, *others = (
        f"{value:+.4g}" + f" z^-{power}" * bool(power)
        for power, value in enumerate(coefficients)
        if value
    )
    return " ".join([first.lstrip("+"), *(f"{term[0]} {term[1:]}" for term in others)])
