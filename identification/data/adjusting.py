"""A record as a fit's settings leave it. The report must see the same one."""

from collections.abc import Mapping

import numpy as np

from bumptest_common.errors import InputError
from identification.data.glitches import without_glitches
from identification.data.record import Record
from identification.data.settings import Settings
from identification.data.stuck import without_stuck_readings
from identification.data.transforms import Transform


def adjusted(
    record: Record, settings: Settings, transforms: Mapping[str, Transform] | None = None
) -> Record:
    """Slice, transform and screen a record. A model's own `transforms` overrule the settings'."""
    if settings.before:
        record = record.starting_from(settings.before)
    if settings.where:
        # Each range is of a tag as it was logged, whatever the others take out of it.
        record = record.replaced(others=record.inputs | record.outputs | record.others)
    record = record.excluding(settings.exclude)
    for name, (low, high) in settings.where.items():
        record = record.where(name, low, high)
    if transforms is None:
        signals = record.inputs | record.outputs
        transforms = {
            name: Transform.suiting(kind, signals[name], record.units.get(name, ""))
            for name, kind in settings.transform.items()
        }
    record = transformed(record, transforms)
    return without_glitches(without_stuck_readings(record)) if settings.outliers else record


def transformed(record: Record, transforms: Mapping[str, Transform]) -> Record:
    """Return the record with its signals transformed. A value that has no transform is a gap."""
    for name, transform in transforms.items():
        kind = "inputs" if name in record.inputs else "outputs"
        if (logged := getattr(record, kind).get(name)) is None:
            continue
        values, good = transform.of(logged), np.isfinite(logged)
        outside = good & np.isnan(values)
        earlier = [part.before[name] for part in record.parts if name in part.before]
        if outside.sum() > good.sum() / 2 or np.isnan(transform.of(earlier)).any():
            raise InputError(
                f"transform: {transform.kind} needs values {transform.domain}, and {name} runs "
                f"from {min([*earlier, logged[good].min()]):g} to "
                f"{max([*earlier, logged[good].max()]):g}"
            )
        record = record.without(outside, "transform", name)
        setattr(record, kind, getattr(record, kind) | {name: values})
        record.parts = tuple(
            part._replace(before={**part.before, name: float(transform.of(part.before[name]))})
            if name in part.before
            else part
            for part in record.parts
        )
        record.transforms = record.transforms | {name: transform}
        record.units = record.units | {name: transform.named(transform.unit or name)}
    return record
