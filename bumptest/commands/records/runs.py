"""Commands for stored runs: listing them, and moving their data in and out."""

import sys
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import experiments
from bumptest.console import say, show, show_list, warn
from bumptest.flags import JsonFlag, RunId, period_of
from bumptest.read_flags import with_read_options
from bumptest.text.run import warn_reports
from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from storage.files import ReadOptions

if TYPE_CHECKING:
    from experiments.runs.stored.run import Event, RunSummary


def local_time(timestamp: str) -> str:
    return f"{datetime.fromisoformat(timestamp).astimezone():%Y-%m-%d %H:%M:%S}"


def runs(
    plant: Annotated[str | None, typer.Option(metavar="NAME", help="Only this plant's.")] = None,
    last: Annotated[int | None, typer.Option(metavar="N", min=1, help="Only the newest.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the stored runs, the newest last."""
    with experiments.Workbench() as bench:
        # Alerts need no database, and matter most when it is the database that has failed.
        alerts = bench.custody.alerts()
        try:
            listed = bench.store.listed(plant=plant, limit=last)[::-1]
            header = ("run", "created", "plant", "status", "samples", "sample time", "note")
            empty = "There are no runs yet. `bumptest demo` makes one."
            show_list(listed, as_json, header, _run_row, empty)
        finally:
            warn_reports(alerts)


def _run_row(run: "RunSummary") -> tuple[object, ...]:
    whole = run.status == "completed"
    alert = ", LATCHED" if run.latched else ", NEEDS ATTENTION" * run.needs_attention
    return (
        run.id,
        local_time(run.created_at),
        run.plant or "(file)",
        run.status + alert + ", STALE" * run.stale,
        run.samples if whole else f"{run.samples}/{run.planned_samples}",
        format_duration(run.interval_s) if run.interval_s else "irregular",
        " ".join(": ".join(filter(None, [run.name, run.reason])).split()),
    )


def events(run_id: RunId, as_json: JsonFlag = False) -> None:
    """Show a run's log: every write, retry, trip and operator's action."""
    with experiments.Workbench() as bench:
        listed = bench.store.events(run_id)
    show_list(listed, as_json, ("when", "time_s", "event", "what"), _event_row)


def _event_row(event: "Event") -> tuple[str, ...]:
    time_s = "" if event.time_s is None else f"{event.time_s:.1f}"
    return local_time(event.timestamp), time_s, event.kind, event.message


def export(
    run_id: RunId,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write a .csv, .xlsx or .mat file."),
    ] = None,
) -> None:
    """Print a run's samples as CSV, or write them to a file."""
    from storage.files import csv_chunks, write_table

    with experiments.Workbench() as bench:
        columns, units = bench.export(run_id)
    if output is None:
        sys.stdout.writelines(csv_chunks(columns, units))
    else:
        write_table(output, columns, units)
        say(f"wrote {len(columns['time_s'])} rows of run {run_id} to {output}")


def _instant(flag: str, text: str) -> datetime:
    """A time with no offset is this computer's."""
    try:
        return datetime.fromisoformat(text).astimezone(UTC)
    except (ValueError, OverflowError, OSError):
        raise InputError(f"{flag}: {text!r:.40} is no time; write 2031-03-01T22:00") from None


@with_read_options
def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE_OR_PLANT", show_default=False)],
    read: ReadOptions,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="TIME", help="Read a file, or a plant's OPC UA history, from here."
        ),
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="Until this time, or else now.")
    ] = None,
    signals: Annotated[
        list[str] | None,
        typer.Option("--signal", metavar="NAME", help="Only this one's history. May be repeated."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Store a data file, or a time range of a plant's history, as a completed run."""
    from storage.files import read_file

    history = start is not None and (file.suffix.lower() == ".toml" or not file.is_file())
    if not history and (signals or (end and not file.is_file())):
        raise InputError("--to and --signal are for a plant's history; add --from TIME")
    with experiments.Workbench() as bench:
        if start is None or not history:
            data = read_file(file, read).within(period_of(start, end))
        else:
            from experiments.service.connecting.opc_ua import read_history

            span = _instant("--from", start), _instant("--to", end) if end else datetime.now(UTC)
            plant = bench.plant_files.find(str(file))
            data = read_history(bench.home, plant, signals or (), *span, read)
        run = bench.store.import_file(data)
    for warning in run.warnings:
        warn(f"warning: {warning}")
    size = f"{run.samples} rows of {len(run.signals)} signals"
    show(run, as_json, f"stored {data.name} as run {run.id}: {size}")
