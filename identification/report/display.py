"""A model in a notebook: as text, as HTML, and as a DataFrame."""

import math
from collections.abc import Sequence
from html import escape
from typing import Any

from identification.model.findings import grouped_texts
from identification.model.model import GradedChannel, PlantModel
from identification.report.blocks import Table, Text, lines_of
from identification.report.model_text import origin, overview


def as_text(model: PlantModel) -> str:
    warnings = (f"warning: {text}" for text in grouped_texts(model.findings))
    blocks = origin(model), *overview(model, 8), *warnings
    return "\n".join(line for block in blocks for line in lines_of(block))


def as_html(model: PlantModel) -> str:
    """Without colours or scripts, so that it reads in any theme and in a saved notebook."""
    parts = [_html(block) for block in (origin(model), *overview(model, 12))]
    if items := "".join(f"<li>{escape(text)}</li>" for text in grouped_texts(model.findings)):
        parts.append(f"<p><b>Warnings</b></p><ul>{items}</ul>")
    # A tag name with dollar signs is no formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html(block: Text) -> str:
    if isinstance(block, str):
        return f"<p>{escape(block)}</p>"
    if isinstance(block, Table):
        rows = _row("th", block.header) + "".join(_row("td", row) for row in block.rows)
        return f'<table style="margin-left: 0">{rows}</table>'
    opening = f"<p><b>{escape(block.heading)}</b><br>{escape(block.lead)}</p>"
    return opening + _html(Table((), block.rows)) + (_html(block.table) if block.table else "")


def _row(tag: str, cells: Sequence[object]) -> str:
    row = "".join(f'<{tag} style="text-align: left">{escape(str(cell))}</{tag}>' for cell in cells)
    return row and f"<tr>{row}</tr>"


def as_frame(model: PlantModel) -> Any:
    import pandas as pd

    return pd.DataFrame([_figures(channel) for channel in model.channels])


def _figures(channel: GradedChannel) -> dict[str, Any]:
    """A figure that the text withholds is NaN, so that it cannot be used by accident."""
    gain, shown = channel.gain_interval, channel.shows_plant
    usable = channel.grade != "D" or channel.shown_absent
    lags = [*channel.time_constants_s, None, None]
    figures = {
        "gain": gain.value if usable else None,
        "gain_low": gain.low if gain.bounded else None,
        "gain_high": gain.high if gain.bounded else None,
        "time_constant_s": lags[0] if shown else None,
        "second_time_constant_s": lags[1] if shown else None,
        "dead_time_s": channel.dead_time_s if shown else None,
        "settling_time_s": channel.settling_time_s if shown and usable else None,
    }
    if "no-excitation" in channel.faults:
        figures = dict.fromkeys(figures)
    return {
        "input": channel.input,
        "output": channel.output,
        "grade": channel.grade,
        **{key: math.nan if value is None else value for key, value in figures.items()},
        "integrating": channel.integrating,
        "absent": channel.shown_absent,
        "faults": ", ".join(channel.faults),
    }
