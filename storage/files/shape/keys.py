"""The columns that tell a table's series apart.

Two series in one signal give a wrong model with no sign of it, while a series that is split in two
shows in its names. So in a long table a column of text is a key unless it is seen to be none.
"""

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bumptest_common.arrays import Array
from storage.files import limits
from storage.files.cells.words import fold, vocabulary, words_of
from storage.files.shape.quality import Mask
from storage.files.shape.spacing import spacing_of
from storage.files.sheet import Column

Codes = NDArray[np.intp]
UNIT_HEADINGS = vocabulary("unit units uom engunits eu einheit unit_of_measurement")
_ENDING = r"_?(?:name|id|index|path|no|nr|number)?"
_TAG = re.compile(
    r"_?(?:tag|var|variable|(?:data)?point|signal|item|channel|sensor|metric|parameter|field|series"
    rf"|pen|node|entity|attribute|topic){_ENDING}|name|path|тег|位号|etiket|messstelle"
)
_SOURCE = re.compile(
    r"_?(?:device|host|machine|asset|equipment|instrument|station|site|location|logger|meter|tank"
    rf"|reactor|room|measurement|element|probe|slave|gerät|anlage){_ENDING}"
)
_MOST_NUMBERED = 64
_SAMPLE = 5000
_IDENTIFIERS = vocabulary("id addr address node table device slave")
_COUNTERS = vocabulary("idx index no nr channel ch")
_ATTRIBUTES = vocabulary(
    "status state mode action alarm alarms flag flags marker substituted annotated annotation "
    "annotations comment comments note notes remark remarks message event user operator "
    "shift batch lot recipe product grade order step zustand kommentar bemerkung charge schicht"
)


@dataclass(eq=False)
class Key:
    column: Column
    codes: Codes
    labels: list[str]


def names_tag(column: Column) -> bool:
    return _TAG.fullmatch(fold(column.heading)) is not None


def _names_source(column: Column) -> bool:
    return _SOURCE.fullmatch(fold(column.heading)) is not None


def describes(column: Column) -> bool:
    """Whether the heading names a state or a remark, which one series may have many of."""
    return not _ATTRIBUTES.isdisjoint(words_of(column.heading))


def identifies(column: Column, long: bool) -> bool:
    """Whether a column holds whole numbers that identify something, and measure nothing."""
    endings = _IDENTIFIERS | _COUNTERS if long else _IDENTIFIERS
    # CH1 holds a channel's readings.
    named = not endings.isdisjoint(words_of(column.heading)[-1:]) and column.heading[-1].isalpha()
    if names_tag(column) or _names_source(column):
        named |= long or re.search("(?:id|index|no|nr|number)$", fold(column.heading)) is not None
    return named and _is_whole(column)


def _is_whole(column: Column) -> bool:
    values = column.values
    return values is not None and not any(np.any(np.floor(v) < v) for v in (values[:99], values))


def key_of(column: Column) -> Key:
    """Number a column's distinct cells."""
    if not len(column.cells) and column.values is not None:
        numbers, codes = np.unique(column.values, return_inverse=True)
        return Key(column, codes, ["" if n != n else f"{n:.17g}" for n in numbers.tolist()])
    cells, index = column.texts(), dict[str, int]()
    number = {c: index.setdefault(_label(c, column), len(index)) for c in dict.fromkeys(cells)}
    return Key(column, np.fromiter(map(number.get, cells), np.intp, len(cells)), list(index))


def _label(cell: str, column: Column) -> str:
    label = unicodedata.normalize("NFC", " ".join(cell.split()))
    return label if column.values is None else label.removesuffix(".0")


