"""Does `bumptest loop` tell a sticking valve from other cycles, and recover the controller?

python benchmarks/loop_faults.py [LOOPS] [SEED]

Half of the loops stick. The others cycle from their tuning or from a load, which is a sine or
nearly a square wave. As many loops again are sound, with wandering loads and upsets.
"""

import os
import sys
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from identification.control.loop.diagnosis import faults_of
from identification.control.loop.faults.stiction import POSSIBLE
from identification.control.loop.findings import cycle_of
from tests.identification.control.loop.simulated import crossings, sound, troubled


def cycles_visibly(trend, rig):
    """OP crosses most of the dead band at least six times, and PV moves by more than its noise."""
    return crossings(trend, rig) >= 6 and trend.pv.std() > 1.5 * rig.noise


def main(loops=200, seed=3000):
    counts, bands = Counter(), []
    causes = ["stiction", "tuning", "stiction", "load"] * (loops // 4) + ["sound"] * (loops // 2)
    for index, cause in enumerate(causes):
        random = np.random.default_rng([seed, index])
        rig, trend = sound(random) if cause == "sound" else troubled(random, cause)
        while cause == "stiction" and not cycles_visibly(trend, rig):
            rig, trend = troubled(random, cause)
        diagnosis = faults_of(trend)
        law, sticks = diagnosis.law, diagnosis.sticks
        recovered = (
            law and law.ti and max(abs(law.kc / rig.kc - 1), abs(law.ti / rig.ti - 1)) <= 0.15
        )
        outcomes = {
            "loops": True,
            "stiction": sticks,
            "possible": not sticks
            and diagnosis.stiction
            and diagnosis.stiction.probability >= POSSIBLE,
            "oscillation": cycle_of(diagnosis),
            "Kc, Ti within 15 %": recovered,
        }
        counts.update((cause, what) for what, met in outcomes.items() if met)
        bands += [diagnosis.stiction.band / rig.band] if sticks and rig.band else []
        if bool(sticks) != (cause == "stiction") or not recovered:
            print(f"{index}: {cause}, {rig}\n  {sticks}\n  {law}", file=sys.stderr)
    print(f"{'':10}" + "".join(f"{what:>20}" for what in outcomes))
    for cause in dict.fromkeys(causes):
        print(f"{cause:10}" + "".join(f"{counts[cause, what]:20}" for what in outcomes))
    print("dead band over the true one, at 5, 50 and 95 %:", np.quantile(bands, [0.05, 0.5, 0.95]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
