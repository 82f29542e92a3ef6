"""Do `auto`'s intervals hold on logs as a historian keeps them, and from a loop's SP to its PV?

python benchmarks/historians.py [PLANTS] [SEED] [KIND]...

A compressed signal keeps a value when it leaves a deadband, and holds it; or when it leaves a
swinging door, and is drawn in straight lines between those. The band is 1 to 15 % of its spread.
"""

import os
import sys
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
from scipy.signal import lfilter

from benchmarks.honesty import random_plant
from benchmarks.loops import random_loop
from identification import Record, identify


def by_deadband(values, band):
    held = values.copy()
    for k in range(1, len(held)):
        if abs(held[k] - held[k - 1]) < band:
            held[k] = held[k - 1]
    return held


def by_swinging_door(values, band):
    kept, low, high = [0], -np.inf, np.inf
    for k in range(1, len(values)):
        if not low <= (values[k] - values[kept[-1]]) / (k - kept[-1]) <= high:
            kept, low, high = [*kept, k - 1], -np.inf, np.inf
        rise, run = values[k] - values[kept[-1]], k - kept[-1]
        low, high = max(low, (rise - band) / run), min(high, (rise + band) / run)
    kept.append(len(values) - 1)
    return np.interp(np.arange(len(values)), kept, values[kept])


def compressed(random, record, inputs_too, most=0.15):
    how = random.choice([by_deadband, by_swinging_door])

    def logged(signals):
        share = np.exp(random.uniform(np.log(most / 15), np.log(most)))
        return {name: how(values, share * values.std()) for name, values in signals.items()}

    return Record(1, logged(record.inputs) if inputs_too else record.inputs, logged(record.outputs))


def open_loop(random):
    b, a, gain, lag = random_plant(random)
    count = int(random.integers(600, 2000))
    hold = min(lag * random.uniform(1, 4), count / 10)
    u = (-1.0) ** np.cumsum(random.random(count) < 1 / hold)
    clean = lfilter(b, a, u - u[0])
    load = lfilter([1], [1, -random.choice([0.9, 0.98, 0.995])], random.standard_normal(count))
    noise = load / load.std() * random.uniform(0.02, 0.2) + random.normal(0, 0.01, count)
    return compressed(random, Record(1, {"u": u}, {"y": clean + clean.std() * noise}), False), gain


def set_point_moves(random):
    record, gain = random_loop(random, level=False)
    return compressed(random, record, random.random() < 0.5), gain


def fixed_set_point(random):
    """The spread is only noise and load here, so the band may be as wide as it."""
    record, gain = random_loop(random, level=False, moves=0, integral=random.random() < 0.7)
    return compressed(random, record, random.random() < 0.5, most=1.5), gain


def set_point_to_pv(random):
    """Nothing is compressed. With integral action, the gain is 1."""
    record, _ = random_loop(random, level=random.random() < 0.5, moves=int(random.integers(2, 7)))
    return Record(1, record.others, record.outputs), 1.0


KINDS = {
    kind.__name__: kind for kind in (open_loop, set_point_moves, fixed_set_point, set_point_to_pv)
}


def main(plants=100, seed=0, *kinds):
    for name in kinds or KINDS:
        graded, held = Counter(), Counter()
        for index in range(int(plants)):
            record, truth = KINDS[name](np.random.default_rng([int(seed), index]))
            (channel,) = identify(record).to_dict()["channels"]
            gain, grade = channel["gain"], channel["grade"]
            graded[grade] += 1
            held[grade] += gain["low"] <= truth <= gain["high"] and not channel["integrating"]
        each = ", ".join(f"{held[grade]} of {graded[grade]} {grade}" for grade in sorted(graded))
        print(f"{name}: the CI holds {held.total()} of {graded.total()}; {each}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
