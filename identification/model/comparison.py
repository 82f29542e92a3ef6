"""A model beside a record: the one it was fitted to, or another for validation.

    y = G u + free response + offset + drift · t + error

G u comes from the simulator. The rest belongs to the record and not to the plant, and is linear in
its unknowns, so least squares finds it (Ljung, System Identification: Theory for the User, on model
validation). There is a drift only if the model was fitted with one, or if an integrator's balance
is not known.
"""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.data.adjusting import transformed
from identification.data.gaps import for_predictor, with_common_gaps
from identification.data.record import SAME_INTERVAL, OutputError, Record
from identification.data.segments import series_of
from identification.model.channel import Channel
from identification.model.model import PlantModel
from identification.model.predictor import Matrices, Modal, Stacked, StateErrors
from identification.model.schema import ModelOutput
from identification.model.simulation import (
    Simulator,
    as_read,
    sensor_range,
)
from identification.model.state_space import shared_states
from identification.numerics.errors import Errors
from identification.numerics.filters import ONE, divide, multiply
from identification.numerics.series import Series
from identification.numerics.structure import Polynomials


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


class Overlay(NamedTuple):
    series: Series
    simulated: Array
    """NaN outside the segments, and where a dead time reaches back before one."""
    drift: bool


def compare(model: PlantModel, record: Record, steps: int = 1) -> dict[str, Comparison]:
    """The prediction is `steps` samples ahead."""
    logged = record.inputs | record.outputs
    for name in model.input_names + model.output_names:
        if name not in logged:
            raise InputError(f"the record lacks the model's signal {name!r}")
    transforms = {} if record.transforms else model.transforms
    record = copy(transformed(record, transforms))
    signals = record.inputs | record.outputs
    record.inputs = {name: signals[name] for name in model.input_names}
    record.outputs = {name: signals[name] for name in model.output_names}
    same = abs(record.dt / model.dt - 1) <= SAME_INTERVAL
    shared = _state_space_errors(model, record) if same and model.state_space else None
    comparisons, unread = {}, []
    for index, output in enumerate(model.outputs):
        name, measured = output.name, record.outputs[output.name]
        simulated = predicted = np.full(len(record), np.nan)
        try:
            laid = overlay(model, output, record)
        except OutputError as error:
            unread.append(error)
        else:
            simulated, series = laid.simulated, laid.series
            if same:
                errors = _one_step_errors(model, output, laid) if shared is None else shared[index]
                if steps > 1:
                    errors = errors + _earlier_errors(model, index, errors, shared, steps)
                predicted = series.y_mean + series.y_scale * series.aligned() - errors
        fits = [
            fit_percent(measured, measured - as_read(output, y)) for y in (simulated, predicted)
        ]
        simulated = completed(model, output, record, simulated)
        predicted = np.where(np.isnan(predicted), simulated, predicted)
        simulated, predicted = as_read(output, simulated), as_read(output, predicted)
        if name in transforms:
            simulated, predicted = map(transforms[name].undone, (simulated, predicted))
        comparisons[name] = Comparison(logged[name], simulated, predicted if same else None, *fits)
    if len(unread) == len(comparisons):
        raise unread[0]
    return comparisons


