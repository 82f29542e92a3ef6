"""Pictures of a model's gain directions."""

import numpy as np

from identification.diagnostics.directions import direction_name
from identification.model.details import SingularValue
from identification.model.model import PlantModel
from identification.report.figures import style
from identification.report.figures.style import ALARM, FOCUS, GREY, Figure, Panel


def figures(model: PlantModel) -> dict[str, Figure]:
    """Return figures by heading; none for a model that has no `directions`."""
    if not model.directions:
        return {}
    listed, panels = model.directions.singular_values, []
    drawn = {"Singular values, with 95 % confidence intervals": _singular_values(listed)}
    for index, entry in enumerate(listed):
        if not (trend := entry.trend):
            return drawn
        times, axis = style.time_axis(trend.time_s)
        traces = [
            style.line(times, trend.measured, "measured", GREY, width=1),
            style.line(times, trend.simulated, "model", FOCUS),
        ]
        name = direction_name(index, len(listed))
        title = f"{name} direction: R² = {entry.r_squared:.2f}, {entry.verdict}"
        panels.append(Panel(traces, y="rotated output", title=title))
    return drawn | {"Fit in each direction": style.stacked(panels, axis)}


def _singular_values(listed: list[SingularValue]) -> Figure:
    traces = []
    # An interval that reaches zero runs off the foot of a logarithmic axis.
    floor = max(listed[-1].value, 1e-15 * listed[0].value) / 30
    for number, entry in enumerate(listed, 1):
        colour, symbol = (ALARM, "diamond") if entry.verdict == "poor" else (FOCUS, "circle")
        ends = np.maximum([entry.low, entry.high], floor)
        traces.append(style.line([number, number], ends, colour=colour, width=2))
        traces.append(
            style.points([number], [entry.value], f"{entry.verdict} fit", colour, symbol, 8)
        )
    span = (0.5, len(listed) + 0.5)
    figure = style.single(Panel(traces, y="gain", x="direction", log_y=True, x_range=span), 220)
    figure["layout"]["xaxis"]["dtick"] = 1
    return figure
