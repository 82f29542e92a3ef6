"""Commands that run a test."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import experiments
from bumptest.console import print_json, say, warn
from bumptest.flags import (
    JsonFlag,
    ReportFile,
    TraceFlag,
    check_report,
    option,
    write_file,
)
from bumptest.log import tracing
from bumptest.text.run import (
    alerts_beside,
    print_expectation,
    print_plan,
    progress_bar,
    recover_unasked,
    report_run,
    warn_reports,
)
from bumptest_common.errors import InputError
from bumptest_common.structs import as_document

if TYPE_CHECKING:
    from experiments import Workbench
    from experiments.analysis.runner import FinishedRun
    from experiments.specification.loading import ExperimentSource


def _end(bench: "Workbench", ended: "FinishedRun", report: Path | None, as_json: bool) -> None:
    """Print the outcome first. A report follows if there is any model, even after an error."""
    from experiments.analysis.models import reports

    try:
        report_run(ended, as_json)
    finally:
        if report and (numbers := list(ended.models_to_use)):
            write_file(report, reports.of_identifications(bench, numbers))
            (warn if as_json else say)(f"\nThe report is in {report}")


RehearseFlag = Annotated[
    int | None,
    option("N", "Try it on N likely plants of the last model, such as 20; move nothing."),
]


def rehearse_test(
    bench: "Workbench", experiment: "ExperimentSource", plants: int, as_json: bool
) -> None:
    if as_json:
        print_json(bench.runner.rehearse(experiment, plants))
        return
    print_plan(bench.runner.plan(experiment))
    print_expectation(bench.runner.rehearse(experiment, plants))


def run(
    experiment: Annotated[Path, typer.Argument(metavar="EXPERIMENT.toml", show_default=False)],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check it and show the moves; connect to nothing.")
    ] = False,
    read: Annotated[
        bool, typer.Option("--read", help="With --dry-run, read the plant for the true first move.")
    ] = False,
    rehearse: RehearseFlag = None,
    report: ReportFile = None,
    trace: TraceFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a plant test, then fit its [[identify]] entries.

    Ctrl-C aborts the run and returns the inputs to the values that it found.
    """
    check_report(report, [experiment])
    if read and not dry_run:
        raise InputError("--read goes with --dry-run; without that, the test would start")
    with experiments.Workbench() as bench, tracing(trace):
        if rehearse is not None:
            rehearse_test(bench, experiment, rehearse, as_json)
            return
        flags = {"dry_run": dry_run, "trace": trace, "as_json": as_json}
        run_test(bench, experiment, report, read=read or not dry_run, **flags)


def run_test(
    bench: "Workbench",
    experiment: "ExperimentSource",
    report: Path | None,
    *,
    read: bool = True,
    dry_run: bool,
    trace: bool,
    as_json: bool,
) -> "FinishedRun | None":
    """Show the plan, and unless it is a dry run, run it and print its outcome."""
    warn_reports(reports := [] if dry_run else bench.custody.recover(asked=False))
    plan = bench.runner.plan(experiment, read=read)
    # The refusal to start will say that its own plant is latched.
    refused = None if dry_run else plan.plant
    alerts = alerts_beside(bench, reports)
    warn_reports(each for each in alerts if not (each.latched and each.plant == refused))
    if report and not plan.identify:
        raise InputError("--report needs a model; add an [[identify]] entry to the experiment")
    if not as_json:
        print_plan(plan)
    for warning in plan.warnings:
        warn(f"warning: {warning}")
    if not dry_run:
        with progress_bar() as bar:
            ended = bench.runner.run(experiment, None if trace else bar)
        _end(bench, ended, report, as_json)
        return ended
    if as_json:
        print_json(plan)
    else:
        unread = not read and any(each.found is None for each in plan.inputs)
        hint = " With --read it reads where the inputs are." * unread
        say(f"This was a dry run: nothing has moved.{hint}")
    return None


def demo(report: ReportFile = None, as_json: JsonFlag = False) -> None:
    """Do the whole job on the column twin, over Modbus TCP on this machine."""
    from bumptest.text.model import print_true_gains

    check_report(report)
    with experiments.Workbench() as bench:
        recover_unasked(bench)
        if not as_json:
            say("Testing a simulated six-plate ethanol-water column over Modbus TCP on loopback.")
            say("Reflux and heat each follow a PRBS, for 24 hours of plant time in about 15 s.")
        with progress_bar() as bar:
            ended = bench.runner.demo(bar)
        _end(bench, ended, report or bench.home / "demo-report.html", as_json)
    if not as_json:
        say("\nThe gains that were found, beside those of the simulated column's steady state:")
        print_true_gains(as_document(ended.true_gains))
        say(f"\nThe samples are stored: try `bumptest export {ended.id}` or `bumptest runs`.")
