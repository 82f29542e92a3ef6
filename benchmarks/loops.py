"""Does `auto` find the plant inside a control loop, and refuse when the loop hides it?

python benchmarks/loops.py [LOOPS] [SEED]

Half of the plants are levels. A load wanders at each one's input, and the sensor is noisy.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
from collections import Counter

import numpy as np
from scipy.signal import lfilter

from identification import Record, identify


def random_loop(random, level, moves=3, integral=True, scans=1, derivative=False):
    """Return a record of the controller's output and the measurement, and the plant's gain.

    The controller is tuned by SIMC, one to four times slower than its tightest, and acts `scans`
    times for each row. A level's gain is its slope per sample.
    """
    lag, dead = np.exp(random.uniform(np.log(8), np.log(50))), int(random.integers(1, 10))
    gain = random.choice([-1, 1]) * np.exp(random.uniform(-1, 1))
    closed = (dead + 1) * random.uniform(1, 4) + lag * random.uniform(0, 0.5)
    kc, ti = lag / gain / (closed + dead), min(lag, 4 * (closed + dead))
    if level:
        gain, ti = gain / lag, 4 * (closed + dead)
    count = int(random.integers(900, 2000)) * scans
    target = np.zeros(count)
    for place in (np.arange(moves) + random.uniform(0.3, 0.7, moves)) / (moves + 0.3):
        target[int(place * count) :] += random.choice([-1, 1]) * random.uniform(1.5, 3)
    colour = random.choice([0.98, 0.995, 1.0]) ** (1 / scans)
    load = lfilter([1], [1, -colour], random.standard_normal(count))
    load *= random.uniform(0.05, 0.3) / load.std() * abs(kc if level else 1 / gain)
    noise = np.exp(random.uniform(np.log(0.01), np.log(0.1))) * random.standard_normal(count)
    pole = 1.0 if level else np.exp(-1 / lag / scans)
    step = gain / scans if level else gain * (1 - pole)
    u, y, state, total, rate = np.zeros(count), np.zeros(count), 0.0, 0.0, 0.0
    for k in range(count):
        y[k] = state + noise[k]
        total += integral * (target[k] - y[k]) / ti / scans
        rate += derivative * (k > 0) * 0.3 * (y[k] - y[k - 1] - rate)
        u[k] = kc * (target[k] - y[k] + total - rate * scans * dead / 2)
        state = pole * state + step * (u[k - dead * scans] * (k >= dead * scans) + load[k])
    digits = random.choice([2, 3, 4])
    u, y = (u[::scans] + 50).round(digits), (y[::scans] + 20).round(digits)
    return Record(1, {"OP": u}, {"PV": y}, others={"SP": target[::scans] + 20}), gain


def main(loops=200, seed=0):
    moved, fixed = Counter(), Counter()
    for index in range(loops):
        random, level = np.random.default_rng([seed, index]), index % 2 == 1
        record, truth = random_loop(random, level)
        (channel,) = identify(record).to_dict()["channels"]
        gain, kind = channel["gain"], channel["integrating"] == level
        moved["the right kind, and a gain within 25 %"] += (
            kind and abs(gain["value"] / truth - 1) <= 0.25
        )
        moved["the interval covers"] += kind and gain["low"] <= truth <= gain["high"]
        moved["grade B"] += channel["grade"] <= "B"
        moved["feedback is found"] += "feedback" in channel["faults"]
        moved["no-excitation"] += "no-excitation" in channel["faults"]
        scans = 1 if index % 8 < 4 else 5
        record, truth = random_loop(random, level, 0, index % 4 < 2, scans, index % 3 == 0)
        (channel,) = identify(record).to_dict()["channels"]
        fixed["the wrong sign above grade D"] += (
            channel["grade"] != "D" and channel["gain"]["value"] * truth < 0
        )
        fixed["above grade D"] += channel["grade"] != "D"
        fixed["no-excitation"] += "no-excitation" in channel["faults"]
    for title, counts in (
        ("PI loops with three set-point moves", moved),
        ("P, PI and PID loops with a fixed set point, half scanned faster than logged", fixed),
    ):
        print(f"{loops} {title}")
        for what, count in counts.items():
            print(f"  {what:42}{count:5}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
