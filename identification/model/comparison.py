"""A model beside a record: the one it was fitted to, or another for validation."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.data.adjusting import transformed
from identification.data.gaps import for_predictor, with_common_gaps
from identification.data.record import SAME_INTERVAL, OutputError, Record
from identification.data.segments import series_of
from identification.model.channel import Channel
from identification.model.curved import Curved
from identification.model.model import PlantModel
from identification.model.predictor import Matrices, Modal, Stacked, StateErrors
from identification.model.schema import ModelOutput
from identification.model.simulation import (
    beyond_tangents,
    curved_of,
    fit_percent,
    held_through_gaps,
    scaled_model,
    simulation_errors,
)
from identification.model.state_space import shared_states
from identification.numerics.errors import Errors
from identification.numerics.filters import ONE
from identification.numerics.series import Series
from identification.numerics.structure import Path, Polynomials


@dataclass(frozen=True)
class Comparison:
    """One output on the record's rows, with NaN wherever a value cannot be had.

    `simulated` is the deterministic output, from the inputs alone. `predicted` also uses the
    outputs up to one step before; it is None unless the record has the model's interval.
    The fits are 100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖).
    """

    measured: Array
    simulated: Array
    predicted: Array | None
    simulation_fit: float | None
    prediction_fit: float | None


def compare(model: PlantModel, record: Record) -> dict[str, Comparison]:
    if record.transforms or not model.transforms:
        return _compare(model, record)
    return {
        name: replace(
            each,
            measured=(record.inputs | record.outputs)[name],
            simulated=model.as_logged(name, each.simulated),
            predicted=None if each.predicted is None else model.as_logged(name, each.predicted),
        )
        for name, each in _compare(model, transformed(record, model.transforms)).items()
    }


def _compare(model: PlantModel, record: Record) -> dict[str, Comparison]:
    names = model.input_names
    for name in names + model.output_names:
        if name not in record.inputs | record.outputs:
            raise InputError(f"the record lacks the model's signal {name!r}")
    signals, record = record.inputs | record.outputs, copy(record)
    record.inputs = {name: signals[name] for name in names}
    record.outputs = {entry.name: signals[entry.name] for entry in model.outputs}
    same = abs(record.dt / model.dt - 1) <= SAME_INTERVAL
    shared = _state_space_errors(model, record) if same and model.state_space else None
    found, unread = {}, []
    for index, entry in enumerate(model.outputs):
        own = model.select(output=entry.name)
        absent = [channel.input for channel in own if channel.absent]
        try:
            series = series_of(record, entry.name, fitting=False, unrelated=absent)
        except OutputError as error:
            unread.append(error)
            nothing = np.full(len(record), np.nan)
            measured_only = record.outputs[entry.name], nothing, nothing if same else None
            found[entry.name] = Comparison(*measured_only, None, None)
            continue
        drift = entry.drift_per_s is not None or entry.curves is not None
        drift = drift and any(channel.integrating for channel in own)
        plant = scaled_model(own, series, model.dt if same else record.dt)
        measured = series
        if curved := curved_of(model, entry):
            added = _beyond_linear(curved, own, record) / series.y_scale
            series = series.with_output(series.aligned() - added)
        whole = series
        series = whole.skipping(tuple(min(path.nk, whole.longest // 3) for path in plant.paths))
        if not series.segments:
            raise InputError(f"the record is too short to compare {entry.name} on")
        simulated, _ = simulation_errors(plant, series, drift)
        predicted = None
        if shared is not None:
            predicted = shared[index] / series.y_scale
        elif same:
            predicted = Errors(_with_noise(plant, entry), for_predictor(series), drift).aligned()
        found[entry.name] = _comparison(record, measured, simulated, predicted)
        if series.count < whole.count:
            guessed = _comparison(record, measured, simulation_errors(plant, whole, drift)[0], None)
            found[entry.name] = _filled(found[entry.name], guessed.simulated)
    if len(unread) == len(found):
        raise unread[0]
    return found


def _filled(comparison: Comparison, guessed: Array) -> Comparison:
    """Rows within a dead time of a start answer to unknown inputs, taken to have stood still."""
    early = np.isnan(comparison.simulated)
    predicted = comparison.predicted
    return replace(
        comparison,
        simulated=np.where(early, guessed, comparison.simulated),
        predicted=None if predicted is None else np.where(early, guessed, predicted),
    )


def _beyond_linear(curved: Curved, channels: Sequence[Channel], record: Record) -> Array:
    added = np.zeros(len(record))
    for part in record.parts:
        rows = slice(part.start, part.stop)
        if all(np.isfinite(u[rows]).any() for u in record.inputs.values()):
            inputs = [held_through_gaps(name, u[rows]) for name, u in record.inputs.items()]
            before = [part.before.get(name) for name in record.inputs]
            added[rows] = beyond_tangents(curved, channels, inputs, record.dt, before)
    return added


def _with_noise(plant: Polynomials, entry: ModelOutput) -> Polynomials:
    a, c, d = map(np.array, entry.noise_polynomials())
    paths = plant.paths if len(a) == 1 else tuple(_without(a, path) for path in plant.paths)
    return Polynomials(a, paths, c, d)


def _without(a: Array, path: Path) -> Path:
    rest: np.ndarray = np.polydiv(path.f, a)[0] if len(path.f) > len(a) else ONE
    return path._replace(f=rest)


def _state_space_errors(plant: PlantModel, record: Record) -> Array:
    """Return the one-step errors of all outputs, in their own units."""
    shared = with_common_gaps(record, fitting=False)
    outputs = [
        for_predictor(series_of(shared, name, "estimate", fitting=False)) for name in record.outputs
    ]
    y, u = np.array([series.y_scale for series in outputs]), np.array(outputs[0].u_scales)
    (a, b, c, d, k), delays = shared_states(plant)
    model = Modal.of(Matrices(a, b * u, c / y[:, None], d * u / y[:, None], k * y))
    data = Stacked(outputs, tuple(delay + 1 for delay in delays))
    return data.aligned(StateErrors(model, data).errors) * y[:, None]


def _comparison(
    record: Record, series: Series, simulated: Array, predicted: Array | None
) -> Comparison:
    y = series.aligned()

    def in_units(errors: Array) -> Array:
        return series.y_mean + series.y_scale * (y - errors)

    plain = Comparison(
        record.outputs[series.name],
        in_units(simulated),
        None,
        fit_percent(y, simulated, series.weights),
        None,
    )
    if predicted is None:
        return plain
    fit = fit_percent(y, predicted, series.weights)
    return replace(plain, predicted=in_units(predicted), prediction_fit=fit)
