"""What every command prints with. Users' text is never read as markup or as a terminal code."""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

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
    print(json.dumps(document, indent=2, allow_nan=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], indent: int = 0) -> None:
    """Print aligned columns. Nothing is cut or wrapped, so a line can be searched and copied."""
    cells = [[plain(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        line = "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True))
        print(" " * indent + line.rstrip())
