"""A model in other tools' forms: python-control, SciPy, MATLAB, and tables of its responses."""

import io
import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import BumptestError, InputError
from bumptest_common.messages import Message
from bumptest_common.words import unused
from identification.model.channel import Band, Channel
from identification.model.matrix import ramps
from identification.model.model import GradedChannel, PlantModel
from identification.model.state_space import state_space

MOST_STEPS = 100_000
_MOST_CELLS = 5_000_000
_FREQUENCIES = 200

Columns = tuple[dict[str, Array], dict[str, str]]
"""Columns by name, and their units."""


def released(model: PlantModel, with_grade_d: bool) -> PlantModel:
    """Return the model as it may leave: unless they are asked for, channels of grade D are zero."""
    if with_grade_d or not (poor := [c for c in model.channels if is_poor(c)]):
        return model
    if all(channel.grade == "D" for channel in model.channels):
        raise InputError(
            Message(
                "every channel has grade D, do not use; to export it anyway, give {with_grade_d}"
            )
        )

    def zeroed(old: GradedChannel) -> GradedChannel:
        none = Channel.exact(old.input, old.output, "s", old.dt, [0], [old.dt, 1], 0.0)
        defined = {field.name: getattr(none, field.name) for field in fields(none)}
        return replace(old, **defined, faults=("zeroed",), rival=None)

    channels = [zeroed(channel) if channel in poor else channel for channel in model.channels]
    return model.model_copy(update={"channels": channels, "state_space": None})


def is_poor(channel: GradedChannel) -> bool:
    return channel.grade == "D" and not channel.absent


def grade_of(channel: GradedChannel) -> str:
    if "zeroed" in channel.faults:
        return "D-zeroed"
    return (
        "absent"
        if channel.shown_absent and "gain-contradicted" not in channel.faults
        else channel.grade
    )


def _grades(model: PlantModel) -> list[list[str]]:
    return [[*map(grade_of, model.select(output=name))] for name in model.output_names]


def _annotated(system: Any, model: PlantModel) -> Any:
    system.units, system.grades = model.units, _grades(model)
    return system


def arx(model: PlantModel, dt: float | None = None, steps: int | None = None) -> dict[str, Any]:
    """Return GEKKO's y(k) = Σ aᵢ y(k − 1 − i) + Σ bᵢ u(k − 1 − i) + c, in changes from rest.

    It is the step table's finite impulse response, and for a level that of its change. A common
    denominator of all an output's channels would be shorter, and would lose its digits.
    """
    times = _times(model, dt, steps)
    dt, rows = float(times[1]), model.matrix(model.input_names, model.output_names)
    responses = np.array([[c.step_samples(dt, len(times))[1:] for c in row] for row in rows])
    pulses, levels = np.diff(responses, prepend=0.0), ramps(rows)
    pulses[levels] = np.diff(pulses[levels], prepend=0.0)
    form = {"a": 1.0 * levels[None], "b": pulses.swapaxes(1, 2), "c": np.zeros(len(rows))}
    names = {"inputs": model.input_names, "outputs": model.output_names, "dvs": model.dvs}
    return {**form, "dt_s": dt, **names, "units": model.units, "grades": _grades(model)}


def to_control(model: PlantModel, dt: float | None, pade: int | None) -> Any:
    try:
        import control
    except ImportError:
        raise BumptestError("python-control is not installed; run `pip install control`") from None
    inputs, outputs = _labels(model.input_names), _labels(model.output_names)
    system = control.ss(*state_space(model, dt, pade), inputs=inputs, outputs=outputs)
    return _annotated(system, model)


def _labels(names: list[str]) -> list[str]:
    """python-control keeps the dot for itself, and tags such as TC101.PV are full of them."""
    labels: list[str] = []
    for name in names:
        labels.append(unused(name.replace(".", "_"), labels + names) if "." in name else name)
    return labels


def to_scipy(model: PlantModel, dt: float | None, pade: int | None) -> Any:
    from scipy.signal import StateSpace

    *matrices, interval = state_space(model, dt, pade)
    system = StateSpace(*matrices, dt=interval) if interval else StateSpace(*matrices)
    return _annotated(system, model)


