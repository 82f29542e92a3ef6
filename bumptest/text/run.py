"""Runs, plans and progress in an operator's words."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import typer

from bumptest.console import print_json, print_table, say, warn
from bumptest_common.durations import format_duration
from bumptest_common.words import counted

if TYPE_CHECKING:
    from experiments import Workbench
    from experiments.analysis.rehearsal import Expectation
    from experiments.analysis.runner import DryRun, FinishedRun
    from experiments.engine.adaptive.interim import Steering
    from experiments.runs.live.alerts import Alert
    from experiments.runs.live.session import Progress
    from experiments.runs.stored.run import Run
    from experiments.specification.preview import PlannedInput


_BAR_WIDTH = 24
_LOG_EVERY_S = 60.0
_FIRST_LOG_S = 2.0
_SKETCH_WIDTH = 72
_SKETCH_MARKS = "_.-'^"


def warn_reports(reports: Iterable["Alert"]) -> None:
    for report in reports:
        warn(f"{'ALERT' if report.code else 'note'}: {report.message}")


def alerts_beside(bench: "Workbench", reports: list["Alert"]) -> list["Alert"]:
    """List the alerts that these reports of a recovery have not told already."""
    told = {report.run for report in reports}
    return [alert for alert in bench.custody.alerts() if alert.run not in told]


def recover_unasked(bench: "Workbench") -> None:
    """See to recent crashes, and show all that waits for an operator."""
    reports = bench.custody.recover(asked=False)
    warn_reports([*reports, *alerts_beside(bench, reports)])


class ProgressBar:
    """On a terminal, one line that is redrawn. In a log file, a line a minute."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._shown = ""
        self._next_log = time.monotonic() + _FIRST_LOG_S
        self._steering: Steering | None = None

    def __call__(self, progress: "Progress") -> None:
        steering, running = progress.steering, progress.status == "running"
        if steering and running and steering is not self._steering:
            self._explain(steering)
        filled = _BAR_WIDTH * progress.done // progress.total
        line = (
            f"run {progress.run_id} [{'#' * filled:.<{_BAR_WIDTH}}] "
            f"{progress.done}/{progress.total} {progress.status}"
        )
        if progress.left_s is not None and running:
            line += f", {'about ' * bool(steering)}{format_duration(round(progress.left_s))} left"
        if self._terminal and line != self._shown:
            print(f"\r{line:{len(self._shown)}}", end="", file=sys.stderr, flush=True)
            self._shown = line
        elif not self._terminal and time.monotonic() >= self._next_log:
            self._next_log = time.monotonic() + _LOG_EVERY_S
            warn(line)

    def _explain(self, steering: "Steering") -> None:
        """Say why an adaptive run moves as it does, and what it lacks to reach its goal."""
        self.clear()
        last, self._steering = self._steering, steering
        warn(f"sample {steering.samples}: {steering.reason}")
        if steering.advice not in (None, last and last.advice):
            warn(f"warning: {steering.advice}")

    def clear(self) -> None:
        if self._shown:
            print(f"\r{'':{len(self._shown)}}\r", end="", file=sys.stderr, flush=True)
            self._shown = ""


@contextmanager
def progress_bar() -> Iterator[ProgressBar]:
    bar = ProgressBar()
    try:
        yield bar
    finally:
        with suppress(OSError):
            bar.clear()


def print_expectation(expected: "Expectation") -> None:
    def between(low: str, high: str) -> str:
        return low if low == high else f"{low} to {high}"

    model = f"model {expected.model}" if expected.model else "the model"
    say(f"\nOn {expected.plants} likely plants of {model}, with nothing moved or stored:")
    times = between(*map(format_duration, (expected.shortest_s, expected.longest_s)))
    shares = {
        "met the goal": expected.goal_met,
        "left a band": expected.left_band,
        "tripped": expected.tripped,
    }
    rows = [
        (what, f"{round(share * expected.plants)} of {expected.plants}")
        for what, share in shares.items()
        if share is not None
    ]
    for each in expected.channels:
        rows.append((f"{each.input} → {each.output}", f"grade {between(each.best, each.worst)}"))
    print_table(("likely time", times), rows, indent=2)


