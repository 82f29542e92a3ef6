"""The publications that bumptest reruns. Each module here is one, with a function `reproduce`."""

import importlib
import pkgutil
from dataclasses import asdict, dataclass, field
from typing import Any

from bumptest_common.errors import InputError
from bumptest_common.words import unknown


@dataclass(frozen=True)
class Row:
    """One published figure beside ours. `note` gives the tolerance, or why the two differ."""

    what: str
    published: float | str
    ours: float | str
    agrees: bool
    note: str = ""

    @classmethod
    def within(cls, what: str, published: float, ours: float, tolerance: float) -> "Row":
        agrees = bool(abs(ours - published) <= tolerance)
        return cls(what, published, float(ours), agrees, f"within {tolerance:.2g}")


@dataclass(frozen=True)
class Study:
    title: str
    rows: list[Row]
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """Results of ours that have no published counterpart, by heading."""
    figures: dict[str, Any] = field(default_factory=dict)
    """Plotly figures as plain dictionaries, by heading."""

    def to_dict(self) -> dict[str, Any]:
        return {"title": self.title, "rows": list(map(asdict, self.rows)), "tables": self.tables}


def reproduce(name: str) -> Study:
    known = [module.name for module in pkgutil.iter_modules(__path__)]
    if name not in known:
        raise InputError(unknown("study", name, known))
    study: Study = importlib.import_module(f"{__name__}.{name}").reproduce()
    return study
