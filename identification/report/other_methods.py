"""The four methods of the 1969 report, fitted to the same record as a second opinion."""

import time
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bumptest_common.errors import BumptestError
from bumptest_common.schema import validate
from identification.data.record import Record
from identification.data.settings import Settings
from identification.identifying import fit_model
from identification.model.model import PlantModel
from identification.model.schema import ModelOutput

MOST_SAMPLES = 4000
TIME_LIMIT_S = 20.0
"""No further fit starts after this much processor time."""

_WHITENER = 4


@dataclass
class OtherFits:
    """What the methods make of one output."""

    models: dict[str, PlantModel] = field(default_factory=dict)
    scanned: ModelOutput | None = None
    """The output as a fit that has an order table describes it."""
    missing: dict[str, str] = field(default_factory=dict)
    """Why a method has no model."""


def other_methods(model: PlantModel, record: Record) -> dict[str, OtherFits]:
    """Let ml choose its order and delays, and give those to the others, as the report did."""
    record, deadline = _busiest(record), time.thread_time() + TIME_LIMIT_S
    shared = {key: value for key, value in model.settings.items() if key in ("initial", "outliers")}
    return {y.name: _fits(y, record.of_output(y.name), shared, deadline) for y in model.outputs}


def _fits(
    output: ModelOutput, record: Record, shared: dict[str, Any], deadline: float
) -> OtherFits:
    fits, options = OtherFits(), shared | {"decimate": 1, "drift": output.drift_per_s is not None}

    def fit(method: str, **orders: Any) -> ModelOutput | None:
        try:
            if time.thread_time() > deadline:
                raise BumptestError(f"the limit of {TIME_LIMIT_S:g} s for these fits was reached")
            stated = options | {"method": method, "orders": orders or None}
            fits.models[method] = fit_model(record, validate(Settings, stated, "identify")).plant
        except BumptestError as error:
            fits.missing[method] = str(error)
            return None
        return fits.models[method].outputs[0]

    ml = output if output.order_scan and output.method == "ml" else fit("ml")
    fits.scanned = output if output.order_scan else ml
    na, nb, nk = (ml.orders[key] if ml else 1 for key in ("na", "nb", "nk"))
    fit("ls", na=na, nb=nb, nk=nk)
    fit("gls", na=na, nb=nb, nk=nk, nd=_WHITENER)
    fit("correlation", nk=nk)
    return fits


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
