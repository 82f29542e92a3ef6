"""Some of the schedules. `benchmarks/fault_schedules.py` runs 100,000."""

import logging
from collections import Counter

from tests.experiments.fault_schedules import play


def test_no_write_follows_a_takeover_and_every_schedule_ends_in_a_known_state(caplog):
    caplog.set_level(logging.CRITICAL, "bumptest")
    endings = Counter(ending for seed in range(500) for ending in play(seed))
    # The schedules mean little unless they reach every kind of ending, and often.
    for status, states in {
        "completed": ["restored", "released"],
        "aborted": ["restored", "released"],
        "tripped": ["safe", "not-safe", "released"],
        "failed": ["safe"],
        "interrupted": ["safe", "released", "in-test"],
        "held": ["unattended", "latched"],
    }.items():
        assert all(endings[status, state] >= 10 for state in states), endings
