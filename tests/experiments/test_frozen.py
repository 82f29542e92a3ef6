"""The frozen-sensor check. `benchmarks/frozen.py` runs it on more signals, and on every record."""

import numpy as np
import pytest

import bumptest
from tests.experiments.healthy_signals import first_alarm, frozen, healthy


def test_no_healthy_signal_raises_an_alarm():
    assert [(seed, *found) for seed in range(1000) if (found := healthy(seed))[1]] == []


def test_most_freezes_are_seen_within_a_few_dozen_readings():
    """The rest are read no more often than their inputs move, and so have shown no own noise."""
    seen = [readings for readings in map(frozen, range(100)) if readings]
    assert len(seen) >= 85 and np.percentile(seen, 75) <= 30


def test_an_analysers_cycle_sets_its_limit():
    readings = np.repeat(np.random.default_rng(0).normal(5, 0.1, 40), 60)
    stuck = np.append(readings, [readings[-1]] * 900)
    assert first_alarm(stuck) == len(readings) - 60 + 601


@pytest.mark.parametrize(("rests_at", "alarm"), [(0.0, False), (1e-16, False), (3.0, True)])
def test_a_flow_may_rest_at_zero(rests_at, alarm):
    flow = np.append(np.random.default_rng(0).normal(5, 0.1, 100), [rests_at] * 100)
    assert (first_alarm(flow) is not None) == alarm


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_finds_the_splitters_frozen_transmitter_and_not_its_analyser(data):
    frame = bumptest.read(data / "field/splitter-test-1.csv")
    alarms = {name: first_alarm(frame[name].to_numpy()) for name in ("DP", "GC", "TTOP", "LEVEL")}
    assert 600 < alarms.pop("DP") < 650 and set(alarms.values()) == {None}
