"""``bump``: one command from a plant to a model."""

from collections.abc import Sequence
from typing import Annotated

import typer

import experiments
from bumptest.commands.testing.run import RehearseFlag, rehearse_test, run_test
from bumptest.console import say
from bumptest.flags import JsonFlag, ReportFile, TraceFlag, check_report, named_numbers, option
from bumptest.log import tracing
from bumptest_common.errors import InputError
from bumptest_common.schema import Document, validate
from bumptest_common.words import unknown


def bump(
    plant: Annotated[
        str,
        typer.Argument(
            metavar="PLANT",
            help="A plant's name, or its plant, twin or model file.",
            show_default=False,
        ),
    ],
    inputs: Annotated[list[str], option("NAME", "An input to move (MV).", "--input", "-u")],
    outputs: Annotated[list[str], option("NAME", "An output to model (PV).", "--output", "-y")],
    move: Annotated[
        list[str], option("IN=SIZE", "How far an input may go, to each side of the value found.")
    ],
    budget: Annotated[str, option("TIME", "The most plant time to spend.")],
    band: Annotated[
        list[str] | None,
        option(
            "OUT=SIZE", "How far an output may stray. Else it is kept clear of its trip limits."
        ),
    ] = None,
    goal: Annotated[
        str, typer.Option(metavar="GRADE", help="A: gains within 10 %. B: 25 %. C: 60 %.")
    ] = "A",
    interval: Annotated[
        str | None, option("TIME", "The sample time. Else about a 2,000th of the budget.")
    ] = None,
    from_last: Annotated[
        bool,
        typer.Option(
            "--from-last", help="Only confirm the plant's last model, or show that it has changed."
        ),
    ] = False,
    seed: Annotated[int | None, option("N", "For a twin: the seed of its noise.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check it and read the plant; move nothing.")
    ] = False,
    rehearse: RehearseFlag = None,
    report: ReportFile = None,
    trace: TraceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Bump-test a plant until its model reaches a grade, with no guess at its dynamics.

    It watches the noise, starts with small steps, and chooses each next move from the model so far.
    Then it returns the inputs to the values found, and prints the model, with PID settings if it
    is one loop. Ctrl-C aborts the test and returns the inputs too.
    """
    from experiments.specification.bump import Bump
    from experiments.specification.loading import Local

    check_report(report)
    given = {
        "plant": plant,
        "moves": _moves(inputs, move),
        "outputs": outputs,
        "bands": named_numbers("--band", band, outputs),
        "budget": budget,
        "goal": goal.upper(),
        "interval": interval,
        "from_last": from_last,
        "twin": None if seed is None else {"seed": seed},
    }
    experiment = Local(validate(Bump, given, "bump").experiment())
    with experiments.Workbench() as bench, tracing(trace):
        if rehearse is not None:
            rehearse_test(bench, experiment, rehearse, as_json)
            return
        ended = run_test(bench, experiment, report, dry_run=dry_run, trace=trace, as_json=as_json)
        if ended and not as_json:
            _print_settings(ended.id, next(iter(ended.models_to_use.values())))


def _moves(inputs: Sequence[str], given: list[str]) -> dict[str, float]:
    moves = named_numbers("--move", given, inputs)
    for name in moves.keys() - set(inputs):
        raise InputError(f"--move: {unknown('input', name, inputs)}; name each with -u")
    for name in inputs:
        if name not in moves:
            raise InputError(f"say how far {name} may move: add --move {name}=SIZE")
        if inputs.count(name) > 1:
            raise InputError(f"{name} is chosen twice; name each signal once")
    return {name: moves[name] for name in inputs}


def _print_settings(run_id: int, model: Document) -> None:
    from bumptest.text.tuning import print_tuning
    from identification import Model
    from identification.control.controller.options import TuneOptions
    from identification.control.tuning import tune

    plant = Model.from_dict(model).plant
    if len(plant.channels) > 1 or plant.channels[0].grade == "D":
        return
    tuned = tune(plant, TuneOptions())
    (loop,) = tuned.loops
    say()
    if loop.controllers:
        print_tuning(tuned)
        return
    say(f"No settings: {loop.refused}")
    if loop.refusal_code == "setpoint-as-input":
        signals = f"--pv {loop.output} --sp {loop.input} --op NAME"
        say(f"If the OP was logged, this retunes the loop: bumptest loop {run_id} {signals}")
