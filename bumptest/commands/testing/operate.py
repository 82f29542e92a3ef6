"""Commands with which an operator steers a live run, or clears up after one."""

from contextlib import suppress
from typing import Annotated

import typer

import experiments
from bumptest.console import show
from bumptest.flags import JsonFlag, RunId
from bumptest.text.run import alerts_beside, outcome_text, warn_reports
from bumptest_common.errors import BumptestError
from experiments.engine.control import Request, abort_request


def _request(run_id: int, wish: Request, wanted: str, as_json: bool) -> None:
    with experiments.Workbench() as bench:
        run = bench.runner.request(run_id, wish)
    if run.ended_at is not None:
        text = outcome_text(run)
    elif run.status == wanted:
        text = f"run {run.id} is {wanted}"
    else:
        verb = "abort, hands off" if run.request is Request.HANDS_OFF else run.request
        text = f"run {run.id} has been asked to {verb}; `bumptest runs` shows its status"
    show(run, as_json, text)


def pause(run_id: RunId, as_json: JsonFlag = False) -> None:
    """Hold a run's inputs where they are. Guards, heartbeat and logging go on."""
    _request(run_id, Request.PAUSE, "paused", as_json)


def resume(run_id: RunId, as_json: JsonFlag = False) -> None:
    """Go on with a paused run, in a new segment."""
    _request(run_id, Request.RESUME, "running", as_json)


def abort(
    run_id: RunId,
    hands_off: Annotated[
        bool, typer.Option("--hands-off", help="Write nothing more; leave the inputs as they are.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """End a run, and return its inputs to the values that it found."""
    _request(run_id, abort_request(hands_off), "aborted", as_json)


def recover(
    run_or_plant: Annotated[
        str | None, typer.Argument(metavar="[RUN_OR_PLANT]", help="Only this one.")
    ] = None,
    leave: Annotated[
        bool, typer.Option("--leave", help="Write nothing; the plant stays as it is, unblocked.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """After a crash, write the safe values, unless anyone has moved a tested input."""
    with experiments.Workbench() as bench:
        reports = bench.custody.recover(run_or_plant, asked=True, leave=leave)
        others = alerts_beside(bench, reports)
    show(
        reports,
        as_json,
        "\n".join(report.message for report in reports) or "There is nothing to recover.",
    )
    warn_reports(others)
    if any(report.latched or report.problem for report in reports):
        raise typer.Exit(1)


def alerts(as_json: JsonFlag = False) -> None:
    """Show all that needs an operator, and exit with 1 if there is anything."""
    from experiments.service.campaigns.store import Campaigns

    with experiments.Workbench() as bench:
        waiting = bench.custody.alerts()
        with suppress(BumptestError):
            waiting += Campaigns(bench).alerts() if bench.database.exists else []
    show(
        waiting,
        as_json,
        "\n\n".join(alert.message for alert in waiting) or "Nothing needs attention.",
    )
    if waiting:
        raise typer.Exit(1)


def acknowledge(
    run_or_plant: Annotated[str, typer.Argument(metavar="RUN_OR_PLANT", show_default=False)],
    as_json: JsonFlag = False,
) -> None:
    """End a plant's alert and lift any latch, once you have seen to it. Nothing is written."""
    with experiments.Workbench() as bench:
        reports = bench.custody.acknowledge(run_or_plant, None)
    show(reports, as_json, "\n".join(report.message for report in reports))
    warn_reports(report.of(report, message=report.problem) for report in reports if report.problem)
