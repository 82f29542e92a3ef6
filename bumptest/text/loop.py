"""A loop's diagnosis and settings on the terminal."""

from bumptest.console import say
from bumptest.text.blocks import say_wrapped, show
from bumptest.text.tuning import print_comparison
from identification.control.loop.results import LoopAdvice
from identification.control.survey.results import Survey
from identification.model.model import PlantModel
from identification.report import loop_text, survey as survey_text

_MOST_SHOWN = 40
_MOST_EXPLAINED = 10


def print_loop(loop: LoopAdvice, model: PlantModel | None) -> None:
    if loop.cascade:
        say("First, the inner loop.")
        print_loop(loop.cascade.inner, None)
        say("\nThen the outer loop.")
    signals = {"PV": loop.signals.pv, "OP": loop.signals.op, "SP": loop.signals.sp}
    say(", ".join(f"{role} {signal.name}" for role, signal in signals.items() if signal))
    used = [loop_text.window_line(loop, window) for window in loop.windows]
    for label, text in (
        *loop_text.data_facts(loop),
        *(("" if index else "fitted to", text) for index, text in enumerate(used)),
        ("controller found", loop_text.controller_text(loop)),
        *loop_text.model_facts(model),
    ):
        say(f"  {label:<18}{text}")
    say(f"\n{loop.headline}")
    for finding in loop_text.all_findings(loop):
        say_wrapped(f"{finding.code}: {loop_text.sentence(finding)}")
    for design in loop.designs:
        say_wrapped(design.summary)
    if loop.tuning:
        say()
        print_comparison(loop.tuning.loops[0])


def print_survey(survey: Survey) -> None:
    say(survey_text.summary(survey))
    for line in survey_text.oscillation_lines(survey):
        say_wrapped(line)
    show(survey_text.ranking(survey.loops[:_MOST_SHOWN]))
    if more := survey.loops[_MOST_SHOWN:]:
        say(f"  and {len(more)} more, which --report and --json list")
    say()
    say_wrapped(survey_text.KEY)
    if first := [loop for loop in survey.loops if loop.remedy][:_MOST_EXPLAINED]:
        say("\nMend these first:")
    for loop in first:
        reason = loop.findings[0].message * (loop.remedy == "data")
        say_wrapped(f"{loop.name}. {loop.action} {survey_text.settings_text(loop)}{reason}")
