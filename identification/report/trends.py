"""The record as the fit saw it, and the model's output beside it."""

from copy import copy

import numpy as np

from bumptest_common.arrays import Array
from identification.data.adjusting import adjusted, transformed
from identification.data.record import Record
from identification.data.settings import Settings
from identification.model.comparison import compare
from identification.model.model import PlantModel
from identification.report.figures.fit import Trends

_ON_THE_RECORD = "period", "before", "exclude", "where", "outliers"


class FittedRecord:
    """A record less its excluded ranges and outliers, and averaged to the model's interval."""

    def __init__(self, model: PlantModel, record: Record) -> None:
        self._model, stated = model, model.settings
        settings = Settings(**{key: stated[key] for key in _ON_THE_RECORD if key in stated})
        known = record.inputs | record.outputs | record.others
        where = {name: ends for name, ends in settings.where.items() if name in known}
        sliced = [cut for cut in settings.exclude if len(cut) == 2 or cut[0] in known]
        settings = settings.model_copy(update={"where": where, "exclude": sliced})
        record = record.within(settings.period) if settings.period else record
        screened = copy(adjusted(record, settings, model.transforms))
        self._whole = record = transformed(record, model.transforms)
        self._outliers, screened.outputs = {}, dict(screened.outputs)
        for entry in self._model.outputs:
            name = entry.name
            self._outliers[name] = _rows_at(record, name, entry.outliers_s)
            screened.outputs[name] = screened.outputs[name].copy()
            screened.outputs[name][self._outliers[name]] = np.nan
        self.record, self._rows = _averaged(screened, max(round(model.dt / record.dt), 1))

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
