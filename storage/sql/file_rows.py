"""A data file as the samples of a run, and back again with nothing resampled or dropped.

Signals that share their times share rows. Each further time axis, as in a historian's export
with times of its own for each tag, takes the next stretch of rows. Columns of words are stored
at the rows where one of them changes.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.messages import read_with_parts, with_parts
from bumptest_common.schema import Document
from bumptest_common.structs import Parts, Struct
from storage.files import DataFile, ReadOptions, limits
from storage.files.datafile import naming
from storage.files.shape import signal as read
from storage.files.shape.word_columns import numbered
from storage.files.sheet import Notes, Sheet
from storage.sql.rows import SampleBlock, Signal

# A transaction this short lets a live run's commits in between.
_VALUES_PER_BLOCK = 100_000


class StoredColumn(Struct):
    number: int
    aliases: tuple[str, ...]
    rows: tuple[int, int]


class StoredSignal(StoredColumn):
    bad: dict[str, int]


class StoredWords(StoredColumn):
    name: str
    example: str


class StoredFile(Struct):
    """All that `rebuild_file` needs beside the rows."""

    start: str | None
    start_s: float | None = None
    """The time of its earliest row. Releases up to 0.2 did not keep it."""
    dt_s: float | None
    timed: bool
    segmented: bool
    options: Document
    warnings: list[str]
    warnings_parts: list[Parts] = []
    signals: list[StoredSignal]
    words: list[StoredWords] = []


class FileRows:
    """What to store of `file`."""

    def __init__(self, file: DataFile) -> None:
        contents, notes = file.contents, file.notes
        self._contents = contents
        self._axes: list[Array] = []
        with naming(file.name):
            self._axis_of = [self._place(signal) for signal in contents.signals]
            self._earliest_s = float(min(axis.min(initial=np.inf) for axis in self._axes))
            self._axis_of_words = [self._place(words) for words in contents.words]
            self._starts = np.cumsum([0, *map(len, self._axes)]).tolist()
            self.count: int = self._starts[-1]
            limits.check_shape(self.count, len(contents.signals))
        self.signals = [Signal(signal.name, "column", signal.unit) for signal in contents.signals]
        stored = StoredFile(
            start=contents.start.isoformat() if contents.start else None,
            start_s=self._earliest_s,
            dt_s=contents.dt_s,
            timed=contents.signals[0].times_s is not None,
            segmented=contents.segments is not None,
            options={"dt": notes.options.dt, "max_gap": notes.options.max_gap},
            signals=[
                StoredSignal.of(signal, rows=self._starts[axis : axis + 2])
                for signal, axis in zip(contents.signals, self._axis_of, strict=True)
            ],
            words=[
                StoredWords.of(
                    words, example=words.labels[0][:30], rows=self._starts[axis : axis + 2]
                )
                for words, axis in zip(contents.words, self._axis_of_words, strict=True)
            ],
            **with_parts("warnings", notes.warnings),
        )
        self.details = with_parts("warnings", file.warnings) | {"file": stored.to_dict()}

    def _place(self, signal: read.Signal) -> int:
        times = signal.times_or_every(self._contents.dt_s)
        for number, axis in enumerate(self._axes):
            if axis is times or np.array_equal(axis, times):
                return number
        self._axes.append(times)
        return len(self._axes) - 1

    def blocks(self) -> Iterator[SampleBlock]:
        signals, segments = self._contents.signals, self._contents.segments
        size = _VALUES_PER_BLOCK // len(signals) + 1
        for number, axis in enumerate(self._axes):
            for first in range(0, len(axis), size):
                rows = slice(first, first + size)
                times = axis[rows]
                measured = np.full((len(times), len(signals)), np.nan)
                for position, signal in enumerate(signals):
                    if self._axis_of[position] == number:
                        measured[:, position] = signal.values[rows]
                zeros = np.zeros(len(times), np.int64)
                yield SampleBlock(
                    tick=self._starts[number] + first + np.arange(len(times)),
                    scheduled_s=times,
                    actual_s=times - self._earliest_s,
                    segment=zeros if segments is None else segments[rows],
                    quality=zeros,
                    measured=measured,
                    commanded=np.empty((len(times), 0)),
                    words=self._changes(number, rows),
                )

    def _changes(self, axis: int, rows: slice) -> dict[int, list[str]]:
        """The words at the first of `rows`, and wherever one changes. Other axes' are empty."""
        if axis not in self._axis_of_words:
            return {}
        columns = self._contents.words
        codes = np.full((len(self._axes[axis][rows]), len(columns)), -1)
        for position, words in enumerate(columns):
            if self._axis_of_words[position] == axis:
                codes[:, position] = np.nan_to_num(words.values[rows], nan=-1)
        changed = np.flatnonzero(np.diff(codes, axis=0, prepend=-2).any(axis=1))
        return {
            self._starts[axis] + rows.start + row: [
                words.labels[code] if code >= 0 else ""
                for words, code in zip(columns, codes[row].tolist(), strict=True)
            ]
            for row in changed.tolist()
        }


def stored_words(stored: StoredFile, block: SampleBlock) -> list[read.Signal]:
    """Return an import's columns of words, each with a value for every one of its own rows."""
    columns = []
    for position, column in enumerate(stored.words):
        first, end = column.rows
        ticks = [tick for tick in block.words if first <= tick < end]
        codes, labels = numbered([block.words[tick][position] for tick in ticks])
        columns.append(
            read.Signal(
                name=column.name,
                unit="",
                number=column.number,
                values=np.repeat(codes, np.diff([*ticks, end])),
                times_s=block.scheduled_s[first:end] if stored.timed else None,
                aliases=column.aliases,
                labels=labels or (column.example,),  # Names are checked without the rows.
            )
        )
    return columns


def rebuild_file(
    name: str, stored: StoredFile, signals: Sequence[Signal], block: SampleBlock
) -> DataFile:
    """Return the file as it was read, so that a run and its file go through the same code."""
    axes: dict[int, Array] = {}
    rebuilt = []
    for position, (signal, more) in enumerate(zip(signals, stored.signals, strict=True)):
        rows = slice(*more.rows)
        times = axes.setdefault(rows.start, block.scheduled_s[rows])
        rebuilt.append(
            read.Signal(
                name=signal.name,
                unit=signal.unit,
                number=more.number,
                values=block.measured[rows, position],
                times_s=times if stored.timed else None,
                aliases=more.aliases,
                bad=Counter(more.bad),
            )
        )
    contents = read.Signals(
        rebuilt,
        start=datetime.fromisoformat(stored.start) if stored.start else None,
        dt_s=stored.dt_s,
        segments=block.segment if stored.segmented else None,
        words=stored_words(stored, block),
    )
    warnings = list(read_with_parts(stored.to_dict(), "warnings"))
    notes = Notes(ReadOptions(**stored.options), {"layout": "wide"}, warnings)
    return DataFile(name, "run", Sheet([], len(block)), contents, notes)
