"""Simulating a model on the rows of a file or a stored run, however they are spaced."""

from pathlib import Path
from warnings import catch_warnings

import numpy as np
from numpy.typing import NDArray

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from experiments.analysis.models.files import cautions
from experiments.analysis.models.sources import Sources, run_number
from experiments.analysis.models.validation import on_units
from identification import Model, Record
from identification.front import ExtrapolationWarning
from identification.model.frames import JITTER, MOST_STEPS, grid_step
from identification.model.simulation import outside_range
from storage.files import read_file


def simulate(
    sources: Sources, model: Model, source: str, before: dict[str, float], from_outputs: bool
) -> tuple[dict[str, Array], list[str]]:
    """Return each output for each row of the source, in the source's order, and warnings."""
    names = model.inputs + model.outputs * from_outputs
    if run_number(source) is None:
        file = read_file(Path(source), sources.options)
        (times, columns), units = file.rows(names), file.units
    else:
        table = sources.table(source, model.inputs, names[len(model.inputs) :])
        columns, units = table.columns, table.units
        times = table.dt_s * np.arange(len(next(iter(columns.values()))), dtype=np.float64)
    signals = dict(zip(names, columns.values(), strict=True))
    usual_dt = sources.options.dt or model.plant.record_dt
    warnings = on_units(model, source, dict(zip(names, map(units.get, columns), strict=True)))
    warnings += outside_range(model.plant, signals) + cautions(model.plant)
    with catch_warnings(action="ignore", category=ExtrapolationWarning):
        return _on_rows(model, signals, times, usual_dt, before), warnings


def _on_rows(
    model: Model,
    signals: dict[str, Array],
    times: Array | None,
    usual_dt: float,
    before: dict[str, float],
) -> dict[str, Array]:
    if times is None:
        return _simulate(model, signals, usual_dt, before)
    grid, dt, rows = _grid(times, usual_dt)
    if times[rows[0]] == np.nanmin(times) and np.count_nonzero(times == times[rows[0]]) > 1:
        # A first time that stands twice shows the values before and after a step.
        first = int(np.nanargmin(times))
        stated = {name: float(signals[name][first]) for name in model.inputs}
        before = {name: value for name, value in stated.items() if np.isfinite(value)} | before
    simulated = _simulate(model, {name: v[rows] for name, v in signals.items()}, dt, before)
    return {name: np.interp(times, grid, values) for name, values in simulated.items()}


def _simulate(
    model: Model, signals: dict[str, Array], dt: float, before: dict[str, float]
) -> dict[str, Array]:
    if not all(name in signals for name in model.outputs):
        return model.simulate(signals, dt, before)
    inputs, outputs = (
        {name: signals[name] for name in own} for own in (model.inputs, model.outputs)
    )
    compared = model.compare(Record(dt, inputs, outputs, before=before))
    return {name: comparison.simulated for name, comparison in compared.items()}


def _grid(times: Array, usual_dt: float) -> tuple[Array, float, NDArray[np.intp]]:
    """Return the times to simulate at, their interval, and the row whose input holds at each."""
    order = np.argsort(times, kind="stable")[: np.count_nonzero(np.isfinite(times))]
    if not len(order):
        raise InputError("no row has a time; name the time column with --time")
    order = order[np.append(np.diff(times[order]) > 0, True)]
    distinct = times[order]
    if len(distinct) == 1:
        return distinct, usual_dt, order
    dt, regular = grid_step(distinct, usual_dt)
    if regular:
        return distinct, dt, order
    if (distinct[-1] - distinct[0]) / dt > MOST_STEPS:
        raise InputError(
            f"the file spans more than {MOST_STEPS:,} steps of {dt:g} s; simulate a shorter part"
        )
    grid = distinct[0] + dt * np.arange(np.ceil((distinct[-1] - distinct[0]) / dt) + 1)
    return grid, dt, order[np.searchsorted(distinct, grid + JITTER * dt, side="right") - 1]
