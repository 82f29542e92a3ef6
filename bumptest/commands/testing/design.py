"""``bumptest design``: proposing a test."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import experiments
from bumptest.console import print_json, say, warn
from bumptest.flags import (
    JsonFlag,
    option,
)
from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.schema import validate

if TYPE_CHECKING:
    from experiments.analysis.design.designing import Design


def _ranges(given: list[str], flag: str) -> dict[str, dict[str, float] | None]:
    """Read ``NAME=LOW..HIGH``. An output may be a name alone."""
    ranges: dict[str, dict[str, float] | None] = {}
    for text in given:
        name, equals, span = text.rpartition("=")
        if (name if equals else text) in ranges:
            raise InputError(f"{flag}: {name or text} is given twice; name each signal once")
        if flag == "-y" and not equals:
            ranges[text] = None
            continue
        try:
            low, high = map(float, span.split(".."))
        except ValueError:
            raise InputError(f"{flag}: cannot read {text!r:.40}; write it as flow=2.5..4") from None
        ranges[name] = {"low": low, "high": high}
    return ranges


def design(
    plant: Annotated[str, typer.Argument(help="A plant's name, or its file.", show_default=False)],
    inputs: Annotated[
        list[str], option("NAME=LOW..HIGH", "An input (MV) and its allowed range.", "--input", "-u")
    ],
    outputs: Annotated[
        list[str],
        option("NAME[=LOW..HIGH]", "An output (CV), and a band to keep it in.", "--output", "-y"),
    ],
    settling: Annotated[str | None, option("TIME", "A rough settling time, such as 2h.")] = None,
    model: Annotated[Path | None, option("MODEL.json", "An earlier model of the plant.")] = None,
    gain: Annotated[float | None, option("SIZE", "Without a model: the gains' rough size.")] = None,
    noise: Annotated[
        float | None, option("SD", "Without a model: the outputs' noise (standard deviation).")
    ] = None,
    accuracy: Annotated[
        float, typer.Option(help="The gains' wanted 95 % confidence half-width; 0.1 is 10 %.")
    ] = 0.1,
    interval: Annotated[str | None, option("TIME", "The sample time, if it is fixed.")] = None,
    budget: Annotated[str | None, option("TIME", "The longest that the test may take.")] = None,
    adaptive: Annotated[
        bool, typer.Option("--adaptive", help="Write a test that steers itself to the accuracy.")
    ] = False,
    save: Annotated[Path | None, option("EXPERIMENT.toml", "Write it to a new file.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Propose a test, predict its swing and accuracy, and write its experiment file.

    Without --save the file is printed, with the predictions as comments. Nothing is moved.
    """
    from experiments.analysis.design.designing import design as propose
    from experiments.analysis.design.request import Request
    from experiments.specification.plants import PLANT_SUFFIXES
    from identification import Model

    with experiments.Workbench() as bench:
        tested = bench.plant_files.find(plant)
    if plant.lower().endswith(PLANT_SUFFIXES):
        # An experiment finds its plant's file from its own folder.
        path, folder = Path(plant).resolve(), save.resolve().parent if save else None
        near = folder is not None and folder.anchor == path.anchor
        plant = Path(os.path.relpath(path, folder) if near else path).as_posix()
    given = {
        "plant": plant,
        "inputs": _ranges(inputs, "-u"),
        "outputs": _ranges(outputs, "-y"),
        "settling": settling,
        "gain": gain,
        "noise": noise,
        "accuracy": accuracy,
        "interval": interval,
        "budget": budget,
        "adaptive": adaptive,
    }
    request = validate(Request, given, "design")
    proposal = propose(request, tested, Model.load(model) if model else None)
    lines = _summary(proposal, {name: spec.unit for name, spec in tested.outputs.items()})
    comments = "".join(f"# {part}\n" for line in lines for part in line.splitlines())
    proposal.text = f"{comments}\n{proposal.text}"
    if save:
        try:
            with save.open("x", encoding="utf-8") as file:
                file.write(proposal.text)
        except FileExistsError:
            raise InputError(f"{save} exists already; remove it, or choose another name") from None
    if as_json:
        print_json(proposal)
        return
    say(
        "\n".join([*lines, f"Try it with `bumptest run {save} --dry-run`."])
        if save
        else proposal.text.rstrip()
    )
    for warning in proposal.warnings:
        warn(f"note: {warning}")


def _summary(proposal: "Design", units: dict[str, str]) -> list[str]:
    most = "at most " * proposal.adaptive
    lines = [
        f"A test of {proposal.plant}: {most}{proposal.samples} samples every "
        f"{format_duration(proposal.interval_s)}, or {format_duration(proposal.duration_s)}",
        *(f"  {each.name}: {each.signal}" for each in proposal.inputs),
    ]
    if proposal.swings:
        lines.append("Predicted swing, without noise:")
        lines += [f"  {y}: ±{size:.3g} {units[y]}".rstrip() for y, size in proposal.swings.items()]
    if proposal.accuracy:
        lines.append("Predicted accuracy (95 %):")
        lines += [f"  {what}: ±{100 * share:.3g} %" for what, share in proposal.accuracy.items()]
    elif not proposal.adaptive:
        lines.append(
            "With --gain and --noise, or --model, the swing and accuracy are predicted too."
        )
    return lines
