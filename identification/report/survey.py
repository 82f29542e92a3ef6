"""A survey of a plant's loops, as tables for the terminal and as a report."""

from collections import Counter

from bumptest_common.durations import format_duration
from bumptest_common.words import counted, figure, listed
from identification.control.survey.results import Survey, SurveyedLoop
from identification.report.blocks import Points, Table
from identification.report.loop_text import sentence
from identification.report.page import Section, page

KEY = (
    "Benefit: the error variance that mending would remove, in this loop and those that it shakes; "
    "1 is one loop's whole. Harris: the least possible variance over the actual; 1 is best."
)
_NO_FAULTS = ("no-excitation", "no-settings", "well-tuned", "rough-model", "no-setpoint")


def summary(survey: Survey) -> str:
    remedies = Counter(loop.remedy for loop in survey.loops if loop.remedy)
    counts = ", ".join(f"{remedy} {count}" for remedy, count in remedies.most_common())
    said = f"{remedies.total()} of {counted(len(survey.loops), 'loop')} need attention"
    return f"{said}: {counts}." if counts else f"{said}."


def oscillation_lines(survey: Survey) -> list[str]:
    return [
        f"A cycle of {format_duration(group.period_s)} is shared by {listed(group.loops, 12)}. "
        + (f"Its likely source is {group.source}. " if group.source else "")
        + group.evidence
        for group in survey.oscillations
    ]


def settings_text(loop: SurveyedLoop) -> str:
    """Return the new settings, where tuning is the remedy."""
    if not (loop.remedy == "tuning" and loop.tuning and (sides := loop.tuning.loops[0].comparison)):
        return ""
    typed = sides.proposed.typed
    fields = ", ".join(f"{f.name} {f.value:g} {f.unit}" for f in typed.fields if f.value)
    return f"New settings: {fields}; action: {typed.action}."


def ranking(loops: list[SurveyedLoop]) -> Table:
    def percent(share: float | None) -> str:
        return "" if share is None else f"{100 * share:.0f}"

    rows = []
    for rank, loop in enumerate(loops, 1):
        figures = ["", "", "", ""]
        if seen := loop.performance:
            harris = "" if seen.harris_index is None else f"{seen.harris_index:.2f}"
            work = figure(seen.travel_per_h), f"{seen.reversals_per_h:.0f}"
            figures = [percent(seen.limited_share), *work, harris]
        codes = ", ".join(f.code for f in loop.findings if f.code not in _NO_FAULTS)
        first = rank, loop.name, f"{loop.benefit:.2f}", loop.remedy or "sound"
        rows.append((*first, percent(loop.automatic_share), *figures, codes))
    header = "", "loop", "benefit", "remedy", "auto %", "limit %", "travel/h", "reversals/h"
    return Table((*header, "Harris", "findings"), rows, KEY)


def html_of_survey(survey: Survey, source: str) -> str:
    actions = []
    for loop in (loop for loop in survey.loops if loop.remedy):
        said = [sentence(f) for f in loop.findings if f.code not in _NO_FAULTS]
        actions.append(
            Points([*said, *filter(None, [settings_text(loop)])], f"{loop.name}. {loop.action}")
        )
    sections = [
        Section("Findings", [Points(oscillation_lines(survey), summary(survey), bool(actions))]),
        Section("The loops, worst first", [ranking(survey.loops)]),
        Section("What to do", actions),
        Section("The data", survey.warnings),
    ]
    return page("Survey of control loops", f"from {source}", sections)