def mat_file(model: PlantModel, dt: float | None = None) -> bytes:
    """Return a MAT file for ``ss(A, B, C, D, Ts)``, with the transfer functions as fitted too."""
    from scipy.io import savemat

    channels, shape = model.channels, (len(model.outputs), len(model.inputs))

    def cells(values: list[Any], shape: tuple[int, int] = (-1, 1)) -> np.ndarray:
        array = np.empty(len(values), dtype=object)
        for index, value in enumerate(values):
            array[index] = value
        return array.reshape(shape)

    tops, bottoms = zip(*map(_fraction, channels), strict=True)
    variables = dict(zip(("A", "B", "C", "D", "Ts"), state_space(model, dt), strict=True)) | {
        "InputName": cells(model.input_names),
        "OutputName": cells(model.output_names),
        "InputUnit": cells([signal.unit for signal in model.inputs]),
        "OutputUnit": cells([signal.unit for signal in model.outputs]),
        "input_level": np.reshape([channel.input_level for channel in channels], shape),
        "output_level": np.array([[output.offset] for output in model.outputs]),
        "grade": cells([channel.grade for channel in channels], shape),
        "numerator": cells([*tops], shape),
        "denominator": cells([*bottoms], shape),
        "dead_time_s": np.reshape([float(channel.dead_time_s) for channel in channels], shape),
        "domain": cells([channel.domain for channel in channels], shape),
        "model_dt": model.dt,
    }
    file = io.BytesIO()
    savemat(file, variables, do_compression=True)
    return file.getvalue()


def _fraction(channel: Channel) -> list[Array]:
    """At one length, polynomials in q⁻¹ mean the same to MATLAB's `tf`, which reads powers of z."""
    both = [channel.numerator, channel.denominator]
    length = max(map(len, both))
    return [np.pad(p, (0, length - len(p))) for p in both] if channel.domain == "z" else both


def _times(model: PlantModel, dt: float | None, steps: int | None) -> Array:
    dt = model.dt if dt is None else dt
    if not 0 < dt < math.inf:
        raise InputError("the sample time of a step-response table must be above zero")
    most = min(MOST_STEPS, _MOST_CELLS // (3 * len(model.channels)))
    if steps is None:
        steps = math.ceil(min(horizon_s(model) / dt, 1e12))
        if steps > most:
            raise InputError(
                f"the model takes more than {most:,} steps of {dt:g} s to settle; "
                "choose a longer sample time, or give the number of steps"
            )
    if not 1 <= steps <= most:
        raise InputError(f"the number of steps must be from 1 to {most:,}, not {steps}")
    return dt * np.arange(steps + 1.0)


def step_table(model: PlantModel, dt: float | None = None, steps: int | None = None) -> Columns:
    """Return each response to a unit step at time 0, with its 95 % band, at 0, dt, … steps · dt.

    Without `steps` the table runs until every channel that is fit for use has settled.
    """
    times = _times(model, dt, steps)
    dt, steps = float(times[1]), len(times) - 1
    table: Columns = {"time_s": times}, {"time_s": "s"}
    for channel in model.channels:
        with np.errstate(over="ignore", invalid="ignore"):
            _add(table, channel, "", channel.step_response(dt, steps + 1), model.gain_unit(channel))
    return table


def frequency_table(model: PlantModel) -> Columns:
    """Return amplitude ratios and phases with their 95 % bands, up to the Nyquist frequency."""
    at = np.geomspace(0.1 / horizon_s(model), math.pi / model.dt, _FREQUENCIES)
    table: Columns = {"frequency_rad_s": at}, {"frequency_rad_s": "rad/s"}
    for channel in model.channels:
        amplitude, phase = channel.frequency_response(at)
        _add(table, channel, " amplitude", amplitude, model.gain_unit(channel))
        _add(table, channel, " phase", phase, "deg")
    return table


def described(model: PlantModel, rows: int) -> dict[str, list[str]]:
    """Return columns of each channel's grade and unit, which go after a table's numbers."""
    return {
        f"{channel.output} / {channel.input} {key}": [text] * rows
        for channel in model.channels
        for key, text in (("grade", grade_of(channel)), ("unit", model.gain_unit(channel)))
    }


def horizon_s(model: PlantModel) -> float:
    usable = [channel for channel in model.channels if channel.grade != "D"]
    return max(channel.horizon_s for channel in usable or model.channels)


def _add(table: Columns, channel: Channel, what: str, band: Band, unit: str) -> None:
    columns, units = table
    for suffix, values in (("", band.value), (" low", band.low), (" high", band.high)):
        name = unused(f"{channel.output} / {channel.input}{what}{suffix}", columns)
        columns[name], units[name] = values, unit
