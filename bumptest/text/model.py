"""A model document on the terminal. The words are in `identification.model.wording`."""

import textwrap
from collections.abc import Iterable

from bumptest.console import print_table, say
from bumptest.text.directions import print_directions
from bumptest.text.zeros import print_roots, print_tests
from bumptest_common.schema import Document
from identification.model import wording
from identification.model.findings import grouped_texts

_WIDTH = 100
_MOST_COLUMNS = 10


def print_model(model: Document, details: bool = False) -> None:
    """Print each channel's verdict, then the fits and the warnings."""
    say(wording.origin(model))
    if len(model["channels"]) > wording.UNIT:
        _print_unit(model, details)
    else:
        _print_each(model, details)
    print_directions(model)
    if model["warnings"]:
        say()
    for warning in grouped_texts([model]):
        say_wrapped(f"warning: {warning}", "")


def _print_unit(model: Document, details: bool) -> None:
    say(wording.MATRIX_KEY)
    for table in wording.matrix(model, _MOST_COLUMNS):
        say()
        print_table(*table, 2)
    if details:
        present = [own for own in model["channels"] if not own.get("absent")]
        say()
        print_table(wording.SUMMARY, [wording.summary(own, model["dt"]) for own in present], 2)
    fits = [
        (
            own["name"],
            *(wording.percent(own["fit"][key]) for key in ("simulation", "prediction")),
            *(wording.percent(check["simulation"]) for check in own.get("validation", ())),
        )
        for own in model["outputs"]
    ]
    checks = [check["source"] for check in model["outputs"][0].get("validation", ())]
    say()
    print_table(("fit", "simulation", "prediction", *checks), fits, 2)


def _print_each(model: Document, details: bool) -> None:
    units = wording.units_of(model)
    for output in model["outputs"]:
        for channel in model["channels"]:
            if channel["output"] == output["name"]:
                say()
                _print_channel(channel, units, model["dt"])
                print_roots(channel)
        own = [channel for channel in model["channels"] if channel["output"] == output["name"]]
        if all("no-excitation" in channel["faults"] for channel in own):
            continue  # A good fit to the controller would only mislead.
        if len(model["inputs"]) > 1:
            say(f"\n{output['name']} from all inputs:")
        _print_fit(output)
        if details:
            _print_details(output)
            print_tests(model, output)


def say_wrapped(text: str, indent: str = "  ") -> None:
    for line in textwrap.wrap(
        text, _WIDTH, initial_indent=indent, subsequent_indent=indent + "  ", break_on_hyphens=False
    ):
        say(line)


def _print_facts(facts: Iterable[tuple[str, str]]) -> None:
    for label, text in facts:
        say(f"  {label:<15}{text}")


def _print_channel(channel: Document, units: dict[str, str], dt: float) -> None:
    say(wording.verdict(channel))
    if effect := wording.effect(channel, units):
        say_wrapped(effect)
    _print_facts([*wording.facts(channel, dt), *wording.forms(channel)])
    if "gain_curve" in channel and not wording.shows_no_plant(channel):
        print_table(*wording.gain_table(channel), 4)


def print_true_gains(rows: Iterable[Document]) -> None:
    cells = (
        (f"{own['input']} → {own['output']}", own["grade"], wording.gain_text(own["gain"]), true)
        for own in rows
        for true in [f"{own['true_gain']:.3g}"]
    )
    print_table(("channel", "grade", "gain", "true gain"), cells, 2)


def _print_fit(output: Document) -> None:
    _print_facts(wording.fit_facts(output))
    say_wrapped(wording.choice(output))


def _print_details(output: Document) -> None:
    if "candidates" in output:
        say()
        print_table(*wording.candidate_table(output), 2)
    if "order_scan" in output:
        say()
        print_table(*wording.order_table(output), 2)
    if "polynomials" in output:
        say()
        print_table(*wording.coefficient_table(output), 2)
    say(f"\n  {wording.loss_text(output)}")
    say_wrapped(wording.residual_text(output))
    say_wrapped(wording.minima_text(output))
