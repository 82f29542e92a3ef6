"""A model in a notebook: as text, as HTML, and as a DataFrame."""

import math
from html import escape
from typing import Any

from bumptest_common.schema import Document
from identification.model import wording
from identification.model.findings import grouped_texts

_LEFT = ' style="text-align: left"'


def as_text(model: Document) -> str:
    lines, units = [wording.origin(model)], wording.units_of(model)
    if len(model["channels"]) > wording.UNIT:
        for header, rows in wording.matrix(model, 8):
            lines += _aligned([header, *([str(cell) for cell in row] for row in rows)])
        lines.append(wording.MATRIX_KEY)
    else:
        for channel in model["channels"]:
            lines.append(wording.verdict(channel))
            lines += [f"  {text}" for text in [wording.effect(channel, units)] if text]
            lines += [f"  {label:<15}{text}" for label, text in _facts(channel, model)]
            for header, rows in _gain_tables(channel):
                lines += _aligned([header, *rows])
    return "\n".join([*lines, *(f"warning: {text}" for text in _warnings(model))])


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _facts(channel: Document, model: Document) -> list[tuple[str, str]]:
    return [*wording.facts(channel, model["dt"]), *wording.forms(channel)]


def _gain_tables(channel: Document) -> list[Any]:
    shown = "gain_curve" in channel and not wording.shows_no_plant(channel)
    return [wording.gain_table(channel)] if shown else []


def _warnings(model: Document) -> list[str]:
    """Release 0.1 stored the warnings as text alone."""
    return grouped_texts([model]) or model["warnings"]


def as_html(model: Document) -> str:
    """Without colours or scripts, so that it reads in any theme and in a saved notebook."""
    parts, units = [f"<p>{escape(wording.origin(model))}</p>"], wording.units_of(model)
    if len(model["channels"]) > wording.UNIT:
        parts += [_table(rows, header) for header, rows in wording.matrix(model, 12)]
        parts.append(f"<p>{escape(wording.MATRIX_KEY)}</p>")
    else:
        for channel in model["channels"]:
            verdict, effect = wording.verdict(channel), wording.effect(channel, units)
            parts.append(f"<p><b>{escape(verdict)}</b><br>{escape(effect)}</p>")
            parts.append(_table(_facts(channel, model)))
            parts += [_table(rows, header) for header, rows in _gain_tables(channel)]
    if warnings := _warnings(model):
        items = "".join(f"<li>{escape(text)}</li>" for text in warnings)
        parts.append(f"<p><b>Warnings</b></p><ul>{items}</ul>")
    # A tag name with dollar signs is no formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _table(rows: list[Any], header: list[str] | None = None) -> str:
    lines = [
        "".join(f"<{tag}{_LEFT}>{escape(str(cell))}</{tag}>" for cell in row)
        for tag, some in (("th", [header] if header else []), ("td", rows))
        for row in some
    ]
    return f'<table style="margin-left: 0">{"".join(f"<tr>{own}</tr>" for own in lines)}</table>'


def as_frame(model: Document) -> Any:
    import pandas as pd

    return pd.DataFrame([_row(channel) for channel in model["channels"]])


def _row(channel: Document) -> dict[str, Any]:
    """A figure that the text withholds is NaN, so that it cannot be used by accident."""
    gain, shown = channel["gain"], not wording.shows_no_plant(channel)
    usable = channel["grade"] != "D" or channel.get("absent", False)
    lags = [*channel["time_constants_s"], None, None]
    figures = {
        "gain": gain["value"] if usable else None,
        "gain_low": gain["low"] if gain["bounded"] else None,
        "gain_high": gain["high"] if gain["bounded"] else None,
        "time_constant_s": lags[0] if shown else None,
        "second_time_constant_s": lags[1] if shown else None,
        "dead_time_s": channel["dead_time_s"] if shown else None,
        "settling_time_s": channel["settling_time_s"] if shown and usable else None,
    }
    if "no-excitation" in channel["faults"]:
        figures = dict.fromkeys(figures)
    return {
        **{key: channel[key] for key in ("input", "output", "grade")},
        **{key: math.nan if value is None else value for key, value in figures.items()},
        **{key: channel.get(key, False) for key in ("integrating", "absent")},
        "faults": ", ".join(channel["faults"]),
    }
