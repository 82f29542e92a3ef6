"""Random plants whose records have gaps, laboratory values and glitches, tag by tag."""

import numpy as np

from identification import Record
from tests.identification.plants import coloured, lag, switching


def with_gaps(random, values, count, longest):
    values = values.copy()
    for _ in range(count):
        length = round(np.exp(random.uniform(0, np.log(longest))))
        start = random.integers(len(values) - length)
        values[start : start + length] = np.nan
    return values


def spoiled_plant(seed, count=3000, longest_gap=500):
    """Return a record from `mv` and `dv` to `pv` and `lab`, its true gains, and its glitches."""
    random = np.random.default_rng(seed)
    slowest = np.exp(random.uniform(np.log(5), np.log(60)))
    mv = 50 + switching(random, count, slowest * random.uniform(1, 3))
    dv = 20 + coloured(random, count, 1 - 1 / (slowest * random.uniform(1, 5)), 1.0)
    inputs, outputs, gains = {"mv": mv, "dv": dv}, {}, {}
    for name in ("pv", "lab"):
        y = np.zeros(count)
        for tag, u in inputs.items():
            gains[tag, name] = gain = random.choice([-1, 1]) * random.uniform(0.5, 2)
            main = slowest * random.uniform(0.4, 1)
            moved = lag(u - u[0], gain, main, nk=1 + round(main * random.uniform(0, 0.5)))
            y += (
                lag(moved, 1, main * random.uniform(0.1, 0.6), nk=0)
                if random.random() < 0.5
                else moved
            )
        load = coloured(random, count, 1 - 1 / (slowest * random.uniform(0.5, 10)), 1.0)
        noise = random.uniform(0.02, 0.15) * random.standard_normal(count)
        outputs[name] = 100 + y + y.std() * (noise + random.uniform(0, 0.25) * load)
    outputs["pv"] = with_gaps(random, outputs["pv"], random.integers(1, 12), longest_gap)
    apart = random.uniform(10, 30) * random.uniform(0.3, 1.7, count)
    outputs["lab"][~np.isin(np.arange(count), np.cumsum(apart).astype(int))] = np.nan
    inputs["dv"], glitches = dv.copy(), []
    for start in random.choice(np.arange(50, count - 50, 50), random.integers(1, 4), replace=False):
        glitches.append(range(start, start + random.integers(1, 9)))
        inputs["dv"][glitches[-1]] += random.choice([-1, 1]) * random.uniform(5, 20)
    for tag in inputs:
        inputs[tag] = with_gaps(random, inputs[tag], random.integers(0, 4), longest_gap)
    return Record(60, inputs, outputs), gains, glitches
