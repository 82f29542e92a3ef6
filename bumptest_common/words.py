"""Counts, lists and names as messages give them."""

import difflib
from collections.abc import Container, Iterable, Sequence

_MOST_LISTED = 16


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, with the nearest match or else the choices."""
    choices = list(known)
    problem = f"unknown {kind} {name[:80]!r}"
    folded = {choice.casefold(): choice for choice in choices}
    if near := difflib.get_close_matches(name[:80].casefold(), folded, n=1):
        return f"{problem}; did you mean {folded[near[0]]!r}?"
    if not choices:
        return f"{problem}; there are none"
    more = ", ..." if len(choices) > _MOST_LISTED else ""
    return f"{problem}; choose from {', '.join(choices[:_MOST_LISTED])}{more}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def listed(items: Sequence[str], most: int = 4, longest: int = 64) -> str:
    """Name the first `most` items, each in at most `longest` characters, and count the rest."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(item[:longest] for item in items[:most]) + more


def unused(name: str, taken: Container[str]) -> str:
    """Add underscores to `name` until it is not taken."""
    while name in taken:
        name += "_"
    return name


def labelled(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def per(output_unit: str, input_unit: str) -> str:
    """Return the unit of a gain."""
    return f"{output_unit} per {input_unit or 'unit'}".strip() if output_unit or input_unit else ""


def figure(value: float | None, missing: str = "none") -> str:
    """Write a number to three digits."""
    return missing if value is None else f"{float(f'{value:.3g}'):g}"


def aligned(rows: Iterable[Sequence[object]], indent: int = 0) -> list[str]:
    """Return the lines of a table. Nothing is cut or wrapped, so each can be searched."""
    cells = [list(map(str, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [" " * indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
