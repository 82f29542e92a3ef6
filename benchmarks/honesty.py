"""Are `auto`'s intervals and grades honest? Random plants with coloured noise, rich to hopeless.

python benchmarks/honesty.py [PLANTS] [SEED]
"""

import os
import sys
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.signal import lfilter

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.scoring import Score
from experiments.analysis.studies.gustavsson import simulated_records
from identification import Record, identify


def random_plant(random):
    """Return numerator and denominator: one to three lags or a damped pair, a zero, a delay."""
    slowest = np.exp(random.uniform(np.log(1.5), np.log(40)))
    poles = list(np.exp(-1 / (slowest * np.r_[1, random.uniform(0.05, 0.7, random.integers(3))])))
    if random.random() < 0.2:
        pair = np.exp((-1 + 1j * random.uniform(0.5, 3)) / max(slowest, 3))
        poles = [pair, pair.conjugate()]
    a, b = np.poly(poles).real, np.ones(1)
    if len(poles) > 1 and random.random() < 0.4:
        lead = slowest * random.uniform(-1, 1.5)
        b = np.array([1 + lead, -lead])
    gain = random.choice([-1, 1]) * np.exp(random.uniform(-2, 3))
    return np.r_[np.zeros(1 + random.integers(8)), b] * gain * a.sum() / b.sum(), a, gain, slowest


def random_record(random):
    """Return a record, and its plant's gain."""
    b, a, gain, slowest = random_plant(random)
    count = int(np.exp(random.uniform(np.log(120), np.log(1500))))
    total = count + 300
    if random.random() < 0.15:
        u = 1.0 * (np.arange(total) >= 300 + count * random.uniform(0.05, 0.3))
    else:
        hold = max(1.0, slowest * np.exp(random.uniform(np.log(0.05), np.log(2))))
        u = (-1.0) ** np.cumsum(random.random(total) < 1 / (1 + min(hold, count / 10)))
    clean = lfilter(b, a, u)
    colour = random.choice([0.3, 0.6, 0.8, 0.9, 0.95, 0.98])
    noise = lfilter([1, random.uniform(-0.5, 0.5)], [1, -colour], random.standard_normal(total))
    noise *= clean[300:].std() / noise.std() * np.exp(random.uniform(np.log(0.02), np.log(5)))
    return Record(1, {"u": u[300:] + 20}, {"y": (clean + noise)[300:] + 300}), gain


def main(plants=300, seed=0):
    score, unrelated = Score(), Counter()
    for index in range(plants):
        random = np.random.default_rng([seed, index])
        b, a, *_ = random_plant(np.random.default_rng([seed, index]))
        record, _ = random_record(random)
        score.add(identify(record), b, a)
        if index % 3 == 0:
            colour = random.choice([0, 0.8, 0.95, 1])
            y = lfilter([1], [1, -colour], random.standard_normal(len(record)))
            (channel,) = identify(Record(1, record.inputs, {"y": y})).to_dict()["channels"]
            unrelated[channel["grade"]] += 1
    score.print()
    print(f"unrelated outputs graded D: {unrelated['D']} of {unrelated.total()}")
    records = simulated_records("1B", 200)
    orders = Counter(identify(record, "ml").coefficients[0]["order"] for record in records)
    print(f"ml picks order 2 for model 1B in {orders[2]} of {len(records)} records")
    sound = 0
    for record in records:
        third, fourth = (identify(record, "ml", order=n).coefficients[0] for n in (3, 4))
        invertible = np.abs(np.roots(fourth["polynomials"]["C"])).max() < 1
        sound += invertible and fourth["loss"] <= third["loss"]
    print(f"order 4 has an invertible C and no more loss than order 3 in {sound}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
