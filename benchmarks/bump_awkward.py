"""Whether `bump` keeps its band on awkward loops, and is right when it stops.

    python benchmarks/bump_awkward.py [--loops 300] [--seed 1] [--each]

The loops are model twins, a third of each kind:
- inverse: two lags and a zero in the right half-plane, of 0.5 to 4 times the main lag;
- late: one or two lags, after a dead time of a twentieth to a fifth of the budget;
- tail: a fast lag, and beside it one 10 to 50 times as long with 30 to 70 % of the gain.

The allowed move shifts the output by 10 to 100 standard deviations of the noise, which in two loops
of three partly wanders. The band is 0.5 to 2 times that, and at least 8 times the noise, and the
plant trips at twice the band. The budget of 2,000 samples is at least ten settling times, or four
with the dead time. The peak is that of the noise-free output, and includes the return to the base.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.experiments.loops import bumped_model, model_of

KINDS, BUDGET = ("inverse", "late", "tail"), 2000


def random_loop(random, kind):
    """Return a model whose gain is ±1, and its band."""

    def between(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high)))

    if kind == "tail":
        slow, share = between(30, 65), random.uniform(0.3, 0.7)
        lags = slow, slow / between(10, 50)
        top, dead_time = [(1 - share) * slow + share * lags[1], 1], lags[1] * random.random()
    else:
        main = between(4, 35)
        lags = main, main * random.uniform(0.1, 0.8)
        top, dead_time = [-main * between(0.5, 4), 1], 0.3 * main * random.random()
        if kind == "late":
            top, dead_time = [1], BUDGET * random.uniform(0.05, 0.2)
    ratio = between(10, 100)
    model = model_of(
        random.choice([-1, 1]) * np.array(top),
        np.convolve([lags[0], 1], [lags[1], 1]),
        dead_time,
        noise=1 / ratio,
        wandering=random.choice([0.0, 0.3, 0.7]),
        memory=3 * lags[0] * between(0.03, 1),
    )
    return model, max(between(0.5, 2), 8 / ratio)


def bumped(seed, index):
    model, band = random_loop(np.random.default_rng([seed, index]), KINDS[index % 3])
    return model, band, *bumped_model(model, 1, band, BUDGET, seed * 1000 + index)


def row_of(index, model, band, run, truth):
    channel = next(iter(run.steering.channels), None)
    gain = channel.gain.value if channel and not channel.integrating else np.nan
    return {
        "index": index,
        "kind": KINDS[index % 3],
        "tripped": run.outcome.status == "tripped",
        "peak": round(float(np.abs(truth).max() / band), 2),
        "sticks": "sticks" in (run.outcome.reason or ""),
        "met": run.steering.goal_met,
        "error": round(abs(gain / model.channels[0].gain - 1), 3),
        "took": round(len(run.rows) / model.channels[0].settling_time_s, 1),
    }


def trial(seed, index):
    return row_of(index, *bumped(seed, index))


def report(rows):
    for kind in (*KINDS, "all"):
        among = [row for row in rows if kind in (row["kind"], "all")]
        peaks, met = np.array([row["peak"] for row in among]), [row for row in among if row["met"]]
        print(
            f"{kind}: of {len(among)}, {sum(row['tripped'] for row in among)} tripped and "
            f"{np.sum(peaks > 1.2)} passed the band by 20 % (highest peak {peaks.max():.2f}); "
            f"{len(met)} met the goal, {sum(row['error'] <= 0.1 for row in met)} rightly, in a "
            f"median of {np.median([row['took'] for row in met] or np.nan):.1f} settling times; "
            f"{sum(row['sticks'] for row in among)} were said to stick"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--loops", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--each", action="store_true", help="print a line for each loop")
    given, rows = parser.parse_args(), []
    with ProcessPoolExecutor() as pool:
        for row in pool.map(partial(trial, given.seed), range(given.loops)):
            rows.append(row)
            if given.each:
                print(row, flush=True)
    report(rows)
