"""The report of a loop: one page, for someone who will not read more."""

import itertools
from pathlib import PurePath

import numpy as np

from bumptest_common.words import labelled
from identification.control.loop.diagnosis import Diagnosis
from identification.control.loop.results import LoopAdvice
from identification.control.results import Comparison, Response
from identification.report import loop_text, tuning_text
from identification.report.blocks import Block, Facts, Plot, Points, Table
from identification.report.figures import style
from identification.report.figures.style import FOCUS, GREY, INK, Figure, Panel, line
from identification.report.page import Section, page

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


def tag_of(loop: LoopAdvice, file: str) -> str:
    """Return what the names of PV and OP have in common, such as FIC101, or else the best name."""
    names = [loop.signals.pv.name, loop.signals.op.name]
    alike = itertools.takewhile(lambda pair: pair[0] == pair[1], zip(*names, strict=False))
    common = "".join(letter for letter, _ in alike)
    cut = max(common.rfind(mark) for mark in "._ /:")
    plain = names[0].isdigit() or names[0].upper() == "PV"
    return common[:cut] if cut >= 3 else (plain and PurePath(file).stem) or names[0]


def html_of_loop(diagnosis: Diagnosis, loop: LoopAdvice, name: str, run: int | None = None) -> str:
    """`loop` is what `advise` made of the diagnosis, and `name` that of its file."""
    findings = loop_text.all_findings(loop)
    lines = [loop_text.sentence(item) for item in findings[:_MOST_FINDINGS]]
    if more := findings[_MOST_FINDINGS:]:
        lines.append(f"Also: {', '.join(item.code for item in more)}.")
    abnormal = any(item.code not in ("well-tuned", "no-excitation") for item in findings)
    lines += [design.summary for design in loop.designs]
    facts = [*loop_text.data_facts(loop), ("controller found", loop_text.controller_text(loop))]
    verdict = Points(lines or ["No fault was found in the loop."], loop.headline, abnormal)
    sections = [
        Section("Findings", [verdict]),
        Section(
            "Model against data" if diagnosis.model else "Trend",
            [Plot(*_trend(diagnosis)), Facts([*facts, *_model_line(diagnosis)])],
        ),
        Section("The valve", _valve(loop) if diagnosis.suspect else []),
        Section("Settings", _settings(loop)),
    ]
    source = name if run is None else f"run {run} ({name})" if name else f"run {run}"
    written = page(
        f"Loop {tag_of(loop, name)}", f"{loop_text.period(loop)}, from {source}", sections
    )
    return written.replace("</head>", _ONE_PAGE, 1)


def _model_line(diagnosis: Diagnosis) -> list[tuple[str, str]]:
    facts = [f"{label} {text}".strip() for label, text in loop_text.model_facts(diagnosis.model)]
    return [("model", "; ".join(facts).removeprefix("model "))] if facts else []


def _shown(diagnosis: Diagnosis) -> tuple[list[tuple[int, int]], str]:
    """Return the stretches to draw: those that were fitted, or else one that shows a fault."""
    if windows := diagnosis.scan.windows:
        largest = sorted(sorted(windows, key=lambda window: -window.size)[:_MOST_WINDOWS])
        part = f"{len(largest)} of the {len(windows)} stretches that were fitted."
        return [window[:2] for window in largest], part * (len(largest) < len(windows))
    sticking = diagnosis.stiction.excerpts[0] if diagnosis.stiction and diagnosis.sticks else None
    fault = sticking or diagnosis.oscillation
    if fault and len(diagnosis.trend) > 4 * (fault.rows[1] - fault.rows[0]):
        return [fault.rows], "A stretch that shows the fault."
    return [(0, len(diagnosis.trend))], ""


