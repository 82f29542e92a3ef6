"""Commands that take a saved model: ``predict``, ``export-model`` and ``tune``."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from bumptest.commands.models.tuning_flags import seconds, with_tuning_options
from bumptest.console import print_json, say, warn
from bumptest.flags import (
    Before,
    JsonFlag,
    check_target,
    named_numbers,
    write_file,
)
from bumptest.read_flags import with_read_options
from bumptest_common.errors import BumptestError
from identification.control.controller.options import TuneOptions
from storage.files import ReadOptions

ModelFile = Annotated[
    Path, typer.Argument(metavar="MODEL.json", help="From `identify --save` or `--json`.")
]


@with_read_options
def predict(
    model: ModelFile,
    source: Annotated[str, typer.Argument(help="A data file or run with the model's inputs.")],
    read: ReadOptions,
    before: Before = None,
    from_outputs: Annotated[
        bool,
        typer.Option(
            "--from-outputs", help="Take the initial state and offset from the source's outputs."
        ),
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Simulate the outputs from a file's inputs, as CSV with one row for each of its rows."""
    import numpy as np

    from experiments.analysis.models.predicting import simulate
    from experiments.analysis.models.sources import Sources
    from identification import Model
    from storage.files import csv_chunks

    loaded = Model.load(model)
    with Sources(read) as opened:
        given = named_numbers("--before", before, loaded.inputs)
        simulated, warnings = simulate(opened, loaded, source, given, from_outputs)
    for warning in warnings:
        warn(f"warning: {warning}")
    if as_json:
        print_json({name: np.ma.masked_invalid(y).tolist() for name, y in simulated.items()})
    else:
        sys.stdout.writelines(csv_chunks(simulated, {}))


def export_model(
    model: ModelFile,
    target: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help=".mat, .csv, .xlsx, .mdl or .json."),
    ],
    form: Annotated[
        str | None,
        typer.Option(
            "--as",
            metavar="FORM",
            help="state-space (the default for .mat), arx (.json), step (the others) or frequency.",
        ),
    ] = None,
    dt: Annotated[
        str | None, typer.Option(metavar="TIME", help="The sample time, if not the model's.")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="A step table's length; else until settled.")
    ] = None,
    with_grade_d: Annotated[
        bool, typer.Option("--with-grade-d", help="Write channels of grade D too, and not zeros.")
    ] = False,
) -> None:
    """Write a model as state-space matrices, a response table, a DMCplus file or GEKKO's ARX."""
    from experiments.analysis.models.files import cautions, model_file
    from identification import Model
    from identification.model.dmcplus import tags_of

    check_target("-o", target, [model])
    loaded = Model.load(model).plant
    format = target.suffix.lower()[1:]
    write_file(target, model_file(loaded, format, form, seconds("--dt", dt), steps, with_grade_d))
    texts = cautions(loaded, zeroed=not with_grade_d)
    if format == "mdl":
        texts += [
            f"{name} has the tag {tag}" for name, tag in tags_of(loaded).items() if tag != name
        ]
        texts.append("no vendor's program has read a .mdl file from bumptest; check it in yours")
    for text in texts:
        warn(f"warning: {text}")
    say(f"Wrote {target}")


@with_tuning_options
def tune(
    model: ModelFile,
    tuning: TuneOptions,
    input: Annotated[
        str | None, typer.Option("--input", "-u", metavar="NAME", help="Only this input.")
    ] = None,
    output: Annotated[
        str | None, typer.Option("--output", "-y", metavar="NAME", help="Only this output.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Give PI and PID settings for a model, in the controller's own units, with their margins."""
    from bumptest.text.tuning import print_tuning
    from identification import Model
    from identification.control.tuning import tune as tuned_for

    tuned = tuned_for(Model.load(model).plant, tuning, input, output)
    if as_json:
        print_json(tuned.to_dict())
    if not any(loop.controllers for loop in tuned.loops):
        first = tuned.loops[0]
        raise BumptestError(f"no settings for {first.input} → {first.output}: {first.refused}")
    if not as_json:
        print_tuning(tuned)
