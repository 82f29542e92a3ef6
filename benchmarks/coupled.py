"""Do `auto`'s intervals hold where several inputs could pass for each other?

python benchmarks/coupled.py [PLANTS OF EACH KIND] [SEED]
"""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.signal import lfilter

from identification import Record, identify


def spread(random, low, high):
    return np.exp(random.uniform(np.log(low), np.log(high)))


def lagged(signal, *lags):
    for pole in np.exp(-1 / np.array(lags)):
        signal = lfilter([1 - pole], [1, -pole], signal)
    return signal


def late(signal, samples):
    return np.pad(signal, (1 + samples, 0))[: len(signal)]


def load(random, count, pole):
    found = lfilter([1], [1, -pole], random.standard_normal(count + 300))[300:]
    return (found - found.mean()) / found.std()


def two_heaters(random):
    """Return three steps of each heater, each held for little more than a lag, and the gains."""
    first = np.repeat([0.0, 100, 5, 70], [10, 190, 200, 200])
    second = np.repeat([0.0, 50, 80, 10], [100, 200, 200, 100])
    gains = np.array([[0.62, 0.10], [0.17, 0.32]]) * random.uniform(0.7, 1.3, (2, 2))
    outputs = {}
    for row, name in enumerate(("T1", "T2")):
        y = load(random, 600, 0.95) * spread(random, 0.08, 0.25) + random.normal(20, 0.07, 600)
        for column, u in enumerate((first, second)):
            lags = random.uniform([10, 130, 90], [25, 200, 140])[: 2 + (row != column)]
            y += gains[row, column] * late(lagged(u, *lags), 0)
        outputs[name] = y
    return Record(1, {"Q1": first, "Q2": second}, outputs), gains.ravel()


def three_inputs(random):
    """Return correlated switching inputs, under a load and a drift. 30 % of channels have tails."""
    count = int(spread(random, 400, 2000))
    lag, total = spread(random, 4, count / 40), count + 300
    shared = (-1.0) ** np.cumsum(random.random(total) < 0.5 / lag) * random.uniform(0, 1)
    inputs = [
        (-1.0) ** np.cumsum(random.random(total) < 1 / lag / spread(random, 0.5, 4)) + shared
        for _ in range(3)
    ]
    gains, y = [random.choice([-1, 1]) * spread(random, 0.2, 2) for _ in inputs], np.zeros(count)
    for gain, u in zip(gains, inputs, strict=True):
        own, tailed = lag * spread(random, 0.4, 2.5), random.random() < 0.3
        dead = int(own * random.uniform(0, 0.4))
        moved = lagged(u, own, own * random.uniform(0.05, 0.5))
        if tailed:
            share = random.uniform(0.1, 0.4)
            tails = [lagged(moved, own * random.uniform(*ends)) for ends in ((2, 4), (4, 8))]
            moved = (1 - share) * moved + share * np.mean(tails, axis=0)
        y += gain * late(moved, dead)[300:]
    rest = load(random, count, random.choice([0.95, 0.995, 1])) * spread(random, 0.05, 0.6)
    rest += spread(random, 0.01, 0.1) * random.standard_normal(count)
    rest += random.normal() * np.arange(count) / count / 2
    named = {name: u[300:] for name, u in zip("abc", inputs, strict=True)}
    return Record(1, named, {"y": y + y.std() * rest}), gains


def main(plants=50, seed=0):
    for kind in (two_heaters, three_inputs):
        rows = []
        for index in range(plants):
            record, gains = kind(np.random.default_rng([seed, index]))
            for own, gain in zip(identify(record).result.channels, gains, strict=True):
                held = own.gain.low <= gain <= own.gain.high and not own.integrating
                rows.append((held, own.grade < "C", held and own.grade < "C"))
        held, good, both = np.sum(rows, axis=0)
        print(f"{kind.__name__}: the CI holds for {held} of {len(rows)} channels, ", end="")
        print(f"and for {both} of the {good} with grade A or B", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
