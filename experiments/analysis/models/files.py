"""A model as a file for other tools: state-space matrices, or a table of its responses."""

import json
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from bumptest_common.errors import InputError
from bumptest_common.words import unknown

if TYPE_CHECKING:
    from identification.model.model import PlantModel

Form = Literal["state-space", "step", "frequency", "arx"]
Format = Literal["csv", "xlsx", "mat", "mdl", "json"]


def model_file(
    model: "PlantModel",
    format: str,
    form: str | None = None,
    dt_s: float | None = None,
    steps: int | None = None,
    with_grade_d: bool = False,
) -> bytes:
    """Without a `form`, MAT holds matrices, JSON GEKKO's ARX, and the others steps."""
    from identification.model import dmcplus, exports
    from storage.files import write_table

    if format not in get_args(Format):
        raise InputError(
            "cannot tell the format; end the file's name in .mdl, .json, .mat, .csv or .xlsx"
        )
    form = form or {"mat": "state-space", "json": "arx"}.get(format, "step")
    if form not in get_args(Form):
        raise InputError(unknown("form", form, get_args(Form)))
    if (form == "arx") != (format == "json") or (format == "mdl" and form != "step"):
        raise InputError("arx goes with a .json file, and a .mdl file holds only step responses")
    model = exports.released(model, with_grade_d)
    if format == "mdl":
        return dmcplus.mdl_file(model, dt_s, steps)
    if form == "arx":
        return json.dumps(exports.arx(model, dt_s, steps), default=lambda a: a.tolist()).encode()
    if steps is not None and form != "step":
        raise InputError("only a step-response table has steps; leave them out, or choose step")
    if dt_s is not None and form == "frequency":
        raise InputError("a frequency-response table has no sample time; leave it out")
    if form == "state-space":
        if format != "mat":
            raise InputError("state-space matrices need a .mat file; or choose step or frequency")
        return exports.mat_file(model, dt_s)
    step = form == "step"
    numbers, units = (
        exports.step_table(model, dt_s, steps) if step else exports.frequency_table(model)
    )
    texts = exports.described(model, len(next(iter(numbers.values()))))
    with tempfile.TemporaryDirectory() as folder:
        write_table(path := Path(folder) / f"table.{format}", {**numbers, **texts}, units)
        return path.read_bytes()


def cautions(model: "PlantModel", zeroed: bool = False) -> list[str]:
    """Name the channels of grades C and D. `zeroed` says that the latter were withheld."""
    from identification.model.exports import is_poor
    from identification.report.model_text import verdict

    withheld = "; it is written as zero, unless you give --with-grade-d" * zeroed
    doubtful = (c for c in model.channels if c.grade in "CD" and not c.shown_absent)
    return [verdict(channel) + withheld * is_poor(channel) for channel in doubtful]
