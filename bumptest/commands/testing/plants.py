"""Commands that show plants and test their connections."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from bumptest.console import print_json, print_table, say, warn
from bumptest.flags import JsonFlag, TraceFlag, new_plant_file, plant_argument
from bumptest.log import tracing
from bumptest.text.run import warn_reports
from bumptest_common.errors import InputError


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
    """List the plants, `add` a plant file once it passes a check, or start a `new` one from a
    tag list in CSV."""
    if (file is None) != (action == "list"):
        raise InputError("give `plants add FILE.toml`, `plants new TAGS.csv`, or `plants` alone")
    if file is None:
        _list(as_json)
    elif action == "add":
        _add(file, name, as_json, replace=replace, check=not no_check)
    else:
        _new(file, device, output or file.with_suffix(".toml"), as_json)


def _add(file: Path, name: str | None, as_json: bool, *, replace: bool, check: bool) -> None:
    from experiments import Workbench
    from experiments.service.connecting.plant_files import install

    with Workbench() as bench:
        added = install(bench, file, name, replace=replace, check=check)
    for signal in (added["check"] or {}).get("signals", []):
        if signal["problem"]:
            warn(f"warning: {signal['problem']}")
    if as_json:
        print_json(added)
    else:
        say(f'Installed {added["file"]}. An experiment can now say plant = "{added["name"]}".')


def _new(file: Path, device: str | None, output: Path, as_json: bool) -> None:
    from experiments.service.connecting.plant_files import from_tag_list

    if device is None:
        raise InputError("say where the tags are, with --device HOST:PORT, opc.tcp://HOST or COM3")
    text, warnings = from_tag_list(file, device)
    new_plant_file(output, text)
    for warning in warnings:
        warn(f"warning: {warning}")
    if as_json:
        print_json({"file": str(output), "warnings": warnings})
    else:
        say(f"Wrote {output}. Look it over, then run `bumptest check {output}`.")


def _list(as_json: bool) -> None:
    from experiments import Workbench

    with Workbench() as bench:
        listed = bench.plants()
        if as_json:
            print_json(listed)
        else:
            print_table(("plant", "kind", "inputs", "description"), map(_plant_row, listed))
            say(f"\n`bumptest plants add FILE` puts a plant file in {bench.home / 'plants'}")
        warn_reports(bench.alerts())


def _plant_row(plant: dict[str, Any]) -> tuple[str, ...]:
    if "error" in plant:
        return plant["name"], "error", "", plant["error"]
    inputs = ", ".join(each["name"] for each in plant["inputs"])
    edited = " (its file has changed; the run under way keeps the limits that it began with)"
    return plant["name"], plant["kind"], inputs, plant["description"] + edited * plant["edited"]


def check(
    plant: Annotated[
        str, typer.Argument(metavar="PLANT", help="A plant's name, or the path of a .toml file.")
    ],
    trace: TraceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Connect to a plant and read every signal. Writes nothing."""
    from experiments import Workbench

    with Workbench() as bench, tracing(trace):
        warn_reports(bench.alerts())
        result = bench.check(plant_argument(plant))
    signals = result["signals"]
    if as_json:
        print_json(result)
    else:
        print_table(("signal", "role", "value", "unit", "state"), map(_signal_row, signals))
        for signal in signals:
            for hint in signal["hints"]:
                say(f"{signal['name']}: {hint}")
    if wrong := [signal for signal in signals if signal["problem"]]:
        warn(
            f"error: {len(wrong)} of {len(signals)} signals of {result['plant']} failed the check; "
            f"{wrong[0]['name']}: {wrong[0]['problem']}"
        )
        raise typer.Exit(1)
    if not as_json:
        say(f"\nAll {len(signals)} signals of {result['plant']} are good. Nothing was written.")


def _signal_row(signal: dict[str, Any]) -> tuple[str, ...]:
    value = "" if signal["value"] is None else f"{signal['value']:.7g}"
    apart = signal.get("command") not in (None, signal["value"])
    good = f"good; its command is {signal['command']:.7g}" if apart else "good"
    return signal["name"], signal["role"], value, signal["unit"], signal["problem"] or good
