"""The four methods of the 1969 report, fitted to the same record as a second opinion."""

import time
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bumptest_common.errors import BumptestError
from bumptest_common.schema import Document, validate
from identification.data.record import Record
from identification.data.settings import Settings
from identification.identifying import fit_model
from identification.model.model import LazyModel

MOST_SAMPLES = 4000
TIME_LIMIT_S = 20.0
"""No further fit starts after this much processor time."""

_WHITENER = 4


@dataclass
class Opinions:
    """What the methods make of one output."""

    models: dict[str, LazyModel] = field(default_factory=dict)
    scanned: Document | None = None
    """The output's entry of a fit that has an order table."""
    missing: dict[str, str] = field(default_factory=dict)
    """Why a method has no model."""


def other_methods(model: LazyModel, record: Record) -> dict[str, Opinions]:
    """Let ml choose its order and delays, and give those to the others, as the report did."""
    document, deadline = model.to_dict(), time.thread_time() + TIME_LIMIT_S
    settings = document.get("settings", {})
    shared = {key: settings[key] for key in ("initial", "outliers") if key in settings}
    record, found = _busiest(record), {}
    for entry in document["outputs"]:
        own = copy(record)
        own.outputs = {entry["name"]: record.outputs[entry["name"]]}
        options = shared | {"decimate": 1, "drift": entry["drift_per_s"] is not None}
        found[entry["name"]] = _opinions(entry, own, options, deadline)
    return found


def _opinions(
    entry: Document, record: Record, options: dict[str, Any], deadline: float
) -> Opinions:
    found = Opinions(scanned=entry if "order_scan" in entry else None)

    def fit(method: str, **own: Any) -> Document | None:
        try:
            if time.thread_time() > deadline:
                raise BumptestError(f"the limit of {TIME_LIMIT_S:g} s for these fits was reached")
            settings = validate(Settings, {"method": method, **options, **own}, "identify")
            model = fit_model(record, settings)
            output: Document = model.to_dict()["outputs"][0]
        except BumptestError as error:
            found.missing[method] = str(error)
            return None
        found.models[method] = model
        return output

    ml = entry if found.scanned and entry["method"] == "ml" else fit("ml")
    found.scanned = found.scanned or ml
    orders = ml["orders"] if ml else {"na": 1, "nb": 1, "nk": 1}
    same = {key: orders[key] for key in ("na", "nb", "nk")}
    fit("ls", orders=same)
    fit("gls", orders=same | {"nd": _WHITENER})
    fit("correlation", orders={"nk": same["nk"]})
    return found


def _busiest(record: Record) -> Record:
    """Return the `MOST_SAMPLES` rows in which the inputs move most, from a little before."""
    if len(record) <= MOST_SAMPLES:
        return record
    moves = np.zeros(len(record))
    for name, u in record.inputs.items():
        steps = np.nan_to_num(np.diff(u, prepend=record.parts[0].before.get(name, u[0]))) ** 2
        moves += steps / (steps.sum() or 1.0)
    sums, lead = np.append(0.0, np.cumsum(moves)), MOST_SAMPLES // 10
    starts = np.arange(0, len(record) - MOST_SAMPLES + 1)
    # Moves count where some record comes before them and more of it after.
    counted = sums[starts + MOST_SAMPLES // 2] - sums[starts + lead * (starts > 0)]
    start = int(np.argmax(counted >= 0.99 * counted.max()))
    stop, cut = start + MOST_SAMPLES, copy(record)
    cut.inputs = {name: u[start:stop] for name, u in record.inputs.items()}
    cut.outputs = {name: y[start:stop] for name, y in record.outputs.items()}
    cut.parts = tuple(
        part._replace(
            start=max(part.start, start) - start,
            stop=min(part.stop, stop) - start,
            before=part.before if part.start >= start else {},
        )
        for part in record.parts
        if part.start < stop and part.stop > start
    )
    return cut