def overlay(model: PlantModel, output: ModelOutput, record: Record) -> Overlay:
    """Lay one output's simulation over a record whose signals are transformed already.

    Readings at a sensor's limit do not place it, and it goes on beyond that limit.
    """
    if output.sensor_limits:
        y, (low, high) = record.outputs[output.name], sensor_range(output)
        record = record.without((y <= low) | (y >= high), "limit", output.name)
    simulator = Simulator.of(model, output)
    channels = simulator.channels
    absent = [channel.input for channel in channels if channel.absent]
    initial = "estimate" if model.settings.get("initial") == "estimate" else "auto"
    series = series_of(record, output.name, initial, fitting=False, unrelated=absent)
    delays = (channel.sampled(_interval(channel, series)).nk for channel in channels)
    series = series.skipping(tuple(min(nk, series.longest // 3) for nk in delays))
    if not series.segments:
        raise InputError(f"the record is too short to compare {output.name} on")
    balance_known = not output.curves and all(segment.anchored for segment in series.segments)
    drift = output.drift_per_s is not None
    drift |= any(channel.integrating for channel in channels) and not balance_known
    errors, _ = simulation_errors(simulator, series, drift)
    return Overlay(series, series.y_mean + series.y_scale * (series.aligned() - errors), drift)


def completed(model: PlantModel, output: ModelOutput, record: Record, simulated: Array) -> Array:
    """Give a value to each row whose inputs are known, from the plain simulation.

    That is shifted to meet the rows that have one. Unknown inputs are taken to have stood still.
    """
    simulator, simulated = Simulator.of(model, output), simulated.copy()
    inputs = np.isfinite(list(record.inputs.values()))
    known = np.asarray(inputs[[not c.absent for c in simulator.channels]].all(axis=0))
    for part in record.parts:
        rows = slice(part.start, part.stop)
        lacking = np.flatnonzero(np.isnan(simulated[rows]) & known[rows])
        if len(lacking) and inputs[:, rows].any(axis=1).all():
            plain = output.offset + simulator.of_record(record, part)
            shifts = simulated[rows] - plain
            had = np.flatnonzero(np.isfinite(shifts))
            shift = np.interp(lacking, had, shifts[had]) if len(had) else 0.0
            simulated[rows][lacking] = plain[lacking] + shift
    return simulated


def simulation_errors(simulator: Simulator, series: Series, drift: bool) -> tuple[Array, float]:
    """Return y less the simulation, in the series' scaled units, and the drift per sample.

    The initial states, offsets and drift are those that suit the simulation best.
    """
    paths = (channel.sampled(_interval(channel, series)) for channel in simulator.channels)
    unforced = Polynomials(ONE, tuple(path._replace(b=0 * path.b) for path in paths))
    with np.errstate(over="ignore", invalid="ignore"):
        left = series.aligned() - simulator.of_series(series) / series.y_scale
        errors = Errors(unforced, series.with_output(left), drift)
        slopes = [levels[-1] / (s.part.stop - s.part.start) for s, levels in errors.levels()]
        return errors.aligned(), float(np.nan_to_num(np.mean(slopes))) if drift else 0.0


def _interval(channel: Channel, series: Series) -> float:
    return channel.dt if abs(series.dt / channel.dt - 1) <= SAME_INTERVAL else series.dt


def fit_percent(measured: Array, errors: Array, weights: Array | None = None) -> float | None:
    """Return 100 (1 − ‖errors‖ / ‖y − ȳ‖), or None for a simulation that ran away."""
    known = ~np.isnan(errors) if weights is None else ~np.isnan(errors) & (weights > 0)
    if not known.any():
        return None
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        ratio = np.linalg.norm(errors[known]) / (np.std(measured[known]) * np.sqrt(known.sum()))
    return 100 * (1 - float(ratio)) if ratio < 1e6 else None


def _one_step_errors(model: PlantModel, output: ModelOutput, laid: Overlay) -> Array:
    """Return ε = (D/C) (A y − Σ (B/F) u), with what any curves add taken out of y."""
    simulator, series = Simulator.of(model, output), laid.series
    if simulator.curved:
        tangent = simulator._replace(curved=None)
        added = simulator.of_series(series) - tangent.of_series(series)
        series = series.with_output(series.aligned() - added / series.y_scale)
    a, c, d = map(np.array, output.noise_polynomials())
    pairs = zip(map(Channel.sampled, simulator.channels), series.u_scales, strict=True)
    paths = tuple(path._replace(b=path.b * scale / series.y_scale) for path, scale in pairs)
    if len(a) > 1:
        # Each channel's denominator is A F.
        paths = tuple(
            p._replace(f=np.polydiv(p.f, a)[0] if len(p.f) > len(a) else ONE) for p in paths
        )
    errors = Errors(Polynomials(a, paths, c, d), for_predictor(series), laid.drift)
    return errors.aligned() * series.y_scale


def _earlier_errors(
    model: PlantModel, index: int, errors: Array, shared: Array | None, steps: int
) -> Array:
    """Return Σ hᵢ ε(t − i) for 0 < i < `steps`, with h the noise model's impulse response."""
    count = min(steps, len(errors))
    if shared is None:
        top, bottom, d = (np.array(model.outputs[index].noise_polynomials()[i]) for i in (1, 0, 2))
        pulses = divide(np.convolve(bottom, d), multiply(top, np.eye(1, count)[0]))[None, 1:]
    else:
        (a, _, c, _, k), _ = shared_states(model)
        pulses = np.transpose(
            [c[index] @ np.linalg.matrix_power(a, i) @ k for i in range(count - 1)]
        )
    each = zip(pulses, np.nan_to_num(errors[None] if shared is None else shared), strict=True)
    return np.sum([np.convolve(e, np.append(0.0, h))[: len(e)] for h, e in each], axis=0)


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
