import json

import numpy as np
import pytest

from benchmarks.honesty import random_record
from identification import Record, identify
from tests.identification.plants import (
    GAIN,
    coloured,
    covers,
    lag,
    noisy,
    only,
    record_1b,
    siso,
    switching,
)


def faults(record, method="auto", **options):
    document = identify(record, method, **options).to_dict()
    json.dumps(document, allow_nan=False)
    channel = document["channels"][0]
    return channel["grade"], channel["faults"]


def test_a_sample_of_random_plants_is_graded_honestly():
    """benchmarks/honesty.py runs the full count."""
    results = []
    for index in range(6):
        record, truth = random_record(np.random.default_rng([99, index]))
        results.append((only(identify(record).to_dict())[1], truth))
    # A true 95 % falls below 5 of 6 once in 30 times.
    assert sum(covers(channel, truth) for channel, truth in results) >= 5
    best = [c["gain"]["value"] / truth for c, truth in results if c["grade"] == "A"]
    assert len(best) >= 2 and best == pytest.approx([1] * len(best), rel=0.1)


@pytest.mark.parametrize(
    ("method", "colour"),
    [("auto", 0), ("auto", 0.9), ("auto", 0.999), ("ml", 0.9), ("process", 0.999)],
)
def test_an_unrelated_output_gets_d(method, colour):
    random = np.random.default_rng(1)
    grade, _ = faults(siso(switching(random, 400, 20), coloured(random, 400, colour, 1)), method)
    assert grade == "D"


def test_an_idle_input_beside_a_real_one_gets_d_alone():
    random = np.random.default_rng(2)
    u, w = switching(random, 400, 10), switching(random, 400, 10)
    real, idle = identify(Record(1, {"u": u, "w": w}, {"y": noisy(u, 2, 6)})).to_dict()["channels"]
    assert (real["grade"], idle["grade"]) == ("A", "D")
    assert "no-effect" in idle["faults"] and covers(idle, 0)


def test_a_wrong_order_is_not_reported_with_confidence():
    _, channel = only(identify(record_1b(0), "ml", order=1).to_dict())
    assert channel["grade"] == "D" and "residuals-follow-input" in channel["faults"]
    assert channel["gain"]["low"] < GAIN


def test_residuals_that_are_not_white():
    assert "residuals-not-white" in faults(record_1b(0), "ls", order=2)[1]
    assert "residuals-not-white" not in faults(record_1b(0), "ml", order=2)[1]


def test_a_single_sine_is_too_poor():
    u = np.sin(0.2 * np.arange(400))
    grade, found = faults(siso(u, noisy(u, 2, 6)))
    assert grade in "CD" and "input-too-poor" in found


@pytest.mark.parametrize(("apart", "grades"), [(0.3, "BCD"), (0.0, "D")])
def test_correlated_inputs(apart, grades):
    random = np.random.default_rng(5)
    u = switching(random, 400, 10)
    w = u + apart * switching(random, 400, 10)
    grade, found = faults(Record(1, {"u": u, "w": w}, {"y": noisy(u + w, 1, 6)}))
    assert grade in grades and "inputs-correlated" in found


def test_a_test_shorter_than_the_settling_time():
    u = 1.0 * (np.arange(100) >= 5)
    grade, found = faults(siso(u, noisy(u, 2, 150, noise=0.002)))
    assert grade != "A" and "test-too-short" in found


def test_sampling_that_is_too_slow():
    u = switching(np.random.default_rng(6), 300, 4)
    assert "sampling-too-slow" in faults(siso(u, noisy(u, 2, 0.4)))[1]


def test_a_pole_and_a_zero_that_cancel():
    random = np.random.default_rng(7)
    u = switching(random, 2000, 5)
    y = lag(u, 2, 3) + coloured(random, 2000, 0.95, 0.05)
    assert "pole-zero-cancel" in faults(siso(u, y), "ml", order=2)[1]


@pytest.mark.parametrize("count", [12, 25])
def test_a_tiny_record_is_fitted_but_not_trusted(count):
    u = switching(np.random.default_rng(8), count, 3)
    grade, found = faults(siso(u, noisy(u, 2, 2, noise=0.2)))
    assert grade != "A" and found
