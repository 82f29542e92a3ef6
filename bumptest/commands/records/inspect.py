"""``bumptest inspect``: how a data file is read."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bumptest.console import print_json, print_table, say
from bumptest.flags import From, JsonFlag, To, period_of
from bumptest.read_flags import with_read_options
from bumptest_common.durations import format_duration
from storage.files import ReadOptions

if TYPE_CHECKING:
    from experiments.analysis.inspection import InspectedSignal, Inspection


@with_read_options
def inspect(
    file: Annotated[
        Path, typer.Argument(help="A text file, a workbook, or a MAT, Parquet or TDMS file.")
    ],
    read: ReadOptions,
    start: From = None,
    end: To = None,
    as_json: JsonFlag = False,
) -> None:
    """Show how a data file is read: its signals, its gaps, and every guess made."""
    from experiments.analysis.inspection import inspection_of
    from storage.files import read_file

    summary = inspection_of(read_file(file, read).within(period_of(start, end)))
    if as_json:
        print_json(summary)
    else:
        _print_summary(summary)


def _print_summary(summary: "Inspection") -> None:
    interval = f", every {format_duration(summary.dt)}" if summary.dt else ""
    start = f", from {summary.start.replace('T', ' ')}" if summary.start else ""
    say(f"{summary.file}: {summary.rows:,} rows{interval}{start}\n")
    header = "column", "signal", "unit", "good", "bad", "mean", "min", "max"
    print_table(header, map(_signal_row, summary.signals))
    if summary.text_columns:
        say(f"\nText columns: {', '.join(summary.text_columns)}")
    say()
    guesses = ((g.what, g.value + " (given)" * g.given, g.flag) for g in summary.guesses)
    print_table(("setting", "read as", "flag to change it"), guesses)
    if summary.warnings:
        say()
    for warning in summary.warnings:
        say(f"warning: {warning}")


def _signal_row(signal: "InspectedSignal") -> tuple[object, ...]:
    counts = f"{signal.count:,}", f"{signal.rows - signal.count:,}"
    figures = (f"{x:.6g}" if signal.count else "" for x in (signal.mean, signal.min, signal.max))
    return signal.column, signal.name, signal.unit, *counts, *figures
