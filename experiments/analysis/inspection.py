"""How a data file is read, with every guess made."""

from bumptest_common.structs import Parts, Struct
from storage.files import DataFile


class InspectedSignal(Struct):
    name: str
    unit: str
    column: int
    count: int
    mean: float | None
    min: float | None
    max: float | None
    rows: int
    bad: dict[str, int]


class Guess(Struct):
    what: str
    value: str
    flag: str
    given: bool


class Inspection(Struct):
    file: str
    format: str
    rows: int
    dt: float | None
    start: str | None
    warnings: list[str]
    warnings_parts: list[Parts] = []
    signals: list[InspectedSignal]
    text_columns: list[str]
    guesses: list[Guess]


def inspection_of(file: DataFile) -> Inspection:
    return Inspection.model_validate(file.summary())
