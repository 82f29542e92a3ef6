"""The frozen-sensor check. `benchmarks/frozen.py` runs it on more signals, and on every record."""

import numpy as np
import pytest

import bumptest
from tests.experiments.control_room import ControlRoom
from tests.experiments.healthy_signals import first_alarm, frozen, healthy
from tests.experiments.rigs import SAFE, experiment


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


@pytest.mark.parametrize(
    ("way", "alarm"), [([], True), ([30.0, 9.0, 1.0], True), (np.arange(77, 0, -1.0), False)]
)
def test_a_guard_rests_at_zero_only_if_it_has_not_leapt_there(way, alarm):
    readings = np.concatenate([np.random.default_rng(0).normal(78, 0.1, 100), way, [0.0] * 100])
    assert (first_alarm(readings, guards=True) is not None) == alarm


def test_a_transmitter_that_dies_to_zero_does_not_blind_a_high_trip():
    rig = ControlRoom(experiment(levels=[50.0, 51.0] * 10), outputs={"level": {"trip_low": None}})
    random = np.random.default_rng(0)
    rig.sensors["level"] = lambda time_s: random.normal(50, 0.1) if time_s < 60 else 0.0
    outcome = rig.run()
    assert (outcome.status, rig.inputs) == ("tripped", SAFE)
    assert "frozen at 0" in outcome.reason


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_finds_the_splitters_frozen_transmitter_and_not_its_analyser(data):
    frame = bumptest.read(data / "field/splitter-test-1.csv")
    alarms = {name: first_alarm(frame[name].to_numpy()) for name in ("DP", "GC", "TTOP", "LEVEL")}
    assert 600 < alarms.pop("DP") < 650 and set(alarms.values()) == {None}
