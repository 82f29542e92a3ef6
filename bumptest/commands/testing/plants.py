"""Commands that show plants and test their connections."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bumptest.console import print_json, print_table, say, warn
from bumptest.flags import JsonFlag
from bumptest.text.run import warn_reports


def plants(as_json: JsonFlag = False) -> None:
    """List the plant files and the built-in twins."""
    from experiments import Workbench

    with Workbench() as bench:
        listed = bench.plants()
        if as_json:
            print_json(listed)
        else:
            print_table(("plant", "kind", "inputs", "description"), map(_plant_row, listed))
            say(f"\nPlant files go in {bench.home / 'plants'}")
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
    as_json: JsonFlag = False,
) -> None:
    """Connect to a plant and read every signal. Writes nothing."""
    from experiments import Workbench

    with Workbench() as bench:
        warn_reports(bench.alerts())
        result = bench.check(Path(plant) if plant.lower().endswith(".toml") else plant)
    signals = result["signals"]
    if as_json:
        print_json(result)
    else:
        print_table(("signal", "role", "value", "unit", "state"), map(_signal_row, signals))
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
