"""Models with known answers, written down instead of fitted."""

import numpy as np

from identification import Channel, Model


def lags(*time_constants, gain=1.0, dead_time=0.0, zero=None, integrator=False):
    """gain (zero s + 1) e^(−dead_time s) / ∏ (τ s + 1)."""
    bottom = np.array([1.0, 0.0] if integrator else [1.0])
    for tau in time_constants:
        bottom = np.convolve(bottom, [tau, 1.0])
    return "s", [gain] if zero is None else [gain * zero, gain], bottom, dead_time


def channel_of(plant, dt, u="u", y="y", deviations=None):
    """`deviations` are standard deviations, by place in numerator, denominator and dead time."""
    domain, top, bottom, dead_time = plant
    spread = np.zeros(len(top) + len(bottom) + 1)
    for place, deviation in (deviations or {}).items():
        spread[place] = deviation
    top, bottom = np.array(top, dtype=float), np.array(bottom, dtype=float)
    return Channel(u, y, domain, dt, top, bottom, float(dead_time), np.diag(spread**2))


def model_of(rows, dt, grade="A", inputs=None, outputs=None, deviations=None):
    """`rows` is one plant, or for each output a list of them."""
    rows = rows if isinstance(rows, list) else [[rows]]
    inputs = inputs or [f"u{i + 1}" for i in range(len(rows[0]))]
    outputs = outputs or [f"y{i + 1}" for i in range(len(rows))]
    entries = []
    for y, row in zip(outputs, rows, strict=True):
        for u, plant in zip(inputs, row, strict=True):
            channel = channel_of(plant, dt, u, y, deviations)
            gain = dict.fromkeys(("value", "low", "high"), channel.gain)
            own = {"input": u, "output": y, "grade": grade, "gain": gain, "input_level": 0.0}
            own["covariance"] = channel.covariance.tolist()
            entries.append(own | channel.transfer_function().to_dict())
    rest = {"unit": "°C", "structure": "given", "offset": 0.0, "drift_per_s": None}
    return Model.from_dict(
        {
            "format": 1,
            "dt": float(dt),
            "record_dt": float(dt),
            "warnings": [],
            "inputs": [{"name": name, "unit": "%"} for name in inputs],
            "outputs": [{"name": name, **rest} for name in outputs],
            "channels": entries,
        }
    )


COLUMN_1B = ("z", [0, 0.104, -0.806], [1, -1.208, 0.234], 0.0)
"""Gustavsson's model 1B, at 96 s: a negative gain and an inverse response."""

WOOD_BERRY = [
    [lags(16.7, gain=12.8, dead_time=1), lags(21, gain=-18.9, dead_time=3)],
    [lags(10.9, gain=6.6, dead_time=7), lags(14.4, gain=-19.4, dead_time=3)],
]
