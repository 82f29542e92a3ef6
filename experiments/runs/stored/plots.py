"""A run's samples thinned for a plot, with every peak and gap kept.

Reading a million rows takes seconds. But samples never change, so each full page of them is
outlined once, into a file. The files are only a cache, and may be deleted at any time.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import Field

from bumptest_common.arrays import Array, telling_rows
from bumptest_common.errors import InputError
from bumptest_common.schema import Document
from bumptest_common.structs import Struct, iso
from experiments.runs.stored import tables
from experiments.runs.stored.cache import RunCache
from experiments.runs.stored.run import DateJump, details_of
from storage.sql import Database, SampleBlock
from storage.sql.schema import RunRow

PAGE_ROWS = 16_384
_STRETCH_ROWS = 32
# A view of more pages than this has over a stretch of rows to each pixel.
_MOST_READ_PAGES = 3


class Series(Struct):
    name: str
    role: str
    unit: str
    time_s: list[float]
    values: list[float | None]


class Plot(Struct):
    run: int
    total: int
    span_s: tuple[float, float] | None = Field(description="The run's first and last time.")
    time_zero: str | None
    date_jumps: list[DateJump]
    thinned: bool
    signals: list[Series]


class _Page(NamedTuple):
    """`times` and `values` have a row for each signal. `span` is the first and last time."""

    times: Array
    values: Array
    span: Array


def _whole(times: Array, measured: Array) -> _Page:
    span = np.array([times.min(), times.max()])
    return _Page(np.broadcast_to(times, measured.T.shape), measured.T, span)


def _outlined(page: _Page) -> _Page:
    rows = np.sort([telling_rows(values, _STRETCH_ROWS).ravel() for values in page.values])
    times, values = (np.take_along_axis(each, rows, axis=1) for each in page[:2])
    return _Page(times, values, page.span)


class Outlines:
    """The outlines of one run."""

    def __init__(self, home: Path, run_key: str) -> None:
        self._cache = RunCache(home, run_key)
        self._waiting: list[SampleBlock] = []
        self._skip = self._written = 0

    def add(self, block: SampleBlock) -> None:
        """Outline a run's samples as they are stored, in order, to spare reading them back."""
        self._waiting.append(block)
        if sum(map(len, self._waiting)) - self._skip < PAGE_ROWS:
            return
        times = np.concatenate([each.scheduled_s for each in self._waiting])[self._skip :]
        measured = np.concatenate([each.measured for each in self._waiting])[self._skip :]
        for start in range(0, len(times) - PAGE_ROWS + 1, PAGE_ROWS):
            rows = slice(start, start + PAGE_ROWS)
            self.save(self._written, _outlined(_whole(times[rows], measured[rows])))
            self._written += 1
        self._waiting, self._skip = [block], len(block) - len(times) % PAGE_ROWS

    def load(self, number: int) -> _Page | None:
        arrays = self._cache.load(str(number))
        return None if arrays is None else _Page(**arrays)

    def save(self, number: int, page: _Page) -> None:
        self._cache.save(str(number), **page._asdict())


def _read(database: Database, run: RunRow, number: int) -> _Page:
    start = number * PAGE_ROWS
    block = database.samples(run.id, start, min(PAGE_ROWS, run.samples - start))
    return _whole(block.scheduled_s, block.measured)


def full_pages(database: Database, home: Path, run: RunRow) -> Iterator[_Page]:
    """Yield the outline of each full page, and keep any that had to be made."""
    outlines = Outlines(home, run.key)
    for number in range(run.samples // PAGE_ROWS):
        if (page := outlines.load(number)) is None:
            outlines.save(number, page := _outlined(_read(database, run, number)))
        yield page


def thinned(
    database: Database,
    home: Path,
    run_id: int,
    names: Sequence[str],
    points: int,
    window_s: tuple[float, float] = (-math.inf, math.inf),
) -> Plot:
    """Give each signal in at most `points` of its own samples, with one past a window's ends."""
    if not window_s[0] < window_s[1]:
        raise InputError("from_s must be before to_s; swap them")
    run, signals = database.run(run_id), database.signals(run_id)
    tables.check_names(run_id, signals, names)
    total, read = run.samples, cache(partial(_read, database, run))
    pages = list(full_pages(database, home, run))
    if total % PAGE_ROWS:
        pages.append(_outlined(read(len(pages))))
    imported = details_of(run).file
    series, any_thinned = [], False
    for position, signal in enumerate(signals):
        if names and signal.name not in names:
            continue
        # In a file with times of its own for each tag, each has its own stretch of rows.
        first, end = imported.signals[position].rows if imported else (0, total)
        held_in = range(first // PAGE_ROWS, math.ceil(min(end, total) / PAGE_ROWS))
        seen = [
            n
            for n in held_in
            if pages[n].span[0] <= window_s[1] and pages[n].span[1] >= window_s[0]
        ]
        exact = len(seen) <= _MOST_READ_PAGES
        parts = [
            _rows_of(read(n), position, first - n * PAGE_ROWS, end - n * PAGE_ROWS)
            if exact
            else _outline_of(pages[n], position, shared=(first, end) != (0, total))
            for n in seen
        ]
        times, values = _within(np.concatenate([np.empty((2, 0)), *parts], axis=1), *window_s)
        any_thinned |= not exact or len(values) > points
        series.append(Series.of(signal, **thin(times, values, points)))
    spans = np.array([page.span for page in pages])
    return Plot(
        run=run_id,
        total=total,
        span_s=[spans.min(), spans.max()] if pages else None,
        time_zero=_time_zero(run, pages),
        date_jumps=details_of(run).date_jumps,
        thinned=any_thinned,
        signals=series,
    )


def thin(times: Array, values: Array, points: int) -> Document:
    """Give at most `points` of the samples, with a gap as null."""
    rows = np.arange(len(values))
    if len(values) > points:
        rows = np.unique(telling_rows(values, math.ceil(len(values) / (points // 3))))
    shown = [value if math.isfinite(value) else None for value in values[rows].tolist()]
    return {"time_s": times[rows].tolist(), "values": shown}


def _time_zero(run: RunRow, pages: Sequence[_Page]) -> str | None:
    """Return the date at time 0. A file's has the file's own zone, or none."""
    if (file := details_of(run).file) is None:
        return iso(run.started_at)
    if not (pages and (start := file.start)):
        return None
    with suppress(OverflowError):
        start_s = min(page.span[0] for page in pages) if file.start_s is None else file.start_s
        return (datetime.fromisoformat(start) - timedelta(seconds=float(start_s))).isoformat()
    return None


def _rows_of(page: _Page, position: int, first: int, end: int) -> Array:
    return np.array([page.times[position], page.values[position]])[:, max(first, 0) : end]


def _outline_of(page: _Page, position: int, *, shared: bool) -> Array:
    """On a `shared` page, other tags' rows come before or after this one's, and are not gaps."""
    good = np.flatnonzero(np.isfinite(page.values[position]))
    if shared and len(good):
        return _rows_of(page, position, good[0], good[-1] + 1)
    return _rows_of(page, position, 0, PAGE_ROWS)


def _within(samples: Array, from_s: float, to_s: float) -> Array:
    samples = samples[:, np.argsort(samples[0], kind="stable")]
    first, end = np.searchsorted(samples[0], from_s), np.searchsorted(samples[0], to_s, "right")
    return samples[:, max(first - 1, 0) : end + 1]
