"""Some of the schedules. `benchmarks/fault_schedules.py` runs 100,000."""

import logging
from collections import Counter

from tests.experiments import campaign_schedules
from tests.experiments.fault_schedules import play


def test_no_write_follows_a_takeover_and_every_schedule_ends_in_a_known_state(caplog):
    caplog.set_level(logging.CRITICAL, "bumptest")
    endings = Counter(ending for seed in range(400) for ending in play(seed))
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


def test_through_a_real_campaign_nothing_unattended_follows_an_act_or_a_trip(bench, caplog):
    caplog.set_level(logging.CRITICAL, "bumptest")
    endings = Counter(each for seed in range(15) for each in campaign_schedules.play(bench, seed))
    assert endings["held", "unattended"] >= 5 and endings["completed", "restored"] >= 5
    assert {"aborted", "tripped", "interrupted"} <= {status for status, _ in endings}
