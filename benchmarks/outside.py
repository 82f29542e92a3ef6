"""Do `auto`'s intervals hold for plants and disturbances that its priors do not describe?

python benchmarks/outside.py [PLANTS OF EACH KIND] [SEED]
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.scoring import Score
from identification import Record, identify

KINDS = "high order", "long dead time", "step loads", "periodic load", "coarse sensor"
KINDS += "slow tail", "held analyser"


def random_test(random, kind):
    """Return a record of a few steps or of a switching input, and the plant's B and A."""
    lag = np.exp(random.uniform(np.log(5), np.log(30)))
    lags = lag * np.r_[1, random.uniform(0.1, 0.6, random.integers(2))]
    dead = lag * random.uniform(0, 0.8)
    if kind == "high order":
        lags = lag / 2 * random.uniform(0.3, 1, random.integers(5, 9))
    if kind == "long dead time":
        dead = lag * random.uniform(3, 10)
    a, gain = np.poly(np.exp(-1 / lags)), random.choice([-1, 1]) * np.exp(random.uniform(-2, 3))
    b, span = np.r_[np.zeros(1 + round(dead)), gain * a.sum()], lags.sum() + dead
    if kind == "slow tail":
        # Of the gain, 10 to 40 % passes two more lags of two to eight times the main one.
        share, (near, far) = (
            random.uniform(0.1, 0.4),
            np.exp(-1 / lag / random.uniform([2, 4], [4, 8])),
        )
        slow = np.poly([near, far])
        passed = np.add([1 - near, -far * (1 - near)], [1 - far, -near * (1 - far)]) / 2
        a, b = np.convolve(a, slow), np.convolve(b, (1 - share) * slow + share * np.r_[passed, 0])
        span *= 2
    if random.random() < 0.5:
        levels = [0, 1, 0, -1, 0, 1, -1][: 1 + random.choice([2, 4, 6])]
        u = np.repeat(levels, (span * random.uniform(2.5, 6, len(levels))).astype(int))
    else:
        switches = random.random(int(span * random.uniform(20, 40))) < 1 / lags.sum()
        u = 0.5 * (-1.0) ** np.cumsum(switches) - 0.5 * (-1.0) ** switches[0]
    count, size = len(u), np.exp(random.uniform(np.log(0.03), np.log(0.3)))
    noise = np.exp(random.uniform(np.log(0.005), np.log(0.05))) * random.standard_normal(count)
    load = lfilter([0.14], [1, -0.99], random.standard_normal(count)) * size / 5
    if kind == "step loads":
        for start in random.integers(count, size=random.integers(1, 4)):
            step = 2 * size * random.choice([-1, 1]) * (np.arange(count) >= start)
            load += lfilter([a.sum()], a, step) if random.random() < 0.5 else step
    if kind == "periodic load":
        period = lag * np.exp(random.uniform(0, np.log(20)))
        load += size * np.sin(2 * np.pi * (np.arange(count) / period + random.random()))
    y = lfilter(b, a, u) + gain * (load + noise)
    if kind == "coarse sensor":
        step = abs(gain) * random.uniform(0.03, 0.2)
        y = step * np.round(y / step + random.random())
    if kind == "held analyser":
        cycle = int(max(lag * random.uniform(0.2, 0.8), 4))
        y = y[np.arange(count) // cycle * cycle]
    return Record(1, {"u": u + 20.0}, {"y": y + 300}), b, a


def main(plants=60, seed=0):
    every = Score()
    for number, kind in enumerate(KINDS):
        held = 0
        for index in range(plants):
            record, b, a = random_test(np.random.default_rng([seed, number, index]), kind)
            gain = every.add(identify(record), b, a, lags=kind in KINDS[1:5])["gain"]
            held += gain["low"] <= b.sum() / a.sum() <= gain["high"]
        print(f"{kind:16}the gain's interval holds the truth in {held} of {plants}")
    every.print()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
