"""A model as a file for other tools: state-space matrices, or a table of its responses."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from bumptest_common.errors import InputError
from bumptest_common.words import unknown

if TYPE_CHECKING:
    from identification.model.model import PlantModel

Form = Literal["state-space", "step", "frequency"]
Format = Literal["csv", "xlsx", "mat"]


def model_file(
    model: "PlantModel",
    format: str,
    form: str | None = None,
    dt_s: float | None = None,
    steps: int | None = None,
) -> bytes:
    """Return the file. Without a `form`, MAT holds matrices and the others a step response."""
    from identification.model import exports
    from storage.files import write_table

    if format not in get_args(Format):
        raise InputError("cannot tell the format; end the file's name in .mat, .csv or .xlsx")
    form = form or ("state-space" if format == "mat" else "step")
    if form not in get_args(Form):
        raise InputError(unknown("form", form, get_args(Form)))
    if steps is not None and form != "step":
        raise InputError("only a step-response table has steps; leave them out, or choose step")
    if dt_s is not None and form == "frequency":
        raise InputError("a frequency-response table has no sample time; leave it out")
    if form == "state-space":
        if format != "mat":
            raise InputError("state-space matrices need a .mat file; or choose step or frequency")
        return exports.mat_file(model, dt_s)
    step = form == "step"
    table = exports.step_table(model, dt_s, steps) if step else exports.frequency_table(model)
    with tempfile.TemporaryDirectory() as folder:
        write_table(path := Path(folder) / f"table.{format}", *table)
        return path.read_bytes()


def cautions(model: "PlantModel") -> list[str]:
    """Name the channels that a table or a matrix would pass on with no sign of their grade."""
    from identification.report.model_text import verdict

    return [verdict(c) for c in model.channels if c.grade in "CD" and not c.shown_absent]