def split(groups: Codes, key: Key) -> Codes:
    """Number the groups that a further key leaves, as they appear."""
    joined = groups * len(key.labels) + key.codes
    _, firsts, of_row = np.unique(joined, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[of_row]


def find_keys(
    candidates: list[Column], given: list[Column], times: Array, long: bool, coarse: bool
) -> list[Key]:
    """Return the keys, each of which splits some series of those before it.

    `times` is NaN in rows that hold no value. `long` says that the table is known to have a row
    for each tag and time, and `coarse` that its stamps may repeat within one series.
    """
    keys, groups = [key_of(column) for column in given], np.zeros(len(times), np.intp)
    for stated in keys:
        groups = split(groups, stated)
    ordered = sorted(
        (column for column in candidates if column not in given),
        key=lambda c: (c.values is not None, not names_tag(c), not _names_source(c)),
    )
    likely = [column for column in ordered if column.values is None or identifies(column, long)]
    waiting = [key for key in map(key_of, likely) if _is_varied(key, long)]
    # One key can bring another's evidence to light, so those that fail are tried again.
    while key := next((k for k in waiting if _tells_apart(k, groups, times, long, given)), None):
        keys.append(key)
        waiting.remove(key)
        groups = split(groups, key)
        limits.check_shape(0, int(groups.max()) + 1)
    others = [column for column in ordered if column not in likely]
    # Where no time repeats or goes back, series can only take turns, and the first rows show that.
    top = slice(_SAMPLE if not keys and _runs_one_way(times) else None)
    some = [replace(c, values=c.values[top], cells=()) for c in others if c.values is not None]
    for column, part in zip(others, some, strict=True):
        if _may_count_series(column) and _numbers_series(
            key_of(part), groups[top], times[top], some, long, coarse
        ):
            keys.append(key_of(column))
            groups = split(groups, keys[-1])
    return keys


def _may_count_series(column: Column) -> bool:
    values = column.values
    few = values is not None and len(np.unique(values[:2000])) <= _MOST_NUMBERED
    return few and _is_whole(column)


def _numbers_series(
    key: Key, groups: Codes, times: Array, others: list[Column], long: bool, coarse: bool
) -> bool:
    """Whether whole numbers under an unknown heading are a key. An input has few levels too."""
    rows = np.flatnonzero(~np.isnan(times))
    if "" in key.labels or not 1 < len(key.labels) <= min(_MOST_NUMBERED, len(rows) / 5):
        return False
    finer = groups * len(key.labels) + key.codes
    order = rows[np.lexsort((times[rows], groups[rows]))]
    same_group = np.diff(groups[order]) == 0
    if np.mean(turns := same_group & (np.diff(finer[order]) != 0)) < 0.02:
        return False
    series = np.unique(finer[order], return_inverse=True)[1]
    if not coarse and _share_times(series, times[order], same_group, turns):
        return _repeats(series, times[order]) <= 0.02 * _repeats(groups[rows], times[rows])
    if not _take_turns(series, times[order], same_group, turns, not long or turns.mean() < 0.3):
        return False
    # A counter that goes round takes turns too, but the values do not jump with it.
    apart = order[np.argsort(series, kind="stable")]
    jumps = (
        [np.nansum(np.abs(np.diff(column.values[sequence]))) for sequence in (apart, order)]
        for column in others
        if column.values is not None and column is not key.column
    )
    # Nor does a counter leave a pause after each round, as a scan of many devices does.
    pace, step = (np.median(np.abs(np.diff(times[sequence]))) for sequence in (apart, order))
    few = len(key.labels) <= 8 or pace > 1.5 * len(key.labels) * step
    return long or (few and any(separate < 0.5 * merged for separate, merged in jumps))


def _is_varied(key: Key, long: bool) -> bool:
    """A column with a new text in most rows is a remark or a row's own number."""
    count = len(key.labels) - (not long and "" in key.labels)
    return count > 1 and (count <= len(key.codes) / 2 or (long and names_tag(key.column)))


def _runs_one_way(times: Array) -> bool:
    steps = np.diff(times)
    return bool(np.all(steps > 0) or np.all(steps < 0))


def _repeats(groups: Codes, times: Array) -> int:
    if _runs_one_way(times):
        return 0
    order = np.lexsort((times, groups))
    return int(np.count_nonzero((np.diff(groups[order]) == 0) & (np.diff(times[order]) == 0)))


def _tells_apart(key: Key, groups: Codes, times: Array, long: bool, given: list[Column]) -> bool:
    column, heading = key.column, fold(key.column.heading)
    rows, unit = np.flatnonzero(~np.isnan(times)), long and heading in UNIT_HEADINGS
    if "" in key.labels and (unit or not long):
        rows = rows[key.codes[rows] != key.labels.index("")]
    finer = groups * len(key.labels) + key.codes
    order = rows[np.lexsort((times[rows], groups[rows]))]
    same_group = np.diff(groups[order]) == 0
    turns = same_group & (np.diff(finer[order]) != 0)
    if not turns.any():
        return False
    # Without a column of values, a name may be a recipe's, and a sensor's number a reading.
    vague = heading in ("name", "path", "item", "point") and not long
    if not given and (unit or ((names_tag(column) or _names_source(column)) and not vague)):
        return True
    series, when = np.unique(finer[order], return_inverse=True)[1], times[order]
    described = describes(column)
    # A state that changes within coarse stamps shares them too, but does not set them apart.
    if _share_times(series, when, same_group, turns) and not (described and _repeats(series, when)):
        return True
    groups_seen = 1 + np.count_nonzero(~same_group)
    # Remarks under an unknown heading leave only single rows apart.
    if long and not described and not given and column.values is None:
        return bool(np.count_nonzero(np.bincount(series) >= 3) > groups_seen)
    if turns.sum() < 2 * (series.max() + 1 - groups_seen) + 2:
        return False  # Each label has its own stretch of time, as a batch has.
    # In the file each label's rows stand together, and the time starts again.
    stacked = np.count_nonzero(np.diff(finer[rows])) < turns.sum() / 2
    stacked &= turns.sum() > 0.2 * np.bincount(series).min()
    paced = described or column.values is not None
    if stacked or _take_turns(series, when, same_group, turns, paced):
        return True
    # Where rows are lost, series still never have two neighbouring places, as a state often has.
    steps = np.diff(when)
    close = same_group & (steps <= 1.25 * np.quantile(steps[same_group], 0.1))
    chance = close.sum() * np.sum((np.bincount(series) / len(series)) ** 2) * groups_seen
    return bool(not paced and chance >= 10 and np.count_nonzero(close & ~turns) < 0.1 * chance)


def _share_times(series: Codes, when: Array, same_group: Mask, turns: Mask) -> bool:
    """Whether most rows of some series have the time of another series' row."""
    slot = np.r_[0, np.cumsum(~same_group | (np.diff(when) != 0))]
    mixed = np.zeros(slot[-1] + 1, dtype=bool)
    mixed[slot[1:][turns & (np.diff(slot) == 0)]] = True
    shared, rows = np.bincount(series, mixed[slot]), np.bincount(series)
    return bool(np.any((shared >= 3) & (shared >= 0.7 * rows)))


def _take_turns(series: Codes, when: Array, same_group: Mask, turns: Mask, paced: bool) -> bool:
    """Whether each series keeps its own pace through the rows of the others.

    The rows of one signal in another state take the place of its own, and leave it a gap. Unless
    they must be `paced`, series on irregular times need only take turns often.
    """
    order, steady = np.argsort(series, kind="stable"), []
    for rows in np.split(order, np.flatnonzero(np.diff(series[order])) + 1)[: limits.MAX_COLUMNS]:
        steps, crossed = np.diff(when[rows]), np.diff(rows) > 1
        if crossed.sum() >= 3:
            usual = np.median(steps)
            steady.append(np.mean(np.abs(steps[crossed] - usual) <= 0.3 * usual) >= 0.7)
    if len(steady) > 1 and all(steady):
        return True
    # Signals that are logged on change have no pace.
    merged = spacing_of(np.cumsum(np.r_[0, np.diff(when)[same_group]]))
    return not paced and merged is not None and not merged.regular and turns.mean() > 0.15
