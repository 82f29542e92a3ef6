"""Runs, plans and progress in an operator's words."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import typer

from bumptest.console import print_json, say, warn
from bumptest_common.durations import format_duration
from bumptest_common.schema import Document
from bumptest_common.words import counted

if TYPE_CHECKING:
    from experiments.live.session import Progress


_BAR_WIDTH = 24
_LOG_EVERY_S = 60.0
_FIRST_LOG_S = 2.0
_SKETCH_WIDTH = 72
_SKETCH_MARKS = "_.-'^"


def warn_reports(reports: Iterable[Document]) -> None:
    for report in reports:
        warn(
            f"{'ALERT' if report['latched'] or report['problem'] else 'note'}: {report['message']}"
        )


class ProgressBar:
    """On a terminal, one line that is redrawn. In a log file, a line a minute."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._shown = ""
        self._next_log = time.monotonic() + _FIRST_LOG_S

    def __call__(self, progress: "Progress") -> None:
        filled = _BAR_WIDTH * progress.done // progress.total
        line = (
            f"run {progress.run_id} [{'#' * filled:.<{_BAR_WIDTH}}] "
            f"{progress.done}/{progress.total} {progress.status}"
        )
        if progress.left_s is not None and progress.status == "running":
            line += f", {format_duration(round(progress.left_s))} left"
        if self._terminal and line != self._shown:
            print(f"\r{line:{len(self._shown)}}", end="", file=sys.stderr, flush=True)
            self._shown = line
        elif not self._terminal and time.monotonic() >= self._next_log:
            self._next_log = time.monotonic() + _LOG_EVERY_S
            warn(line)

    def clear(self) -> None:
        if self._shown:
            print(f"\r{'':{len(self._shown)}}\r", end="", file=sys.stderr, flush=True)


@contextmanager
def progress_bar() -> Iterator[ProgressBar]:
    bar = ProgressBar()
    try:
        yield bar
    finally:
        with suppress(OSError):
            bar.clear()


def print_plan(plan: Document) -> None:
    settle = f", after {format_duration(plan['settle_s'])} to settle" if plan["settle_s"] else ""
    say(
        f"{plan['name'] or 'Test'} on {plan['plant']}: {plan['samples']} samples every "
        f"{format_duration(plan['interval_s'])}{settle}; "
        f"{format_duration(plan['duration_s'])} in all"
    )
    for each in plan["inputs"]:
        unit = f" ({each['unit']})" if each["unit"] else ""
        say(f"  {each['name']}{unit}: {each['signal']}")
        if each["moves"]:
            say(f"    {_sketch(each, plan['samples'])}")
            say(
                f"    {counted(each['moves'], 'move')}, the largest by "
                f"{each['largest_move']:.6g}; after a trip it goes to {each['safe']:g}"
            )
    for entry in plan["identify"]:
        say(f"  then fit {', '.join(entry['inputs'])} -> {', '.join(entry['outputs'])}")


def _sketch(signal: Document, samples: int) -> str:
    """Draw the start of a signal on one line, thinned out only as far as no move is hidden."""
    levels, low, high = signal["preview"], signal["low"], signal["high"]
    moves = [n for n in range(1, len(levels)) if levels[n] != levels[n - 1]]
    holds = [end - start for start, end in zip([0, *moves], [*moves, len(levels)], strict=True)]
    stride = min(-(-len(levels) // _SKETCH_WIDTH), *holds)
    shown = levels[::stride][:_SKETCH_WIDTH]
    top = len(_SKETCH_MARKS) - 1
    marks = "".join(_SKETCH_MARKS[round(top * (level - low) / (high - low))] for level in shown)
    return marks + (" ..." if len(shown) * stride < samples else "")


def outcome_text(run: Document) -> str:
    from experiments.engine.states import PLANT_IS

    count = counted(run["samples"], "sample")
    return f"run {run['id']} {run['status']} with {count}; {PLANT_IS[run['plant_state']]}"


def report_run(run: Document, as_json: bool) -> None:
    """Print a run that has ended, with its models, and exit with 1 unless all went well."""
    errors = [each["error"] for each in run["identifications"] if each["error"]]
    if as_json:
        print_json(run)
    elif run["status"] == "completed":
        say(outcome_text(run))
        if run["reason"]:
            say(run["reason"])
        for model in run["models"]:
            from bumptest.text.model import print_model

            say()
            print_model(model)
    if run["status"] != "completed":
        remedy = f". See to it, then run `bumptest acknowledge {run['id']}`" * run["latched"]
        label = "stopped" if run["status"] == "aborted" else "error"
        warn(f"{label}: {run['reason']}\n{outcome_text(run)}{remedy}")
    for error in errors:
        warn(f"error: no model from run {run['id']}: {error}")
    if errors or run["status"] != "completed":
        raise typer.Exit(1)
