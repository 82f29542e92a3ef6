"""Commands for campaigns."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from bumptest.console import print_json, print_table, say, warn
from bumptest.flags import JsonFlag
from bumptest.text.run import warn_reports
from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError


def campaign(
    file: Annotated[Path, typer.Argument(metavar="CAMPAIGN.toml", show_default=False)],
    rounds: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1000, help="Rounds to rehearse.")
    ] = None,
    submit: Annotated[
        bool, typer.Option("--submit", help="Submit it to the service, to be run on the plants.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a campaign offline against twins, skipping every wait."""
    from experiments import Workbench
    from experiments.service.campaigns.campaign import load_campaign
    from experiments.service.campaigns.rehearsal import rehearse
    from experiments.service.campaigns.store import Book
    from experiments.service.config import load_config
    from experiments.service.plants import KnownPlants

    if submit and rounds:
        raise InputError("--rounds is for a rehearsal; with --submit, set rounds in the file")
    with Workbench() as bench:
        warn_reports(bench.alerts())
        read = load_campaign(file)
        if submit:
            book, plants = Book(bench), KnownPlants(bench, load_config(bench.home))
            made = book.document(book.create(read, plants.plan, "command line"))
        else:
            made = rehearse(bench, read, rounds, lambda r: warn(f"run {r['id']} {r['status']}"))
    if as_json:
        print_json(made)
    elif submit:
        say(f"campaign {made['id']} is due at {made['next_start_at']}, if `bumptest serve` is up")
    else:
        header = (
            "round",
            "step",
            "started (UTC)",
            "run",
            "channel",
            "grade",
            "gain (95 % CI)",
            "time constant",
            "note",
        )
        print_table(header, _rows(made["history"]))
        if made["history"] and (swept := made["history"][-1]["sweep"]):
            say("\nThe last round, against the operating point:")
            print_table(("at", "channel", "grade", "gain", "time constant"), map(_swept_row, swept))
        say(f"\ncampaign {made['id']} {': '.join(filter(None, (made['status'], made['reason'])))}")
    if not submit and made["status"] != "completed":
        raise typer.Exit(1)


def _rows(history: list[dict[str, Any]]) -> Iterator[tuple[object, ...]]:
    for each in history:
        if not each["steps"]:
            yield each["round"], "", _minute(each["due_at"]), *[""] * 5, each["status"]
        for step in each["steps"]:
            place = each["round"], step["step"], _minute(step["started_at"]), step["run"] or ""
            if step["reason"] or not step["models"]:
                yield *place, *[""] * 4, " ".join((step["reason"] or step["status"]).split())
            for model in step["models"]:
                yield *place, *_model_cells(model)


def _swept_row(model: dict[str, Any]) -> tuple[str, ...]:
    at = ", ".join(f"{name} = {level:g}" for name, level in model["at"].items())
    return at, *_model_cells(model | {"drift": None})[:-1]


def _model_cells(model: dict[str, Any]) -> tuple[str, ...]:
    gain, lags = model["gain"], model["time_constants_s"]
    moved = model["drift"]["moved"] if model["drift"] else []
    stated = "{} ({} to {})".format(*(_number(gain[key]) for key in ("value", "low", "high")))
    return (
        f"{model['input']} → {model['output']}",
        model["grade"],
        "not established" if model["grade"] == "D" else stated,
        format_duration(lags[0]) if lags else "",
        "; ".join(f"DRIFT: {each['what']} was {each['was']:.3g}" for each in moved),
    )


def _number(value: float | None) -> str:
    return "no limit" if value is None else f"{value:.3g}"


def _minute(timestamp: str | None) -> str:
    return (timestamp or "")[:16].replace("T", " ")


def _flags(campaign: dict[str, Any]) -> str:
    return ", DRIFT" * campaign["drift"] + ", ALERT" * bool(campaign["alert"])


def campaigns(as_json: JsonFlag = False) -> None:
    """List the campaigns, the newest last."""
    from experiments import Workbench
    from experiments.service.campaigns.store import Book

    with Workbench() as bench:
        listed = Book(bench).listed()[::-1]
    if as_json:
        print_json(listed)
    elif listed:
        rows = (
            (
                *(each["id"], each["name"], each["status"] + _flags(each)),
                *(each["rounds"], _minute(each["next_start_at"])),
                " ".join(
                    (each["alert"] or each["reason"] or "rehearsal" * each["offline"]).split()
                ),
            )
            for each in listed
        )
        print_table(("campaign", "name", "status", "rounds", "next start (UTC)", "note"), rows)
    else:
        say("There are no campaigns yet.")
