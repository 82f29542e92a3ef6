"""The record as the fit saw it, and the model's output beside it."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.data.adjusting import adjusted, transformed
from identification.data.notation import Excluded
from identification.data.record import Record
from identification.data.settings import Settings
from identification.model.comparison import compare
from identification.model.model import PlantModel
from identification.report.figures.fit import Trends

_ON_THE_RECORD = "period", "before", "exclude", "where", "outliers"


def fitted_settings(model: PlantModel, record: Record) -> Settings:
    """Return the settings that chose a model's rows, as far as they concern this record."""
    settings = Settings(
        **{key: model.settings[key] for key in _ON_THE_RECORD if key in model.settings}
    )
    known = record.inputs | record.outputs | record.others
    where = {name: ends for name, ends in settings.where.items() if name in known}
    return settings.model_copy(
        update={"where": where, "exclude": held_in(record, settings.exclude)}
    )


def held_in(record: Record, slices: Iterable[Excluded]) -> list[Excluded]:
    """Pass over the slices of other tags, times and tests."""
    held = []
    for cut in slices:
        with suppress(InputError):
            if len(cut) == 2 or cut[0] in record.inputs | record.outputs:
                record.excluding([cut])
                held.append(cut)
    return held


def screened(
    model: PlantModel, record: Record, settings: Settings
) -> tuple[Record, dict[str, np.ndarray]]:
    """Return a record transformed and with the fit's gaps, and each output's outlying rows."""
    whole, record = (
        transformed(record, model.transforms),
        adjusted(record, settings, model.transforms),
    )
    outliers = {y.name: _rows_at(whole, y.name, y.outliers_s) for y in model.outputs}
    outputs = {name: values.copy() for name, values in record.outputs.items()}
    for name, rows in outliers.items():
        outputs[name][rows] = np.nan
    return record.replaced(outputs=outputs), outliers


class FittedRecord:
    """A record less its excluded ranges and outliers, and averaged to the model's interval."""

    def __init__(self, model: PlantModel, record: Record) -> None:
        settings = fitted_settings(model, record)
        record = record.within(settings.period) if settings.period else record
        self._model, self._whole = model, transformed(record, model.transforms)
        kept, self._outliers = screened(model, record, settings)
        self.record, self._rows = _averaged(kept, max(round(model.dt / record.dt), 1))

    def trends(self) -> dict[str, Trends]:
        whole = self._whole
        times = whole.dt * np.arange(len(whole), dtype=float)
        times += whole.parts[0].first_time_s if len(whole.parts) == 1 else 0.0
        model_times = times[self._rows]
        return {
            name: Trends(
                times,
                {name: whole.inputs[name] for name in self._model.input_names},
                dict(self.record.parts[0].before),
                whole.outputs[name],
                self._outliers[name],
                [float(times[part.start]) for part in whole.parts[1:]],
                model_times,
                compared.simulated,
                compared.measured - compared.simulated,
                None if compared.predicted is None else compared.measured - compared.predicted,
            )
            for name, compared in compare(self._model, self.record).items()
        }


def _rows_at(record: Record, name: str, times_s: list[float]) -> np.ndarray:
    """Find outliers by their times. Joined tests share times, so take the one that sticks out."""
    y, rows = record.outputs[name], []
    for time_s in times_s:
        each = [(p, p.start + round((time_s - p.first_time_s) / record.dt)) for p in record.parts]
        candidates = [
            row for part, row in each if part.start <= row < part.stop and np.isfinite(y[row])
        ]
        sizes = [abs(y[row] - np.nanmedian(y[max(row - 3, 0) : row + 4])) for row in candidates]
        rows += [candidates[int(np.argmax(sizes))]] if candidates else []
    return np.array(rows, dtype=np.intp)


def _averaged(record: Record, factor: int) -> tuple[Record, np.ndarray]:
    """Return the record at `factor` times its interval, and the row at which each new one stands.

    An input is averaged over the interval that it acts in, and an output about its instant.
    """
    if factor == 1:
        return record, np.arange(len(record))
    parts, rows = [], []
    for part in record.parts:
        span = slice(part.start, part.stop)
        inputs = {name: u[span] for name, u in record.inputs.items()}
        jumps = sum(
            np.abs(np.nan_to_num(np.diff(u, prepend=part.before.get(name, u[0]))))
            for name, u in inputs.items()
        )
        # The largest step falls on the new grid, or else a slow sensor's readings do.
        good = np.isfinite([y[span] for y in record.outputs.values()]).any(axis=0)
        at = np.arange(
            int(np.argmax(jumps if good.mean() > 0.6 else good)) % factor,
            part.stop - part.start,
            factor,
        )
        if not len(at):
            continue
        reach = np.minimum(np.minimum(at, part.stop - part.start - 1 - at), (factor - 1) // 2)
        held = {name: _means(u, at, at + factor, factor / 2) for name, u in inputs.items()}
        read = {
            name: _means(y[span], at - reach, at + reach + 1, 1)
            for name, y in record.outputs.items()
        }
        parts.append(Record(record.dt * factor, held, read, record.units, part.before))
        rows.append(part.start + at)
    joined = Record.join(parts)
    joined.transforms = record.transforms
    return joined, np.concatenate(rows)


def _means(values: Array, starts: np.ndarray, stops: np.ndarray, least: float) -> Array:
    """A mean needs the `least` number of good values, or all of a stretch that is shorter."""
    good = np.isfinite(values)
    origin, stops = values[np.argmax(good)], np.minimum(stops, len(values))
    sums = np.append(0.0, np.cumsum(np.where(good, values - origin, 0.0)))
    counts = np.append(0, np.cumsum(good))
    count = counts[stops] - counts[starts]
    means = origin + (sums[stops] - sums[starts]) / np.maximum(count, 1)
    return np.where(count >= np.minimum(least, stops - starts), means, np.nan)
