"""``bumptest loop``: from a loop's trend to what is wrong with it, and better settings."""

import json
from pathlib import Path
from typing import Annotated

import typer

from bumptest.commands.models.tuning_flags import with_tuning_options
from bumptest.console import print_json, say, warn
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
from identification.control.controller.options import TuneOptions
from storage.files import ReadOptions


@with_read_options
@with_tuning_options
def loop(
    source: Annotated[str, typer.Argument(help="A data file or run with the loop's trend.")],
    pv: Annotated[str, option("COLUMN", "The process variable, PV.")],
    op: Annotated[str, option("COLUMN", "The controller output, OP.")],
    read: ReadOptions,
    tuning: TuneOptions,
    sp: Annotated[str | None, option("COLUMN", "The set point, SP.")] = None,
    mode: Annotated[str | None, option("COLUMN", "The controller's mode.")] = None,
    auto: Annotated[
        str | None,
        option("LIST", "The modes that are automatic, as 1,2 or AUTO,CAS. Else inferred."),
    ] = None,
    averaging: Annotated[
        float | None, option("SWING", "Tune a surge level to stay within this of SP, either way.")
    ] = None,
    feedforward: Annotated[
        str | None, option("COLUMN", "Design a feedforward from this measured disturbance.")
    ] = None,
    inner: Annotated[
        str | None, option("NAME", "Tune a cascade: first the loop whose SP this one sets.")
    ] = None,
    start: From = None,
    end: To = None,
    save: Annotated[Path | None, option("MODEL.json", "Write the model to a file.")] = None,
    report: ReportFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Diagnose a control loop from its trend, and propose settings in the controller's units."""
    from bumptest.text.loop import print_loop
    from experiments.analysis.models.loops import LoopRequest, inner_trend, trend_from
    from experiments.analysis.models.sources import Sources, run_number
    from identification.control.loop.advice import advise, faceplate_of
    from identification.control.loop.diagnosis import diagnose

    named = {"pv": pv, "op": op, "sp": sp, "mode": mode, "auto": auto}
    designs = {"averaging": averaging, "feedforward": feedforward, "inner": inner}
    request = validate(LoopRequest, named | designs, "loop")
    period = period_of(start, end)
    check_target("--save", save, [source])
    check_report(report, [source])
    with Sources(read) as opened:
        signals = opened.signals(source)
        trend, inside = (
            trend_from(signals.table, request).within(period),
            inner_trend(signals, request),
        )
    faceplate_of(trend, tuning)
    diagnosis = diagnose(trend, tuning.span("op_span"))
    advice = advise(
        diagnosis, tuning, averaging, diagnose(inside.within(period)) if inside else None
    )
    try:
        if as_json:
            print_json(advice.to_dict())
        else:
            for warning in diagnosis.trend.warnings:
                warn(f"warning: {warning}")
            print_loop(advice, diagnosis.model)
    finally:
        # The files are written even if whatever reads the output has stopped, as `head` does.
        if save and advice.model:
            write_file(save, json.dumps(advice.model.to_dict(), indent=2, allow_nan=False) + "\n")
        elif save:
            warn(f"warning: there is no model, so {save} was not written")
        if report:
            from identification.report.loop import html_of_loop

            run = run_number(source)
            name = Path(source).name if run is None else ""
            write_file(report, html_of_loop(diagnosis, advice, name, run))
    if report and not as_json:
        say(f"\nThe report is in {report}")
