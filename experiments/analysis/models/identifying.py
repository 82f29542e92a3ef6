"""Fitting a model to tables: what files, stored runs and `[[identify]]` entries all come to."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import listed
from experiments.specification.identify_entry import IdentifyEntry
from identification.numerics.parallel import Progress, unheeded
from storage.table import Table

if TYPE_CHECKING:
    from identification import Model, Record


def record_of(
    table: Table, inputs: Sequence[str], outputs: Sequence[str], others: Iterable[str] = ()
) -> "Record":
    """Name a table's columns, which stand in the order of `inputs` and then `outputs`.

    So files that spell a tag differently still join into one record.
    """
    from identification import Record

    renamed = dict(zip([*inputs, *outputs], table.columns, strict=True))
    record = Record(
        table.dt_s,
        {name: table.columns[renamed[name]] for name in inputs},
        {name: table.columns[renamed[name]] for name in outputs},
        {name: table.units[column] for name, column in renamed.items() if column in table.units},
        {name: table.before[renamed[name]] for name in inputs if renamed[name] in table.before},
        table.first_time_s,
        others=dict(zip(others, table.others.values(), strict=False)),
    )
    record.warnings = table.warnings
    record.parts = (record.parts[0]._replace(dates=table.dates),)
    return record


def signal_names(tables: Sequence[Table], entry: IdentifyEntry) -> tuple[list[str], list[str]]:
    """Return the inputs and the outputs, as the first table that has each one spells it."""
    names = []
    for each in zip(*(table.columns for table in tables), strict=True):
        had = [name for name, table in zip(each, tables, strict=True) if name not in table.lacking]
        if not had:
            raise InputError(tables[0].lacking[each[0]])
        names.append(had[0])
    return names[: len(entry.inputs)], names[len(entry.inputs) :]


def _run_labels(count: int, entry: IdentifyEntry) -> list[tuple[str, bool]]:
    """Label the tables of a run and of its entry's further runs."""
    further = [(f"run {run}", run in entry.relaxed) for run in dict.fromkeys(entry.runs)]
    if count == len(further) + 1:
        return [("the first run" if further else "", False), *further]
    if entry.relaxed:
        raise InputError("runs and relaxed list further runs; leave this run's own number out")
    return [("", False)] * count


def identify_tables(
    tables: Sequence[Table],
    entry: IdentifyEntry,
    labels: Sequence[tuple[str, bool]] = (),
    progress: Progress = unheeded,
) -> "Model":
    """Fit one model to tables that hold the entry's inputs and then its outputs.

    `labels` gives each table's name, and whether it is a relaxed test.
    """
    from identification.front import identify_with

    inputs, outputs = signal_names(tables, entry)
    for name, words in (pair for table in tables for pair in table.labels.items()):
        raise InputError(f"where: {name} holds words such as {words[0]!r:.30}, and not numbers")
    records = [record_of(table, inputs, outputs, entry.where) for table in tables]
    labels = labels or _run_labels(len(tables), entry)
    for record, table, (name, relaxed) in zip(records, tables, labels, strict=True):
        record.parts = (record.parts[0]._replace(name=name, relaxed=relaxed),)
        if table.lacking:
            record.warnings += (f"{name or 'a test'} has no values of {listed([*table.lacking])}",)
    tags = dict(zip(entry.inputs + entry.outputs, inputs + outputs, strict=True))
    entry = entry.respelt(tags)
    dvs = {*entry.disturbances}.union(*(table.disturbances for table in tables))
    entry = entry.model_copy(update={"disturbances": tuple(u for u in inputs if u in dvs)})
    observed = [u for u in inputs if u not in dvs and any(u in table.observed for table in tables)]
    if observed and entry.feedback is None:
        # The test for feedback can miss a controller that is quick beside the sampling.
        entry = entry.model_copy(update={"feedback": True})
        records[0].warnings += (
            Message(
                "the test did not move {}, so a controller is taken to have done so. If none did, "
                "give {no_feedback}.",
                ", ".join(observed),
            ),
        )
    return identify_with(records, entry, progress)
