"""Many schedules of faults, operators, stalls and crashes, over several runs on a fake clock.

    python benchmarks/fault_schedules.py [COUNT [FIRST_SEED]]
    python benchmarks/fault_schedules.py --campaigns [COUNT [FIRST_SEED]]

With --campaigns each schedule goes through a real campaign, home folder and database, and takes
some thirty times as long. Exits with 1 if any schedule breaks a rule.
"""

import logging
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from experiments import Workbench
from tests.experiments import campaign_schedules, fault_schedules


def through_a_campaign(seed):
    with tempfile.TemporaryDirectory() as home, Workbench(home) as bench:
        return campaign_schedules.play(bench, seed)


def main(play, count, first_seed=2_000_000):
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
    numbers = [int(word) for word in sys.argv[1:] if word != "--campaigns"]
    if "--campaigns" in sys.argv:
        sys.exit(main(through_a_campaign, *numbers or [2000]))
    sys.exit(main(fault_schedules.play, *numbers or [100_000]))
