"""Wide, long and paired tables, as signals."""

import re
from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import counted, listed
from storage.files import limits
from storage.files.cells.row import kind_of
from storage.files.cells.words import fold, mentions_time, names_time, split_unit, words_of
from storage.files.shape.clock import Clock, read_clock
from storage.files.shape.keys import names_tag
from storage.files.shape.long_tables import find_long, long_sources
from storage.files.shape.marks import over_range
from storage.files.shape.quality import Mask, Quality, find_qualities
from storage.files.shape.signal import Signal, Signals, Source
from storage.files.shape.time_columns import Axis, find_axes
from storage.files.shape.word_columns import numbered
from storage.files.sheet import Column, Notes, Sheet

_GENERIC = re.compile(
    r"(?i)(?:^|[ _.:-]+)(?:value ?y?|wert|valeur|time(?:stamp)?|date ?time)(?:\.\d+)?$"
)


def find_signals(sheet: Sheet, notes: Notes) -> Signals:
    _drop_side_notes(sheet, notes)
    axes = find_axes(sheet, notes)
    options = notes.options
    timed = {column for axis in axes[:1] for column in axis}
    others = [c for c in sheet.columns if c not in timed and (c.heading or _filled(c).any())]
    if sheet.is_run:
        others = [column for column in others if column.heading not in ("segment", "quality")]
    paired = _paired_axes(axes, others, notes)
    clocks = [_checked_clock(axis, bool(paired), notes) for axis in paired or axes[:1]]
    clock, long = clocks[0] if clocks else None, None
    # A long table may have a second time too, such as that at which a row was stored.
    distinct = len({column.heading for column in sheet.columns}) == len(sheet.columns)
    if not sheet.is_run and (not paired or (distinct and options.layout != "paired")):
        untimed = [c for c in others if not any(c in axis for axis in paired)]
        if long := find_long(sheet, untimed, clock, notes):
            axes, paired = paired or axes, []
    labels = tuple("+".join(column.label for column in axis) for axis in paired or axes[:1])
    notes.guess("time", listed(labels) or "none")
    notes.guess("layout", "paired" if paired else "long" if long else "wide")
    taken = [*long.values, *(key.column for key in long.keys)] if long else []
    one_value = bool(long and long.values)
    qualities = find_qualities(sheet, [c for c in others if c not in taken], one_value, notes)
    used = {quality.column for quality in qualities} | {c for axis in paired for c in axis}
    used |= {column for axis in axes for column in axis if column.values is None}
    logged = [c for c in others if c not in used and (c.values is not None or len(c.cells))]
    every = (
        long_sources(long, clock, notes) if long else _wide_sources(logged, paired, clocks, others)
    )
    sources = [source for source in every if source.column.values is not None]
    worded = [source for source in every if source.column.values is None]
    if not sources:
        raise InputError(
            Message("it has no columns of numbers; check {separator}, {decimal} and {time}")
        )
    bad = _bad_rows(sources, qualities, bool(paired), one_value)
    result = _assemble(sources, worded, bad, sheet, notes)
    result.time_labels = labels
    if not clock:
        result.dt_s, result.start = options.dt or sheet.dt_s, sheet.start
    elif not clock.dated:
        result.start = _start_beside(clock, axes[1:], sheet, notes)
    if sheet.is_run and (segments := sheet.find("segment").values) is not None:
        rows = ~np.isnan(clock.seconds) if clock else slice(None)
        result.segments = np.nan_to_num(segments[rows]).clip(-1e9, 1e9).astype(np.int64)
    return result


def _filled(column: Column) -> Mask:
    values = column.times.seconds if column.times else column.values
    if values is None:
        return np.fromiter(map(bool, column.cells), bool, len(column.cells))
    return ~np.isnan(values)


def _drop_side_notes(sheet: Sheet, notes: Notes) -> None:
    """A short block to the right of a column without a name is a remark, not a signal."""
    for at in range(2, len(sheet.columns)):
        block = sheet.columns[at:]
        if block[0].heading or not sheet.columns[at - 1].heading or len(block) > 20:
            continue
        last = max(int(np.flatnonzero(np.r_[True, _filled(column)])[-1]) for column in block)
        worded = any(c.words or (c.values is None and any(c.cells[:100])) for c in block)
        timed = any(names_time(column.heading) for column in block)
        if 0 < last <= sheet.rows / 2 and not timed and (worded or last <= 5 < sheet.rows / 4):
            notes.warn(f"left out the notes to the right of column {sheet.columns[at - 1].label!r}")
            del sheet.columns[at:]
            return


