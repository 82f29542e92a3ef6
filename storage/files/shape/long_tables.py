"""Tables with a row for each series and time."""

import re
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import listed
from storage.files import limits
from storage.files.cells.columns import fill
from storage.files.cells.row import kind_of
from storage.files.cells.words import fold, names_time, split_unit, words_of
from storage.files.shape.clock import Clock
from storage.files.shape.keys import (
    UNIT_HEADINGS,
    Codes,
    Key,
    describes,
    find_keys,
    identifies,
    key_of,
    names_tag,
    split,
)
from storage.files.shape.quality import find_qualities
from storage.files.shape.signal import Source
from storage.files.sheet import Column, Notes, Sheet, spread

_VALUE = re.compile(
    r"_?(?:var|tag|real|float|int|double|bool|num(?:eric)?)?_?val(?:ue)?s?|reading|wert|valeur"
    r"|valor|değer|значение|数?值"
)
_NEEDS = Message("a long table needs {time}, {tag_column} and {value_column}")


@dataclass
class Long:
    keys: list[Key]
    """Those that say where come first, and the tag last."""
    values: list[Column]
    """The columns whose values are the series themselves."""
    further: list[Column]
    """Other numbers, each of which gives every series one more signal."""
    texts: list[Column]
    """What else is said of a series, such as its unit and its description."""


def find_long(sheet: Sheet, others: list[Column], clock: Clock | None, notes: Notes) -> Long | None:
    """Return how the table is keyed, if its rows belong to more than one series or name theirs."""
    options = notes.options
    if options.layout == "wide":
        return None
    given = sheet.find_joined(options.tag_column) if options.tag_column else []
    forced = bool(options.layout == "long" or given or options.value_column)
    tags = [c for c in others if names_tag(c) and (c.values is None or identifies(c, True))]
    tags.sort(key=lambda column: column.values is not None)
    values = [c for c in others if _VALUE.fullmatch(fold(split_unit(c.heading)[0]))]
    # Home Assistant calls an entity's value its state.
    if any(words_of(column.heading) == ["entity", "id"] for column in tags):
        values = values or [column for column in others if fold(column.heading) == "state"]
    values = [sheet.find(options.value_column)] if options.value_column else values
    named = bool(tags and values)
    if clock is None:
        if forced or (named and len(set(spread(tags[0].cells))) > 1):
            raise InputError(_NEEDS)
        return None
    only_values = bool(values) and all(c.values is None or c in values for c in others)
    long = named or forced or only_values or any(column.heading == "_value" for column in values)
    rest = [column for column in others if column not in values and not _holds_times(column)]
    codes = {quality.column for quality in find_qualities(sheet, rest, long, Notes(options))}
    rest = [column for column in rest if column not in codes]
    numbers = [column.values for column in rest if column.values is not None]
    times = clock.seconds
    if not values and 0 < len(numbers) < len(rest):
        times = np.where(np.logical_and.reduce(list(map(np.isnan, numbers))), np.nan, times)
    keys = find_keys(rest, given, times, long, coarse=bool(options.dt))
    if not keys and long and tags:
        # InfluxDB calls the only field of a measurement its value.
        measured = [*tags, *(column for column in rest if column.heading == "_measurement")]
        keys = [key_of(next((c for c in measured if not _is_generic(c)), tags[0]))]
    if not keys:
        if forced:
            raise InputError(_NEEDS)
        return None
    if not given:
        keys.sort(key=lambda key: (names_tag(key.column), key.column.number))
    rest = [column for column in rest if column not in {key.column for key in keys}]
    further = [c for c in rest if c.values is not None and not identifies(c, long)]
    texts = [c for c in rest if c.values is None or c in tags]
    if not values and len(further) < 2:
        values, further = further or [c for c in texts if c.words][-1:], []
    notes.guess("tag_column", "+".join(key.column.label for key in keys))
    if len(values) == 1 and (options.value_column or not further):
        notes.guess("value_column", values[0].label)
    return Long(keys, values, [] if options.value_column else further, texts)


def _holds_times(column: Column) -> bool:
    cells = spread(column.cells, 20) if column.values is None else []
    stamps = bool(cells) and all(kind_of(cell.strip()) == "d" for cell in cells)
    return stamps or column.times is not None or names_time(column.heading)


def _is_generic(column: Column) -> bool:
    return all(_VALUE.fullmatch(fold(cell)) for cell in spread(column.cells, 20))


