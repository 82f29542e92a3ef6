"""Commands for campaigns."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import experiments
from bumptest.console import print_json, print_table, say, show, show_list, warn
from bumptest.flags import JsonFlag
from bumptest.text.run import warn_reports
from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError

if TYPE_CHECKING:
    from experiments.service.campaigns.drift import ChannelFigures
    from experiments.service.campaigns.rehearsal import Rehearsal
    from experiments.service.campaigns.state import CampaignSummary, Round, SweptChannel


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
    from experiments.service.campaigns.campaign import load_campaign
    from experiments.service.campaigns.rehearsal import rehearse
    from experiments.service.campaigns.store import Campaigns
    from experiments.service.config import load_config
    from experiments.service.plants import KnownPlants

    if submit and rounds:
        raise InputError("--rounds is for a rehearsal; with --submit, set rounds in the file")
    with experiments.Workbench() as bench:
        warn_reports(bench.custody.alerts())
        read = load_campaign(file)
        if submit:
            stored, plants = Campaigns(bench), KnownPlants(bench, load_config(bench.home))
            made = stored.state(stored.create(read, plants.plan, "command line"))
            due = f"is due at {made.next_start_at}, if `bumptest serve` is up"
            show(made, as_json, f"campaign {made.id} {due}")
            return
        rehearsal = rehearse(bench, read, rounds, lambda run: warn(f"run {run.id} {run.status}"))
    print_json(rehearsal) if as_json else _print_rehearsal(rehearsal)
    if rehearsal.status != "completed":
        raise typer.Exit(1)


def _print_rehearsal(rehearsal: "Rehearsal") -> None:
    place = "round", "step", "started (UTC)", "run"
    figures = "channel", "grade", "gain (95 % CI)", "time constant"
    print_table((*place, *figures, "note"), _rows(rehearsal.history))
    if rehearsal.history and (swept := rehearsal.history[-1].sweep):
        say("\nThe last round, against the operating point:")
        print_table(("at", "channel", "grade", "gain", "time constant"), map(_swept_row, swept))
    outcome = ": ".join(filter(None, (rehearsal.status, rehearsal.reason)))
    say(f"\ncampaign {rehearsal.id} {outcome}")


def _rows(history: list["Round"]) -> Iterator[tuple[object, ...]]:
    for each in history:
        if not each.steps:
            yield each.round, "", _minute(each.due_at), *[""] * 5, each.status
        for step in each.steps:
            place = each.round, step.step, _minute(step.started_at), step.run or ""
            if step.reason or not step.models:
                yield *place, *[""] * 4, " ".join((step.reason or step.status).split())
            for model in step.models:
                moved = model.drift.moved if model.drift else []
                note = "; ".join(f"DRIFT: {figure.what} was {figure.was:.3g}" for figure in moved)
                yield *place, *_model_cells(model), note


def _swept_row(model: "SweptChannel") -> tuple[str, ...]:
    at = ", ".join(f"{name} = {level:g}" for name, level in model.at.items())
    return at, *_model_cells(model)


def _model_cells(model: "ChannelFigures") -> tuple[str, ...]:
    gain, lags = model.gain, model.time_constants_s
    stated = f"{_number(gain.value)} ({_number(gain.low)} to {_number(gain.high)})"
    return (
        f"{model.input} → {model.output}",
        "absent" if model.absent else model.grade,
        "" if model.absent else "not established" if model.grade == "D" else stated,
        format_duration(lags[0]) if lags else "",
    )


def _number(value: float | None) -> str:
    return "no limit" if value is None else f"{value:.3g}"


def _minute(timestamp: str | None) -> str:
    return (timestamp or "")[:16].replace("T", " ")


def _campaign_row(campaign: "CampaignSummary") -> tuple[object, ...]:
    status = campaign.status + ", DRIFT" * campaign.drift + ", ALERT" * bool(campaign.alert)
    note = " ".join((campaign.alert or campaign.reason or "rehearsal" * campaign.offline).split())
    next_start = _minute(campaign.next_start_at)
    return campaign.id, campaign.name, status, campaign.rounds, next_start, note


def campaigns(as_json: JsonFlag = False) -> None:
    """List the campaigns, the newest last."""
    from experiments.service.campaigns.store import Campaigns

    with experiments.Workbench() as bench:
        listed = Campaigns(bench).listed()[::-1]
    header = "campaign", "name", "status", "rounds", "next start (UTC)", "note"
    show_list(listed, as_json, header, _campaign_row, "There are no campaigns yet.")
