"""What a model says: its step responses, gain curves, Bode plots, and poles and zeros."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.words import labelled
from identification.model.channel import Channel
from identification.model.model import GradedChannel, PlantModel
from identification.report.figures import style
from identification.report.figures.style import ALARM, FOCUS, GREY, INK, Figure, Panel
from identification.report.model_text import gain_unit

_Item = TypeVar("_Item")
_ACROSS, _DOWN = 3, 3
"""The most panels in one figure, which has to fit a printed page."""
_POINTS = 300
_FARTHEST_ZERO = 3.0
_OTHERS = {"ml": (INK, "dash"), "ls": (GREY, "dot"), "gls": (INK, "dashdot")}

Others = Mapping[str, Mapping[str, PlantModel]]
"""By output, the models that other methods gave."""


def _chunks(items: Sequence[_Item], most: int) -> Iterator[Sequence[_Item]]:
    size = math.ceil(len(items) / math.ceil(len(items) / most)) if items else 1
    return (items[start : start + size] for start in range(0, len(items), size))


def _title(channel: GradedChannel) -> str:
    grade = "absent" if channel.absent else f"grade\N{NO-BREAK SPACE}{channel.grade}"
    return f"{channel.name}, {grade}"


def _looks(channel: GradedChannel) -> tuple[str, str]:
    return (ALARM, "dash") if channel.grade == "D" else (FOCUS, "solid")


def step_matrix(model: PlantModel, others: Others | None = None) -> list[Figure]:
    """An output to a row and an input to a column, in as many figures as it takes."""
    longest_s, rows = 5 * model.samples * model.record_dt, []
    for row in (model.select(output=name) for name in model.output_names):
        spans = [min(_span_s(channel), longest_s) for channel in row]
        spans = [max(spans) if c.absent else span for c, span in zip(row, spans, strict=True)]
        # A row shares its time scale, unless that would squeeze a response into a corner.
        spans = [max(other for other in spans if other <= 3 * span) for span in spans]
        rows.append([_step(model, *each, others) for each in zip(row, spans, strict=True)])
    height = 260 if len(model.channels) == 1 else 170
    return [
        style.grid([[row[column] for column in columns] for row in some], height)
        for some in _chunks(rows, _DOWN)
        for columns in _chunks(range(len(model.inputs)), _ACROSS)
    ]


def _span_s(channel: Channel) -> float:
    if channel.settling_time_s is None:
        return channel.horizon_s + channel.dead_time_s
    return max(1.7 * channel.settling_time_s, 8 * channel.dt)


def _step(model: PlantModel, channel: GradedChannel, span_s: float, others: Others | None) -> Panel:
    with np.errstate(over="ignore", invalid="ignore"):
        response = channel.step_response_over(span_s, _POINTS)
    unit, size = style.time_unit(float(response.at[-1]))
    times, x = response.at / size, labelled("time", unit)
    name = "grade D: do not use" if channel.grade == "D" else "step response"
    looks = ("this model", FOCUS, "solid") if others else (name, *_looks(channel))
    looks = ("absent", GREY, "solid") if channel.absent else looks
    traces = [style.band(times, response.low, response.high, "95 % band")]
    traces.append(style.line(times, response.value, *looks, 2))
    curves = []
    for method, other in (others or {}).get(channel.output, {}).items():
        at, values, *_ = other.channel(channel.input).step_response_over(span_s, _POINTS)
        curves.append(values)
        colour, dash = _OTHERS.get(method, (GREY, "solid"))
        traces.append(style.line(at / size, values, method, colour, dash, 1.3))
    return Panel(
        traces,
        y=labelled("change", model.gain_unit(channel)),
        x=x,
        title=_title(channel),
        x_range=(0.0, times[-1]),
        y_range=_view(response.value, [response.low, response.high, *curves]),
        levels=[0.0],
    )


def _view(curve: Array, around: Sequence[Array]) -> tuple[float, float] | None:
    """Show all of the curve, and as much of what lies around it as leaves the curve readable."""
    curve, rest = np.append(curve, 0.0), np.concatenate([*around, curve])
    curve, rest = curve[np.isfinite(curve)], rest[np.isfinite(rest)]
    if not (reach := 3 * float(np.ptp(curve))):
        return None
    low, high = max(rest.min(), curve.min() - reach), min(rest.max(), curve.max() + reach)
    return low - 0.06 * (high - low), high + 0.06 * (high - low)


def _with_effect(model: PlantModel) -> list[GradedChannel]:
    return [c for c in model.channels if "no-effect" not in c.faults and not c.absent]


def gain_curves(model: PlantModel) -> list[Figure]:
    """The gain against the input's level, for each channel that has a gain curve."""
    panels = []
    for channel in model.channels:
        if (curve := channel.gain_curve) is None or not channel.shows_plant:
            continue
        traces = [
            style.band(curve.at, curve.low, curve.high),
            style.line(curve.at, curve.gain, "", *_looks(channel), 2),
        ]
        if (point := channel.details.operating_point) is not None:
            traces.append(style.points([point], [channel.gain], "operating point", size=8))
        panels.append(
            Panel(
                traces,
                y=labelled("gain", gain_unit(model, channel)),
                x=labelled(channel.input, model.units[channel.input]),
                title=_title(channel),
                y_range=_view(curve.gain, [curve.low, curve.high]),
                levels=[0.0],
            )
        )
    return [style.grid([some], 220) for some in _chunks(panels, _ACROSS)]


