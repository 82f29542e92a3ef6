"""A loop's diagnosis and settings on the terminal."""

from bumptest.console import say
from bumptest.text.blocks import say_wrapped
from bumptest.text.tuning import print_comparison
from identification.control.loop.results import LoopAdvice
from identification.model.model import PlantModel
from identification.report import loop_text


def print_loop(loop: LoopAdvice, model: PlantModel | None) -> None:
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
    if loop.tuning:
        say()
        print_comparison(loop.tuning.loops[0])
