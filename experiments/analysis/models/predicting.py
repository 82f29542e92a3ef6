"""Simulating a model on the rows of a file or a stored run, however they are spaced."""

from pathlib import Path

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from experiments.analysis.models.files import cautions
from experiments.analysis.models.sources import Sources, run_number
from experiments.analysis.models.validation import on_units
from identification import Model
from identification.model import simulation
from identification.model.frames import gridded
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
    warnings = on_units(model, source, dict(zip(names, map(units.get, columns), strict=True)))
    warnings += simulation.outside_range(model.plant, signals) + cautions(model.plant)
    usual_s = sources.options.dt or model.plant.record_dt
    timed = np.isfinite(times) if times is not None else np.ones(len(signals[names[0]]), bool)
    if not timed.any():
        raise InputError("no row has a time; name the time column with --time")
    if times is not None and len(first := np.flatnonzero(times == np.nanmin(times))) > 1:
        # A first time that stands twice shows the values before and after a step.
        stated = {name: float(signals[name][first[0]]) for name in model.inputs}
        before = {name: value for name, value in stated.items() if np.isfinite(value)} | before
    signals = {name: values[timed] for name, values in signals.items()}
    times = None if times is None else times[timed]
    record, places = gridded(signals, model.inputs, times, usual_s, before)
    if from_outputs:
        outputs = {name: each.simulated for name, each in model.compare(record).items()}
    else:
        outputs = simulation.simulate(model.plant, record)
    rows = np.full(len(timed), np.nan)
    rows[timed] = places
    return {name: np.interp(rows, np.arange(len(y)), y) for name, y in outputs.items()}, warnings
