"""Do `auto`'s intervals hold on ill-conditioned 2 × 2 plants, in open loop and under an MPC?

python benchmarks/columns.py [PLANTS] [SEED] [TEST]...
"""

import os
import sys
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("BUMPTEST_FIT_PROCESSES", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from identification import Record, identify
from tests.identification.columns import Column


def saturated(column):
    """Each sensor ends where a tenth of its readings would lie beyond."""
    record = column.in_open_loop()
    outputs = {name: y.clip(max=np.quantile(y, 0.9)) for name, y in record.outputs.items()}
    return Record(record.dt, record.inputs, outputs)


TESTS = {
    "open": Column.in_open_loop,
    "saturated": saturated,
    "dither": lambda column: column.under_mpc(0.2, 0.0),
    "set-points": lambda column: column.under_mpc(0.0, 0.2),
}


def score(column, result):
    truths = column.gain[:, : len(result["inputs"])].ravel()
    for channel, truth in zip(result["channels"], truths, strict=True):
        held = channel["gain"]["low"] <= truth <= channel["gain"]["high"]
        yield "gains", held
        yield "called absent", channel["absent"]
        if channel["grade"] in "AB":
            yield "gains of grade A or B", held
    if len(result["inputs"]) == 2 and (directions := result.get("directions")):
        low, array = directions["singular_values"][-1], directions["relative_gains"]
        yield "low gains", low["low"] <= column.low_gain <= low["high"]
        held = array["low"][0][0] <= column.relative_gain <= array["high"][0][0]
        yield "relative gains", held


def main(plants=40, seed=9600, *tests):
    for name in tests or TESTS:
        counts, hits = Counter(), Counter()
        for column in map(Column, range(int(seed), int(seed) + int(plants))):
            record = TESTS[name](column)
            # The DMC of about a third of the plants is itself unstable, which nobody would test.
            if max(np.abs(y).max() for y in record.outputs.values()) > 5:
                continue
            for what, hit in score(column, identify(record).to_dict()):
                counts[what] += 1
                hits[what] += hit
        print(f"{name}:", "; ".join(f"{what} {hits[what]} of {counts[what]}" for what in counts))


if __name__ == "__main__":
    main(*sys.argv[1:])
