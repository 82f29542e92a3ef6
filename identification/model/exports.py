"""A model in other tools' forms: python-control, SciPy, MATLAB, and tables of its responses."""

import io
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import BumptestError, InputError
from bumptest_common.words import per, unused
from identification.model.channel import Band, Channel
from identification.model.state_space import state_space
from identification.model.wording import units_of

if TYPE_CHECKING:
    from identification.model.model import LazyModel

MOST_STEPS = 100_000
_MOST_CELLS = 5_000_000
_FREQUENCIES = 200

Columns = tuple[dict[str, Array], dict[str, str]]
"""Columns by name, and their units."""


def to_control(model: "LazyModel", dt: float | None, pade: int | None) -> Any:
    try:
        import control
    except ImportError:
        raise BumptestError("python-control is not installed; run `pip install control`") from None
    inputs, outputs = _labels(model.inputs), _labels(model.outputs)
    return control.ss(*state_space(model, dt, pade), inputs=inputs, outputs=outputs)


def _labels(names: list[str]) -> list[str]:
    """python-control keeps the dot for itself, and tags such as TC101.PV are full of them."""
    labels: list[str] = []
    for name in names:
        labels.append(unused(name.replace(".", "_"), labels + names) if "." in name else name)
    return labels


def to_scipy(model: "LazyModel", dt: float | None, pade: int | None) -> Any:
    from scipy.signal import StateSpace

    *matrices, interval = state_space(model, dt, pade)
    return StateSpace(*matrices, dt=interval) if interval else StateSpace(*matrices)


def mat_file(model: "LazyModel", dt: float | None = None) -> bytes:
    """Return a MAT file for ``ss(A, B, C, D, Ts)``, with the transfer functions as fitted too."""
    from scipy.io import savemat

    document, shape = model.to_dict(), (len(model.outputs), len(model.inputs))
    units, entries = units_of(document), document["channels"]

    def cells(values: list[Any], shape: tuple[int, int] = (-1, 1)) -> np.ndarray:
        array = np.empty(len(values), dtype=object)
        for index, value in enumerate(values):
            array[index] = value
        return array.reshape(shape)

    variables = dict(zip(("A", "B", "C", "D", "Ts"), state_space(model, dt), strict=True)) | {
        "InputName": cells(model.inputs),
        "OutputName": cells(model.outputs),
        "InputUnit": cells([units[name] for name in model.inputs]),
        "OutputUnit": cells([units[name] for name in model.outputs]),
        "input_level": np.reshape([entry["input_level"] for entry in entries], shape),
        "output_level": np.array([[entry["offset"]] for entry in document["outputs"]]),
        "grade": cells([entry["grade"] for entry in entries], shape),
        "numerator": cells([channel.numerator for channel in model.channels], shape),
        "denominator": cells([channel.denominator for channel in model.channels], shape),
        "dead_time_s": np.reshape([float(c.dead_time_s) for c in model.channels], shape),
        "domain": cells([channel.domain for channel in model.channels], shape),
        "model_dt": model.dt,
    }
    file = io.BytesIO()
    savemat(file, variables, do_compression=True)
    return file.getvalue()


def step_table(model: "LazyModel", dt: float | None = None, steps: int | None = None) -> Columns:
    """Return each response to a unit step at time 0, with its 95 % band, at 0, dt, … steps · dt.

    Without `steps` the table runs until every channel that is fit for use has settled.
    """
    dt = model.dt if dt is None else dt
    if not 0 < dt < math.inf:
        raise InputError("the sample time of a step-response table must be above zero")
    most = min(MOST_STEPS, _MOST_CELLS // (3 * len(model.channels)))
    if steps is None:
        steps = math.ceil(min(_horizon_s(model) / dt, 1e12))
        if steps > most:
            raise InputError(
                f"the model takes more than {most:,} steps of {dt:g} s to settle; "
                "choose a longer sample time, or give the number of steps"
            )
    if not 1 <= steps <= most:
        raise InputError(f"the number of steps must be from 1 to {most:,}, not {steps}")
    table: Columns = {"time_s": dt * np.arange(steps + 1.0)}, {"time_s": "s"}
    for channel, unit in _with_units(model):
        with np.errstate(over="ignore", invalid="ignore"):
            _add(table, channel, "", channel.step_response(dt, steps + 1), unit)
    return table


def frequency_table(model: "LazyModel") -> Columns:
    """Return amplitude ratios and phases with their 95 % bands, up to the Nyquist frequency."""
    at = np.geomspace(0.1 / _horizon_s(model), math.pi / model.dt, _FREQUENCIES)
    table: Columns = {"frequency_rad_s": at}, {"frequency_rad_s": "rad/s"}
    for channel, unit in _with_units(model):
        amplitude, phase = channel.frequency_response(at)
        _add(table, channel, " amplitude", amplitude, unit)
        _add(table, channel, " phase", phase, "deg")
    return table


def _horizon_s(model: "LazyModel") -> float:
    graded = zip(model.channels, model.to_dict()["channels"], strict=True)
    usable = [channel for channel, entry in graded if entry["grade"] != "D"]
    return max(channel.horizon_s for channel in usable or model.channels)


def _with_units(model: "LazyModel") -> list[tuple[Channel, str]]:
    units = units_of(model.to_dict())
    return [(c, per(units[c.output], units[c.input])) for c in model.channels]


def _add(table: Columns, channel: Channel, what: str, band: Band, unit: str) -> None:
    columns, units = table
    for suffix, values in (("", band.value), (" low", band.low), (" high", band.high)):
        name = unused(f"{channel.output} / {channel.input}{what}{suffix}", columns)
        columns[name], units[name] = values, unit
