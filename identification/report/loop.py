"""The report of a loop: one page, for someone who will not read more."""

import itertools
from pathlib import PurePath
from typing import Any

import numpy as np

from bumptest_common.schema import Document
from bumptest_common.words import labelled
from identification.control.loop.advice import findings_in
from identification.control.loop.diagnosis import Diagnosis
from identification.control.loop.overlay import modelled
from identification.report import loop_text as wording, tuning_text as tuning
from identification.report.figures import style
from identification.report.figures.style import FOCUS, GREY, INK, Figure, Panel, line
from identification.report.page import Block, Facts, Plot, Points, Section, Table, page

_MOST_WINDOWS = 3
_MOST_FINDINGS = 5
_ONE_PAGE = """<style>
h2 { margin-top: 0.9em; } nav { display: none; } dl { grid-template-columns: 9.5em minmax(0, 1fr); }
section:has(table) { display: flex; flex-wrap: wrap; column-gap: 2.5em; align-items: flex-start; }
section:has(table) > * { flex: 0 0 100%; min-width: 0; }
section:has(table) > .scrolls { flex: 1 1 40%; } table { width: 100%; }
@page { margin: 10mm 14mm; }
@media print {
  body { font-size: 8pt; line-height: 1.25; } h2 { margin: 0.5em 0 0.2em; }
  th, td { padding: 0.1em 0.5em; } table, figure, .box, .plain { margin: 0.3em 0; }
  .box { padding: 0.4em 0.8em; } footer { margin-top: 0.3em; }
}
</style>
</head>"""


def tag_of(loop: Document, file: str) -> str:
    """Return what the names of PV and OP have in common, such as FIC101, or else the best name."""
    names = [loop["signals"][role]["name"] for role in ("pv", "op")]
    alike = itertools.takewhile(lambda pair: pair[0] == pair[1], zip(*names, strict=False))
    common = "".join(letter for letter, _ in alike)
    cut = max(common.rfind(mark) for mark in "._ /:")
    plain = names[0].isdigit() or names[0].upper() == "PV"
    return common[:cut] if cut >= 3 else (plain and PurePath(file).stem) or names[0]


def html_of_loop(found: Diagnosis, loop: Document, name: str, run: int | None = None) -> str:
    """`loop` is the document that `advise` made of the diagnosis, and `name` that of its file."""
    findings = [*findings_in(loop), *wording.model_cautions(loop)]
    lines = [wording.said(own) for own in findings[:_MOST_FINDINGS]]
    if more := findings[_MOST_FINDINGS:]:
        lines.append(f"Also: {', '.join(own['code'] for own in more)}.")
    abnormal = any(own["code"] not in ("well-tuned", "no-excitation") for own in findings)
    facts = [*wording.data_facts(loop), ("controller found", wording.controller_text(loop))]
    verdict = Points(lines or ["No fault was found in the loop."], loop["headline"], abnormal)
    sections = [
        Section("Findings", [verdict]),
        Section(
            "Model against data" if found.model else "Trend",
            [Plot(*_trend(found)), Facts([*facts, *_model_line(loop)])],
        ),
        Section("Settings", _settings(loop)),
    ]
    source = name if run is None else f"run {run} ({name})" if name else f"run {run}"
    written = page(f"Loop {tag_of(loop, name)}", f"{wording.period(loop)}, from {source}", sections)
    return written.replace("</head>", _ONE_PAGE, 1)


def _model_line(loop: Document) -> list[tuple[str, str]]:
    facts = [f"{label} {text}".strip() for label, text in wording.model_facts(loop)]
    return [("model", "; ".join(facts).removeprefix("model "))] if facts else []


