"""Signals on a regular time grid: what a data file or a stored run gives to identification."""

from dataclasses import dataclass, field
from datetime import datetime

from bumptest_common.arrays import Array


@dataclass(frozen=True)
class Table:
    """Columns of equal length, `dt_s` apart, with NaN wherever there is no good value."""

    dt_s: float
    columns: dict[str, Array]
    units: dict[str, str] = field(default_factory=dict)
    start: datetime | None = None
    first_time_s: float = 0.0
    """The first row's time on the source's own axis, where that axis is a plain number."""
    before: dict[str, float] = field(default_factory=dict)
    """Values that held up to the first row, where the source shows that they differ from it."""
    observed: frozenset[str] = frozenset()
    """Signals that a run only logged. Whatever moved them may have answered to the plant."""
    warnings: tuple[str, ...] = ()
