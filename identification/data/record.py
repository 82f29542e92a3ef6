"""The one kind of data that every estimator takes."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bumptest_common.arrays import Array
from bumptest_common.dates import OPEN, Moment, Range, in_seconds, range_text
from bumptest_common.durations import format_duration, parse_duration
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import listed, unknown
from identification.data.transforms import Transform
from identification.numerics.series import Part

SAME_INTERVAL = 0.02
"""Two intervals this close count as one: a logger's clock jitters that much."""
_KINDS = "inputs", "outputs", "others"


class OutputError(InputError):
    """One output cannot be fitted. Any others still can."""

    def __init__(self, output: str, message: str) -> None:
        super().__init__(message)
        self.output = output

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return OutputError, (self.output, self.args[0])


class Slice(NamedTuple):
    """Rows that were taken out of one signal, or out of all. They count from the part's first."""

    signal: str | None
    reason: str
    by: str
    """The tag that decided it, for the reason ``where``."""
    part: Part
    start: int
    stop: int


class Censored(NamedTuple):
    """Readings of an output at its sensor's limit, beyond which the true values lie."""

    output: str
    rows: np.ndarray
    limit: float
    side: int
    """1 for the upper limit, and −1 for the lower."""


class Record:
    """Named signals, `dt` seconds apart. Row k holds y(k) from before u(k) acts.

    Parameters
    ----------
    dt
        The interval, in seconds, as a timedelta or as text such as ``"96s"``.
    inputs, outputs
        One sequence for each name, all of one length. NaN marks a gap.
    units
        The unit of any signal, by name.
    before
        The values that inputs had before the first row. It states that the plant was at rest
        there, and lets a step that was made as the log began be identified.
    first_time_s
        The time of the first row, from which excluded ranges count.
    name
        What warnings call this test, where several are fitted together.
    relaxed
        The record ends with the plant returning freely to rest. The method ``zeros`` takes the
        poles from such records.
    others
        Signals that are not fitted, for the setting ``where``.

    Examples
    --------
    >>> len(Record(dt=96, inputs={"u": [0, 1, 1]}, outputs={"y": [0.0, 0.0, 0.4]}))
    3
    """

    def __init__(
        self,
        dt: float | str | timedelta,
        inputs: Mapping[str, ArrayLike],
        outputs: Mapping[str, ArrayLike],
        units: Mapping[str, str] | None = None,
        before: Mapping[str, float] | None = None,
        first_time_s: float = 0.0,
        *,
        name: str = "",
        relaxed: bool = False,
        others: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        dt = in_seconds(dt)
        self.dt = parse_duration(dt.item() if isinstance(dt, np.generic) else dt)
        if self.dt == 0:
            raise InputError("the sample time dt must be above zero")
        self.inputs, self.outputs = _signals(inputs, "inputs"), _signals(outputs, "outputs")
        if both := [name for name in self.inputs if name in self.outputs]:
            raise InputError(f"{both[0]!r} is both an input and an output; choose one")
        self.others = _signals({} if others is None else others, "others")
        signals = self.others | self.inputs | self.outputs
        lengths = {name: len(values) for name, values in signals.items()}
        if len(set(lengths.values())) != 1:
            each = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise InputError(f"a record needs signals of one length; {each or 'it has none'}")
        _check_before(before or {}, self.inputs)
        self.units = {name: unit for name, unit in (units or {}).items() if name in lengths}
        self.warnings: tuple[str, ...] = ()
        """What the reader of a file had to say; a model repeats it."""
        self.slices: tuple[Slice, ...] = ()
        self.transforms: dict[str, Transform] = {}
        """Those that the signals have been through."""
        self.censored: tuple[Censored, ...] = ()
        self.unfitted: tuple[OutputError, ...] = ()
        """Why each output that was taken out could not be fitted."""
        length = next(iter(lengths.values()))
        whole = Part(0, length, in_seconds(first_time_s), dict(before or {}), name, relaxed)
        self.parts: tuple[Part, ...] = (whole,)

    def __len__(self) -> int:
        return self.parts[-1].stop

    def __repr__(self) -> str:
        signals = f"{', '.join(self.inputs)} -> {', '.join(self.outputs)}"
        return f"<Record {signals}: {len(self)} samples at {format_duration(self.dt)}>"

    @classmethod
    def join(cls, records: Sequence["Record"]) -> "Record":
        """Put several tests of one plant into one record. No dynamics run from one to the next.

        An output that a test lacks has a gap there.
        """
        if not records:
            raise InputError("there is no record to fit")
        first = records[0]
        if len(records) == 1:
            return first
        parts: list[Part] = []
        units: dict[str, str] = {}
        for record in records:
            if set(record.inputs) != set(first.inputs):
                raise InputError(f"the records must hold the same inputs: {first} and {record}")
            if abs(record.dt / first.dt - 1) > SAME_INTERVAL:
                raise InputError(
                    Message(
                        "the records have sample times of {:g} s and {:g} s; bring them to one "
                        "with {dt}",
                        first.dt,
                        record.dt,
                    )
                )
            for name, unit in record.units.items():
                if unit and units.setdefault(name, unit) != unit:
                    raise InputError(f"{name} is in {units[name]} in one record, {unit} in another")
            at = parts[-1].stop if parts else 0
            parts += [p._replace(start=p.start + at, stop=p.stop + at) for p in record.parts]
        joined = copy(first)
        for kind in _KINDS:
            each = [(getattr(record, kind), np.full(len(record), np.nan)) for record in records]
            names = dict.fromkeys(name for signals, _ in each for name in signals)
            columns = {
                n: np.concatenate([signals.get(n, gap) for signals, gap in each]) for n in names
            }
            setattr(joined, kind, columns)
        joined.units, joined.parts = units, tuple(parts)
        joined.warnings = tuple(text for record in records for text in record.warnings)
        return joined

    def replaced(self, **attributes: Any) -> "Record":
        """Return a shallow copy with some attributes changed. Nothing is checked."""
        record = copy(self)
        vars(record).update(attributes)
        return record

    def of_parts(self, parts: Sequence[Part]) -> "Record":
        """Return a record of the rows of these parts alone, which then follow each other."""
        rows = np.concatenate([np.arange(part.start, part.stop) for part in parts])
        stops = np.cumsum([part.stop - part.start for part in parts]).tolist()
        each = zip(parts, [0, *stops], stops, strict=False)
        return self.replaced(
            parts=tuple(part._replace(start=start, stop=stop) for part, start, stop in each),
            **{kind: {n: x[rows] for n, x in getattr(self, kind).items()} for kind in _KINDS},
        )

    def of_output(self, *names: str) -> "Record":
        """Return the record with only these outputs."""
        return self.replaced(outputs={name: self.outputs[name] for name in names})

    def times_s(self) -> Array:
        """Return each row's time within its own part."""
        return np.concatenate(
            [part.first_time_s + self.dt * np.arange(part.stop - part.start) for part in self.parts]
        )

    def starting_from(self, before: Mapping[str, float]) -> "Record":
        """Return the record with these inputs at rest at these values before each part."""
        _check_before(before, self.inputs)
        parts = tuple(part._replace(before={**part.before, **before}) for part in self.parts)
        return self.replaced(parts=parts)

    def when(self, row: int) -> str:
        """Word a row's time for a message: by its date, if the source has dates."""
        part = next(part for part in self.parts if row < part.stop)
        return part.when(row - part.start, self.dt)

    def _rows_in(self, ends: Range, what: str, parts: Sequence[Part]) -> np.ndarray:
        """Mark the rows in a range, both ends included. One of `parts` must have some."""
        within, slack = np.zeros(len(self), dtype=bool), 1e-6 * self.dt
        low, high = (
            side * OPEN if isinstance(end, str) else end
            for side, end in zip((-1, 1), ends, strict=True)
        )
        for part in parts:
            times = part.first_time_s + self.dt * np.arange(part.stop - part.start)
            inside = (times >= low - slack) & (times <= high + slack)
            if any(isinstance(end, str) for end in ends):
                if part.dates is None:
                    raise InputError(
                        f"{what} is given by dates, and {part.name or 'the record'} has none; "
                        "give durations on its time axis, such as 10min"
                    )
                (first, last), times = part.dates.between(ends), part.dates.elapsed_s
                inside &= (times >= first - max(slack, 1e-6)) & (times <= last + max(slack, 1e-6))
            within[part.start : part.stop] = inside
        if not within.any():
            spans = [f"{self.when(p.start)} to {self.when(p.stop - 1)}" for p in parts]
            raise InputError(
                f"{what} from {range_text(ends)} holds no sample; "
                f"{(len(parts) == 1 and parts[0].name) or 'the record'} runs from "
                f"{listed(list(dict.fromkeys(spans)), longest=99)}"
            )
        return within

    def within(self, period: Range) -> "Record":
        """Return each part's rows in a time range. Their times stay as they were."""
        parts = []
        for part in self.parts:
            rows = np.flatnonzero(self._rows_in(period, "the period", [part]))
            start, stop, dates = int(rows[0]), int(rows[-1]) + 1, part.dates
            kept = slice(start - part.start, stop - part.start)
            parts.append(
                part._replace(
                    start=start,
                    stop=stop,
                    first_time_s=part.first_time_s + self.dt * kept.start,
                    before={} if kept.start else part.before,
                    dates=dates and replace(dates, elapsed_s=dates.elapsed_s[kept]),
                )
            )
        return self.of_parts(parts)

    def excluding(self, slices: Iterable[Range | tuple[str, Moment, Moment]]) -> "Record":
        """Return the record with a gap in each time range, both ends included.

        A signal's name may stand before the range, and the gap is then in that one alone.
        """
        record = self
        for ends in slices:
            name = ends[0] if len(ends) == 3 else None
            rows = self._rows_in(ends[-2:], "the excluded range", self.parts)
            record = record.without(rows, "excluded", name)
        return record

    def where(self, name: str, low: float, high: float) -> "Record":
        """Return the record with a gap in all signals wherever one is not within a range."""
        values = (self.inputs | self.outputs | self.others)[name]
        within = (values >= low) & (values <= high)
        if not within.any():
            good = values[np.isfinite(values)]
            seen = f"runs from {good.min():g} to {good.max():g}" if len(good) else "has no values"
            raise InputError(f"where: {name} is never in that range; it {seen}")
        return self.without(~within, "where", None, name)

    def without(self, rows: np.ndarray, reason: str, name: str | None, by: str = "") -> "Record":
        """Return the record with a gap in one signal or in all, which is among its `slices`."""
        inputs, outputs = (
            {n: np.where(rows, np.nan, x) if name in (n, None) else x for n, x in signals.items()}
            for signals in (self.inputs, self.outputs)
        )
        slices = tuple(
            Slice(name, reason, by, part, start, stop)
            for part in self.parts
            for start, stop in stretches(rows[part.start : part.stop])
        )
        return self.replaced(inputs=inputs, outputs=outputs, slices=self.slices + slices)


def stretches(flags: np.ndarray) -> list[tuple[int, int]]:
    """Return the start and stop of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _check_before(before: Mapping[str, float], inputs: Mapping[str, Array]) -> None:
    for name, value in before.items():
        if name not in inputs:
            raise InputError(f"before: {unknown('input', name, inputs)}")
        if not np.isfinite(value):
            raise InputError(f"before: {name} must be a number, not {value}")


def _signals(given: Mapping[str, ArrayLike], kind: str) -> dict[str, Array]:
    if not hasattr(given, "items"):
        raise InputError(f'{kind} must map names to values, such as {{"flow": [1.0, 2.0]}}')
    signals = {}
    for name, values in given.items():
        try:
            if np.ma.isMaskedArray(values):
                values = np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan)
            if np.iscomplexobj(values):
                raise TypeError
            array = np.asarray(values, dtype=np.float64)
        except (TypeError, ValueError):
            raise InputError(f"{name} must hold real numbers, with NaN for a gap") from None
        if array.ndim != 1:
            raise InputError(f"{name} must be one sequence, not an array of shape {array.shape}")
        signals[str(name)] = array
    return signals
