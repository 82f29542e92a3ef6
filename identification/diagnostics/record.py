"""What a model says of its record: the slices, the transforms, and the outputs that it lacks."""

from collections.abc import Iterator

from bumptest_common.durations import format_duration
from bumptest_common.messages import Message
from bumptest_common.words import counted, listed
from identification.data.record import Record, Slice
from identification.data.repair import Repair
from identification.model.findings import about, finding
from identification.model.schema import (
    Finding,
    ModelSignal,
    ModelSlice,
    ModelTransform,
    SensorLimits,
)
from identification.numerics.series import Series

MOST_LISTED = 1000
_WORDING = {
    "frozen": (
        "record",
        "{}: left out {} in which the sensor was frozen or dropped out ({}). Check the sensor; "
        "{no_outliers} keeps them.",
    ),
    "limit": (
        "sensor-limit",
        "{}: in {} the sensor was frozen at its limit ({}). The fit takes the true value to be "
        "there or beyond; {no_outliers} takes them as they are.",
    ),
    "glitch": (
        "input-glitch",
        "{}: left out a glitch of {}, which no output answers ({}). Check the meter; "
        "{no_outliers} keeps them.",
    ),
    "transform": (
        "outside-transform",
        "{}: left out {} for which the transform has no value ({}).",
    ),
}


def on_record(record: Record) -> Iterator[Finding]:
    yield from (finding("record", "A", text) for text in record.warnings)
    for error in record.unfitted:
        text: str = Message("there is no model of this output: {}.", error)
        yield from about([finding("output-not-fitted", "A", text)], None, error.output)
    groups: dict[tuple[str, str], list[Slice]] = {}
    for piece in record.slices:
        if piece.reason != "excluded":
            groups.setdefault((piece.reason, piece.signal or piece.by), []).append(piece)
    for (reason, name), slices in groups.items():
        count = sum(piece.stop - piece.start for piece in slices)
        longest = sorted(slices, key=lambda piece: piece.start - piece.stop)[:MOST_LISTED]
        spans = listed([_span(record, piece) for piece in longest], 3, 99)
        if reason == "where":
            text = f"left out {counted(count, 'row')} where {name} is not in its range ({spans})."
            yield finding("where", "A", text, signal=name, count=count)
        else:
            code, template = _WORDING[reason]
            text = Message(template, name, counted(count, "reading"), spans)
            yield finding(code, "A", text, signal=name, count=count)
    for name, transform in record.transforms.items():
        text = (
            f"{name} is fitted as {transform.named(name)}, and its gains are those of that signal."
        )
        yield finding("transformed", "A", text, signal=name, transform=transform.kind)


def on_screening(
    record: Record, repair: Repair, thinned: Series | None, upsets_fitted: bool
) -> Iterator[Finding]:
    """Say which of one output's readings its fit did not take as they were."""
    upsets = "taken for a step in load" if upsets_fitted else "given less weight"
    for code, rows, noun, what in (
        ("outliers", repair.spikes, "outlier", "flagged and left out"),
        ("upsets", repair.upsets, "sudden upset", upsets),
    ):
        if rows:
            first_s = record.times_s()[rows[0]]
            when = f"{'the first ' * (len(rows) > 1)}at {record.when(rows[0])}"
            text = f"{counted(len(rows), noun)} {what}, {when}."
            keep = "To keep every sample at full weight", "outliers", False
            yield finding(code, "A", text, "", keep, count=len(rows), first_s=first_s)
    if thinned and thinned.dt == record.dt:
        cycle_s = repair.series.count / thinned.count * record.dt
        text = (
            f"the sensor reports about every {format_duration(cycle_s)} and holds its reading, "
            f"so the fit has {thinned.count} samples. The dead time includes half that cycle."
        )
        yield finding("held-readings", "A", text, count=thinned.count, cycle_s=cycle_s)
    if (lost := len(record) - (used := repair.series.count) - len(repair.spikes)) > 0:
        text = (
            f"{lost} of {len(record)} samples are gaps, excluded or in stretches too short to "
            f"use; the fit has the other {used}."
        )
        if repair.series.pace > 1:
            every = format_duration(repair.series.pace * record.dt)
            text = f"it is read about every {every}, and is fitted at those {used} readings."
        yield finding("gaps", "A", text, count=lost)


def _span(record: Record, piece: Slice) -> str:
    ends = dict.fromkeys(piece.part.when(row, record.dt) for row in (piece.start, piece.stop - 1))
    return " to ".join(ends)


def slices_of(record: Record) -> Iterator[ModelSlice]:
    """The user's own come first."""
    for signal, reason, by, part, start, stop in record.slices[:MOST_LISTED]:
        dates, ends = part.dates, (start, stop - 1)
        first, last = (dates.of_row(row).isoformat() if dates else None for row in ends)
        yield ModelSlice(
            signal=signal,
            reason=reason,
            by=by,
            source=part.name,
            start_s=float(part.first_time_s + record.dt * start),
            end_s=float(part.first_time_s + record.dt * (stop - 1)),
            start=first,
            end=last,
        )


def signal_of(record: Record, name: str) -> ModelSignal:
    transform = record.transforms.get(name)
    stored = ModelTransform(**transform._asdict()) if transform else None
    return ModelSignal(name=name, unit=record.units.get(name, ""), transform=stored)


def sensor_limits_of(record: Record, name: str) -> SensorLimits | None:
    limits = {side: limit for output, _, limit, side in record.censored if output == name}
    return SensorLimits(low=limits.get(-1), high=limits.get(1)) if limits else None
