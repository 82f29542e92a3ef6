"""Files and stored runs as sources of signals: to fit a model to, and to check it on."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bumptest_common.errors import InputError
from experiments.analysis.models.identifying import identify_tables, record_of, signal_names
from experiments.analysis.models.staggered import staggered
from experiments.specification.identify_entry import IdentifyEntry
from identification.data.settings import TEST_METHODS
from identification.numerics.parallel import Progress, unheeded
from storage.files import DataFile, ReadOptions, read_file
from storage.table import Table

if TYPE_CHECKING:
    from experiments.analysis.workbench import Workbench
    from identification import Model, Record


def run_number(source: str) -> int | None:
    """A whole number names a stored run, unless a file has that name."""
    digits = source.isascii() and source.isdigit() and len(source) < 19
    return int(source) if digits and not Path(source).is_file() else None


class Signals(NamedTuple):
    names: list[str]
    """With those that are written in words."""
    table: Callable[..., Table]
    """It takes the arguments of `DataFile.table`."""


def _of_file(file: DataFile, dt_s: float | None = None) -> Signals:
    words = [signal.name for signal in file.contents.words]
    return Signals([*file.names, *words], partial(file.table, dt_s=dt_s))


def signals_of_run(bench: "Workbench", run_id: int, dt_s: float | None = None) -> Signals:
    if (file := bench.store.imported_file(run_id)) is not None:
        return _of_file(file, dt_s)
    names = [signal.name for signal in bench.database.signals(run_id)]
    return Signals(names, partial(bench.store.table, run_id, dt_s=dt_s))


class Sources(ExitStack):
    """Opens the database only if a run is named, so files need no `BUMPTEST_HOME`."""

    def __init__(self, options: ReadOptions) -> None:
        super().__init__()
        self.options = options
        self.fitted: list[tuple[str, Record]] = []
        """The tests of the last fit, with their names, for its report."""

    @cached_property
    def _workbench(self) -> "Workbench":
        from experiments.analysis.workbench import Workbench

        return self.enter_context(Workbench())

    def table(
        self, source: str, inputs: Sequence[str], outputs: Sequence[str], **more: Any
    ) -> Table:
        """`more` are the keywords of `DataFile.table`."""
        if (number := run_number(source)) is None:
            return read_file(Path(source), self.options).table(inputs, outputs, **more)
        return self._workbench.table(number, inputs, outputs, self.options.dt, **more)

    def signals(self, source: str) -> Signals:
        """Read a source once, for many tables."""
        if (number := run_number(source)) is None:
            return _of_file(read_file(Path(source), self.options))
        return signals_of_run(self._workbench, number, self.options.dt)

    def _tests(
        self, sources: Sequence[str], entry: IdentifyEntry
    ) -> tuple[list[Table], IdentifyEntry]:
        """Read the sources. Methods that can take staggered samples get them as they are."""
        if any(map(run_number, sources)):
            return [self.table(source, **entry.signals) for source in sources], entry
        # Rows outside the period may have another sample time, or a stray date.
        files = [read_file(Path(source), self.options).within(entry.period) for source in sources]
        if entry.method in TEST_METHODS and not (entry.skew or entry.where):
            paired = [
                pair for file in files if (pair := staggered(file, entry.inputs, entry.outputs))
            ]
            if len(paired) == len(files) and np.allclose(
                [pair[1] for pair in paired], paired[0][1]
            ):
                return [pair[0] for pair in paired], entry.model_copy(update={"skew": paired[0][1]})
        return [file.table(**entry.signals) for file in files], entry

    def _relaxed(self, source: str, entry: IdentifyEntry) -> Table:
        """A relaxed test needs no input columns."""
        try:
            return self.table(source, **entry.signals)
        except InputError:
            table = self.table(source, **entry.signals | {"inputs": []})
        blank = np.full(len(next(iter(table.columns.values()))), np.nan)
        return replace(table, columns=dict.fromkeys(entry.inputs, blank) | table.columns)

    def identify(
        self,
        sources: Sequence[str],
        entry: IdentifyEntry,
        validate: Sequence[str] = (),
        relaxed: Sequence[str] = (),
        progress: Progress = unheeded,
    ) -> "Model":
        """A fit to stored runs alone is stored with them."""
        from experiments.analysis.models.validation import validated

        if relaxed and entry.method != "zeros":
            raise InputError("--relaxed goes with --method zeros")
        tables, entry = self._tests(sources, entry)
        tables += [self._relaxed(source, entry) for source in relaxed]
        forced, sources = len(sources), [*sources, *relaxed]
        names = [f"run {s}" if run_number(s) else Path(s).name for s in sources]
        checks = [
            self.table(source, entry.inputs, entry.outputs, optional=True) for source in validate
        ]
        labels = [(name, index >= forced) for index, name in enumerate(names)]
        model = identify_tables(tables, entry, labels, progress)
        spelt = signal_names(tables, entry)
        records = (record_of(table, *spelt, entry.where) for table in tables)
        self.fitted = list(zip(names[:forced], records, strict=False))
        for source, table in zip(validate, checks, strict=True):
            model = validated(model, source, record_of(table, *spelt))
        numbers = [number for source in sources if (number := run_number(source)) is not None]
        if len(numbers) == len(sources):
            if relaxed:
                entry = entry.model_copy(update={"relaxed": tuple(numbers[forced:])})
            self._workbench.record_identification(numbers, entry, model.to_dict())
        return model
