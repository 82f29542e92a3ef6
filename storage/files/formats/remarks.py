"""What stands among and beside the rows of data: comments, further headings and notes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import counted
from storage.files.cells.row import Row, kind_of
from storage.files.cells.words import is_summary, mentions_time
from storage.files.formats.header import Header
from storage.files.sheet import Notes

MOST_FOOTER_ROWS = 100


def without_footer(body: list[Row], header: Header, notes: Notes) -> list[Row]:
    """Leave out the remarks and totals that end the table."""

    def is_footer(row: Row) -> bool:
        kinds = list(map(kind_of, row.cells))
        labelled = header.kinds[0] in ("n", "d") and kinds[0] == "t"
        return labelled or is_summary(next(filter(None, row.cells))) or set(kinds) <= {"", "t"}

    ending = [] if notes.options.last_line else body[-MOST_FOOTER_ROWS:]
    footer = list(takewhile(is_footer, reversed(ending)))
    if any(kind_of(cell) == "n" for row in footer for cell in row.cells[1:]):
        notes.warn(
            Message(
                "line {} ({!r}) starts a footer, which was left out; {last_line} sets the end of "
                "the data",
                footer[-1].line,
                next(filter(None, footer[-1].cells))[:30],
            )
        )
    return body[: len(body) - len(footer)]


def are_other_headings(row: Row, header: Header) -> bool:
    shared = set(header.names).intersection(row.cells) - {""}
    enough = len(shared) > 1 or (any(map(mentions_time, shared)) and len(row.cells) > 1)
    repeated = enough and any(row.cells == earlier.cells for earlier in header.above)
    return enough and not repeated and row.cells != header.names and not row.has_values


def without_remarks(
    body: list[Row], header: Header, notes: Notes
) -> tuple[list[Row], dict[int, str]]:
    """Leave out comments, and the title and headings of a further page or export.

    The rows of a further dated table go under their own names, which `header` gains. Each
    table's title is returned by the line after which it holds.
    """
    first = replace(header, names=list(header.names))
    repeats = {tuple(row.cells) for row in header.above} | {tuple(first.names)}
    # A second title has other dates after the same labels.
    labels = {row.cells[0] for row in header.above if header.kinds[0] in ("n", "d")} - {""}
    known = labels | set(first.names) - {""}
    above = [row for row in header.above if len(row.cells) < 3 and row.cells != first.names]
    titled = above[-1] if above else None
    titles, kept, left_out, places = {0: _title(titled)}, [], [], None
    for row in body:
        lead, last = row.cells[0], row.cells[-1]
        comment = lead.startswith(("#", "//"))
        # A quick way to know most rows of data.
        valued = lead[-1:].isdigit() or (last[-1].isdigit() and lead and last not in known)
        if comment or lead in known or not valued or len(row.cells) == 1:
            if row.cells == first.names:
                places, titles[row.line] = None, _title(titled)
            elif len(row.cells) < 3 and kind_of(lead) == "t":
                titled = row
            other = are_other_headings(row, first)
            remark = comment or len(row.cells) == 1 < len(header.kinds)
            remark |= lead in labels and not other
            if tuple(row.cells) in repeats or (remark and kind_of(lead) == "t"):
                left_out.append(row.line)
                continue
            if other:
                places = _places(row, header)
                notes.warn("it holds several tables, whose columns were matched by their names")
                continue
        if places:
            cells = [""] * len(header.names)
            for place, cell in zip(places, row.cells, strict=False):
                cells[place] = cell
            row = Row(row.line, cells + row.cells[len(places) :])
        kept.append(row)
    if left_out:
        notes.warn(
            f"left out {counted(len(left_out), 'line')} of remarks or repeated headings, "
            f"the first at line {left_out[0]}"
        )
    return kept, titles


def _title(row: Row | None) -> str:
    """The TI101 of ``Tag: TI101``."""
    return row.cells[-1].rpartition(": ")[2] if row else ""


def _places(row: Row, header: Header) -> list[int]:
    names = [" ".join(cell.split()) for cell in row.cells]
    distinct = all(len(set(headings)) == len(headings) for headings in (names, header.names))
    if not distinct or "d" not in header.kinds:
        raise InputError(
            Message(
                "line {} starts a table with other columns; read one table at a time, as with "
                "{last_line} {}",
                row.line,
                row.line - 1,
            )
        )
    header.names += [name for name in names if name not in header.names]
    return [header.names.index(name) for name in names]


def check_widths(body: Sequence[Row], header: Header, notes: Notes) -> None:
    """Cut the notes off the rows that have some on their right.

    Refuse rows whose cells cannot be told apart, such as those split at a decimal comma.
    """
    separator = notes.guesses.get("separator")
    width, cut = len(header.names) or len(header.kinds), 0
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
            cut += 1
    if cut:
        notes.warn(f"left out the notes to the right of {counted(cut, 'row')}")


def _is_shifted(row: Row, width: int, header: Header) -> bool:
    """A note starts with text or an empty cell, and leaves the columns before it in place."""
    if not any(kind_of(cell) == "n" for cell in row.cells[width:]):
        return False
    pairs = zip(header.kinds, row.cells[:width], strict=False)
    return kind_of(row.cells[width]) == "n" or any((k, kind_of(c)) == ("n", "t") for k, c in pairs)
