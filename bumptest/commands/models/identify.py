"""``bumptest identify``: fitting a model to files or stored runs."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from bumptest.console import print_json, say
from bumptest.flags import (
    Before,
    From,
    JsonFlag,
    ReportFile,
    To,
    check_report,
    check_target,
    named_numbers,
    option,
    period_of,
    write_file,
)
from bumptest.read_flags import with_read_options
from bumptest_common.errors import InputError
from bumptest_common.schema import validate
from identification.data.estimators import ESTIMATORS
from storage.files import ReadOptions


@with_read_options
def identify(
    sources: Annotated[
        list[str], typer.Argument(help="Data files or run numbers, fitted together.")
    ],
    inputs: Annotated[
        list[str],
        typer.Option(
            "--input", "-u", metavar="COLUMN", help="An input (MV, OP or DV). Repeat for more."
        ),
    ],
    outputs: Annotated[
        list[str],
        typer.Option(
            "--output", "-y", metavar="COLUMN", help="An output (CV or PV). Repeat for more."
        ),
    ],
    read: ReadOptions,
    method: Annotated[str, typer.Option(help=f"{', '.join(ESTIMATORS)}.")] = "auto",
    order: Annotated[
        int | None, option("N", "One order for every polynomial, with nk = 1.")
    ] = None,
    orders: Annotated[
        str | None, option("LIST", "Such as na=2,nb=2,nc=2,nk=3; nk=1/4 for two inputs.")
    ] = None,
    process: Annotated[
        str | None, option("MODEL", "A process model: P1D is FOPDT, and P2D SOPDT.")
    ] = None,
    fix: Annotated[str | None, option("LIST", "Coefficients to hold at zero, as a3,c3.")] = None,
    prune: Annotated[
        bool, typer.Option("--prune", help="Fix insignificant coefficients at zero.")
    ] = False,
    starts: Annotated[int | None, option("N", "Starting points; 1 turns restarts off.")] = None,
    start: From = None,
    end: To = None,
    exclude: Annotated[
        list[str] | None,
        option(
            "[TAG:]FROM..TO", "A slice to leave out, of one tag or all: dates, or 10min..25min."
        ),
    ] = None,
    where: Annotated[
        list[str] | None, option("TAG=LOW..HIGH", "Use only the rows where a tag is in a range.")
    ] = None,
    transform: Annotated[
        list[str] | None, option("TAG=KIND", "Fit a signal's log, logit or sqrt. Repeat for more.")
    ] = None,
    before: Before = None,
    initial: Annotated[
        str, typer.Option(help="The initial state: auto, rest or estimate.")
    ] = "auto",
    drift: Annotated[
        bool | None, typer.Option(help="Fit a linear drift. By default, the search decides.")
    ] = None,
    feedback: Annotated[
        bool | None,
        typer.Option(help="Whether the data are closed-loop. By default, a test decides."),
    ] = None,
    absent: Annotated[
        list[str] | None, option("IN:OUT", "A channel known to have no effect. Repeat for more.")
    ] = None,
    sign: Annotated[
        list[str] | None, option("IN:OUT=SIGN", "A gain known to be + or -. Repeat for more.")
    ] = None,
    integrating: Annotated[
        list[str] | None, option("OUT", "An output known to integrate, such as a level.")
    ] = None,
    curves: Annotated[
        bool | None, typer.Option(help="Always give a gain curve, or keep the model linear.")
    ] = None,
    operating_point: Annotated[
        list[str] | None,
        option("IN=LEVEL", "Where to linearise a nonlinear plant. Repeat for more."),
    ] = None,
    outliers: Annotated[bool, typer.Option(help="Flag outliers, and discount them.")] = True,
    decimate: Annotated[int | None, option("N", "Average N samples into one; 1 keeps all.")] = None,
    structure: Annotated[str | None, option("NAME", "For rotation: G62, G51 or G106.")] = None,
    estimator: Annotated[str | None, option("NAME", "For rotation: oe, bj or arx.")] = None,
    scale: Annotated[
        list[str] | None, option("NAME=SIZE", "A signal's typical change, for gain directions.")
    ] = None,
    poles: Annotated[str | None, option("LIST", "Known poles per second, as -0.01,-0.05.")] = None,
    zeros: Annotated[int | None, option("K", "The number of zeros.")] = None,
    relaxed: Annotated[
        list[str] | None, option("SOURCE", "A free return to rest, to take poles from. Repeat.")
    ] = None,
    between: Annotated[
        str | None, option("HOW", "The input between samples: held, linear or smooth.")
    ] = None,
    delay: Annotated[str | None, option("TIME", "A known dead time, or 'fit'.")] = None,
    baselines: Annotated[
        str | None, option("WHICH", "Baselines to fit: common, each or input.")
    ] = None,
    skew: Annotated[str | None, option("TIME", "Outputs are read this long after inputs.")] = None,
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
) -> None:
    """Fit a model to files or stored runs, and say how far to trust it."""
    from bumptest.text.model import print_model
    from experiments.analysis.models import reports
    from experiments.analysis.models.sources import Sources
    from experiments.specification.identify_entry import IdentifyEntry

    settings = {
        "inputs": inputs,
        "outputs": outputs,
        "method": method,
        "order": order,
        "orders": orders,
        "process": process,
        "fix": [name.strip() for name in fix.split(",")] if fix else [],
        "prune": prune,
        "starts": starts,
        "period": period_of(start, end),
        "exclude": exclude or [],
        "where": _by_tag("--where", where, "valve=5..95"),
        "transform": _by_tag("--transform", transform, "impurity=log"),
        "before": named_numbers("--before", before, inputs),
        "initial": initial,
        "drift": drift,
        "feedback": feedback,
        "absent": absent or [],
        "sign": _signs(sign or [], inputs, outputs),
        "integrating": integrating or [],
        "curves": curves,
        "operating_point": named_numbers("--operating-point", operating_point, inputs),
        "outliers": outliers,
        "decimate": decimate,
        "structure": structure,
        "estimator": estimator,
        "scale": named_numbers("--scale", scale),
        "poles": poles or (),
        "zeros": zeros,
        "between": between,
        "delay": delay,
        "baselines": baselines,
        "skew": skew or 0.0,
    }
    fields = IdentifyEntry.model_fields
    given = {
        key: value for key, value in settings.items() if value not in (fields[key].default, [])
    }
    entry = validate(IdentifyEntry, given, "identify")
    read_from = [*sources, *(validate_on or []), *(relaxed or [])]
    check_target("--save", save, read_from)
    check_report(report, read_from)
    with Sources(read) as opened, _progress_bar(len(outputs)) as progress:
        document = opened.identify(sources, entry, validate_on or [], relaxed or [], progress)
    try:
        if as_json:
            print_json(document)
        else:
            print_model(document, details=not brief)
    finally:
        # The files are written even if whatever reads the output has stopped, as `head` does.
        if save:
            write_file(save, json.dumps(document, indent=2, allow_nan=False) + "\n")
        if report:
            write_file(report, reports.of_records(document, opened.fitted))
    if report and not as_json:
        say(f"\nThe report is in {report}")


def _by_tag(flag: str, given: list[str] | None, example: str) -> dict[str, str]:
    found = {}
    for text in given or []:
        name, _, value = text.rpartition("=")
        if not name or name in found:
            raise InputError(f"{flag}: cannot use {text!r:.40}; write each tag once, as {example}")
        found[name] = value
    return found


def _signs(given: list[str], inputs: list[str], outputs: list[str]) -> dict[str, str]:
    """The channel may be left out where there is only one."""
    found = {}
    for text in given:
        name, _, sign = text.rpartition("=")
        name = name or f"{inputs[0]}:{outputs[0]}" * (len(inputs) == len(outputs) == 1)
        if not name or sign not in ("+", "-") or name in found:
            raise InputError(f"--sign: cannot use {text!r:.40}; write each once, as flow:level=+")
        found[name] = sign
    return found


@contextmanager
def _progress_bar(outputs: int) -> Iterator[Callable[[int, int], None]]:
    """It is drawn on standard error, and only for a person who waits for several outputs."""
    if outputs < 2 or not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Fitting outputs", total=outputs)
        yield lambda done, total: bar.update(task, completed=done, total=total)
