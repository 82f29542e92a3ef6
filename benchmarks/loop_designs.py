"""Do the averaging level, the feedforward and the cascade do on the true plant what was predicted?

python benchmarks/loop_designs.py [LOOPS] [SEED]
"""

import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from tests.identification.control.loop.test_designs import (
    cascade_trial,
    feedforward_trial,
    level_trial,
)


def main(loops=10, seed=100):
    trials = {
        "level: peak over the swing, and OP's movement over SIMC's": level_trial,
        "feedforward: the share of the error left, predicted and true": feedforward_trial,
        "cascade: the share of the IAE left, predicted and true": cascade_trial,
    }
    for title, trial in trials.items():
        print(title)
        for index in range(loops):
            print("  ", *(f"{x:.3f}" for x in trial(np.random.default_rng([seed, index]))))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