def _checked_clock(axis: Axis, ragged: bool, notes: Notes) -> Clock:
    clock = read_clock(axis, notes)
    unread = np.flatnonzero(np.isnan(clock.seconds))
    cells = axis[0].cells
    if ragged:
        unread = unread[[len(cells) > 0 and bool(cells[row]) for row in unread.tolist()]]
    if not unread.size:
        return clock
    example = " ".join(column.cells[unread[0]] for column in axis if len(column.cells))
    where = f"{example.strip()[:40]!r} in data row {unread[0] + 1} of {axis[0].label!r}"
    if kind_of(example.strip()) == ("n" if axis[0].values is None else "d"):
        where += ", which mixes dates and day numbers" * (unread.size < len(clock.seconds))
    if unread.size == len(clock.seconds) or unread.size > max(3, 0.2 * len(clock.seconds)):
        raise InputError(
            Message(
                "cannot read the time {}; give {time_format} or {date_order}, another column with "
                "{time}, or {time} none with {dt}",
                where,
            )
        )
    notes.warn(f"left out {counted(unread.size, 'row')} without a readable time, such as {where}")
    return clock


def _start_beside(clock: Clock, axes: list[Axis], sheet: Sheet, notes: Notes) -> datetime | None:
    """The date of the earliest elapsed time, from a column of stamps or from the file's header."""
    first = int(np.nanargmin(clock.seconds))
    for axis in axes:
        if (times := axis[0].times) and len(axis) == 1 and not np.isnan(times.seconds[first]):
            return Clock(*times).moment(float(times.seconds[first]))
        if axis[0].values is None and not axis[0].times:
            top = [
                replace(column, cells=column.cells[first : first + 2000], values=None)
                for column in axis[:2]
            ]
            try:
                stamps = read_clock(top, notes)
            except InputError:
                continue
            if stamps.dated and not np.isnan(stamps.seconds[0]):
                return stamps.moment(stamps.steady(stamps.seconds[:1], notes)[0])
    late = float(clock.seconds[first])
    return sheet.start + timedelta(seconds=late) if sheet.start and abs(late) < 1e8 else sheet.start


def _paired_axes(axes: list[Axis], others: list[Column], notes: Notes) -> list[Axis]:
    """The axes, left to right, if there are several and each is followed by its own values."""
    layout = notes.options.layout
    if layout in ("wide", "long") or (notes.options.time and not layout):
        return []
    alike = [axis for axis in axes if (axis[0].values is None) == (axes[0][0].values is None)]
    if not layout and alike and alike[0][0].values is not None:
        # Elapsed seconds and a run-hours counter are not two clocks.
        endings = [set(words_of(axis[0].heading)) for axis in alike]
        alike = [
            a for a, words in zip(alike, endings, strict=True) if _same_kind(words, endings[0])
        ]
    alike.sort(key=lambda axis: axis[0].number)
    timed = {column for axis in alike for column in axis}
    numbers = [c.number for c in others if c.values is not None and c not in timed]
    edges = [*(axis[0].number for axis in alike), limits.MAX_COLUMNS + 1]
    followed = all(any(a < n < b for n in numbers) for a, b in pairwise(edges))
    if len(alike) > 1 and followed:
        return alike
    if layout:
        raise InputError(
            Message("{layout} paired needs several time columns, each followed by its values")
        )
    return []


def _same_kind(words: set[str], first: set[str]) -> bool:
    return words == first or (len(words) == len(first) and len(words - first) == 1 < len(words))


def _bad_rows(
    sources: list[Source], qualities: list[Quality], paired: bool, one_value: bool
) -> dict[Column, Mask]:
    """Give each quality column to the signal that it names or follows, or else to its row."""
    numeric = sorted({source.whole for source in sources}, key=lambda column: column.number)
    bad: dict[Column, Mask] = {}
    for quality in qualities:
        named = [c for c in numeric if quality.subject in _stems(c)] if quality.subject else []
        before = [c for c in numeric if c.number < quality.column.number][-1:]
        whole_row = one_value or (len(qualities) == 1 and not paired)
        for column in named or (numeric if whole_row else before):
            bad[column] = bad.get(column, False) | quality.bad
    return bad


def _wide_sources(
    logged: list[Column], paired: list[Axis], clocks: list[Clock], others: list[Column]
) -> list[Source]:
    # Under "Tag, Time, Value, Tag, Time, Value", each tag's name fills a column.
    tags = {c.number: set(filter(None, c.cells)) for c in others if paired and names_tag(c)}
    sources = []
    for column in logged:
        if column.values is None and column.number in tags:
            continue
        pair = max(sum(axis[0].number < column.number for axis in paired) - 1, 0)
        heading = column.heading
        if paired:
            # Under "TIC101 Time, TIC101 Value" or "TIC101, Value", the tag is TIC101.
            above = _GENERIC.sub("", paired[pair][0].heading)
            if len(named := tags.get(paired[pair][0].number - 1, set())) == 1:
                (above,) = named
            heading = (
                _GENERIC.sub("", heading) or ("" if mentions_time(above) else above) or heading
            )
        clock = clocks[pair] if clocks else None
        number, rows = column.number, slice(None)
        sources.append(Source(column, heading, number, clock, rows, column, column.aliases))
    return sources


