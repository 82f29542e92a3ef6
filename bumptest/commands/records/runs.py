"""Commands for stored runs: listing them, and moving their data in and out."""

import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from bumptest.console import print_json, print_table, say, warn
from bumptest.flags import JsonFlag, RunId
from bumptest.read_flags import with_read_options
from bumptest.text.run import warn_reports
from bumptest_common.durations import format_duration
from storage.files import ReadOptions


def _local(timestamp: str) -> str:
    return f"{datetime.fromisoformat(timestamp).astimezone():%Y-%m-%d %H:%M:%S}"


def runs(
    plant: Annotated[str | None, typer.Option(metavar="NAME", help="Only this plant's.")] = None,
    last: Annotated[int | None, typer.Option(metavar="N", min=1, help="Only the newest.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the stored runs, the newest last."""
    from experiments import Workbench

    with Workbench() as bench:
        # Alerts need no database, and matter most when it is the database that has failed.
        alerts = bench.alerts()
        try:
            listed = bench.runs(plant=plant, limit=last)[::-1]
            if as_json:
                print_json(listed)
            elif listed:
                header = ("run", "created", "plant", "status", "samples", "interval", "note")
                print_table(header, map(_run_row, listed))
            else:
                say("There are no runs yet. `bumptest demo` makes one.")
        finally:
            warn_reports(alerts)


def _run_row(run: dict[str, Any]) -> tuple[object, ...]:
    whole = run["status"] == "completed"
    return (
        run["id"],
        _local(run["created_at"]),
        run["plant"] or "(file)",
        run["status"] + ", LATCHED" * run["latched"] + ", STALE" * run["stale"],
        run["samples"] if whole else f"{run['samples']}/{run['planned_samples']}",
        format_duration(run["interval_s"]) if run["interval_s"] else "irregular",
        " ".join((run["reason"] or run["name"]).split()),
    )


def events(run_id: RunId, as_json: JsonFlag = False) -> None:
    """Show a run's log: every write, retry, trip and operator's action."""
    from experiments import Workbench

    with Workbench() as bench:
        listed = bench.events(run_id)
    if as_json:
        print_json(listed)
    else:
        print_table(("when", "time_s", "event", "what"), map(_event_row, listed))


def _event_row(event: dict[str, Any]) -> tuple[str, ...]:
    time_s = "" if event["time_s"] is None else f"{event['time_s']:.1f}"
    return _local(event["timestamp"]), time_s, event["kind"], event["message"]


def export(
    run_id: RunId,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write a .csv, .xlsx or .mat file."),
    ] = None,
) -> None:
    """Print a run's samples as CSV, or write them to a file."""
    from experiments import Workbench
    from storage.files import csv_chunks, write_table

    with Workbench() as bench:
        columns, units = bench.export(run_id)
    if output is None:
        sys.stdout.writelines(csv_chunks(columns, units))
    else:
        write_table(output, columns, units)
        say(f"wrote {len(columns['time_s'])} rows of run {run_id} to {output}")


@with_read_options
def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE", show_default=False)],
    read: ReadOptions,
    as_json: JsonFlag = False,
) -> None:
    """Store a data file as a completed run."""
    from experiments import Workbench
    from storage.files import read_file

    with Workbench() as bench:
        run = bench.import_file(read_file(file, read))
    for warning in run["warnings"]:
        warn(f"warning: {warning}")
    if as_json:
        print_json(run)
    else:
        count = len(run["signals"])
        say(f"stored {file.name} as run {run['id']}: {run['samples']} rows of {count} signals")
