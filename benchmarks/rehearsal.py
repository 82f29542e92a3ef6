"""Whether a rehearsal's expected grades and times hold on the true plant.

    python benchmarks/rehearsal.py [--plants 100] [--seed 1] [--bump]

Each true plant has two lags, a dead time and noise that partly wanders. Four steps give last year's
model. The planned test is a PRBS with a third of that move, or else a `bump` for grade A. It is
rehearsed on 19 likely plants of the model, and then run once on the true plant.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from experiments.analysis.rehearsal import MemoryRun, Stage, rehearse
from experiments.specification.bump import Bump
from experiments.specification.experiment import Experiment
from identification import Record, identify
from sim_plant.supplied.twin_file import Source, TwinFile
from tests.experiments.loops import model_of

NO_LIMITS = TwinFile(simulator=Source(model=""))


def fixed(signal):
    entry = {"inputs": ["valve"], "outputs": ["level"]}
    return Experiment(plant="model", interval=1, excite={"valve": signal}, identify=[entry])


def trial(seed, bump):
    random = np.random.default_rng(seed)
    lag, ratio = np.exp(random.uniform(np.log([4, 8]), np.log([12, 50])))
    lags, noise = np.convolve([lag, 1], [lag * random.uniform(0.1, 0.6), 1]), 1 / ratio
    true = model_of([1], lags, lag * random.random(), noise, random.choice([0, 0.3, 0.7]), 2 * lag)
    steps = {"signal": "staircase", "levels": [40, 41, 39, 41, 40], "hold": round(6 * lag)}
    plan = Stage(fixed(steps), NO_LIMITS, true).plan(None)
    run = MemoryRun(plan, plan.plant.twin_class(int(random.integers(1000, 2**31))))
    model = identify(Record(1, run.signals(["valve"]), run.signals(["level"]))).plant
    test = fixed({"signal": "prbs", "length": 15, "hold": round(lag), "low": 39.67, "high": 40.33})
    if bump:
        signals = {"moves": {"valve": 1}, "outputs": ("level",), "bands": {"level": 1.5}}
        test = Bump(plant="model", budget=round(80 * lag), interval=1, **signals).experiment()
    expected = rehearse(Stage(test, NO_LIMITS, model), 19)
    real = Stage(test, NO_LIMITS, true).trial(None, int(random.integers(1000, 2**31)))
    (grades,), (grade,) = expected.channels, real.grades.values()
    print(
        f"expected {grades.best} to {grades.worst} in {expected.shortest_s:g} to "
        f"{expected.longest_s:g} s; got {grade} in {real.time_s:g} s",
        flush=True,
    )
    on_time = expected.shortest_s <= real.time_s <= expected.longest_s
    return on_time and grades.best <= grade <= grades.worst


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plants", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--bump", action="store_true")
    given = parser.parse_args()
    held = [trial([given.seed, index], given.bump) for index in range(given.plants)]
    print(f"both held for {sum(held)} of {len(held)} plants")
