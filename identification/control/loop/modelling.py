"""The plant's model, which `auto` fits to the windows of a trend."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.signal import iirnotch, lfilter

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.control.loop.controller import RunningLaw
from identification.control.loop.trend import Trend
from identification.control.loop.windows import Window
from identification.control.rules import Law
from identification.data.record import Record
from identification.data.settings import Settings
from identification.identifying import fit_model
from identification.model.model import PlantModel

_RESONANT = 2.0
"""A loop that amplifies a load this many times at a period rings at it."""


def rings(model: PlantModel, law: RunningLaw, dt: float, period: float) -> bool:
    """Say whether the loop is resonant near a period in rows, which a model's error shifts."""
    angles = 2 * np.pi / period * np.geomspace(0.75, 1.33, 30)
    plant = model.channel().at_frequencies(angles / dt) * np.exp(-0.5j * angles)
    running = Law(law.kc, law.kc / (law.ti or math.inf), law.kc * law.td, law.td / 10)
    top, bottom = running.sampled(np.exp(-1j * angles), 1.0)
    return bool(np.abs(1 + plant * top / bottom).min() < 1 / _RESONANT)


def model_of(
    trend: Trend, windows: Sequence[Window], settings: Settings, load_period: float | None = None
) -> PlantModel | None:
    """Fit the windows together, without a load's cycle of `load_period` rows."""
    try:
        model = fit_model([_record(trend, w, load_period) for w in windows], settings).plant
    except InputError:
        return None
    return None if "no-excitation" in model.channel().faults else model


def with_hidden_dead_time(model: PlantModel, dt: float) -> PlantModel:
    """Widen the dead time's interval, for a controller that may have acted between the rows.

    The fit holds OP from one row to the next. The true OP then moves up to half a row earlier,
    which hides as much dead time.
    """
    channel = model.channel()
    members = [
        replace(member, dead_time_s=member.dead_time_s + dt / 2 * (index % 8 == 0))
        for index, member in enumerate(channel.members)
    ]
    return model.model_copy(update={"channels": [replace(channel, members=tuple(members))]})


def _record(trend: Trend, window: Window, load_period: float | None) -> Record:
    """Filter out a load's cycle. Since OP and PV pass the same filter, the plant stays.

    That holds once the filter has settled, so PV is not used before, unless the test begins sooner.
    """
    record = trend.record(window.start, window.stop)
    if not load_period or load_period <= 4:
        return record
    moved = trend.sp if window.kind == "set point" and trend.sp is not None else trend.op
    quiet = int(np.argmax(moved[window.start : window.stop] != moved[window.start]))
    for signals in (record.inputs, record.outputs):
        signals.update({name: _notched(values, load_period) for name, values in signals.items()})
    record.outputs[trend.names["pv"]][: min(round(2 * load_period), 3 * quiet // 4)] = np.nan
    return record


def _notched(values: Array, period: float) -> Array:
    """The cycle's steady part is taken off first, or the filter would start with a burst of it."""
    phase = math.tau / period * np.arange(len(values))
    waves = np.array([np.cos(phase), np.sin(phase), np.ones(len(values))])
    values = values - np.linalg.lstsq(waves.T, values)[0][:2] @ waves[:2]
    top, bottom = iirnotch(2 / period, Q=1.5)
    return np.asarray(values[0] + lfilter(top, bottom, values - values[0]))
