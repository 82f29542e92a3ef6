"""A small unit with a temperature, a level and a measured feed, fitted once for all its tests."""

from functools import cache

import numpy as np

from identification import Record, identify
from tests.identification.control.plants import lags, model_of

INPUTS, OUTPUTS = ["steam", "draw", "feed"], ["T", "level"]
TRUTH = [
    [lags(12, gain=2, dead_time=2), lags(8, gain=0.8, dead_time=1), lags(10, gain=-1, dead_time=4)],
    [lags(gain=gain, dead_time=1, integrator=True) for gain in (-0.02, -0.05, 0.04)],
]


def true_model():
    return model_of(TRUTH, 1, inputs=INPUTS, outputs=OUTPUTS)


@cache
def record():
    random = np.random.default_rng(1)
    u = {name: np.repeat(random.choice([-1.0, 1.0], 40), 10) for name in INPUTS}
    y = true_model().simulate(u, before=dict.fromkeys(INPUTS, 0.0))
    y = {name: 50 + values + random.normal(0, 0.1, 400) for name, values in y.items()}
    return Record(1, u, y, units=dict.fromkeys(INPUTS, "%") | {"T": "°C", "level": "%"})


@cache
def fitted():
    return identify(record(), disturbances=["feed"], integrating=["level"])
