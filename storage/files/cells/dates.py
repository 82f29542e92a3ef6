"""Which part of a date is its day, its month and its year."""

from collections.abc import Sequence
from itertools import permutations, product

import numpy as np
from numpy.typing import NDArray

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from storage.files.sheet import Notes

DAY_S = 86400.0
YEAR_FIRST, NAMED, OPEN = 1, 2, 3
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
Ints = NDArray[np.int32]


def _dates_s(parts: Ints, forms: NDArray[np.int8], order: str) -> Array:
    """Midnight of each date when read in `order`; NaN where there is no such day."""
    a, b, c = parts
    year_first = (forms == YEAR_FIRST) | (order == "ymd")
    month_first = (forms == OPEN) & (order == "mdy")
    year = np.where(year_first, a, c)
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    month = np.where(month_first, a, b)
    day = np.where(year_first, c, np.where(month_first, b, a))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
    valid = (forms > 0) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(valid & (year > 1800) & (year < 2300), (first + day - 1) * DAY_S, np.nan)


def midnights_s(
    parts: Ints,
    forms: NDArray[np.int8],
    clock: Array,
    cells: Sequence[str],
    twelve_hour: bool,
    notes: Notes,
) -> Array:
    heads = np.flatnonzero(np.r_[True, (parts[:, 1:] != parts[:, :-1]).any(axis=0)])
    lengths = np.diff(heads, append=len(forms))

    def read(order: str) -> Array:
        return np.repeat(_dates_s(parts[:, heads], forms[heads], order), lengths)

    if forms.max() == YEAR_FIRST:
        return read("ymd")
    example = str(cells[int(forms.argmax())]).strip()
    if order := notes.options.date_order:
        notes.guess("date_order", order)
        return read(order)
    usual = ["mdy", "dmy"] if twelve_hour else ["dmy", "mdy"]
    readings = {key: read(key) for key in [*(usual if forms.max() == OPEN else ["dmy"]), "ymd"]}
    by_custom = forms.max() == NAMED or example.split()[0].count(".") >= 2
    chosen = _settle_order(readings, clock, example, by_custom, notes)
    notes.guess("date_order", chosen)
    return readings[chosen]


def _settle_order(
    readings: dict[str, Array], clock: Array, example: str, by_custom: bool, notes: Notes
) -> str:
    """Choose the reading in which the most dates exist and midnight passes without a jump."""
    readable = {order: np.count_nonzero(~np.isnan(days)) for order, days in readings.items()}
    orders = [order for order in readings if readable[order] == max(readable.values())]
    if len(orders) == 1 or readable[orders[0]] < 1:
        return orders[0]
    paths, joined = {}, dict.fromkeys(orders, 0)
    for order in orders:
        times = readings[order] + np.nan_to_num(clock)
        known = ~np.isnan(times)
        steps, new_day = np.abs(np.diff(times[known])), np.diff(readings[order][known]) != 0
        paths[order] = steps.sum()
        if (within_day := steps[~new_day & (steps > 0)]).size:
            joined[order] = int(np.sum(steps[new_day] <= 10 * np.median(within_day)))
    best = max(orders, key=lambda order: joined[order])
    rivals = [order for order in orders if order != best and joined[order] == joined[best]]
    rivals = [
        order
        for order in rivals
        if not np.array_equal(readings[order], readings[best], equal_nan=True)
        and (order != "ymd" or paths[order] < paths[best])
    ]
    if not rivals or (by_custom and best == "dmy") or (by_custom and "dmy" in rivals):
        return "dmy" if rivals else best
    remedy = Message("say which with {date_order} {} or {date_order} {}", best, rivals[0])
    ambiguity = (
        f"dates such as {example!r} could be {_ORDER_NAMES[best]} or {_ORDER_NAMES[rivals[0]]}"
    )
    if not within_day.size and any(paths[order] != paths[best] for order in rivals):
        raise InputError(Message("{}; {}", ambiguity, remedy))
    notes.warn(Message("{}, and were read {}; {}", ambiguity, _ORDER_NAMES[best], remedy))
    return best


def mixed_midnights_s(
    parts: Ints,
    writings: NDArray[np.int8],
    days: Array,
    clock: Array,
    cells: Sequence[str],
    notes: Notes,
    plain: bool,
) -> Array:
    """Name a mixture of date forms, and mend it if there is a way in which the rows run on.

    A spreadsheet takes the dates that fit its own order for dates, with their parts swapped, and
    leaves the others as text. `writings` numbers each row's form, and `days` is as written.
    Forms that differ only by their seconds are no `plain` mixture, and named only if mended.
    """
    rows = np.flatnonzero(writings)
    forms, steps = writings[rows], np.abs(np.diff((days + clock)[rows]))
    kinds, firsts = np.unique(forms, return_index=True)
    seams = forms[1:] != forms[:-1]
    usual = float(np.median(within)) if (within := steps[~seams & (steps > 0)]).size else DAY_S
    one, other = (repr(str(cells[row]).strip()) for row in rows[np.sort(firsts)[:2]].tolist())
    said = f"the time column mixes date forms, such as {one} and {other}"
    near = 10 * usual if usual < DAY_S else 1.5 * usual
    if np.all(steps[seams] <= near):
        if plain:
            notes.warn(f"{said}; the rows run on from one to the other")
        return days
    remedy = Message(
        "export it again without saving it from a spreadsheet, or, if no row is missing, give "
        "{time} none {dt} {:.7g}s",
        usual,
    )
    heads = np.flatnonzero(np.r_[True, (np.diff(parts[:, rows]) != 0).any(axis=0) | seams])
    at, short = rows[heads], parts[:, rows[heads]] % 100
    year_first = np.full(len(at), YEAR_FIRST, np.int8)
    readings = [
        days[at],
        *(_dates_s(short[list(o)], year_first, "ymd") for o in permutations(range(3))),
    ]
    across = (clock[at[1:]] - clock[rows[heads[1:] - 1]], seams[heads[1:] - 1])
    best, least = None, (np.inf, 0)
    for choice in product(range(len(readings)), repeat=len(kinds)) if len(kinds) <= 3 else ():
        tried = np.choose(np.array(choice)[np.searchsorted(kinds, forms[heads])], readings)
        jumps = np.abs(np.diff(tried) + across[0])
        cost = (float(np.abs(np.diff(tried)).sum()), sum(map(bool, choice)))
        if np.mean(jumps[across[1]] <= near) >= 0.5 and 0 in choice and cost < least:
            best, least = tried, cost
    if best is None or not least[1]:
        if plain:
            notes.warn(
                Message("{}, and the time jumps between them; if it should not, {}", said, remedy)
            )
        return days
    first = int(np.argmax(best != days[at]))
    notes.warn(
        Message(
            "{}. A spreadsheet seems to have swapped the parts of some, so {!r} was read as {}, "
            "where the rows run on. To be sure, {}",
            said,
            str(cells[int(at[first])]).strip(),
            np.datetime64(int(best[first] / DAY_S), "D"),
            remedy,
        )
    )
    mended = days.copy()
    mended[rows] = np.repeat(best, np.diff(heads, append=len(rows)))
    return mended
