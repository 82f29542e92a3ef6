"""Turn rows of text cells, from a text file or a workbook, into a sheet."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, zip_longest

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from storage.files import limits
from storage.files.cells.numbers import Numbers, decimal_votes, read_numbers
from storage.files.cells.row import Row, kind_of
from storage.files.formats.header import Header, find_header, take_head
from storage.files.formats.remarks import check_widths, without_remarks
from storage.files.sheet import Column, Notes, Sheet, spread

MOST_FOOTER_ROWS = 100


def sheet_from_rows(rows: Iterable[Row], notes: Notes) -> Sheet:
    """Find the table in `rows`, which may include empty ones."""
    filled = (row for row in rows if row.cells)
    head = take_head(filled, notes)
    return read_body(chain(head, filled), find_header(head, notes), notes)


def read_body(rows: Iterable[Row], header: Header, notes: Notes) -> Sheet:
    last_line = notes.options.last_line
    body: list[Row] = []
    width = max(len(header.names), len(header.kinds))
    for row in rows:
        if last_line and row.line > last_line:
            break
        if row.line >= header.first_line and row.cells:
            body.append(row)
            if len(body) % 4096 == 0:
                limits.check_shape(len(body), width)
    if not last_line:
        del body[len(body) - footer_length(body, header, notes) :]
    body = without_remarks(body, header, notes)
    if not body:
        raise InputError(Message("it holds no rows of numbers; check {first_line} and {last_line}"))
    notes.guess("last_line", body[-1].line)
    unbroken = len(body) > 5 and body[-2].line - body[0].line == len(body) - 2
    if unbroken and body[-1].line > body[-2].line + 1 and "d" not in header.kinds:
        notes.warn(
            Message("line {} stands apart; if it is a total, give {last_line}", body[-1].line)
        )
    check_widths(body, header, notes)
    cells = list(zip_longest(*(row.cells for row in body), fillvalue=""))
    cells += [("",) * len(body)] * (len(header.names) - len(cells))
    limits.check_shape(len(body), len(cells))
    columns = empty_columns(header, len(cells))
    for column, texts in zip(columns, cells, strict=True):
        column.cells = texts
    fill_from_cells(columns, notes)
    if header.titles and header.names:
        # They are a key if the tables cover the same times.
        columns.append(Column(len(columns) + 1, "title", cells=header.titles))
    return Sheet(columns, len(body), over_range=header.marks)


def fill_from_cells(columns: Sequence[Column], notes: Notes) -> None:
    """Read the numbers in columns of text."""
    marks = decimal_marks([column.cells for column in columns], notes)
    for column, mark in zip(columns, marks, strict=True):
        if could_be_numbers(column.cells):
            fill(column, read_numbers(column.cells, mark))


def footer_length(rows: Sequence[Row], header: Header, notes: Notes) -> int:
    """Count the remarks and totals that end the table."""
    count = 0
    for row in reversed(rows[-MOST_FOOTER_ROWS:]):
        if not header.is_footer(row.cells):
            break
        count += 1
    if any(kind_of(cell) == "n" for row in rows[len(rows) - count :] for cell in row.cells[1:]):
        notes.warn(
            Message(
                "line {} ({!r}) starts a footer, which was left out; {last_line} sets the end of "
                "the data",
                rows[-count].line,
                next(filter(None, rows[-count].cells))[:30],
            )
        )
    return count


def empty_columns(header: Header, width: int) -> list[Column]:
    def cell(cells: list[str], index: int) -> str:
        return cells[index] if index < len(cells) else ""

    return [
        Column(
            number=index + 1,
            heading=cell(header.names, index),
            unit=cell(header.units, index),
            aliases=tuple(filter(None, (cell(other, index) for other in header.others))),
        )
        for index in range(width)
    ]


def could_be_numbers(cells: Sequence[str]) -> bool:
    kinds = Counter(map(kind_of, spread(cells, 40)))
    return kinds["d"] <= kinds["n"]


def fill(column: Column, numbers: Numbers) -> None:
    """Give the column its numbers, unless it turns out to be text."""
    if not numbers.is_signal:
        return
    # Values in kPa and in bar must not be mixed into one signal.
    if (unit := numbers.to_one_unit()) is not None:
        column.values, column.words = numbers.values, numbers.words
        column.unit = (unit if len(numbers.units) > 1 else column.unit) or unit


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
    for index, own in enumerate(votes):
        if own["."] or own[","]:
            marks.append("," if own[","] > own["."] else ".")
            continue
        # A workbook's true numbers reach here with points, whatever its text cells use.
        mark = "." if separator is None and own["?."] else usual
        marks.append(mark)
        grouped = own["?," if mark == "." else "?."]
        if grouped or (own["?,"] and not total[","] and separator != "semicolon"):
            notes.warn(
                Message(
                    "in column {}, 1{}234 would be read as {}; if that is wrong, set the mark with "
                    "{decimal}",
                    index + 1,
                    "," if own["?,"] else ".",
                    "1234" if grouped else "1.234",
                )
            )
    notes.guess("decimal", "comma" if usual == "," else "point")
    return marks
