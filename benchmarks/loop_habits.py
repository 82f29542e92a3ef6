"""Is a sound valve ever sent for repair, or a controller given the wrong action?

python benchmarks/loop_habits.py [LOOPS] [SEED] [MODELS]

The loops run for an hour to a week at 10 s, with every upset and logging habit of `in_service`.
With 0 for MODELS none is fitted, which tests the valves alone in a fifth of the time.
"""

import os
import sys
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from identification.control.controller.options import TuneOptions
from identification.control.loop.advice import advise
from identification.control.loop.diagnosis import diagnose, faults_of
from tests.identification.control.loop.simulated import between, in_service


def main(loops=500, seed=7000, models=1):
    counts = Counter()
    for index in range(loops):
        random = np.random.default_rng([seed, index])
        rig, trend, story = in_service(random, int(between(random, 360, 7 * 8640)))
        advice = advise((diagnose if models else faults_of)(trend), TuneOptions())
        codes = {finding.code for finding in advice.findings}
        action = advice.tuning and advice.tuning.loops[0].action
        faults = codes & {"stiction", "no-response"}
        faults |= {"wrong action"} if action == ("direct" if rig.gain > 0 else "reverse") else set()
        counts.update(
            ["loops", *faults, *codes & {"possible-stiction"}, *["settings"] * bool(action)]
        )
        if faults:
            print(index, faults, len(trend), story, file=sys.stderr)
    print(dict(counts))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
