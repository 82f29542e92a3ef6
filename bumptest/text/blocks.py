"""Printing the paragraphs, tables and facts that a report would show."""

from bumptest.console import say
from identification.report.blocks import Table, Text, lines_of, wrapped


def show(*blocks: Text) -> None:
    """A table without rows is left out."""
    for block in blocks:
        if not isinstance(block, Table) or block.rows:
            for line in lines_of(block):
                say(line)


def say_wrapped(text: str, indent: str = "  ") -> None:
    show(*wrapped(text, indent))
