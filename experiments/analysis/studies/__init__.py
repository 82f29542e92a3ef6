"""The publications that bumptest reruns. Each module here is one, with a function `reproduce`."""

import importlib
import pkgutil
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal, get_args

from bumptest_common.errors import InputError
from bumptest_common.words import unknown

Source = Literal["published", "recomputed"]


@dataclass(frozen=True)
class Row:
    """A figure or a claim beside ours. `note` gives the tolerance, and why the two differ.

    `source` is ``recomputed`` where `published` holds a figure that is not in the publication.
    """

    what: str
    published: float | str
    ours: float | str
    agrees: bool
    note: str = ""
    source: Source = "published"

    @classmethod
    def within(
        cls, what: str, published: float, ours: float, tolerance: float, why: str = ""
    ) -> "Row":
        """`why` is the reason that is given if they differ."""
        agrees = bool(abs(ours - published) <= tolerance)
        note = f"within {tolerance:.2g}" if agrees else f"not within {tolerance:.2g}"
        return cls(
            what, published, float(ours), agrees, note + f": {why}" * bool(why and not agrees)
        )

    @classmethod
    def same(cls, what: str, published: float | str, ours: float | str, note: str = "") -> "Row":
        return cls(what, published, ours, bool(ours == published), note)


def recomputed(*rows: Row) -> list[Row]:
    return [replace(row, source="recomputed") for row in rows]


@dataclass(frozen=True)
class Study:
    title: str
    rows: list[Row]
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """Results that are not graded, by heading."""
    figures: dict[str, Any] = field(default_factory=dict)
    """Plotly figures as plain dictionaries, by heading."""

    def counts(self) -> dict[str, dict[str, int]]:
        """Count the rows of each source, and those that agree."""
        return {
            source: {"rows": len(verdicts), "agreeing": sum(verdicts)}
            for source in get_args(Source)
            for verdicts in [[row.agrees for row in self.rows if row.source == source]]
        }

    def to_dict(self) -> dict[str, Any]:
        rows = list(map(asdict, self.rows))
        return {"title": self.title, "counts": self.counts(), "rows": rows, "tables": self.tables}


def reproduce(name: str) -> Study:
    known = [module.name for module in pkgutil.iter_modules(__path__)]
    if name not in known:
        raise InputError(unknown("study", name, known))
    study: Study = importlib.import_module(f"{__name__}.{name}").reproduce()
    return study