def bode_plots(model: PlantModel) -> list[Figure]:
    """Amplitude ratio over phase, for each channel that shows an effect."""
    columns = [_bode(channel, model.gain_unit(channel)) for channel in _with_effect(model)]
    return [
        style.grid(list(zip(*some, strict=True)), 160, share_x=True)
        for some in _chunks(columns, _ACROSS)
    ]


def _bode(channel: GradedChannel, unit: str) -> tuple[Panel, Panel]:
    highest = math.pi / channel.dt
    lowest = min(0.2 / channel.horizon_s, highest / 100)
    size, phase = channel.frequency_response(np.geomspace(lowest, highest, 200))
    floor, top = max(size.value.min() / 3, size.value.max() / 1e5), 3 * size.value.max()
    # Dead time takes the phase down without end; no loop works past the first turn and a half.
    start = 90 * round(phase.value[0] / 90)
    lower, upper = max(phase.low.min(), start - 540), min(phase.high.max(), phase.value.max() + 90)

    def drawn(low: Array, value: Array, high: Array) -> list[style.Trace]:
        return [style.band(size.at, low, high), style.line(size.at, value, "", *_looks(channel), 2)]

    above = Panel(
        drawn(np.maximum(size.low, floor / 2), size.value, size.high),
        y=labelled("amplitude ratio", unit),
        title=_title(channel),
        log_x=True,
        log_y=True,
        x_range=(lowest, highest),
        y_range=(floor, top),
    )
    below = Panel(
        drawn(phase.low, phase.value, phase.high),
        y="phase [°]",
        x="frequency [rad/s]",
        log_x=True,
        x_range=(lowest, highest),
        y_range=(lower - 15, upper + 15),
        levels=[-180.0 - 180 * (channel.gain < 0)],
        y_step=90 if upper - lower > 180 else 30,
    )
    return above, below


def pole_zero_plots(model: PlantModel) -> list[Figure]:
    panels = [_roots(channel) for channel in _with_effect(model)]
    rows = list(_chunks(panels, _ACROSS))
    if len(panels) == 1:
        return [style.grid([[panels[0], None]], 250)]
    return [style.grid(some, 200) for some in _chunks(rows, _DOWN)]


def _roots(channel: GradedChannel) -> Panel:
    poles, zeros, title = channel.poles, channel.zeros, _title(channel)
    if channel.domain == "z":
        if len(far := zeros[np.abs(zeros) > _FARTHEST_ZERO]):
            where = f"a zero at {far[0].real:.3g}" if len(far) == 1 else f"{len(far)} zeros"
            title += f" ({where} off the plot)"
        zeros = zeros[np.abs(zeros) <= _FARTHEST_ZERO]
    unstable = channel.rates(poles).real > 0
    reach = 1.15 * (np.abs([*poles, *zeros, channel.domain == "z"]).max() or 1 / channel.dt)
    unit, size = style.time_unit(5 / reach)
    poles, zeros, reach = poles * size, zeros * size, reach * size
    kinds = (
        (poles[~unstable], "pole", FOCUS, "x-thin-open"),
        (poles[unstable], "unstable pole", ALARM, "asterisk-open"),
        (zeros, "zero", INK, "circle-open"),
    )
    traces = [
        style.points(at.real, at.imag, name, colour, symbol, 9)
        for at, name, colour, symbol in kinds
        if len(at)
    ]
    span = (-reach, reach)
    panel = Panel(traces, title=title, x_range=span, y_range=span, levels=[0.0], marks=[0.0])
    if channel.domain == "s":
        span = (-reach, max(1.15 * max(np.real([*poles, *zeros])), 0.15 * reach))
        return replace(
            panel, x=f"real part of s [1/{unit}]", y=f"imaginary part [1/{unit}]", x_range=span
        )
    turn = np.linspace(0, 2 * math.pi, 91)
    circle = style.line(np.cos(turn), np.sin(turn), colour=GREY, width=1) | {"hoverinfo": "skip"}
    return replace(
        panel, traces=[circle, *traces], x="real part of z", y="imaginary part", square=True
    )
