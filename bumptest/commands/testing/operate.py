"""Commands with which an operator steers a live run, or clears up after one."""

from contextlib import suppress
from typing import Annotated, Any

import typer

from bumptest.console import print_json, say
from bumptest.flags import JsonFlag, RunId
from bumptest.text.run import alerts_beside, outcome_text, warn_reports
from bumptest_common.errors import BumptestError


def _report(run: dict[str, Any], wanted: str, as_json: bool) -> None:
    if as_json:
        print_json(run)
    elif run["ended_at"] is not None:
        say(outcome_text(run))
    elif run["status"] == wanted:
        say(f"run {run['id']} is {wanted}")
    else:
        wish = "abort, hands off" if run["request"] == "hands-off" else run["request"]
        say(f"run {run['id']} has been asked to {wish}; `bumptest runs` shows its status")


def pause(run_id: RunId, as_json: JsonFlag = False) -> None:
    """Hold a run's inputs where they are. Guards, heartbeat and logging go on."""
    from experiments import Workbench

    with Workbench() as bench:
        _report(bench.pause(run_id), "paused", as_json)


def resume(run_id: RunId, as_json: JsonFlag = False) -> None:
    """Go on with a paused run, in a new segment."""
    from experiments import Workbench

    with Workbench() as bench:
        _report(bench.resume(run_id), "running", as_json)


def abort(
    run_id: RunId,
    hands_off: Annotated[
        bool, typer.Option("--hands-off", help="Write nothing more; leave the inputs as they are.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """End a run, and return its inputs to the values that it found."""
    from experiments import Workbench

    with Workbench() as bench:
        _report(bench.abort(run_id, hands_off=hands_off), "aborted", as_json)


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
    from experiments import Workbench

    with Workbench() as bench:
        reports = bench.recover(run_or_plant, leave=leave)
        others = alerts_beside(bench, reports)
    if as_json:
        print_json(reports)
    else:
        say("\n".join(report["message"] for report in reports) or "There is nothing to recover.")
    warn_reports(others)
    if any(report["latched"] or report["problem"] for report in reports):
        raise typer.Exit(1)


def alerts(as_json: JsonFlag = False) -> None:
    """Show all that needs an operator, and exit with 1 if there is anything."""
    from experiments import Workbench
    from experiments.service.campaigns.store import Book

    with Workbench() as bench:
        found = bench.alerts()
        with suppress(BumptestError):
            found += Book(bench).alerts() if bench.database.exists else []
    if as_json:
        print_json(found)
    else:
        say("\n\n".join(alert["message"] for alert in found) or "Nothing needs attention.")
    if found:
        raise typer.Exit(1)


def acknowledge(
    run_or_plant: Annotated[str, typer.Argument(metavar="RUN_OR_PLANT", show_default=False)],
    as_json: JsonFlag = False,
) -> None:
    """End a plant's alert and lift any latch, once you have seen to it. Nothing is written."""
    from experiments import Workbench

    with Workbench() as bench:
        reports = bench.acknowledge(run_or_plant)
    if as_json:
        print_json(reports)
    else:
        say("\n".join(report["message"] for report in reports))
    warn_reports(report | {"message": report["problem"]} for report in reports if report["problem"])
