"""The signals of a file that holds several tables, each with times of its own."""

from collections import Counter
from dataclasses import replace

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import listed
from storage.files import limits
from storage.files.shape.layouts import find_signals
from storage.files.shape.signal import Signals
from storage.files.sheet import Notes, Sheet


def join_tables(sheets: list[Sheet], notes: Notes) -> tuple[Sheet, Signals]:
    """Return the largest table, and the signals of all whose times are of the same kind as its."""
    if len(sheets) == 1:
        return sheets[0], find_signals(sheets[0], notes)
    read, errors = [], []
    for sheet in sheets:
        taken = Notes(notes.options)
        try:
            read.append((sheet, find_signals(sheet, taken), taken))
        except InputError as error:
            errors.append(error)
    if not read:
        raise errors[0]
    lead, first, _ = max(
        read, key=lambda table: (bool(table[0].time), table[0].rows * len(table[1].signals))
    )
    kind = _kind(first)
    kept = [table for table in read if table[0] is lead or (kind and _kind(table[1]) == kind)]
    # The largest keeps the numbers of its columns, unless all are tables in their own right.
    kept.sort(key=lambda table: table[0] is not lead and not table[0].time)
    for _, _, taken in kept:
        notes.guesses |= taken.guesses
        notes.warnings += [text for text in taken.warnings if text not in notes.warnings]
    if others := [sheet.name for sheet in sheets if all(sheet is not table[0] for table in kept)]:
        notes.warn(
            Message(
                "left out {}, of another length or without times of the same kind; {sheet} chooses "
                "a variable or group",
                listed(list(dict.fromkeys(others))),
            )
        )
    if len(kept) == 1:
        return lead, first
    notes.guesses.pop("time", None)
    start = min((contents.start for _, contents, _ in kept if contents.start), default=None)
    joined = replace(first, signals=[], words=[], start=start, segments=None)
    names = Counter(
        signal.name for _, contents, _ in kept for signal in contents.signals + contents.words
    )
    for sheet, contents, _ in kept:
        shifted, offset = {}, joined.signals[-1].number if joined.signals else 0
        for signal in contents.signals + contents.words:
            times = signal.times_or_every(None)
            if contents.start and start and id(times) not in shifted:
                earliest = min(s.times_or_every(None).min() for s in contents.signals)
                shifted[id(times)] = times - earliest + (contents.start - start).total_seconds()
            name = f"{sheet.name}.{signal.name}" if names[signal.name] > 1 else signal.name
            times, number = shifted.get(id(times), times), offset + signal.number
            into = joined.words if signal.labels else joined.signals
            into.append(replace(signal, name=name, number=number, times_s=times))
    limits.check_shape(0, len(joined.signals))
    return lead, joined


def _kind(contents: Signals) -> str:
    if contents.signals[0].times_s is None:
        return ""
    return "elapsed" if contents.start is None else "utc" if contents.start.tzinfo else "local"
