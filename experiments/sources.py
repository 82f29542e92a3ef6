"""Files and stored runs as sources of signals: to fit a model to, to check it on, to simulate."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from experiments.identifying import IdentifyEntry, identify_tables, record_of
from experiments.staggered import staggered
from identification.settings import TEST_METHODS
from storage.files import ReadOptions, read_file
from storage.table import Table

if TYPE_CHECKING:
    from experiments.workbench import Workbench
    from identification import Model

_MOST_STEPS = 20_000_000
_JITTER = 0.4
"""Rows that keep within this share of an interval of a regular step count as one sample each."""


def run_number(source: str) -> int | None:
    """A whole number names a stored run, unless a file has that name."""
    digits = source.isascii() and source.isdigit() and len(source) < 19
    return int(source) if digits and not Path(source).is_file() else None


class Sources(ExitStack):
    """Opens the database only if a run is named, so files need no `BUMPTEST_HOME`."""

    def __init__(self, options: ReadOptions) -> None:
        super().__init__()
        self._options = options
        self.fitted: list[tuple[str, Table]] = []
        """The tests of the last fit, with their names, for its report."""

    @cached_property
    def _workbench(self) -> "Workbench":
        from experiments.workbench import Workbench

        return self.enter_context(Workbench())

    def table(self, source: str, inputs: Sequence[str], outputs: Sequence[str]) -> Table:
        if (number := run_number(source)) is None:
            return read_file(Path(source), self._options).table(inputs, outputs)
        return self._workbench.table(number, inputs, outputs, self._options.dt)

    def _tests(
        self, sources: Sequence[str], entry: IdentifyEntry
    ) -> tuple[list[Table], IdentifyEntry]:
        """Read the sources. Methods that can take staggered samples get them as they are."""
        signals = entry.inputs, entry.outputs
        if entry.method not in TEST_METHODS or entry.skew or any(map(run_number, sources)):
            return [self.table(source, *signals) for source in sources], entry
        files = [read_file(Path(source), self._options) for source in sources]
        found = [own for file in files if (own := staggered(file, *signals))]
        if len(found) == len(files) and np.allclose([own[1] for own in found], found[0][1]):
            return [own[0] for own in found], entry.model_copy(update={"skew": found[0][1]})
        return [file.table(*signals) for file in files], entry

    def _relaxed(self, source: str, entry: IdentifyEntry) -> Table:
        """A relaxed test needs no input columns."""
        try:
            return self.table(source, entry.inputs, entry.outputs)
        except InputError:
            table = self.table(source, [], entry.outputs)
        blank = np.full(len(next(iter(table.columns.values()))), np.nan)
        return replace(table, columns=dict.fromkeys(entry.inputs, blank) | table.columns)

    def identify(
        self,
        sources: Sequence[str],
        entry: IdentifyEntry,
        validate: Sequence[str] = (),
        relaxed: Sequence[str] = (),
    ) -> dict[str, Any]:
        """Return the model's document. A fit to stored runs alone is stored with them."""
        if relaxed and entry.method != "zeros":
            raise InputError("--relaxed goes with --method zeros")
        tables, entry = self._tests(sources, entry)
        tables += [self._relaxed(source, entry) for source in relaxed]
        forced, sources = len(sources), [*sources, *relaxed]
        names = [f"run {s}" if run_number(s) else Path(s).name for s in sources]
        checks = [self.table(source, entry.inputs, entry.outputs) for source in validate]
        model = identify_tables(tables, entry, [(n, i >= forced) for i, n in enumerate(names)])
        document = model.to_dict()
        self.fitted = list(zip(names[:forced], tables, strict=False))
        for source, table in zip(validate, checks, strict=True):
            _add_validation(document, model, source, table)
        numbers = [number for source in sources if (number := run_number(source)) is not None]
        if len(numbers) == len(sources):
            if relaxed:
                entry = entry.model_copy(update={"relaxed": tuple(numbers[forced:])})
            self._workbench.record_identification(numbers, entry, document)
        return document

    def simulate(
        self, model: "Model", source: str, before: dict[str, float], from_outputs: bool
    ) -> dict[str, Array]:
        """Return each output for each row of the source, in the source's order."""
        names = model.inputs + model.outputs * from_outputs
        if run_number(source) is None:
            times, columns = read_file(Path(source), self._options).rows(names)
        else:
            table = self.table(source, model.inputs, names[len(model.inputs) :])
            columns = table.columns
            times = table.dt_s * np.arange(len(next(iter(columns.values()))), dtype=np.float64)
        signals = dict(zip(names, columns.values(), strict=True))
        usual_dt = self._options.dt or model.to_dict()["record_dt"]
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
    model: "Model", signals: dict[str, Array], dt: float, before: dict[str, float]
) -> dict[str, Array]:
    from identification import Record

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
    steps = np.diff(distinct)
    dt = float(np.median(steps))
    if np.abs(steps / dt - 1).max() < _JITTER:
        return distinct, float(steps.mean()), order
    dt = min(dt, usual_dt)
    if (distinct[-1] - distinct[0]) / dt > _MOST_STEPS:
        raise InputError(
            f"the file spans more than {_MOST_STEPS:,} steps of {dt:g} s; simulate a shorter part"
        )
    grid = distinct[0] + dt * np.arange(np.ceil((distinct[-1] - distinct[0]) / dt) + 1)
    return grid, dt, order[np.searchsorted(distinct, grid + _JITTER * dt, side="right") - 1]


def _add_validation(document: dict[str, Any], model: "Model", source: str, table: Table) -> None:
    compared = model.compare(record_of(table, model.inputs, model.outputs))
    for output in document["outputs"]:
        own = compared[output["name"]]
        fits = {"simulation": own.simulation_fit, "prediction": own.prediction_fit}
        output.setdefault("validation", []).append({"source": Path(source).name, **fits})
        fitted, checked = output["fit"]["simulation"], own.simulation_fit
        if fitted is not None and (checked is None or checked < fitted - 20):
            document["warnings"].append(
                f"{output['name']}: the model simulates {Path(source).name} much worse than the "
                "record it was fitted to. The plant differs between them, or the model is wrong; "
                "do not rely on its grade for those conditions."
            )