def _trend(diagnosis: Diagnosis) -> tuple[Figure, str]:
    trend, simulated, (shown, caption) = diagnosis.trend, diagnosis.simulated(), _shown(diagnosis)
    rows: list[list[Panel | None]] = [[], []]
    for index, (start, stop) in enumerate(shown):
        span = slice(start, stop)
        times, title = style.time_axis(trend.first_time_s + trend.dt * np.arange(start, stop))
        if date := trend.date(start):
            # Plotly takes milliseconds since 1970 for dates, and shows them without a zone.
            since = np.datetime64(date.replace(tzinfo=None), "ms").astype(float)
            times, title = since + 1000 * trend.dt * np.arange(stop - start), ""
        traces = [line(times, trend.pv[span], "PV", GREY, width=1)]
        if trend.sp is not None and diagnosis.logged_setpoint:
            traces.append(line(times, trend.sp[span], "SP", INK, "dash", 1.2, held=True))
        if diagnosis.model:
            traces.append(line(times, simulated[span], "model, from OP alone", FOCUS))
        pv, op = (labelled(r.upper(), trend.units.get(r, "")) * (not index) for r in ("pv", "op"))
        rows[0].append(Panel(traces, pv))
        rows[1].append(Panel([line(times, trend.op[span], width=1, held=True)], op, title))
    figure = style.grid(rows, 95 if diagnosis.model else 170, share_x=True)
    for name, axis in figure["layout"].items():
        if name.startswith("xaxis") and trend.dates:
            axis |= {"type": "date", "nticks": 9 // len(shown) + 1}
    return figure, caption


def _valve(loop: LoopAdvice) -> list[Block]:
    if not (valve := loop.valve):
        return []
    times, axis = style.time_axis(valve.time_s)
    pv, op, sticking, smooth = np.array([valve.pv, valve.op, valve.sticking, valve.smooth], float)
    traces = [
        line(times, pv, "PV", GREY, width=1),
        line(times, smooth, "with a sound valve", INK, "dash", 1),
        line(times, sticking, "with a sticking valve", FOCUS),
    ]
    y, x = labelled("PV", loop.signals.pv.unit), labelled("OP", loop.signals.op.unit)
    panels = [Panel(traces, y, axis), Panel([line(op, pv, colour=GREY, width=1)], y, x)]
    caption = (
        "Left: PV as the best sound and the best sticking valve explain it. Right: a sticking "
        "valve draws flat stretches, in which OP moves and PV does not."
    )
    return [Plot(style.grid([panels], 130), caption)]


def _settings(loop: LoopAdvice) -> list[Block]:
    if not loop.tuning or not (comparison := loop.tuning.loops[0].comparison):
        return []
    tuned, headings = loop.tuning.loops[0], list(tuning_text.sides(comparison))
    rows = [*tuning_text.settings_rows(comparison), *tuning_text.margin_rows(comparison)]
    form, sides = tuned.form, tuning_text.sides(comparison).values()
    y = labelled("change of PV", tuned.output_unit)
    panels = [
        _panel(comparison, [side.setpoint for side in sides], y, "Set-point step", comparison.step),
        _panel(comparison, [side.load for side in sides], y, "Load step", 0.0),
    ]
    caption = f"{'' if form.lacks_span else form.note} {tuning_text.steps_text(tuned, comparison)}"
    return [
        Points([form.note], "Check the units", True) if form.lacks_span else "",
        Table([form.title[0].upper() + form.title[1:], *headings], rows),
        Table(["Predicted", *headings], tuning_text.response_rows(tuned, comparison)),
        Plot(style.grid([panels], 115), caption.strip()),
    ]


def _panel(
    comparison: Comparison, responses: list[Response], y: str, title: str, level: float
) -> Panel:
    """Draw each side's response. An unstable one leaves the picture, and flattens no other."""
    traces, stable, view = [], [], None
    for (name, side), response in zip(
        tuning_text.sides(comparison).items(), responses, strict=True
    ):
        times, axis = style.time_axis(response.time_s)
        pv, low, high = np.array([response.pv, response.low, response.high], dtype=float)
        colour, dash = (FOCUS, "solid") if side is comparison.proposed else (INK, "dash")
        if side.worst_sensitivity_peak is not None:
            traces.append(style.band(times, low, high, "", colour))
        traces.append(line(times, pv, name, colour, dash))
        stable += [pv] * side.stable
    if 0 < len(stable) < len(responses):
        view = 2 * np.min(stable) - np.max(stable), 2 * np.max(stable) - np.min(stable)
    return Panel(traces, y, axis, title, y_range=view, levels=[level])
