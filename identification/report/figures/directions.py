"""Pictures of a model's gain directions."""

from typing import Any

import numpy as np

from identification.diagnostics.directions import direction_name
from identification.report.figures.style import (
    ALARM,
    FOCUS,
    GREY,
    Figure,
    Panel,
    line,
    points,
    single,
    stacked,
    time_axis,
)


def figures(document: dict[str, Any]) -> dict[str, Figure]:
    """Return figures by heading; none for a model that has no `directions`."""
    listed = document.get("directions", {}).get("singular_values", [])
    if not listed:
        return {}
    found = {"Singular values, with 95 % confidence intervals": _singular_values(listed)}
    if all(entry["trend"] for entry in listed):
        found["Fit in each direction"] = _trends(listed)
    return found


def _trends(listed: list[dict[str, Any]]) -> Figure:
    panels = []
    for index, entry in enumerate(listed):
        trend = entry["trend"]
        times, axis = time_axis(trend["time_s"])
        traces = [
            line(times, trend["measured"], "measured", GREY, width=1),
            line(times, trend["simulated"], "model", FOCUS),
        ]
        name = direction_name(index, len(listed))
        title = f"{name} direction: R² = {entry['r_squared']:.2f}, {entry['verdict']}"
        panels.append(Panel(traces, y="rotated output", title=title))
    return stacked(panels, axis)


def _singular_values(listed: list[dict[str, Any]]) -> Figure:
    traces = []
    # An interval that reaches zero runs off the foot of a logarithmic axis.
    floor = max(listed[-1]["value"], 1e-15 * listed[0]["value"]) / 30
    for number, entry in enumerate(listed, 1):
        colour, symbol = (ALARM, "diamond") if entry["verdict"] == "poor" else (FOCUS, "circle")
        ends = np.maximum([entry["low"], entry["high"]], floor)
        traces.append(line([number, number], ends, colour=colour, width=2))
        traces.append(
            points([number], [entry["value"]], f"{entry['verdict']} fit", colour, symbol, 8)
        )
    span = (0.5, len(listed) + 0.5)
    figure = single(Panel(traces, y="gain", x="direction", log_y=True, x_range=span), 220)
    figure["layout"]["xaxis"]["dtick"] = 1
    return figure