def long_sources(long: Long, clock: Clock | None, notes: Notes) -> list[Source]:
    groups = np.zeros(len(long.keys[0].codes), np.intp)
    for key in long.keys:
        groups = split(groups, key)
    limits.check_shape(0, int(groups.max()) + 1)
    series = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    mark = "," if notes.guesses.get("decimal") == "comma" else "."
    texts = [c for c in (*long.texts, *(key.column for key in long.keys)) if len(c.cells)]
    units = [column for column in texts if fold(column.heading) in UNIT_HEADINGS]
    sources, worded, skipped = list[Source](), list[Source](), []
    for rows in series:
        parts = [piece for key in long.keys if (piece := key.labels[key.codes[rows[0]]])]
        main = [(c, piece) for c in long.values if (piece := _part(c, rows, mark))]
        more = [(c, piece) for c in long.further if (piece := _part(c, rows, mark))]
        # Beside a value, a constant or a counter is only bookkeeping.
        more = [pair for pair in more if not main or _measures(pair[1], main[0][1])]
        words = _word_sources(long, parts, rows, clock, valued=bool(main))
        # WinCC logs its own starts and stops under names such as $RT_OFF$.
        internal = any(re.fullmatch(r"\$.*\$", part) for part in parts)
        if internal or not (parts and (main or more or words)):
            skipped.append(".".join(parts) or "(no name)")
            continue
        worded += words
        unit = next(
            (piece for c in units for row in rows[:50] if (piece := c.cells[row].strip())), ""
        )
        described = [column.cells[rows[0]].strip() for column in texts]
        for column, piece in main + more:
            stem, stated = split_unit(column.heading)
            whole = [(column, piece)] == main
            named = parts if whole else [*parts, stem or column.label]
            aliases = (*_spellings(named), *filter(None, described * whole))
            piece.unit = unit * (column in long.values) or piece.unit or stated
            name, number = ".".join(named), len(sources) + 1
            sources.append(Source(piece, name, number, clock, rows, column, aliases))
        limits.check_shape(0, len(sources))
    spelled: dict[str, str] = {}
    for name in (source.heading for source in sources):
        if (other := spelled.setdefault(fold(name).rstrip("."), name)) != name:
            notes.warn(f"{other!r} and {name!r} were kept apart; if they are one, spell them alike")
    if skipped:
        notes.warn(f"left out the rows of {listed(skipped)}, which hold no measurements")
    return sources + [
        replace(source, number=n) for n, source in enumerate(worded, len(sources) + 1)
    ]


def _word_sources(
    long: Long, parts: list[str], rows: Codes, clock: Clock | None, valued: bool
) -> list[Source]:
    """A series' states, such as a mode: in a column of their own, or in place of its values."""
    states = [c for c in long.texts if describes(c) and c not in long.values]
    sources = []
    for column in states if valued else [*long.values, *states]:
        cells = [column.cells[row] for row in rows.tolist()] if len(column.cells) else []
        if any(kind_of(cell.strip()) == "t" for cell in set(cells)):
            named = parts if column in long.values else [*parts, column.label]
            words, aliases = Column(column.number, cells=cells), tuple(_spellings(named))
            sources.append(Source(words, ".".join(named), 0, clock, rows, column, aliases))
    return sources


def _spellings(words: list[str]) -> list[str]:
    """A series answers to any of its parts that no other has, and to its parts in any order."""
    orders = permutations(words) if 1 < len(words) < 4 else ()
    return [*words, *(mark.join(order) for order in orders for mark in ". /")]


def _part(column: Column, rows: Codes, mark: str) -> Column | None:
    """One series' cells of a column, if it has numbers there. Each may have a unit of its own."""
    part = replace(
        column, cells=[column.cells[row] for row in rows.tolist()] if len(column.cells) else ()
    )
    if column.values is not None:
        # What was converted to the column's unit is read again.
        spelled = np.array(part.cells, dtype=bool) if len(part.cells) and column.unit else False
        part.values = np.where(spelled, np.nan, column.values[rows])
    if len(part.cells):
        part.unit, known = "", part.unit
        fill(part, mark)
        part.unit = part.unit or known
    return None if part.values is None or np.isnan(part.values).all() else part


def _measures(column: Column, value: Column) -> bool:
    assert column.values is not None and value.values is not None
    if describes(column) or np.array_equal(column.values, value.values, equal_nan=True):
        return False
    steps = np.diff(column.values[~np.isnan(column.values)])
    counts = np.all(steps % 1 == 0) and (np.all(steps > 0) or np.all(steps < 0))
    return bool(steps.any() and not counts)
