"""A controller on its likely plants, in words and as a page."""

from bumptest_common.durations import format_duration
from bumptest_common.words import labelled
from identification.control.multivariable.results import ControlStudy, Scenario
from identification.report.blocks import Plot, Points, Table, Text
from identification.report.figures import style
from identification.report.page import Section, page

TRUSTED = 0.95
_MOST_PLOTTED = 8


def headline(study: ControlStudy) -> str:
    kind = "The MPC is" if study.controller == "mpc" else "The PI loops are"
    nominal = "" if study.nominal_stable else ", and unstable on the model itself"
    advice = "" if study.probability_stable >= TRUSTED else " Detune, or run the follow-up test."
    share = f"{100 * study.probability_stable:.0f} % of {study.plants} likely plants"
    return f"{kind} stable on {share}{nominal}, at {format_duration(study.interval_s)}.{advice}"


def _title(scenario: Scenario) -> str:
    if scenario.kind == "load":
        return "load at every MV"
    return f"{scenario.signal}{' SP' * (scenario.kind == 'setpoint')} {scenario.size:+.3g}"


def _time(seconds: float | None) -> str:
    return "not settled" if seconds is None else format_duration(seconds)


def _shares(shares: dict[str, float]) -> str:
    return ", ".join(f"{name} {100 * share:.0f} %" for name, share in shares.items()) or "none"


def tables(study: ControlStudy) -> list[Text]:
    loops = [
        (each.cv, each.mv, f"{each.relative_gain:.3g}", f"{each.kc:.3g}", _time(each.ti_s))
        for each in study.loops
    ]
    scenarios = [
        (
            _title(s),
            _time(s.settling_s),
            _time(s.longest_settling_s),
            *map(_shares, (s.violations, s.saturations)),
        )
        for s in study.scenarios
    ]
    risks = [(f"{i.input} → {i.output}", i.grade, f"{i.risk:.2f}") for i in study.influences]
    each = [
        Table(("CV", "MV", "relative gain", "Kc", "Ti"), loops),
        Table(
            ("step", "settles in", "95 % within", "CVs past a limit", "MVs at a limit"), scenarios
        ),
        Table(("uncertainty that matters most", "grade", "risk (1 can destabilise)"), risks),
    ]
    return [table for table in each if table.rows]


def follow_up_text(study: ControlStudy) -> str:
    if not (test := study.follow_up):
        return ""
    moves = (", ".join(f"{u} {size:+.3g}" for u, size in each.items()) for each in test.directions)
    return (
        f"Follow-up test: move {'; and '.join(moves)} together, to and fro, about every "
        f"{_time(test.mean_hold_s)} for {_time(test.duration_s)}. Then fit both tests."
    )


def _plot(study: ControlStudy, scenario: Scenario) -> Plot:
    times, axis = style.time_axis(study.time_s)
    largest = sorted(
        scenario.trends, key=lambda t: -max(map(abs, t.low + t.high)) / study.scale[t.name]
    )
    panels = [
        style.Panel(
            [
                style.band(times, trend.low, trend.high, "95 % of the stable likely plants"),
                style.line(times, trend.value, "model", style.FOCUS),
            ],
            labelled("change", trend.unit),
            axis,
            f"{'CV' if trend.name in study.cvs else 'MV'} {trend.name}",
            levels=[scenario.size] * (trend.name == scenario.signal),
        )
        for trend in scenario.trends
        if trend in largest[:_MOST_PLOTTED]
    ]
    return Plot(style.grid([panels[i : i + 2] for i in range(0, len(panels), 2)], 110))


def html_of_control(study: ControlStudy, source: str) -> str:
    lines = [*filter(None, [follow_up_text(study)]), *study.warnings]
    verdict = Points(lines, headline(study), study.probability_stable < TRUSTED)
    sections = [Section("Summary", [verdict, *tables(study)])]
    sections += [Section(_title(each), [_plot(study, each)]) for each in study.scenarios]
    return page(f"{study.controller.upper()} of {', '.join(study.cvs)}", source, sections)
