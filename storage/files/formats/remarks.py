"""What stands among and beside the rows of data: comments, further headings and notes."""

from collections.abc import Sequence
from itertools import pairwise

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import counted
from storage.files.cells.row import Row, kind_of
from storage.files.cells.words import is_status, mentions_time
from storage.files.formats.header import Header
from storage.files.sheet import Notes


class Remarks:
    """Tells data from comments, and from the title and headings of a further page or export."""

    def __init__(self, header: Header) -> None:
        self._header, self._names = header, set(header.names) - {""}
        self._repeats = {tuple(row.cells) for row in header.above} | {tuple(header.names)}
        # A second title has other dates after the same labels.
        numeric = header.kinds[0] in ("n", "d")
        self._labels = {row.cells[0] for row in header.above if numeric} - {""}
        self._lines: list[int] = []

    def is_plain(self, row: Row) -> bool:
        """A quick way to know most rows of data."""
        first, last = row.cells[0], row.cells[-1]
        if first.startswith(("#", "//")) or first in self._names or first in self._labels:
            return False
        return first[-1:].isdigit() or (
            last[-1].isdigit() and len(row.cells) > 1 and last not in self._names and bool(first)
        )

    def leaves_out(self, row: Row) -> bool:
        first = row.cells[0]
        lone = len(row.cells) == 1 < len(self._header.kinds)
        remark = first.startswith(("#", "//")) or lone
        remark |= first in self._labels and not self.are_other_headings(row)
        if tuple(row.cells) in self._repeats or (
            remark and not is_status(first) and kind_of(first) == "t"
        ):
            self._lines.append(row.line)
            return True
        return False

    def are_other_headings(self, row: Row) -> bool:
        shared = self._names.intersection(row.cells)
        enough = len(shared) > 1 or (any(map(mentions_time, shared)) and len(row.cells) > 1)
        return enough and not row.has_values

    def warn(self, notes: Notes) -> None:
        if self._lines:
            notes.warn(
                f"left out {counted(len(self._lines), 'line')} of remarks or repeated headings, "
                f"the first at line {self._lines[0]}"
            )


def another_table(line: int) -> InputError:
    return InputError(
        Message(
            "line {} starts a table with other columns; read one table at a time, as with "
            "{last_line} {}",
            line,
            line - 1,
        )
    )


def without_remarks(body: list[Row], header: Header, notes: Notes) -> list[Row]:
    """The rows of a further dated table go under their own names, which `header` gains."""
    remarks, kept, places = Remarks(header), list[Row](), None
    first_names, above = list(header.names), [row for row in header.above if len(row.cells) < 3]
    titled = next((row for row in reversed(above) if row.cells != first_names), None)
    titles = {0: _title(titled)}
    for row in body:
        if not remarks.is_plain(row):
            if row.cells == first_names:
                places, titles[len(kept)] = None, _title(titled)
            elif len(row.cells) < 3 and kind_of(row.cells[0]) == "t":
                titled = row
            if remarks.leaves_out(row):
                continue
            if remarks.are_other_headings(row):
                places = _places(row, header)
                notes.warn("it holds several tables, whose columns were matched by their names")
                continue
        if places:
            cells = [""] * len(header.names)
            for place, cell in zip(places, row.cells, strict=False):
                cells[place] = cell
            row = Row(row.line, cells + row.cells[len(places) :])
        kept.append(row)
    remarks.warn(notes)
    if len(set(titles.values())) > 1:
        ends = pairwise([*titles, len(kept)])
        header.titles = [titles[start] for start, stop in ends for _ in range(start, stop)]
    return kept


def _title(row: Row | None) -> str:
    """The TI101 of ``Tag: TI101``."""
    return row.cells[-1].rpartition(": ")[2] if row else ""


def _places(row: Row, header: Header) -> list[int]:
    names = [" ".join(cell.split()) for cell in row.cells]
    distinct = all(len(set(own)) == len(own) for own in (names, header.names))
    if not distinct or "d" not in header.kinds:
        raise another_table(row.line)
    header.names += [name for name in names if name not in header.names]
    return [header.names.index(name) for name in names]


def check_widths(body: Sequence[Row], header: Header, notes: Notes) -> list[Row]:
    """Cut the notes off the rows that have some on their right, and return those rows.

    Refuse rows whose cells cannot be told apart, such as those split at a decimal comma.
    """
    separator = notes.guesses.get("separator")
    width, cut = len(header.names) or len(header.kinds), []
    for row in body:
        extra = row.cells[width:]
        if not extra:
            if separator == "space" and len(row.cells) < len(header.kinds):
                notes.warn("some lines have too few values to tell their columns, and became gaps")
                row.cells[header.kinds.count("d") :] = ["?"]
        elif separator == "space" or _is_shifted(row, width, header):
            if separator is None or (not header.names and separator not in ("space", "comma")):
                continue
            cause = "a decimal comma needs quotes or another separator; " * (separator == "comma")
            raise InputError(
                Message(
                    "line {} has {} cells where {} are expected; {}mend the line, or give "
                    "{separator}, {header_line} or {first_line}",
                    row.line,
                    len(row.cells),
                    width,
                    cause,
                )
            )
        elif width >= len(header.kinds):
            del row.cells[width:]
            cut.append(row)
    if cut:
        notes.warn(f"left out the notes to the right of {counted(len(cut), 'row')}")
    return cut


def _is_shifted(row: Row, width: int, header: Header) -> bool:
    """A note starts with text or an empty cell, and leaves the columns before it in place."""
    if not any(kind_of(cell) == "n" for cell in row.cells[width:]):
        return False
    pairs = zip(header.kinds, row.cells[:width], strict=False)
    return kind_of(row.cells[width]) == "n" or any((k, kind_of(c)) == ("n", "t") for k, c in pairs)
