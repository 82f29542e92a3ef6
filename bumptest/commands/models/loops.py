"""``bumptest loops``: which of a plant's loops to mend first, and how."""

from pathlib import Path
from typing import Annotated

import typer

from bumptest.console import print_json, progress_bar, say, warn
from bumptest.flags import (
    From,
    JsonFlag,
    ReportFile,
    To,
    check_report,
    option,
    period_of,
    write_file,
)
from bumptest.read_flags import with_read_options
from storage.files import ReadOptions


@with_read_options
def loops(
    source: Annotated[str, typer.Argument(help="A data file or run with many loops' trends.")],
    read: ReadOptions,
    listing: Annotated[
        Path | None,
        option("LOOPS.csv", "The loops, with any tags, spans and controllers.", "--list"),
    ] = None,
    start: From = None,
    end: To = None,
    report: ReportFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Diagnose every control loop in an export, rank them, and trace shared oscillations."""
    from bumptest.text.loop import print_survey
    from experiments.analysis.models.sources import Sources, run_number
    from experiments.analysis.models.surveys import read_list, survey_of
    from identification.report.survey import html_of_survey

    period, listed = period_of(start, end), read_list(listing) if listing else []
    check_report(report, [source, str(listing)])
    with Sources(read) as opened, progress_bar("Analysing loops") as progress:
        survey = survey_of(opened.signals(source), listed, period, progress)
    try:
        if as_json:
            print_json(survey.to_dict())
        else:
            for warning in survey.warnings[:5]:
                warn(f"warning: {warning}")
            print_survey(survey)
    finally:
        if report:
            name = f"run {source}" if run_number(source) else Path(source).name
            write_file(report, html_of_survey(survey, name))
    if report and not as_json:
        say(f"\nThe report is in {report}")
