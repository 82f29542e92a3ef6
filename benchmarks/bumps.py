"""Are a bump test's grades and settings safe? Random plants, a few steps, wandering disturbances.

python benchmarks/bumps.py [PLANTS] [SEED]

Each model's PI and PID settings are tried on the true plant.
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


def random_bump_test(random):
    """Return a record, and the plant's B and A: one or two lags, and a dead time."""
    lag = np.exp(random.uniform(np.log(6), np.log(40)))
    lags = np.r_[lag, lag * random.uniform(0.1, 0.6, random.integers(2))]
    a = np.poly(np.exp(-1 / lags))
    gain = random.choice([-1, 1]) * np.exp(random.uniform(-2, 3))
    b = np.r_[np.zeros(1 + round(lag * random.uniform(0, 0.8))), gain * a.sum()]
    levels = [0, 1, 0, -1, 0, 1, -1][: 1 + random.choice([1, 2, 4, 6])]
    holds = lags.sum() * np.r_[random.uniform(0.5, 3), random.uniform(3, 8, len(levels) - 1)]
    u = np.repeat(levels, holds.round().astype(int))
    colour = random.choice([0.7, 0.9, 0.97, 0.99, 1.0])
    wander = lfilter([1], [1, -colour], random.standard_normal(len(u) + 500))[500:]
    wander *= np.exp(random.uniform(np.log(0.005), np.log(0.2))) / wander.std()
    sensor = random.standard_normal(len(u)) * np.exp(random.uniform(np.log(0.005), np.log(0.05)))
    y = lfilter(b, a, u) + gain * (wander + sensor)
    return Record(1, {"u": u + 20.0}, {"y": y + 300}), b, a


def is_stable(settings, b, a):
    """Close the loop with a PID whose derivative is filtered by a tenth of Td, every second."""
    kc, ti, td = settings["kc"], settings["ti_s"], settings["td_s"]
    change, lag = np.array([1, -1]), np.array([1 + td / 10, -td / 10])
    top = kc * (np.convolve(change + 0.5 / ti, lag) + td * np.convolve(change, change))
    closed = np.polynomial.polynomial.polyadd(
        np.convolve(np.convolve(change, lag), a), np.convolve(top, b)
    )
    return np.abs(np.roots(closed)).max() < 1


def main(plants=300, seed=2):
    score, tuned, unstable = Score(), 0, 0
    for index in range(plants):
        record, b, a = random_bump_test(np.random.default_rng([seed, index]))
        score.add(model := identify(record), b, a)
        if controllers := model.tune()["loops"][0]["controllers"]:
            tuned += 1
            unstable += not all(is_stable(each["standard"], b, a) for each in controllers)
    score.print()
    print(f"{tuned} plants were tuned, and {unstable} got an unstable setting")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
