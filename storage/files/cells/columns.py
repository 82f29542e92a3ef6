"""Which columns of text hold numbers, and with what decimal mark."""

from collections import Counter
from collections.abc import Sequence

from bumptest_common.messages import Message
from storage.files.cells.numbers import decimal_votes, read_numbers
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
        if not votes[index]["."] and not votes[index][","]:
            votes[index] = decimal_votes(set(cells))
    total = sum(votes, Counter())
    separator = notes.guesses.get("separator")
    if total["."] or total[","]:
        usual = "," if total[","] > total["."] else "."
    else:
        usual = "," if total["?,"] and not total["?."] and separator != "comma" else "."
    marks = []
    for index, vote in enumerate(votes):
        if vote["."] or vote[","]:
            marks.append("," if vote[","] > vote["."] else ".")
            continue
        # A workbook's true numbers reach here with points, whatever its text cells use.
        mark = "." if separator is None and vote["?."] else usual
        marks.append(mark)
        grouped = vote["?," if mark == "." else "?."]
        if grouped or (vote["?,"] and not total[","] and separator != "semicolon"):
            notes.warn(
                Message(
                    "in column {}, 1{}234 would be read as {}; if that is wrong, set the mark with "
                    "{decimal}",
                    index + 1,
                    "," if vote["?,"] else ".",
                    "1234" if grouped else "1.234",
                )
            )
    notes.guess("decimal", "comma" if usual == "," else "point")
    return marks
