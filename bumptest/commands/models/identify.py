"""``bumptest identify``: fitting a model to files or stored runs."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from bumptest.console import print_json, progress_bar, say
from bumptest.fit_flags import settings_of, with_fit_flags
from bumptest.flags import (
    From,
    JsonFlag,
    ReportFile,
    To,
    check_report,
    check_target,
    option,
    period_of,
    write_file,
)
from bumptest.read_flags import with_read_options
from bumptest_common.schema import validate
from storage.files import ReadOptions


@with_read_options
@with_fit_flags
def identify(
    sources: Annotated[
        list[str], typer.Argument(help="Data files or run numbers, fitted together.")
    ],
    inputs: Annotated[
        list[str],
        typer.Option(
            "--input", "-u", metavar="COLUMN", help="An input (MV or OP). Repeat for more."
        ),
    ],
    outputs: Annotated[
        list[str],
        typer.Option(
            "--output", "-y", metavar="COLUMN", help="An output (CV or PV). Repeat for more."
        ),
    ],
    read: ReadOptions,
    disturbances: Annotated[
        list[str] | None,
        option("COLUMN", "A measured disturbance (DV). Repeat for more.", "--disturbance", "-d"),
    ] = None,
    start: From = None,
    end: To = None,
    relaxed: Annotated[
        list[str] | None, option("SOURCE", "A free return to rest, to take poles from. Repeat.")
    ] = None,
    validate_on: Annotated[
        list[str] | None,
        typer.Option("--validate", metavar="SOURCE", help="A file or run to check the model on."),
    ] = None,
    save: Annotated[Path | None, option("MODEL.json", "Write the model to a file.")] = None,
    report: ReportFile = None,
    brief: Annotated[
        bool, typer.Option("--brief", help="Leave out candidates, coefficients and tests.")
    ] = False,
    as_json: JsonFlag = False,
    **flags: Any,
) -> None:
    """Fit a model to files or stored runs, and say how far to trust it."""
    from bumptest.text.model import print_model
    from experiments.analysis.models import reports
    from experiments.analysis.models.sources import Sources
    from experiments.specification.identify_entry import IdentifyEntry

    given = {"inputs": inputs, "outputs": outputs, "period": period_of(start, end)}
    given |= {"disturbances": disturbances} if disturbances else {}
    given |= settings_of(flags, [*inputs, *(disturbances or ())], outputs)
    entry = validate(IdentifyEntry, given, "identify")
    read_from = [*sources, *(validate_on or []), *(relaxed or [])]
    check_target("--save", save, read_from)
    check_report(report, read_from)
    with Sources(read) as opened, progress_bar("Fitting outputs") as progress:
        model = opened.identify(sources, entry, validate_on or [], relaxed or [], progress)
    try:
        if as_json:
            print_json(model.to_dict())
        else:
            print_model(model.plant, details=not brief)
    finally:
        # The files are written even if whatever reads the output has stopped, as `head` does.
        if save:
            write_file(save, json.dumps(model.to_dict(), indent=2, allow_nan=False) + "\n")
        if report:
            write_file(report, reports.of_records(model, opened.fitted))
    if report and not as_json:
        say(f"\nThe report is in {report}")
