"""A data file that has been read."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bumptest_common.arrays import Array
from bumptest_common.dates import Range
from bumptest_common.durations import format_duration
from bumptest_common.errors import InputError
from bumptest_common.messages import Message, with_parts
from bumptest_common.words import counted, listed
from storage.files import limits
from storage.files.cells.words import fold, unguard_formula
from storage.files.options import ReadOptions
from storage.files.shape.period import within
from storage.files.shape.refusals import refusals
from storage.files.shape.regrid import regrid
from storage.files.shape.signal import Signal, Signals
from storage.files.shape.spacing import Spacing, spacing_of
from storage.files.sheet import Notes, Sheet, match_name
from storage.table import Table, lacking_among


@contextmanager
def naming(filename: str) -> Iterator[None]:
    """Start the message of any InputError with the file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(Message("{}: {}", filename, error)) from None


class DataFile:
    """The signals in a file, and how the reader arrived at them."""

    def __init__(self, name: str, kind: str, sheet: Sheet, contents: Signals, notes: Notes) -> None:
        self.name = name
        self._kind, self._sheet = kind, sheet
        self.contents, self.notes = contents, notes
        """What the database keeps of a file, and rebuilds it from."""

    @property
    def names(self) -> list[str]:
        """The numeric signals, without time and quality columns."""
        return [signal.name for signal in self.contents.signals]

    @property
    def units(self) -> dict[str, str]:
        """Each signal's unit, empty where the file gives none."""
        return {signal.name: signal.unit for signal in self.contents.signals}

    @property
    def start(self) -> datetime | None:
        """The date of the earliest row. It has a zone only if the file or the options give one."""
        return self.contents.start

    @property
    def dt_s(self) -> float | None:
        """The interval between rows, if it is known and regular."""
        spacing = self._spacing
        return spacing.usual_s if spacing and spacing.regular else self.contents.dt_s

    @property
    def segments(self) -> NDArray[np.int64] | None:
        """The segment of each row, if the file is an exported run."""
        return self.contents.segments

    @property
    def warnings(self) -> list[str]:
        warnings = [*self.notes.warnings, *_gap_warnings(self.contents.signals)]
        if (spacing := self._spacing) and not spacing.regular:
            warnings.append(
                f"the rows are irregular, mostly {format_duration(spacing.low_s)} to "
                f"{format_duration(spacing.high_s)} apart"
            )
        elif self.dt_s is None and not self.contents.time_labels:
            warnings.append(Message("there is no time column; give the sample time with {dt}"))
        return warnings

    @cached_property
    def _spacing(self) -> Spacing | None:
        """Of the signal with the most samples."""
        times = max(self.contents.signals, key=lambda signal: len(signal.values)).times_s
        return None if times is None else spacing_of(times)

    def summary(self) -> dict[str, Any]:
        """The document that ``bumptest inspect --json`` prints."""
        options, guesses = self.notes.options, dict(self.notes.guesses)
        if dt_s := options.dt or self.dt_s:
            guesses["dt"] = f"{dt_s:.7g}s"
        if options.max_gap:
            guesses["max_gap"] = f"{options.max_gap:g}s"
        texts = [c for c in self._sheet.columns if c.values is None and c.heading and not c.times]
        timed = "+".join(self.contents.time_labels).split("+")
        return {
            "file": self.name,
            "format": self._kind,
            "rows": self._sheet.rows,
            "dt": self.dt_s,
            "start": self.start.isoformat() if self.start else None,
            **with_parts("warnings", [*self.warnings, *refusals(self.contents, options)]),
            "signals": [_describe(signal) for signal in self.contents.signals],
            "text_columns": [column.heading for column in texts if column.heading not in timed],
            "guesses": [
                {
                    "what": option.replace("_", " "),
                    "value": guesses[option],
                    "flag": "--" + option.replace("_", "-"),
                    "given": getattr(options, option) is not None,
                }
                for option in ReadOptions.model_fields
                if option in guesses
            ],
        }

    def within(self, period: Range | None) -> "DataFile":
        """The signals in a time range from `bumptest_common.dates.parse_range`."""
        if period is None:
            return self
        with naming(self.name):
            contents = within(self.contents, period)
        sheet = replace(self._sheet, rows=max(len(signal.values) for signal in contents.signals))
        return DataFile(self.name, self._kind, sheet, contents, self.notes)

    def resolve(self, name: str) -> str:
        """The signal that a typed name means, whatever its case and spaces, or a column number."""
        with naming(self.name):
            return self._signal(name).name

    def table(
        self,
        inputs: Sequence[str],
        outputs: Sequence[str],
        dt_s: float | None = None,
        *,
        others: Sequence[str] = (),
        optional: bool = False,
    ) -> Table:
        """The signals on a regular grid, keyed by their resolved names in the order asked.

        Inputs are held, and an output has values only at its own readings. All else is NaN.
        `dt_s`, or else the option ``dt``, is the interval to resample to, or that of rows without
        times. `others` may hold words. If outputs are `optional`, one of them is enough.
        """
        options, lacking = self.notes.options, lacking_among(outputs, self.resolve, optional)
        with naming(self.name):
            held = [self._signal(name) for name in inputs]
            read = [self._signal(name) for name in outputs if name not in lacking]
            beside = [self.words(name) or self._signal(name) for name in others]
            if not (chosen := held + read):
                raise InputError(f"choose at least one of {listed(self.names, 12)}")
            if twice := [
                s.name for signals in (chosen, beside) for s in signals if signals.count(s) > 1
            ]:
                raise InputError(f"{twice[0]!r} is chosen twice; name each signal once")
            if dt_s is not None and not 0 < dt_s < np.inf:
                raise InputError(f"the sample time must be above zero, not {dt_s}")
            table = regrid(self.contents, held, read, dt_s or options.dt, options.max_gap, beside)
        warnings = (*self.notes.warnings, *_gap_warnings(chosen), *table.warnings)
        return replace(table, warnings=warnings).with_gaps_for([*inputs, *outputs], lacking)

    def rows(self, names: Sequence[str]) -> tuple[Array | None, dict[str, Array]]:
        """The times in seconds, if known, and a value for each row in file order.

        Dated times count from `start`. Where the signals have times of their own, there is a row
        for each distinct time, in rising order, and each signal holds its latest value.
        """
        with naming(self.name):
            chosen = [self._signal(name) for name in names]
        lead = (chosen or self.contents.signals)[0]
        if lead.times_s is None:
            dt_s = self.contents.dt_s
            times = np.arange(len(lead.values), dtype=np.float64) * dt_s if dt_s else None
            return times, {signal.name: signal.values.copy() for signal in chosen}
        axes = [signal.times_s for signal in chosen if signal.times_s is not None]
        if all(np.array_equal(times, lead.times_s) for times in axes):
            return lead.times_s.copy(), {signal.name: signal.values.copy() for signal in chosen}
        every, columns = np.unique(np.concatenate(axes)), {}
        with naming(self.name):
            limits.check_shape(len(every), len(chosen))
        for signal, times in zip(chosen, axes, strict=True):
            order = np.argsort(times, kind="stable")
            latest = np.searchsorted(times[order], every, side="right")
            columns[signal.name] = np.r_[np.nan, signal.values[order]][latest]
        return every, columns

    def words(self, name: str) -> Signal | None:
        """The column of words that a name means, if any, with its `labels` and its own times."""
        words = self.contents.words
        known = [(signal.name, *signal.aliases) for signal in words]
        with suppress(InputError):
            return words[match_name(name, known, [signal.number for signal in words])]
        return None

    def text(self, name: str) -> list[str]:
        """The cells of a text column, in file order."""
        if words := self.words(name):
            return words.cells()
        with naming(self.name):
            column = self._sheet.find(name)
            if column.values is not None and not len(column.cells):
                raise InputError(f"{column.label!r} holds numbers, not text")
        cells = [cell.strip() for cell in column.cells]
        return list(map(unguard_formula, cells)) if self._kind == "text" else cells

    def _signal(self, name: str) -> Signal:
        signals = self.contents.signals
        known = [(signal.name, *signal.aliases) for signal in signals]
        try:
            return signals[match_name(name, known, [signal.number for signal in signals])]
        except InputError:
            self._explain_other_column(name)
            raise

    def _explain_other_column(self, name: str) -> None:
        """Say why a column that the file does have is not a signal."""
        if words := self.words(name):
            raise InputError(
                f"column {words.name!r} holds text such as {words.labels[0][:30]!r}, not numbers "
                f"in one unit; choose from {listed(self.names, 8)}"
            )
        guesses = self.notes.guesses
        columns = [c for c in self._sheet.columns if fold(name) in (fold(c.label), str(c.number))]
        if len(columns) != 1 or guesses["layout"] == "long":
            return
        label = columns[0].label
        if label in "+".join(self.contents.time_labels).split("+"):
            raise InputError(
                Message("column {!r} is the time; to use it as a signal, add {time} none", label)
            )
        if label in guesses.get("quality_column", ""):
            raise InputError(
                Message(
                    "column {!r} holds quality codes; to use it, add {quality_column} none", label
                )
            )


def _describe(signal: Signal) -> dict[str, Any]:
    good = signal.values[~np.isnan(signal.values)] if signal.bad else signal.values
    return {
        "name": signal.name,
        "unit": signal.unit,
        "column": signal.number,
        "count": len(good),
        "mean": float(np.sum(good / len(good))) if len(good) else None,
        "min": float(good.min()) if len(good) else None,
        "max": float(good.max()) if len(good) else None,
        "rows": len(signal.values),
        "bad": dict(signal.bad),
    }


def _gap_warnings(signals: Sequence[Signal]) -> list[str]:
    """One line for each cause of bad values."""
    names: dict[str, list[str]] = {}
    counts: Counter[str] = Counter()
    for signal in signals:
        counts.update(signal.bad)
        for cause in signal.bad:
            names.setdefault(cause, []).append(signal.name)
    return [
        f"{counted(count, 'cell')} became gaps ({cause}) in {listed(names[cause], 3)}"
        for cause, count in counts.most_common(8)
    ]
