"""Helpers that build plotly figures as plain dictionaries, without importing plotly.

Draw in grey. `FOCUS` is for the one thing to look at and `ALARM` for what is abnormal; give
either a dash, a symbol or a name too, since colour is lost in print and to some readers.
Every name and title is escaped here, so pass text as the user wrote it.

>>> times, title = time_axis([0.0, 600.0, 1200.0])
>>> panel = Panel([line(times, [1.0, 2.0, 1.5], "measured")], y=labelled("T6", "°C"))
>>> stacked([panel], x=title)["layout"]["xaxis"]["title"]["text"]
'time [min]'
"""

import html
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bumptest_common.arrays import Array, for_json, thinned
from bumptest_common.words import labelled

Figure = dict[str, Any]
Trace = dict[str, Any]

INK = "#30363d"
GREY = "#868e96"
FOCUS = "#1f5fa8"
ALARM = "#c2410c"
MOST_POINTS = 2000
"""Two for each pixel column of a page: more cannot be seen."""

_RULES = "#e9ebee"
_LETTERS_ACROSS = 90
_TIME_UNITS = (("days", 86400.0, 5 * 86400), ("h", 3600.0, 4 * 3600), ("min", 60.0, 600))


def text(words: object) -> str:
    """Escape text: plotly reads HTML in labels, and a tag name could hold a link."""
    return html.escape(str(words), quote=False)


def time_unit(span_s: float) -> tuple[str, float]:
    """Return the unit in which a span reads best, and its size in seconds."""
    return next(((unit, size) for unit, size, start in _TIME_UNITS if span_s >= start), ("s", 1.0))


def time_axis(seconds: ArrayLike, name: str = "time") -> tuple[Array, str]:
    """Return times in the unit that reads best, and the axis title."""
    values = np.asarray(seconds, dtype=float)
    unit, size = time_unit(float(np.ptp(values)) if values.size else 0.0)
    return values / size, labelled(name, unit)


def _trace(x: ArrayLike, y: ArrayLike, name: str, **looks: Any) -> Trace:
    shown = {"name": text(name), "legendgroup": text(name), "showlegend": bool(name)}
    return {"type": "scatter", "x": for_json(x), "y": for_json(y), **shown, **looks}


def line(
    x: ArrayLike,
    y: ArrayLike,
    name: str = "",
    colour: str = INK,
    dash: str = "solid",
    width: float = 1.5,
    held: bool = False,
) -> Trace:
    """A line, thinned if long. `held` draws steps, as an input moves. A name goes in the legend."""
    rows = thinned(y, MOST_POINTS)
    looks = {"color": colour, "dash": dash, "width": width, "shape": "hv" if held else "linear"}
    return _trace(np.asarray(x)[rows], np.asarray(y)[rows], name, mode="lines", line=looks)


def points(
    x: ArrayLike,
    y: ArrayLike,
    name: str = "",
    colour: str = INK,
    symbol: str = "circle",
    size: float = 5,
) -> Trace:
    """Markers, thinned if many. `symbol` is plotly's: circle-open, x-thin-open, diamond, …."""
    rows = thinned(y, MOST_POINTS)
    marker = {"color": colour, "symbol": symbol, "size": size}
    marker["line"] = {"width": 1.5 if symbol.endswith("open") else 0}
    return _trace(np.asarray(x)[rows], np.asarray(y)[rows], name, mode="markers", marker=marker)


def band(
    x: ArrayLike, low: ArrayLike, high: ArrayLike, name: str = "", colour: str = GREY
) -> Trace:
    """The shaded area between two curves. List it before the line that lies on it."""
    at, below, above = np.broadcast_arrays(*(np.asarray(v, dtype=float) for v in (x, low, high)))
    rows = np.union1d(thinned(below, MOST_POINTS), thinned(above, MOST_POINTS))
    rows = rows[np.isfinite(below[rows]) & np.isfinite(above[rows])]
    outline = np.append(at[rows], at[rows][::-1]), np.append(above[rows], below[rows][::-1])
    red, green, blue = bytes.fromhex(colour[1:])
    fill = {"fill": "toself", "fillcolor": f"rgba({red},{green},{blue},0.2)"}
    return _trace(*outline, name, mode="lines", line={"width": 0}, hoverinfo="skip", **fill)


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `x` and `y` are their titles, best made with `labelled`."""

    traces: Sequence[Trace]
    y: str = ""
    x: str = ""
    title: str = ""
    log_x: bool = False
    log_y: bool = False
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    levels: Sequence[float] = ()
    """Values of y to rule across the panel."""
    marks: Sequence[float] = ()
    """Values of x to rule down the panel."""
    square: bool = False
    """Draw both axes to one scale."""
    y_step: float | None = None
    """The distance between ticks, where the usual ones will not do."""


def figure(traces: Sequence[Trace], height: int = 340, **layout: Any) -> Figure:
    """A figure in the house style, for a layout that `grid` does not give, such as a polar one."""
    family = "system-ui, 'Segoe UI', 'DejaVu Sans', sans-serif"
    legend = {"orientation": "h", "x": 0, "y": 1, "yref": "container", "yanchor": "top"}
    plain = {
        "height": height,
        "font": {"family": family, "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 70, "r": 20, "t": 40, "b": 50},
        "showlegend": any(trace.get("showlegend") for trace in traces),
        "legend": legend | {"traceorder": "normal"},
        "hoverlabel": {"namelength": -1},
    }
    return {"data": list(traces), "layout": plain | layout}


def single(panel: Panel, height: int = 280) -> Figure:
    return grid([[panel]], height)


def stacked(panels: Sequence[Panel], x: str, height: int = 150) -> Figure:
    """Panels one above another on one x axis, whose title is `x`. `height` is each panel's."""
    return grid([[p] for p in (*panels[:-1], replace(panels[-1], x=x))], height, share_x=True)


