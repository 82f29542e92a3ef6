"""Many schedules of faults, operators, stalls and crashes, on the engine with a fake clock.

    python benchmarks/fault_schedules.py [COUNT [FIRST_SEED]]

Exits with 1 if any schedule breaks a rule.
"""

import logging
import sys
import traceback
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.experiments.fault_schedules import play


def main(count=100_000, first_seed=2_000_000):
    logging.disable()
    endings = Counter()
    for seed in range(first_seed, first_seed + count):
        try:
            endings.update(play(seed))
        except AssertionError as error:
            endings["BROKEN", ""] += 1
            print(*error.__notes__, traceback.extract_tb(error.__traceback__)[-1].line, sep="\n  ")
    for (status, state), number in sorted(endings.items()):
        print(f"{status:12} {state:10} {number:7,}")
    return bool(endings["BROKEN", ""])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
