"""Fit the weights of the stiction test, and score it on real valves that were left out in turn.

python benchmarks/stiction.py [LOOPS] [SEED]

It needs ../shared/data. The weights are fitted to simulated loops and to the real ones, which count
for more. A sticking valve that leaves no trace in an excerpt teaches nothing, and is left out of
the fit but not of the scores.
"""

import os
import sys
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from identification.control.loop.diagnosis import faults_of
from identification.control.loop.faults.stiction import LIKELY, POSSIBLE, WEIGHTS, Signs
from tests.identification.control.loop.real import labelled_loops
from tests.identification.control.loop.simulated import between, crossings, in_service, troubled

DATA = Path(__file__).parents[2] / "shared/data"
TRACE = np.log(0.19)
UNUSED = {"dragged"}, {"repeated", "reversals", "open_cycle", "prompt", "disturbed"}
"""The signs with no part in the score for recurring slips, and in that for a standing error."""


def simulated(random, sticks):
    while True:
        if random.random() < 0.11:
            rig, trend = troubled(random, "stiction" if sticks else "load")
        else:
            rig, trend, _ = in_service(random, int(between(random, 500, 2000)), sticks)
        effect = abs(rig.gain) * rig.band * (10 if rig.lag is None else 1)
        if not sticks or (crossings(trend, rig) >= 2 and effect > 8 * rig.noise):
            return trend


def examined(loops, seed, data=DATA):
    """Yield each record's valve, name and label, the signs of its excerpts, and if it is dead."""
    records = [(name.split("-")[0], name, *rest) for name, *rest in labelled_loops(data)]
    for index in range(loops):
        sticks = index % 3 == 0
        records.append(("", index, sticks, simulated(np.random.default_rng([seed, index]), sticks)))
    for valve, name, sticks, trend in records:
        diagnosis = faults_of(trend)
        excerpts = diagnosis.stiction.excerpts if diagnosis.stiction else []
        signs = np.reshape([excerpt.signs.terms() for excerpt in excerpts], (-1, WEIGHTS.shape[1]))
        yield valve, name, sticks, signs, bool(diagnosis.unanswered)


def fitted(records):
    """Maximise the likelihood, with weights that are not negative and are shrunk a little."""
    counts, rows = Counter(valve for valve, *_ in records), []
    for valve, _, sticks, signs, _ in records:
        weight = (10 / counts[valve] ** 0.3 if valve else 1) / max(len(signs), 1)
        rows += [(weight, sticks, *row) for row in signs if not sticks or row[1] > TRACE]
    weights, labels, signs = np.array(rows)[:, 0], np.array(rows)[:, 1], np.array(rows)[:, 2:]
    shrunk = np.arange(WEIGHTS.size) % WEIGHTS.shape[1] > 0

    def loss(flat):
        scores = flat.reshape(WEIGHTS.shape) @ signs.T
        odds = np.logaddexp.reduce(scores)
        slopes = (weights * (expit(odds) - labels) * np.exp(scores - odds)) @ signs
        value = weights @ (np.logaddexp(0, odds) - labels * odds) + 0.03 * shrunk @ flat**2
        return value, slopes.ravel() + 0.06 * shrunk * flat

    used = np.array([[name not in unused for name in ("", *Signs._fields)] for unused in UNUSED])
    start = np.where(used, 2.0, 0.0)
    bounds = [(0, None if use else 0) for use in used.ravel()]
    bounds[0] = bounds[WEIGHTS.shape[1]] = None, None
    # In every real record that shows stiction, the band is most of OP's movement. Simulated valves
    # with narrow bands must not outvote that.
    bounds[1 + Signs._fields.index("dominant")] = 1.5, None
    return minimize(loss, start.ravel(), jac=True, bounds=bounds).x.reshape(WEIGHTS.shape)


def probability(weights, signs):
    return expit(np.logaddexp.reduce(weights @ signs.T).mean()) if len(signs) else 0.0


def report(records):
    weights = fitted(records)
    print(Signs._fields, weights.round(1).tolist(), sep="\n")
    without = {v: fitted([r for r in records if r[0] != v]) for v in {r[0] for r in records} - {""}}
    counts = Counter()
    for valve, name, sticks, signs, dead in records:
        trials = {"simulated": weights}
        if valve:
            trials = {"real, valve left out": without[valve], "real, as shipped": WEIGHTS}
        chances = {kind: probability(each, signs) for kind, each in trials.items()}
        for kind, chance in chances.items():
            verdict = (
                "repair" if dead or chance >= LIKELY else "test" if chance >= POSSIBLE else "-"
            )
            counts[kind, "sticks" if sticks else "sound", verdict] += 1
        if valve and (sticks or max(chances.values()) >= POSSIBLE):
            print(f"{name:32}", *(f"{p:.2f}" for p in chances.values()), "no response" * dead)
    for key, count in sorted(counts.items()):
        print(f"{count:5}", *key)


def main(loops=1200, seed=1):
    report(list(examined(loops, seed)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
