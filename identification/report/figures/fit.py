"""A model beside its record: the five-panel plot of the 1969 report, and the residuals."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bumptest_common.arrays import Array
from bumptest_common.words import labelled
from identification.model.details import ResidualTests
from identification.report.figures import style
from identification.report.figures.style import ALARM, FOCUS, GREY, Figure, Panel

_MOST_QUANTILES = 300
_ACROSS = 2


class Trends(NamedTuple):
    """One output's fit. Times are in seconds; joined tests follow one another."""

    times: Array
    inputs: dict[str, Array]
    before: dict[str, float]
    measured: Array
    outliers: np.ndarray
    """The rows that the fit left out."""
    joins: list[float]
    model_times: Array
    """The times of the signals below, which are at the model's interval."""
    simulated: Array
    errors: Array
    residuals: Array | None


def five_panels(trends: Trends, output: str, units: dict[str, str]) -> Figure:
    """Input, output, residuals, deterministic output and its error. Each input has a panel."""
    unit, size = style.time_unit(float(trends.times[-1] - trends.times[0]))
    times, model_times = trends.times / size, trends.model_times / size
    marks = [join / size for join in trends.joins]

    # A step made as the log began shows from just before it.
    start = times[0] - 0.015 * (times[-1] - times[0]) * bool(trends.before)

    def panel(title: str, name: str, *traces: style.Trace, zero: bool = False) -> Panel:
        y = labelled("error" if zero else "value", units[name])
        ends = (start, times[-1])
        return Panel(traces, y, title=title, x_range=ends, marks=marks, levels=[0.0] * zero)

    panels = []
    for name, values in trends.inputs.items():
        held = np.append(start, times), np.append(trends.before.get(name, np.nan), values)
        panels.append(
            panel(f"Input: {name}", name, style.line(*held, "", GREY, width=1.2, held=True))
        )
    measured = [readings(times, trends.measured)]
    if len(rows := trends.outliers):
        flagged = times[rows], trends.measured[rows]
        measured.append(style.points(*flagged, "outlier, left out", ALARM, "x-thin-open", 7))
    panels.append(panel(f"Output: {output}", output, *measured))
    if trends.residuals is not None:
        residuals = readings(model_times, trends.residuals)
        panels.append(panel("Residuals, one step ahead", output, residuals, zero=True))
    behind = readings(model_times, trends.simulated + trends.errors, "measured", GREY, 0.8)
    simulated = style.line(model_times, trends.simulated, "model", FOCUS, width=1.8)
    panels.append(panel("Simulated (deterministic) output", output, behind, simulated))
    errors = readings(model_times, trends.errors)
    panels.append(panel("Simulation error", output, errors, zero=True))
    return style.stacked(panels, labelled("time", unit), 105 if len(panels) < 7 else 85)


def readings(
    times: Array, values: Array, name: str = "", colour: str = style.INK, width: float = 1
) -> style.Trace:
    """Readings that mostly stand alone, as a laboratory's do, have no line between them."""
    read = np.isfinite(values)
    if np.count_nonzero(read[1:] & read[:-1]) < np.count_nonzero(read) / 2:
        return style.points(times[read], values[read], name, colour, size=4)
    return style.line(times, values, name, colour, width=width)


def residual_plots(tests: ResidualTests, residuals: Array | None, dt: float, unit: str) -> Figure:
    """Autocorrelation, the normal probability plot, and the correlation with each input."""
    limit, covariance = tests.correlation_limit, np.array(tests.autocovariance)
    correlation = covariance[1:] / (covariance[0] or 1.0)
    panels = [_correlation("Autocorrelation", correlation, 1, dt, limit)]
    if residuals is not None and np.isfinite(residuals).sum() > 2:
        panels.append(_normal(residuals[np.isfinite(residuals)], unit))
    panels += [
        _correlation(f"Correlation with {name}", np.array(values), 0, dt, limit)
        for name, values in tests.input_correlation.items()
        if np.abs(values).max() > 1e-9
    ]
    across = 3 if len(panels) == 3 or len(panels) > 4 else _ACROSS
    return style.grid([panels[i : i + across] for i in range(0, len(panels), across)], 170)


def _correlation(title: str, values: Array, first: int, dt: float, limit: float) -> Panel:
    lags, x = style.time_axis(dt * np.arange(first, first + len(values)), "lag")
    # One line goes up and down every stem.
    stems = np.column_stack([0 * values, values, np.full(len(values), np.nan)]).ravel()
    outside = np.abs(values) > limit
    traces = [
        style.band([0, lags[-1] * 1.03], -limit, limit, "95 % confidence band"),
        style.line(np.repeat(lags, 3), stems, colour=GREY, width=1) | {"hoverinfo": "skip"},
        style.points(lags[~outside], values[~outside], size=4),
    ]
    if outside.any():
        traces.append(style.points(lags[outside], values[outside], "outside", ALARM, "diamond", 7))
    reach = 1.15 * max(np.abs(values).max(), 1.5 * limit)
    return Panel(traces, "correlation", x, title, y_range=(-reach, reach), levels=[0.0])


def _normal(residuals: Array, unit: str) -> Panel:
    ordered, count = np.sort(residuals), len(residuals)
    expected = ndtri((np.arange(count) + 0.5) / count)
    rows = np.arange(count)
    if count > _MOST_QUANTILES:
        # Evenly along the axis, which keeps every point in the tails.
        wanted = np.linspace(expected[0], expected[-1], _MOST_QUANTILES)
        rows = np.unique(np.minimum(np.searchsorted(expected, wanted), count - 1))
    lower, middle, upper = np.quantile(ordered, [0.25, 0.5, 0.75])
    ends = expected[[0, -1]]
    traces = [
        style.line(ends, middle + ends * (upper - lower) / (2 * ndtri(0.75)), "", GREY, "dash", 1),
        style.points(expected[rows], ordered[rows], size=4),
    ]
    return Panel(traces, labelled("residual", unit), "normal quantile [σ]", "Normal probability")
