"""Commands that show plants and test their connections."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import experiments
from bumptest.console import print_json, print_table, say, show, warn
from bumptest.flags import JsonFlag, TraceFlag, new_plant_file
from bumptest.log import tracing
from bumptest.text.run import warn_reports
from bumptest_common.errors import InputError

if TYPE_CHECKING:
    from experiments.specification.check import Reading
    from experiments.specification.plants import PlantDescription


def plants(
    action: Annotated[
        Literal["list", "add", "new"], typer.Argument(metavar="[list|add|new]", show_default=False)
    ] = "list",
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", show_default=False)] = None,
    name: Annotated[
        str | None, typer.Option("--name", metavar="NAME", help="add: if not the file's name.")
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="add: over one of that name.")] = False,
    no_check: Annotated[bool, typer.Option("--no-check", help="add: do not connect.")] = False,
    device: Annotated[
        str | None, typer.Option(metavar="WHERE", help="new: HOST:PORT, opc.tcp://HOST or COM3.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="new: the plant file.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the plants, `add` a plant, twin or model file once it passes a check, or start a `new`
    one from a tag list in CSV."""
    if (file is None) != (action == "list"):
        raise InputError("give `plants add FILE.toml`, `plants new TAGS.csv`, or `plants` alone")
    if file is None:
        _list(as_json)
    elif action == "add":
        _add(file, name, as_json, replace=replace, check=not no_check)
    else:
        _new(file, device, output or file.with_suffix(".toml"), as_json)


def _add(file: Path, name: str | None, as_json: bool, *, replace: bool, check: bool) -> None:
    from experiments.service.connecting.plant_files import install

    with experiments.Workbench() as bench:
        added = install(bench, file, name, replace=replace, check=check)
    for signal in added.check.signals if added.check else ():
        if signal.problem:
            warn(f"warning: {signal.problem}")
    show(
        added, as_json, f'Installed {added.file}. An experiment can now say plant = "{added.name}".'
    )


def _new(file: Path, device: str | None, output: Path, as_json: bool) -> None:
    from experiments.service.connecting.plant_files import from_tag_list

    if device is None:
        raise InputError("say where the tags are, with --device HOST:PORT, opc.tcp://HOST or COM3")
    text, warnings = from_tag_list(file, device)
    new_plant_file(output, text)
    for warning in warnings:
        warn(f"warning: {warning}")
    show(
        {"file": str(output), "warnings": warnings},
        as_json,
        f"Wrote {output}. Look it over, then run `bumptest check {output}`.",
    )


def _list(as_json: bool) -> None:

    with experiments.Workbench() as bench:
        listed = bench.described_plants()
        if as_json:
            print_json(listed)
        else:
            print_table(("plant", "kind", "inputs", "description"), map(_plant_row, listed))
            say(f"\n`bumptest plants add FILE` puts a plant file in {bench.home / 'plants'}")
        warn_reports(bench.custody.alerts())


def _plant_row(plant: "PlantDescription") -> tuple[object, ...]:
    if plant.error is not None:
        return plant.name, "error", "", plant.error
    inputs = ", ".join(each.name for each in plant.inputs)
    edited = " (its file has changed; the run under way keeps the limits that it began with)"
    return plant.name, plant.kind, inputs, f"{plant.description}{edited * plant.edited}"


def check(
    plant: Annotated[
        str,
        typer.Argument(metavar="PLANT", help="A plant's name, or its plant, twin or model file."),
    ],
    trace: TraceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Connect to a plant and read every signal. Writes nothing."""
    with experiments.Workbench() as bench, tracing(trace):
        warn_reports(bench.custody.alerts())
        result = bench.runner.check(bench.plant_files.find(plant), advise=True)
    signals = result.signals
    if as_json:
        print_json(result)
    else:
        print_table(("signal", "role", "value", "unit", "state"), map(_signal_row, signals))
        for signal in signals:
            for hint in signal.hints:
                say(f"{signal.name}: {hint}")
    if wrong := [signal for signal in signals if signal.problem]:
        warn(
            f"error: {len(wrong)} of {len(signals)} signals of {result.plant} failed the check; "
            f"{wrong[0].name}: {wrong[0].problem}"
        )
        raise typer.Exit(1)
    if not as_json:
        say(f"\nAll {len(signals)} signals of {result.plant} are good. Nothing was written.")


def _signal_row(signal: "Reading") -> tuple[str, ...]:
    value = "" if signal.value is None else f"{signal.value:.7g}"
    apart = signal.command not in (None, signal.value)
    good = f"good; its command is {signal.command:.7g}" if apart else "good"
    return signal.name, signal.role, value, signal.unit, signal.problem or good
