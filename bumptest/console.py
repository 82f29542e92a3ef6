"""What every command prints with. Users' text is never read as markup or as a terminal code."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from bumptest_common.structs import as_document
from bumptest_common.words import aligned

T = TypeVar("T")

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def plain(text: object) -> str:
    """Replace control characters, with which a tag name could rewrite the screen."""
    return _CONTROL.sub("\N{REPLACEMENT CHARACTER}", str(text))


def say(text: object = "") -> None:
    """Print a line of the result."""
    print(plain(text))


def warn(text: object) -> None:
    """Print a line that is no part of the result, on standard error."""
    print(plain(text), file=sys.stderr)


def print_json(document: Any) -> None:
    """Print strict JSON: a NaN in a document is a fault of ours, and must not pass."""
    print(json.dumps(as_document(document), indent=2, allow_nan=False))


def show(result: Any, as_json: bool, text: str) -> None:
    """Print a result as JSON, or else its words."""
    print_json(result) if as_json else say(text)


def show_list(
    items: list[T],
    as_json: bool,
    header: Sequence[str],
    row: Callable[[T], Sequence[object]],
    empty: str = "",
) -> None:
    """Print items as JSON, or else as a table, or as the words for none."""
    if as_json or (empty and not items):
        show(items, as_json, empty)
    else:
        print_table(header, map(row, items))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """It is drawn on standard error, and only for a person who waits for several things."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, visible=False)
        yield lambda done, total: bar.update(task, completed=done, total=total, visible=total > 1)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], indent: int = 0) -> None:
    for line in aligned([header, *rows], indent):
        say(line)
