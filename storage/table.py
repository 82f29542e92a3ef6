"""Signals on a regular time grid: what a data file or a stored run gives to identification."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.dates import Dates
from bumptest_common.errors import InputError


def lacking_among(
    outputs: Sequence[str], check: Callable[[str], object], optional: bool
) -> dict[str, str]:
    """Return the error for each output that a source lacks. Of `optional` ones, it needs one."""
    lacking = {}
    for name in outputs:
        try:
            check(name)
        except InputError as error:
            lacking[name] = str(error)
    if lacking and not (optional and len(lacking) < len(outputs)):
        raise InputError(next(iter(lacking.values())))
    return lacking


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
    disturbances: frozenset[str] = frozenset()
    """Those of them that the run's plant file calls DVs."""
    warnings: tuple[str, ...] = ()
    elapsed_s: Array | None = field(default=None, compare=False)
    """Each row's time since the first, by a file's own stamps. A run has it if its date jumped."""
    others: dict[str, Array] = field(default_factory=dict)
    """Further signals, which are held like inputs, and may repeat one of the `columns`."""
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """For each of those that is written in words: the words that its values number."""
    lacking: dict[str, str] = field(default_factory=dict)
    """For each optional output that is all NaN because the source does not have it: the error."""

    def with_gaps_for(self, names: Sequence[str], lacking: dict[str, str]) -> "Table":
        """Return the table with a column for each of `names`, of which it has all but `lacking`."""
        if not lacking:
            return self
        present, gap = (
            iter(self.columns.items()),
            np.full(len(next(iter(self.columns.values()))), np.nan),
        )
        columns = dict((name, gap) if name in lacking else next(present) for name in names)
        return replace(self, columns=columns, lacking=lacking)

    @property
    def dates(self) -> Dates | None:
        if self.start is None:
            return None
        if self.elapsed_s is not None:
            return Dates(self.start, self.elapsed_s)
        rows = len(next(iter(self.columns.values())))
        return Dates(self.start, self.dt_s * np.arange(rows, dtype=np.float64), shown=False)
