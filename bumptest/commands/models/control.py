"""``bumptest control`` and ``bumptest check-model``. Neither writes to a plant."""

from pathlib import Path
from typing import Annotated

import typer

from bumptest.commands.models.edit import Each
from bumptest.commands.models.use import ModelFile
from bumptest.console import print_json, print_table, say, warn
from bumptest.flags import (
    From,
    JsonFlag,
    ReportFile,
    To,
    check_report,
    check_target,
    named_numbers,
    named_texts,
    option,
    period_of,
    write_file,
)
from bumptest.read_flags import with_read_options
from bumptest_common.errors import InputError
from bumptest_common.schema import validate
from identification.control.multivariable.results import ControlOptions
from storage.files import ReadOptions


def control(
    model: ModelFile,
    kind: Annotated[str, option("KIND", "mpc, the default, or pid.", "--with")] = "mpc",
    mvs: Annotated[Each, option("NAME", "An MV to use; else all.", "--mv", "-u")] = None,
    cvs: Annotated[
        Each, option("NAME", "A CV with an SP; else all with no limit.", "--cv", "-y")
    ] = None,
    pair: Annotated[Each, option("CV=MV", "A loop to pair so, whatever the RGA.")] = None,
    limit: Annotated[Each, option("NAME=LOW..HIGH", "The limits of an MV or a CV.")] = None,
    max_move: Annotated[Each, option("MV=SIZE", "The largest move in one interval.")] = None,
    scale: Annotated[Each, option("NAME=SIZE", "A typical change, which weights a signal.")] = None,
    detune: Annotated[float, option("FACTOR", "Above 1 is slower, and more robust.")] = 1.0,
    interval: Annotated[str | None, option("TIME", "The controller's interval.")] = None,
    plants: Annotated[int, option("N", "How many likely plants to try; else 100.")] = 100,
    follow_up: Annotated[Path | None, option("TEST.toml", "Write the follow-up test.")] = None,
    plant: Annotated[str, option("NAME", "The plant that the follow-up test names.")] = "PLANT",
    report: ReportFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Design PI loops or an MPC on a model, and try that on each of its likely plants."""
    from bumptest.text.blocks import say_wrapped, show
    from identification import Model
    from identification.control.multivariable.study import study
    from identification.report import control as words

    given = {
        "controller": kind,
        "mvs": mvs or [],
        "cvs": cvs or [],
        "pair": named_texts("--pair", pair),
        "limit": named_texts("--limit", limit),
        "max_move": named_numbers("--max-move", max_move),
        "scale": named_numbers("--scale", scale),
        "detune": detune,
        "interval": interval,
        "plants": plants,
        "plant": plant,
    }
    options = validate(ControlOptions, given, "control")
    check_report(report, [model])
    check_target("--follow-up", follow_up, [model])
    result = study(Model.load(model).plant, options)
    if report:
        write_file(report, words.html_of_control(result, model.name))
    if follow_up:
        if not result.follow_up:
            raise InputError("the model states no uncertainty, so there is no follow-up test")
        write_file(follow_up, result.follow_up.text)
    if as_json:
        print_json(result.to_dict())
        return
    say_wrapped(words.headline(result), "")
    show(*words.tables(result), "")
    for text in (words.follow_up_text(result), *(f"warning: {w}" for w in result.warnings)):
        say_wrapped(text, "")
    for path in filter(None, (follow_up, report)):
        say(f"Wrote {path}")


@with_read_options
def check_model(
    model: ModelFile,
    source: Annotated[str, typer.Argument(help="A data file or run, in open or closed loop.")],
    read: ReadOptions,
    start: From = None,
    end: To = None,
    as_json: JsonFlag = False,
) -> None:
    """Check a model against new history: is each channel the same, changed, or unknown?"""
    from experiments.analysis.models.sources import Sources
    from experiments.analysis.models.validation import checked
    from identification import Model

    loaded = Model.load(model)
    with Sources(read) as opened:
        table = opened.table(source, loaded.inputs, loaded.outputs, optional=True)
    result = checked(loaded, source, table, period_of(start, end))
    for text in result.warnings:
        warn(f"warning: {text}")
    if as_json:
        print_json(result.to_dict())
        return
    rows = (
        (f"{c.input} → {c.output}", c.verdict, f"{c.model_gain:.3g}", now, c.reason)
        for c in result.channels
        for now in ["" if c.gain is None else f"{c.gain:.3g} ({c.low:.3g} to {c.high:.3g})"]
    )
    print_table(("channel", "verdict", "model's gain", "gain now (95 % CI)", ""), rows)
