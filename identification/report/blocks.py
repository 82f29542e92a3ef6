"""What a page or a terminal shows: paragraphs, tables, labelled facts and figures."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

from bumptest_common.words import aligned

_WIDTH = 100


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""
    abnormal: Sequence[int] = ()
    """Rows to colour. Their words must say what is wrong too."""


class Plot(NamedTuple):
    figure: dict[str, Any]
    caption: str = ""


class Facts(NamedTuple):
    """Labelled values. With a heading they stand in a box."""

    rows: Sequence[tuple[str, str]]
    heading: str = ""
    lead: str = ""
    abnormal: bool = False
    table: Table | None = None
    """What stands under them where no figure can."""


class Points(NamedTuple):
    lines: Sequence[str]
    heading: str = ""
    abnormal: bool = False


Text = str | Table | Facts
Block = Text | Plot | Points
"""A string is a paragraph. All text is shown as text, never read as HTML."""


def wrapped(text: str, indent: str = "  ") -> list[str]:
    return textwrap.wrap(
        text, _WIDTH, initial_indent=indent, subsequent_indent=indent + "  ", break_on_hyphens=False
    )


def lines_of(block: Text) -> list[str]:
    """Return a block as plain text. A blank line sets off a table, or facts with a heading."""
    if isinstance(block, str):
        return [block]
    if isinstance(block, Table):
        return ["", *aligned([block.header, *block.rows], 2)]
    lines = ["", block.heading] if block.heading else []
    lines += wrapped(block.lead) + [f"  {label:<15}{text}" for label, text in block.rows]
    return lines + (aligned([block.table.header, *block.table.rows], 4) if block.table else [])
