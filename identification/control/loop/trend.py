"""A loop's signals as a historian gives them."""

from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.dates import Dates, Range
from identification.data.record import Record

Mask = np.ndarray


@dataclass(frozen=True, eq=False)
class Trend:
    """PV, OP and perhaps SP and the mode, `dt` seconds apart, with NaN in gaps.

    `names` and `units` are keyed by ``pv``, ``op``, ``sp``, ``mode`` and ``disturbance``.
    `automatic` lists the modes in which the controller acts; if it is None, they are told from how
    OP behaves.
    """

    dt: float
    pv: Array
    op: Array
    sp: Array | None = None
    mode: Array | None = None
    automatic: tuple[float, ...] | None = None
    names: dict[str, str] = field(default_factory=lambda: {"pv": "PV", "op": "OP"})
    units: dict[str, str] = field(default_factory=dict)
    dates: Dates | None = None
    first_time_s: float = 0.0
    warnings: tuple[str, ...] = ()
    mode_words: tuple[str, ...] = ()
    """If the mode is written in words: those that its values number."""
    disturbance: Array | None = None
    """A measured load, for a feedforward."""

    def __len__(self) -> int:
        return len(self.pv)

    def rows(self, start: int, stop: int) -> "Trend":
        return self.picked(slice(start, stop), start, self.dt)

    def picked(self, span: slice | np.ndarray, start: int, dt: float) -> "Trend":
        """Return some rows, of which `start` is the first, as a trend with the sample time `dt`."""
        return replace(
            self,
            dt=dt,
            pv=self.pv[span],
            op=self.op[span],
            sp=None if self.sp is None else self.sp[span],
            mode=None if self.mode is None else self.mode[span],
            disturbance=None if self.disturbance is None else self.disturbance[span],
            dates=self.dates and replace(self.dates, elapsed_s=self.dates.elapsed_s[span]),
            first_time_s=self.time_s(start),
        )

    def within(self, period: Range | None) -> "Trend":
        if period is None:
            return self
        part = self.record(0, len(self)).within(period).parts[0]
        start = round((part.first_time_s - self.first_time_s) / self.dt)
        return self.rows(start, start + part.stop)

    @property
    def times_s(self) -> Array:
        return self.first_time_s + self.dt * np.arange(len(self), dtype=np.float64)

    @property
    def clock_s(self) -> Array:
        """Each row's time on an axis that all trends of one source share."""
        return self.dates.start.timestamp() + self.dates.elapsed_s if self.dates else self.times_s

    @property
    def error(self) -> Array:
        """SP − PV. Without SP, only its changes mean anything."""
        return -self.pv if self.sp is None else self.sp - self.pv

    def mode_text(self, code: float) -> str:
        return self.mode_words[int(code)] if self.mode_words else f"{code:g}"

    def time_s(self, row: int) -> float:
        return float(self.first_time_s + row * self.dt)

    def date(self, row: int) -> datetime | None:
        return self.dates.of_row(row) if self.dates else None

    def record(self, start: int, stop: int, with_disturbance: bool = False) -> Record:
        """Return these rows as a record from OP to PV."""
        part, op, pv = self.rows(start, stop), self.names["op"], self.names["pv"]
        units = {self.names[role]: unit for role, unit in self.units.items()}
        inputs = {op: part.op}
        if with_disturbance and part.disturbance is not None:
            inputs[self.names["disturbance"]] = part.disturbance
        record = Record(self.dt, inputs, {pv: part.pv}, units, None, part.first_time_s)
        record.parts = (record.parts[0]._replace(dates=part.dates),)
        return record


def noise_of(values: Array) -> float:
    """Return the standard deviation of white noise with the signal's usual second differences."""
    bends = np.abs(np.diff(values, 2))
    bends = bends[np.isfinite(bends)]
    return float(np.quantile(bends, 0.68) / np.sqrt(6)) if len(bends) else 0.0


def rounding_of(values: Array) -> float:
    """Return the step of the last digit, or of the sensor's converter, whichever is coarser."""
    good = values[np.isfinite(values)][:: max(len(values) // 20_000, 1)]
    size = float(np.abs(good).max(initial=0.0))
    least = 2e-7 * size
    changes = np.abs(np.diff(values))
    changes = changes[changes > 0]
    step = float(np.quantile(changes, 0.02)) if len(changes) else 0.0
    candidates = [step] * (step > least) + [10.0**-digits for digits in range(8)]
    for candidate in candidates:
        multiples = (good - good[:1]) / candidate
        if candidate > least and np.quantile(np.abs(multiples - multiples.round()), 0.9) < 0.05:
            return candidate
    return least
