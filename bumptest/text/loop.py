"""A loop's diagnosis and settings on the terminal."""

from bumptest.console import say
from bumptest.text.model import say_wrapped
from bumptest.text.tuning import print_comparison
from bumptest_common.schema import Document
from identification.control.loop.advice import findings_in
from identification.report import loop_text as wording


def print_loop(loop: Document) -> None:
    signals = loop["signals"]
    named = (
        f"{role.upper()} {signals[role]['name']}" for role in ("pv", "op", "sp") if role in signals
    )
    say(", ".join(named))
    used = [wording.window_line(loop, own) for own in loop["windows"]]
    for label, text in (
        *wording.data_facts(loop),
        *(("" if index else "fitted to", text) for index, text in enumerate(used)),
        ("controller found", wording.controller_text(loop)),
        *wording.model_facts(loop),
    ):
        say(f"  {label:<18}{text}")
    say()
    say(loop["headline"])
    for own in (*findings_in(loop), *wording.model_cautions(loop)):
        say_wrapped(f"{own['code']}: {wording.said(own)}")
    if loop["tuning"]:
        say()
        print_comparison(loop["tuning"]["loops"][0])
