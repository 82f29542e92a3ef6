"""The frozen-sensor check: false alarms, time to detect, and each alarm on the public records.

    python benchmarks/frozen.py [COUNT [FIRST_SEED]]

Every column of a record is checked as if it were an output, with no input known to move.
Exits with 1 if any healthy simulated signal raises an alarm.
"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import bumptest
from bumptest_common.errors import BumptestError
from experiments.engine.frozen import FrozenCheck
from tests.experiments.healthy_signals import frozen, healthy

DATA = Path(__file__).parents[2] / "shared" / "data"


def stretches(values):
    """Yield the first row, the length and the value of each stretch that is called frozen."""
    check, lengths = FrozenCheck(), {}
    for row, value in enumerate(values.tolist()):
        if value == value and (still := check.frozen_for(value, float(row), 0)):
            lengths[round(row - still), value] = round(still) + 1
    for (row, value), length in lengths.items():
        yield row, length, value


def records():
    warnings.simplefilter("ignore")
    checked = 0
    for path in sorted(path for path in DATA.rglob("*.*") if path.suffix != ".md"):
        try:
            frame = bumptest.read(path).select_dtypes("number")
        except BumptestError as error:
            print(f"{path.relative_to(DATA)} was not read: {error}"[:120])
            continue
        for name, column in frame.items():
            checked += 1
            if freezes := list(stretches(column.to_numpy(float))):
                row, length, value = max(freezes, key=lambda each: each[1])
                print(
                    f"{path.relative_to(DATA)} {name}: {len(freezes)} of them; the longest is "
                    f"{length} rows from {row} at {value:g} ({column.min():g} to {column.max():g})"
                )
    print(f"{checked} columns were checked")


def main(count=6000, first_seed=1_000_000):
    seeds = range(first_seed, first_seed + count)
    signals = [healthy(seed) for seed in seeds]
    alarms = Counter(kind for kind, alarm in signals if alarm is not None)
    print(f"false alarms in {count:,} healthy signals: {dict(alarms) or 'none'}")
    seen = [readings for readings in map(frozen, seeds[:1000]) if readings]
    median, most = np.percentile(seen, [50, 90])
    print(
        f"{len(seen)} of 1,000 freezes seen, after a median of {median:g} readings (90 %: {most:g})"
    )
    if DATA.is_dir():
        records()
    return bool(alarms)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