def _stems(column: Column) -> set[str]:
    name = split_unit(column.heading)[0]
    return {fold(column.heading), fold(name), fold(_GENERIC.sub("", name.replace("_Val", " Val")))}


def _assemble(
    sources: list[Source],
    worded: list[Source],
    flagged: dict[Column, Mask],
    sheet: Sheet,
    notes: Notes,
) -> Signals:
    """Read each source's values and times; dated times count from the earliest signal's."""
    result, shared = Signals([]), dict[tuple[int, int], tuple[Mask | slice, Array]]()
    # Columns of words neither rename a signal nor bring a warning.
    names = _names(sources, sheet, notes) + _names(worded, sheet, Notes(notes.options))
    for source, (name, unit) in zip(sources + worded, names, strict=True):
        times = None
        kept: Mask | slice = slice(None)
        if clock := source.clock:
            key = (id(clock), -1 if isinstance(source.rows, slice) else id(source.rows))
            if key not in shared:
                seconds = clock.seconds[source.rows]
                kept = kept if (known := ~np.isnan(seconds)).all() else known
                shared[key] = kept, clock.steady(seconds[kept], notes).copy()
            kept, times = shared[key]
        aliases = (source.heading, split_unit(source.heading)[0], *source.aliases)
        if source.column.values is None:
            codes, labels = numbered(source.column.cells, notes)
            words = Signal(name, "", source.number, codes[kept], times, aliases, labels=labels)
            result.words += [words] if labels and len(words.values) else []
            continue
        bad_quality = flagged[source.whole][source.rows][kept] if source.whole in flagged else None
        values, bad = _good_values(source.column, kept, bad_quality, sheet, notes)
        if times is not None and not sheet.is_run and _zigzags(values[:5000]):
            notes.warn(
                f"{name} jumps back and forth from each row to the next, as two series in one "
                "column would; if so, export them with a column that tells them apart"
            )
        if len(values):
            result.signals.append(Signal(name, unit, source.number, values, times, aliases, bad))
    if not result.signals:
        raise InputError(Message("none of its rows has both a time and a value; check {time}"))
    clocks = [source.clock for source in sources if source.clock]
    if len({clock.kind for clock in clocks}) > 1:
        raise InputError(Message("its time columns are of different kinds; choose one with {time}"))
    if clocks and clocks[0].kind != "elapsed":
        origin = min(float(signal.times_or_every(None).min()) for signal in result.signals)
        for _, times in shared.values():
            np.round(times - origin, 6, out=times)
        result.start = clocks[0].moment(origin)
    return result


def _zigzags(values: Array) -> bool:
    """Whether a measurement's rows are far more like the next but one than the next."""
    if len(values) < 20 or len(np.unique(values)) < 8:
        return False
    near, far = (np.nansum(np.abs(values[lag:] - values[:-lag])) for lag in (1, 2))
    return bool(near > 3 * far)


def _good_values(
    column: Column, kept: Mask | slice, bad_quality: Mask | None, sheet: Sheet, notes: Notes
) -> tuple[Array, Counter[str]]:
    assert column.values is not None
    values = column.values[kept]
    bad: Counter[str] = Counter()
    if empty := int(np.count_nonzero(np.isnan(values))):
        words, cells = column.words, column.cells
        if not isinstance(kept, slice) and len(cells):
            rows = np.flatnonzero(kept & np.isnan(column.values)).tolist()
            words = Counter(cells[row] for row in rows if cells[row])
        bad.update({word[:40]: count for word, count in words.most_common(5)})
        bad["no value"] += empty - bad.total()
    if bad_quality is not None:
        flagged = bad_quality & ~np.isnan(values)
        values, bad["bad quality"] = np.where(flagged, np.nan, values), int(flagged.sum())
    if (marked := over_range(values, sheet, notes)) is not None:
        values, bad["over range"] = np.where(marked, np.nan, values), int(marked.sum())
    return values, +bad


def _names(sources: list[Source], sheet: Sheet, notes: Notes) -> list[tuple[str, str]]:
    """Split the units off the headings, as far as that leaves the names distinct."""
    exact = sheet.exact_names or sheet.is_run
    split = [(s.heading, "") if exact else split_unit(s.heading) for s in sources]
    stems, headings = Counter(name for name, _ in split), Counter(s.heading for s in sources)
    result = []
    for source, (name, unit) in zip(sources, split, strict=True):
        if not source.heading:
            name = str(source.number)
        elif headings[source.heading] > 1:
            name = f"{name}#{source.number}"
            notes.warn(f"several columns are named {source.heading!r}; each has its number added")
        elif stems[name] > 1:
            name = source.heading
        result.append((name, source.column.unit or unit))
    return result
