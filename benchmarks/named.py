"""Are the named methods' intervals honest, where they choose their own structure?

python benchmarks/named.py [PLANTS] [SEED] [METHOD]...

The plants are those of `honesty.py`. `rotation` gets plants of two inputs and outputs that share
two to four modes, and is scored on their four gains and their smallest singular value.
"""

import os
import sys
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.signal import lfilter

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.honesty import random_record
from identification import Record, identify

METHODS = "ml", "ls", "gls", "oe", "bj", "process", "correlation", "subspace", "rotation"


def shared_modes(random):
    """Return a record of 5 to 40 of the slowest lags, and the gain matrix."""
    slowest = np.exp(random.uniform(np.log(10), np.log(60)))
    count = int(slowest * np.exp(random.uniform(np.log(5), np.log(40)))) + 100
    hold = slowest * np.exp(random.uniform(np.log(0.1), 0))
    u = (-1.0) ** np.cumsum(random.random((2, count)) < 1 / (1 + hold), axis=1)
    u -= u[:, :1]
    y, gain = np.zeros((2, count)), np.zeros((2, 2))
    for mode in range(random.integers(2, 5)):
        pole = np.exp(-1 / slowest / (random.uniform(0.05, 0.6) if mode else 1))
        part = np.outer(*random.standard_normal((2, 2))) * (
            random.uniform(0.05, 0.4) if mode else 1
        )
        y, gain = y + lfilter([0, 1 - pole], [1, -pole], part @ u), gain + part
    noise = lfilter([1], [1, -random.choice([0, 0.8, 0.95])], random.standard_normal(y.shape))
    size = np.exp(random.uniform(np.log(0.005), np.log(0.1)))
    y += size * noise * y.std(axis=1, keepdims=True) / noise.std()
    return Record(1, {"a": u[0], "b": u[1]}, {"x": y[0], "y": y[1]}), gain


def scored(method, random):
    """Yield what is scored, its grade, its interval and the truth."""
    record, truth = shared_modes(random) if method == "rotation" else random_record(random)
    document = identify(record, method).to_dict()
    for channel, gain in zip(document["channels"], np.ravel(truth), strict=True):
        yield method, channel["grade"], channel["gain"], gain
    if "directions" in document:
        lowest = document["directions"]["singular_values"][-1]
        yield "its low gain", lowest["grade"], lowest, np.linalg.svd(truth)[1][-1]


def main(plants=100, seed=0, *methods):
    print("method          scored   CI holds   grade A or B   CI holds there")
    for method in methods or METHODS:
        counts = {}
        for index in range(int(plants)):
            for what, grade, ends, truth in scored(
                method, np.random.default_rng([int(seed), index])
            ):
                held, good = bool(ends["low"] <= truth <= ends["high"]), grade in "AB"
                own = {"all": 1, "held": held, "good": good, "both": held and good}
                counts.setdefault(what, Counter()).update(own)
        for what, own in counts.items():
            print(
                f"{what:14}{own['all']:8}{own['held'] / own['all']:11.0%}{own['good']:15}"
                f"{own['both'] / max(own['good'], 1):17.0%}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
