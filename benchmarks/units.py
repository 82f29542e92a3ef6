"""`auto` on whole units, beside SIPPY's N4SID at the order that is best with hindsight.

python benchmarks/units.py [shell | sparse | large]... [--seed N]

The peer needs `pip install sippy_unipi`. `large` has 30 inputs, 50 outputs and 20,000 rows, runs on
every core, and has no peer. The others run in one process, so that processor times compare.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import time

import numpy as np
from scipy.signal import lfilter

from identification import Record, identify

STEPS, LEAD_IN = 300, 500
# Prett and Morari's heavy oil fractionator: gain, lag and dead time in minutes.
SHELL = [
    [(4.05, 50, 27), (1.77, 60, 28), (5.88, 50, 27), (1.20, 45, 27), (1.44, 40, 27)],
    [(5.39, 50, 18), (5.72, 60, 14), (6.90, 40, 15), (1.52, 25, 15), (1.83, 20, 15)],
    [(3.66, 9, 2), (1.65, 30, 20), (5.53, 40, 2), (1.16, 11, 0), (1.27, 6, 0)],
    [(5.92, 12, 11), (2.54, 27, 12), (8.10, 20, 2), (1.73, 5, 0), (1.79, 19, 0)],
    [(4.13, 8, 5), (2.38, 19, 7), (6.23, 10, 2), (1.31, 2, 0), (1.26, 22, 0)],
    [(4.06, 13, 8), (4.18, 33, 4), (6.53, 9, 1), (1.19, 19, 0), (1.17, 24, 0)],
    [(4.38, 33, 20), (4.42, 44, 22), (7.20, 19, 0), (1.14, 27, 0), (1.26, 32, 0)],
]


def channel(gain, lags, dead_time, lead=0.0):
    a = np.poly(np.exp(-1 / np.array(lags, dtype=float)))
    return np.r_[np.zeros(1 + dead_time), 1 + lead, -lead] * gain * a.sum(), a


def sparse_channel(random):
    if random.random() < 0.5:
        return channel(0.0, [1], 0)
    lag = random.uniform(5, 50)
    lags = lag * np.r_[1, random.uniform(0.1, 0.7, random.integers(3))]
    lead = lag * random.uniform(-0.7, 1.5) * (len(lags) > 1 and random.random() < 0.3)
    return channel(random.choice([-1, 1]) * random.uniform(0.4, 2), lags, random.integers(15), lead)


def unit(name, random):
    """Return a record, the true step responses as (output, input, time), and the true gains."""
    inputs, outputs, rows = {"shell": (5, 7, 3000), "sparse": (10, 15, 5000)}.get(
        name, (30, 50, 20_000)
    )
    plant = [[sparse_channel(random) for _ in range(inputs)] for _ in range(outputs)]
    if name == "shell":
        plant = [[channel(gain, [lag], dead) for gain, lag, dead in row] for row in SHELL]
    u = (-1.0) ** np.cumsum(random.random((inputs, rows + LEAD_IN)) < 1 / 40, axis=1)
    measured = {}
    for index, row in enumerate(plant):
        clean = sum(lfilter(*own, moves) for own, moves in zip(row, u, strict=True))[LEAD_IN:]
        load = lfilter([1], [1, -random.choice([0.9, 0.97, 0.99])], random.normal(size=u.shape[1]))
        noise = load[LEAD_IN:] / load.std() + 0.2 * random.normal(size=rows)
        measured[f"y{index + 1}"] = clean + (clean.std() or 1.0) / 4 * noise
    record = Record(60, {f"u{i + 1}": own[LEAD_IN:] for i, own in enumerate(u)}, measured)
    steps = np.array([[lfilter(*own, np.ones(STEPS)) for own in row] for row in plant])
    return record, steps, [b.sum() / a.sum() for row in plant for b, a in row]


def median_error(steps, truth):
    sizes = np.linalg.norm(truth, axis=2)
    return float(np.median(np.linalg.norm(steps - truth, axis=2)[sizes > 0] / sizes[sizes > 0]))


def n4sid(record, truth):
    """Return the lowest error of four orders, the order that gave it, and that fit's time."""
    from sippy_unipi import system_identification

    u, y = (np.array(list(own.values())) for own in (record.inputs, record.outputs))
    u, y = (own - own.mean(axis=1, keepdims=True) for own in (u, y))
    found = []
    for order in (10, 20, 30, 40):
        start = time.process_time()
        model = system_identification(y, u, "N4SID", SS_fixed_order=order, SS_f=max(order, 20))
        spent, state, steps = time.process_time() - start, 0 * model.B, []
        for _ in range(STEPS):
            steps.append(model.C @ state + model.D)
            state = model.A @ state + model.B
        found.append((median_error(np.stack(steps, axis=2), truth), order, spent))
    return min(found)


def measure(name, seed, method):
    record, truth, gains = unit(name, np.random.default_rng(seed))
    if name != "large":
        os.environ["BUMPTEST_FIT_PROCESSES"] = "1"
    start, wall = time.process_time(), time.perf_counter()
    model = identify(record, method)
    channels = model.to_dict()["channels"]
    spent = time.perf_counter() - wall if name == "large" else time.process_time() - start
    os.environ.pop("BUMPTEST_FIT_PROCESSES", None)
    steps = np.reshape([own.step_samples(60, STEPS) for own in model.channels], truth.shape)
    error = median_error(steps, truth)
    exists = truth.any(axis=2).ravel()
    called = np.array(["no-effect" in own["faults"] for own in channels])
    covered = np.array(
        [c["gain"]["low"] <= k <= c["gain"]["high"] for c, k in zip(channels, gains, strict=True)]
    )
    print(f"{name}: median error {error:.3f} in {spent:.1f} s, {len(model.warnings)} warnings")
    print(f"  the gain's interval covers {covered[exists].sum()} of {exists.sum()} channels")
    print(f"  called absent: {called[~exists].sum()} of {(~exists).sum()} that are, ", end="")
    print(f"and {called[exists].sum()} that are not")
    if name != "large" and method == "auto":
        peer, order, theirs = n4sid(record, truth)
        print(f"  N4SID at order {order}: median error {peer:.3f} in {theirs:.1f} s")
        print(f"  ours over N4SID's: error {error / peer:.2f}, time {spent / theirs:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("units", nargs="*", default=["shell", "sparse"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--method", default="auto")
    arguments = parser.parse_args()
    for own in arguments.units:
        measure(own, arguments.seed, arguments.method)
