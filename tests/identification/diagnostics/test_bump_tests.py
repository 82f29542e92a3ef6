"""Tests of a few steps, in which a disturbance is easily taken for the plant."""

import numpy as np
import pytest

from benchmarks.bumps import is_stable, random_bump_test
from identification import Model, Record, identify
from tests.identification.plants import covers, lag, noisy, only, siso


def test_a_given_structures_interval_allows_for_a_random_walk():
    u = np.repeat([0.0, 1, 0], [30, 60, 60])
    walk = 0.02 * np.random.default_rng([1, 0]).standard_normal(150).cumsum()
    _, channel = only(identify(siso(u, noisy(u, 2, 10) + walk), process="P1").to_dict())
    # Generalised least squares under the true noise gives the gain a standard error of 0.09.
    assert covers(channel, 2) and channel["gain"]["high"] - channel["gain"]["low"] > 0.25


def test_random_bump_tests_get_settings_that_hold_the_true_plant():
    tuned = 0
    for index in range(4):
        record, b, a = random_bump_test(np.random.default_rng([1, index]))
        for controller in identify(record).tune()["loops"][0]["controllers"]:
            assert is_stable(controller["standard"], b, a), index
            tuned += 1
    assert tuned >= 10


def test_a_rival_with_a_longer_dead_time_slows_the_controller():
    u = np.repeat([0.0, 1, 0], [30, 100, 100])
    document = identify(siso(u, noisy(u, 2, 20))).to_dict()
    (channel,) = document["channels"]
    channel.pop("rival", None)
    alone = Model.from_dict(document).tune()["loops"][0]["controllers"][0]
    keys = ("domain", "numerator", "denominator")
    channel["rival"] = {key: channel[key] for key in keys} | {"dead_time_s": 6.0}
    doubted = Model.from_dict(document).tune()["loops"][0]["controllers"][0]
    a = np.array([1, -np.exp(-1 / 20)])
    late = np.r_[np.zeros(7), 2 * a.sum()]
    assert doubted["slowed"] and is_stable(doubted["standard"], late, a)
    assert not is_stable(alone["standard"], late, a)


def test_a_dead_time_that_noise_hides_is_within_its_interval():
    u, hits = np.repeat([0.0, 1, 0], [30, 100, 100]), 0
    for seed in range(3):
        y = lag(u, 2, 20, nk=6) + 0.15 * np.random.default_rng(seed).standard_normal(230)
        low, high = only(identify(siso(u, y)).to_dict())[1]["dead_time_interval_s"]
        hits += low <= 5 <= high
    assert hits == 3


def test_inputs_that_step_in_turn_each_get_their_own_effect():
    rows = np.arange(400)
    first, second = 1.0 * (rows >= 50), 1.0 * (rows >= 150)
    y = lag(first, 0.3, 12, nk=3) + noisy(second, 4, 20)
    channels = identify(Record(1, {"a": first, "b": second}, {"y": y})).to_dict()["channels"]
    # The noise leaves each gain a standard error of 0.005.
    assert [own["gain"]["value"] for own in channels] == pytest.approx([0.3, 4], abs=0.03)


def test_a_creep_after_the_only_step_is_taken_for_a_drift_and_doubted():
    u = np.r_[np.zeros(5), np.ones(295)]
    record = siso(u, noisy(u, 2, 10) + 0.002 * np.arange(300))
    output, channel = only(identify(record).to_dict())
    assert output["drift_per_s"] == pytest.approx(0.002, rel=0.05)
    assert "drift-or-slow-lag" in channel["faults"] and channel["grade"] == "C"
    confirmed = only(identify(record, drift=True).to_dict())[1]
    assert confirmed["grade"] == "A" and covers(confirmed, 2)


@pytest.mark.parametrize(("steps", "doubted"), [([20], True), ([20, 150], False)])
def test_a_late_answer_to_the_only_move_may_be_a_change_of_load(steps, doubted):
    u = np.searchsorted(steps, np.arange(300), "right") % 2.0
    y = noisy(np.r_[np.zeros(60), u[:-60]], 2, 5)
    channel = only(identify(siso(u, y)).to_dict())[1]
    assert ("late-answer" in channel["faults"]) == doubted
    assert channel["grade"] == "AB"[doubted]


def test_a_rougher_model_gets_a_slower_loop():
    u = np.repeat([0.0, 1, 0], [30, 300, 300])
    document = identify(siso(u, noisy(u, 2, 60, noise=0.001)), process="P1").to_dict()
    times = []
    for grade in "ABC":
        document["channels"][0]["grade"] = grade
        times.append(Model.from_dict(document).tune()["loops"][0]["controllers"][0])
    assert [own["closed_loop_s"] for own in times] == pytest.approx([3, 6, 20], rel=0.01)


@pytest.mark.parametrize(
    ("lead_in", "options", "warned"),
    [(3, {}, True), (3, {"initial": "rest"}, False), (30, {}, False)],
)
def test_a_step_with_little_before_it_says_that_it_takes_rest_for_granted(lead_in, options, warned):
    u = np.repeat([0.0, 1], [lead_in, 200])
    channel = only(identify(siso(u, noisy(u, 2, 30)), process="P1", **options).to_dict())[1]
    assert ("rest-assumed" in channel["faults"]) == warned and channel["grade"] == "A"
