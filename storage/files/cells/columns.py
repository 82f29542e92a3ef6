"""Which columns of text hold numbers, and with what decimal mark."""

from collections import Counter
from collections.abc import Sequence

from bumptest_common.messages import Message
from storage.files.cells.numbers import Votes, decimal_votes, read_numbers
from storage.files.cells.row import kind_of
from storage.files.sheet import Column, Notes, spread


def fill_from_cells(
    columns: Sequence[Column], notes: Notes, samples: Sequence[Sequence[str]] = ()
) -> None:
    """Read the numbers in columns of text. The `samples` of long ones show their decimal marks."""
    marks = decimal_marks(samples or [column.cells for column in columns], notes)
    for column, mark in zip(columns, marks, strict=True):
        kinds = Counter(kind_of(cell.strip()) for cell in spread(column.cells, 40))
        worded = kinds.keys() == {"t"} and "n" not in map(kind_of, set(column.cells[:200]))
        if len(column.cells) and (
            column.values is not None or not (worded or kinds["d"] > kinds["n"])
        ):
            fill(column, mark)


def fill(column: Column, mark: str) -> None:
    """Give the column its numbers, unless it turns out to be text."""
    numbers = read_numbers(column.cells, mark, column.values)
    # Values in kPa and in bar must not be mixed into one signal.
    if numbers.is_signal and (unit := numbers.to_one_unit()) is not None:
        column.values, column.words = numbers.values, numbers.words
        column.unit = (unit if len(numbers.units) > 1 else column.unit) or unit
    else:
        column.cells, column.values = column.texts(), None


def decimal_marks(columns: Sequence[Sequence[str]], notes: Notes) -> list[str]:
    """Each column's decimal mark: from its own cells where they show it, else from the file's."""
    if given := notes.options.decimal:
        mark = "," if given in ("comma", ",") else "."
        notes.guess("decimal", "comma" if mark == "," else "point")
        return [mark] * len(columns)
    votes = [decimal_votes(spread(cells, 100)) for cells in columns]
    for index, cells in enumerate(columns):
        if not votes[index].mark:
            votes[index] = decimal_votes(set(cells))
    total, separator = Votes(*map(sum, zip(*votes, strict=True))), notes.guesses.get("separator")
    only_commas = total.open_comma and not total.open_point and separator != "comma"
    usual = total.mark or ("," if only_commas else ".")
    # A workbook's true numbers reach here with points, whatever its text cells use.
    marks = [v.mark or ("." if separator is None and v.open_point else usual) for v in votes]
    for index, (vote, mark) in enumerate(zip(votes, marks, strict=True)):
        grouped = vote.open_comma if mark == "." else vote.open_point
        unsure = vote.open_comma and not total.comma and separator != "semicolon"
        if not vote.mark and (grouped or unsure):
            notes.warn(
                Message(
                    "in column {}, 1{}234 would be read as {}; if that is wrong, set the mark with "
                    "{decimal}",
                    index + 1,
                    "," if vote.open_comma else ".",
                    "1234" if grouped else "1.234",
                )
            )
    notes.guess("decimal", "comma" if usual == "," else "point")
    return marks
