"""``bumptest reproduce``: the published studies."""

from typing import Annotated

import typer

from bumptest.console import print_json, print_table, say
from bumptest.flags import (
    JsonFlag,
    ReportFile,
    check_report,
    write_file,
)


def reproduce(
    study: Annotated[str, typer.Argument(help="gustavsson, sims, friman or recycle.")],
    report: ReportFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Rerun a publication, and print its figures beside ours."""
    from experiments.analysis import studies
    from experiments.analysis.models import study_report

    check_report(report)
    result = studies.reproduce(study)
    if report:
        write_file(report, study_report.page_of(result))
    if as_json:
        print_json(result.to_dict())
        return
    say(result.title)
    for heading, table in study_report.tables_of(result).items():
        say(f"\n{heading}")
        print_table(*table)
    say(f"\n{study_report.summary_of(result)}")
    if report:
        say(f"\nThe report is in {report}")
    elif result.figures:
        say(f"\nTo see its figures: bumptest reproduce {study} --report {study}.html")