def print_plan(plan: "DryRun") -> None:
    settle = f", after {format_duration(plan.settle_s)} to settle" if plan.settle_s else ""
    most = "at most " * any(each.adaptive for each in plan.inputs)
    say(
        f"{plan.name or 'Test'} on {plan.plant}: {most}{plan.samples} samples every "
        f"{format_duration(plan.interval_s)}{settle}; "
        f"{format_duration(plan.duration_s)} in all"
    )
    if plan.steady_timeout_s:
        say(f"  that includes up to {format_duration(plan.steady_timeout_s)} for steady state")
    if plan.take_over:
        say(f"  first it takes over: {', '.join(plan.take_over)}")
    for each in plan.inputs:
        unit = f" ({each.unit})" if each.unit else ""
        say(f"  {each.name}{unit}: {each.signal}")
        if each.adaptive:
            where = "" if each.found is None else f"it is at {each.found:.7g}, so "
            ends = f"{where}it stays within {each.low:.7g} to {each.high:.7g}; "
            say(f"    {ends * (not each.relative)}after a trip it goes to {each.safe:g}")
            if not each.first_move and each.first_move is not None:
                continue
        elif each.moves:
            say(f"    {_sketch(each, plan.samples)}")
            unknown = ", not counting the first and the return" * (each.first_move is None)
            say(
                f"    {counted(each.moves, 'move')}, the largest by {each.largest_move:.6g}"
                f"{unknown}; after a trip it goes to {each.safe:g}"
            )
        say(f"    {_ends(each)}")
    for entry in plan.identify:
        say(f"  then fit {', '.join(entry['inputs'])} -> {', '.join(entry['outputs'])}")


def _ends(signal: "PlannedInput") -> str:
    """Word the first move and the return, which depend on where the input is found."""
    first, level = signal.first_move, signal.first_level
    how = "ramps" if signal.ramped else "steps"
    if first is None:
        return f"first it {how} to {level:.7g} from wherever it is found, however far that is"
    start = "the value found" if signal.relative else f"{signal.found:.7g}"
    to = "" if signal.relative else f" to {level:.7g}"
    there = f"first it {how} by {first:+.6g}, from {start}{to}"
    back = signal.return_move
    home = f"; at the end it {how} back by {back:+.6g}" if back else ""
    return (there if first else f"it starts at {start}") + home


def _sketch(signal: "PlannedInput", samples: int) -> str:
    """Draw the start of a signal on one line, thinned out only as far as no move is hidden."""
    levels, low, high = signal.preview, signal.low, signal.high
    moves = [n for n in range(1, len(levels)) if levels[n] != levels[n - 1]]
    holds = [end - start for start, end in zip([0, *moves], [*moves, len(levels)], strict=True)]
    stride = min(-(-len(levels) // _SKETCH_WIDTH), *holds)
    shown = levels[::stride][:_SKETCH_WIDTH]
    top = len(_SKETCH_MARKS) - 1
    marks = "".join(_SKETCH_MARKS[round(top * (level - low) / (high - low))] for level in shown)
    return marks + (" ..." if len(shown) * stride < samples else "")


def outcome_text(run: "Run") -> str:
    from experiments.engine.states import PLANT_IS, PlantState

    count = counted(run.samples, "sample")
    state = PLANT_IS[run.plant_state or PlantState.UNTOUCHED]
    return f"run {run.id} {run.status} with {count}; {state}"


def report_run(run: "FinishedRun", as_json: bool) -> None:
    """Print a run that has ended, with its models, and exit with 1 unless all went well."""
    errors = [each.error for each in run.identifications if each.error]
    if as_json:
        print_json(run)
    elif run.status == "completed":
        say(outcome_text(run))
        if run.reason:
            say(run.reason)
        for model in run.models_to_use.values():
            from bumptest.text.model import print_model
            from identification import Model

            say()
            print_model(Model.from_dict(model).plant)
    if run.status != "completed":
        label = "stopped" if run.status == "aborted" else "error"
        warn(f"{label}: {run.reason}\n{outcome_text(run)}")
    if run.needs_attention:
        from experiments.runs.live.alerts import remedy, standing_lines

        way_out = remedy(run.id, run.plant_state, latched=run.latched)
        lines = [
            f"ALERT: {run.plant} needs attention",
            *standing_lines(run.standing),
            way_out,
        ]
        warn("\n".join(lines))
    for error in errors:
        warn(f"error: no model from run {run.id}: {error}")
    if errors or run.status != "completed" or run.needs_attention:
        raise typer.Exit(1)
