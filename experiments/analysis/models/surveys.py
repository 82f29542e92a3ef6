"""All the loops in a file or a stored run, found by their tags' names or from a list."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field

from bumptest_common.errors import InputError
from bumptest_common.schema import validate
from bumptest_common.words import listed, unknown
from experiments.analysis.models.loops import LoopSignals, trend_from
from experiments.analysis.models.sources import Signals
from identification.control.controller.options import TuneOptions
from identification.control.survey.tags import loops_among
from identification.numerics.parallel import Progress, unheeded

if TYPE_CHECKING:
    from bumptest_common.dates import Range
    from identification.control.survey.results import Survey


class ListedLoop(TuneOptions):
    """A loop, and what is known of its controller. Tags that are left out are found by its name."""

    name: str = Field(min_length=1, max_length=1000)
    pv: str | None = None
    op: str | None = None
    sp: str | None = None
    mode: str | None = None
    auto: str | None = None


def read_list(path: Path) -> list[ListedLoop]:
    """Read a CSV file with a heading for each key of `ListedLoop` that it gives."""
    try:
        lines = path.read_text("utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot read the list {path} as UTF-8 text: {error}") from None
    if len(lines) < 2:
        raise InputError(
            f"{path} lists no loops; it needs a heading such as name,pv_span, and rows"
        )
    loops, rows = [], csv.reader(lines, delimiter=max(",;\t", key=lines[0].count))
    keys = [re.sub(r"[ -]", "_", heading.strip().lower()) for heading in next(rows)]
    for row in (row for row in rows if any(row)):
        where = f"{path.name}, line {rows.line_num}"
        if len(row) > len(keys):
            raise InputError(f"{where} has too many cells; put quotes around one with a comma")
        given = {key: cell.strip() for key, cell in zip(keys, row, strict=False) if cell.strip()}
        loops.append(validate(ListedLoop, given, where))
    return loops


def survey_of(
    source: Signals,
    loops: Sequence[ListedLoop] = (),
    period: "Range | None" = None,
    progress: Progress = unheeded,
) -> "Survey":
    """Without a list of `loops`, all that the signals' names show are taken."""
    from identification.control.survey.survey import Entry, survey

    known = loops_among(source.names)
    if not (loops := loops or [ListedLoop(name=name) for name in known]):
        raise InputError(
            f"no loop shows in the names {listed(source.names, 6)}. It takes tags such as "
            "FIC101.PV and FIC101.OP, or a list of the loops with their tags"
        )

    def entry(loop: ListedLoop) -> Entry:
        options = TuneOptions(**loop.model_dump(include={*TuneOptions.model_fields}))
        stated = loop.model_dump(include={*LoopSignals.model_fields}, exclude_none=True)
        if not (tags := known.get(loop.name, {}) | stated):
            return Entry(loop.name, unknown("loop", loop.name, known), options)
        try:
            trend = trend_from(source.table, validate(LoopSignals, tags, loop.name))
            return Entry(loop.name, trend.within(period), options)
        except InputError as error:
            return Entry(loop.name, str(error), options)

    return survey([entry(loop) for loop in loops], progress)