def _shown(found: Diagnosis) -> tuple[list[tuple[int, int]], str]:
    """Return the stretches to draw: those that were fitted, or else one that shows a fault."""
    if windows := found.scan.windows:
        largest = sorted(sorted(windows, key=lambda own: -own.size)[:_MOST_WINDOWS])
        part = f"{len(largest)} of the {len(windows)} stretches that were fitted."
        return [own[:2] for own in largest], part * (len(largest) < len(windows))
    fault = found.stiction or found.oscillation
    if fault and len(found.trend) > 4 * (fault.rows[1] - fault.rows[0]):
        return [fault.rows], "A stretch that shows the fault."
    return [(0, len(found.trend))], ""


def _trend(found: Diagnosis) -> tuple[Figure, str]:
    trend, simulated, (shown, caption) = found.trend, modelled(found), _shown(found)
    rows: list[list[Panel | None]] = [[], []]
    for index, (start, stop) in enumerate(shown):
        own = slice(start, stop)
        times, title = style.time_axis(trend.first_time_s + trend.dt * np.arange(start, stop))
        if date := trend.date(start):
            # Plotly takes milliseconds since 1970 for dates, and shows them without a zone.
            since = np.datetime64(date.replace(tzinfo=None), "ms").astype(float)
            times, title = since + 1000 * trend.dt * np.arange(stop - start), ""
        traces = [line(times, trend.pv[own], "PV", GREY, width=1)]
        if trend.sp is not None and found.logged_setpoint:
            traces.append(line(times, trend.sp[own], "SP", INK, "dash", 1.2, held=True))
        if found.model:
            traces.append(line(times, simulated[own], "model, from OP alone", FOCUS))
        pv, op = (labelled(r.upper(), trend.units.get(r, "")) * (not index) for r in ("pv", "op"))
        rows[0].append(Panel(traces, pv))
        rows[1].append(Panel([line(times, trend.op[own], width=1, held=True)], op, title))
    figure = style.grid(rows, 95 if found.model else 170, share_x=True)
    for name, axis in figure["layout"].items():
        if name.startswith("xaxis") and trend.dates:
            axis |= {"type": "date", "nticks": 9 // len(shown) + 1}
    return figure, caption


def _settings(loop: Document) -> list[Block]:
    if not loop["tuning"]:
        return []
    (own,) = loop["tuning"]["loops"]
    comparison, form = own["comparison"], own["form"]
    headings = list(tuning.sides(comparison))
    rows = [*tuning.settings_rows(comparison), *tuning.margin_rows(comparison)]
    unsafe = form["lacks_span"]
    title = form["title"][0].upper() + form["title"][1:]
    return [
        Points([form["note"]], "Check the units", True) if unsafe else "",
        Table([title, *headings], rows),
        Table(["Predicted", *headings], tuning.response_rows(own)),
        Plot(_responses(own), f"{'' if unsafe else form['note']} {tuning.trial_text(own)}".strip()),
    ]


def _responses(loop: Document) -> Figure:
    comparison, panels = loop["comparison"], []
    for step, title in (("setpoint", "Set-point step"), ("load", "Load step")):
        traces: list[Any] = []
        for name, side in tuning.sides(comparison).items():
            curves, new = side[step], side is comparison["proposed"]
            times, axis = style.time_axis(curves["time_s"])
            colour, pv = FOCUS if new else INK, np.array(curves["pv"], dtype=float)
            if side["worst_sensitivity_peak"] is not None:
                traces.append(style.band(times, curves["low"], curves["high"], "", colour))
            traces.append(line(times, pv, name, colour, "solid" if new else "dash"))
        level = comparison["step"] if step == "setpoint" else 0.0
        y = labelled("change of PV", loop["output_unit"])
        panels.append(
            Panel(traces, y, axis, title, y_range=_range(comparison, step), levels=[level])
        )
    return style.grid([panels], 115)


def _range(comparison: Document, step: str) -> tuple[float, float] | None:
    """An unstable response leaves the picture, and does not flatten the other."""
    sides = tuning.sides(comparison).values()
    stable = [side[step]["pv"] for side in sides if side["stable"]]
    if len(stable) in (0, len(sides)):
        return None
    low, high = float(np.min(stable)), float(np.max(stable))
    return 2 * low - high, 2 * high - low