def grid(
    rows: Sequence[Sequence[Panel | None]], height: int = 200, share_x: bool = False
) -> Figure:
    """Rows of panels, each `height` pixels high. With `share_x` a column zooms as one."""
    panels = [panel for row in rows for panel in row if panel]
    columns = max(map(len, rows))
    letters = _LETTERS_ACROSS // columns
    lines = max(len(_lines(panel.title, letters)) for panel in panels)
    heading = 6 + 16 * lines if lines else 0
    titled = any(panel.x for row in rows[:-1] for panel in row if panel)
    gap = heading + (56 if titled else 16 if share_x else 32)
    total = len(rows) * (height + gap) - gap
    gutter = 0.11 if any(panel.y for row in rows for panel in row[1:] if panel) else 0.07
    gutter = min(gutter, 0.4 / columns)
    width = (1 + gutter) / columns - gutter
    traces: list[Trace] = []
    layout: dict[str, Any] = {"shapes": [], "annotations": []}
    named: set[str] = set()
    leaders: dict[int, str] = {}
    cells = [(r, c, p) for r, row in enumerate(rows) for c, p in enumerate(row) if p]
    for index, (row, column, panel) in enumerate(cells):
        number = str(index + 1) if index else ""
        x, y = f"x{number}", f"y{number}"
        left, top = column * (width + gutter), 1 - row * (height + gap) / total
        across = _axis(panel.x, panel.log_x, panel.x_range, y, left, left + width)
        up = _axis(panel.y, panel.log_y, panel.y_range, x, top - height / total, top)
        across |= _log_ticks(panel, "x", panel.x_range) if panel.log_x else {}
        up |= _log_ticks(panel, "y", panel.y_range) if panel.log_y else {}
        up["title"]["text"] = "<br>".join(_lines(panel.y, max(height // 7, 14)))
        if share_x:
            across["showticklabels"] = bool(panel.x) or row == len(rows) - 1
            if leaders.setdefault(column, x) != x:
                across["matches"] = leaders[column]
        if panel.y_step:
            up["dtick"] = panel.y_step
        if panel.square:
            across["constrain"] = "domain"
            up |= {"scaleanchor": x, "constrain": "domain"}
        layout |= {f"xaxis{number}": across, f"yaxis{number}": up}
        for trace in panel.traces:
            first = bool(trace.get("showlegend")) and trace["name"] not in named
            named |= {trace["name"]} if first else set()
            traces.append(trace | {"xaxis": x, "yaxis": y, "showlegend": first})
        layout["shapes"] += [_rule(f"{x} domain", 0, 1, y, at, at) for at in panel.levels]
        layout["shapes"] += [_rule(x, at, at, f"{y} domain", 0, 1) for at in panel.marks]
        if panel.title:
            place = {"xref": f"{x} domain", "yref": f"{y} domain", "x": 0, "y": 1}
            anchors = {"xanchor": "left", "yanchor": "bottom", "showarrow": False, "align": "left"}
            title = "<br>".join(_lines(panel.title, letters))
            layout["annotations"].append({"text": title, **place, **anchors})
    above = heading + 12 + 24 * math.ceil(sum(len(name) + 9 for name in named) / 95)
    layout["margin"] = {"l": 76, "r": 16, "t": above, "b": 48}
    return figure(traces, total + above + 48, **layout)


def _axis(
    title: str, log: bool, span: tuple[float, float] | None, anchor: str, start: float, stop: float
) -> dict[str, Any]:
    axis: dict[str, Any] = {
        "title": {"text": text(title), "font": {"size": 12}, "standoff": 8},
        "type": "log" if log else "linear",
        "anchor": anchor,
        "domain": [max(round(start, 5), 0), min(round(stop, 5), 1)],
        "gridcolor": _RULES,
        "linecolor": GREY,
        "showline": True,
        "zeroline": False,
        "ticks": "outside",
        "ticklen": 3,
        "tickfont": {"size": 11},
        "exponentformat": "power",
        "automargin": True,
    }
    if span:
        axis["range"] = [math.log10(end) if log else float(end) for end in span]
    return axis


def _log_ticks(panel: Panel, axis: str, span: tuple[float, float] | None) -> dict[str, Any]:
    """Label whole decades, or 1, 2 and 5 where there are few. Plotly would label all nine."""
    values = span or [v for trace in panel.traces for v in trace.get(axis, ()) if v and v > 0]
    decades = math.log10(max(values) / min(values)) if values else 0.0
    if decades < 2:
        return {"dtick": "D2", "tickformat": "~g", "minorloglabels": "complete"}
    return {"dtick": math.ceil(decades / 6)}


def _lines(title: str, letters: int) -> list[str]:
    """Break a title into escaped lines, keeping a unit in brackets whole."""
    name, bracket, unit = title.rpartition(" [")
    if len(title) > letters and bracket:
        return [*_lines(name, letters), text(f"[{unit}")]
    return [text(line) for line in textwrap.wrap(title, letters, break_long_words=False)]


def _rule(xref: str, x0: float, x1: float, yref: str, y0: float, y1: float) -> dict[str, Any]:
    ends = {"x0": float(x0), "x1": float(x1), "y0": float(y0), "y1": float(y1)}
    looks = {"color": GREY, "width": 1, "dash": "dot"}
    return {"type": "line", "xref": xref, "yref": yref, **ends, "line": looks, "layer": "above"}
