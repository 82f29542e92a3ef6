"""A run's samples as columns: for identification, and for export."""

import tomllib
from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from bumptest_common.errors import InputError
from bumptest_common.structs import iso
from bumptest_common.words import unknown, unused
from experiments.engine.quality import USABLE_LATENESS, Quality, quality_text
from experiments.engine.states import Status
from experiments.runs.stored.run import details_of
from storage.sql import SampleBlock, Signal
from storage.sql.schema import RunRow
from storage.table import Table, lacking_among

_EXPORT_COLUMNS = ("time_s", "timestamp", "segment", "quality", "units")


def check_names(run_id: int, signals: Sequence[Signal], names: Sequence[str]) -> None:
    known = [signal.name for signal in signals]
    for name in names:
        if name not in known:
            raise InputError(f"run {run_id}: {unknown('signal', name, known)}")


def run_table(
    run: RunRow,
    signals: Sequence[Signal],
    block: SampleBlock,
    names: Sequence[str],
    others: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> Table:
    """Put NaN wherever there is no sample on time: in lost ticks, pauses and the joins of segments.

    An input is taken as it was read back, since that is what the plant felt. Of the `optional`
    names, one is enough.
    """
    run_id, interval_s = run.id, run.interval_s
    assert interval_s is not None
    lacking = lacking_among(optional, lambda name: check_names(run_id, signals, [name]), True)
    asked, fitted = names, [name for name in names if name not in lacking]
    check_names(run_id, signals, names := list(dict.fromkeys([*fitted, *others])))
    if not len(block):
        raise InputError(f"run {run_id} is {run.status} and has no samples to fit a model to")
    too_late = block.actual_s - block.scheduled_s > USABLE_LATENESS * interval_s
    paused = (block.quality & Quality.PAUSED) != 0
    unusable = too_late | paused
    unusable[:-1] |= np.diff(block.segment) != 0
    position = {signal.name: number for number, signal in enumerate(signals)}
    columns = {n: np.where(unusable, np.nan, block.measured[:, position[n]]) for n in names}
    lost = (block.quality & Quality.LOST) != 0
    last_taken = np.maximum.accumulate(np.where(lost, 0, np.arange(len(block))))
    for name in names:
        # A lost tick writes nothing, so an input that the run sets stays where it was.
        if signals[position[name]].role == "input":
            held = lost & ~unusable & np.isfinite(block.commanded[:, position[name]])
            columns[name][held] = columns[name][last_taken[held]]
    late = ((block.quality & Quality.LATE) != 0) & ~unusable
    counts = {
        "were lost": lost.sum(),
        "were taken in a pause, and are left out": paused.sum(),
        "were over half a sample time late, and are left out": too_late.sum(),
        "were over a tenth of a sample time late": late.sum(),
    }
    warnings = [
        f"run {run_id}: {count} of {len(block)} samples {what}"
        for what, count in counts.items()
        if count
    ]
    if run.status != Status.COMPLETED:
        warnings.append(f"run {run_id} is {run.status}, so this is only part of its test")
    details, logged = details_of(run), tomllib.loads(run.plant_text or "").get("outputs", {})
    before = {
        name: value
        for name, value in details.before.items()
        if name in columns
        and np.isfinite(columns[name][0])
        and value != block.commanded[0, position[name]]
    }
    return Table(
        dt_s=interval_s,
        columns={name: columns[name] for name in fitted},
        units={name: signals[position[name]].unit for name in names},
        start=datetime.fromtimestamp(run.started_at or 0.0, UTC),
        elapsed_s=details.by_the_date(block.scheduled_s) if details.date_jumps else None,
        before=before,
        observed=frozenset(name for name in names if signals[position[name]].role != "input"),
        disturbances=frozenset(name for name in names if logged.get(name, {}).get("role") == "DV"),
        warnings=tuple(warnings),
        others={name: columns[name] for name in others},
    ).with_gaps_for(asked, lacking)


def export_name(name: str, others: Collection[str]) -> str:
    """Keep a signal apart from an export's own columns: a plant may well log a `quality`."""
    return unused(f"{name}_", others) if name in _EXPORT_COLUMNS else name


def run_columns(
    run: RunRow, signals: Sequence[Signal], block: SampleBlock
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the columns of an export, and their units."""
    times = (run.started_at or 0.0) + details_of(run).by_the_date(block.actual_s)
    columns: dict[str, Any] = {
        "time_s": block.scheduled_s,
        "timestamp": [iso(timestamp) or "" for timestamp in times.tolist()],
    }
    units, names = {}, {signal.name for signal in signals}
    for position, signal in enumerate(signals):
        name = export_name(signal.name, names)
        columns[name], units[name] = block.measured[:, position], signal.unit
        if signal.role == "input":
            name = unused(f"{name}.commanded", names)
            columns[name], units[name] = block.commanded[:, position], signal.unit
    qualities = [quality_text(flags) for flags in block.quality.tolist()]
    return columns | {"segment": block.segment, "quality": qualities}, units
