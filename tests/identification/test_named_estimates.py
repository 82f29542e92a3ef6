"""The named methods give the estimates that release 0.1 gave. Only their intervals may change."""

import json
from pathlib import Path

import numpy as np
import pytest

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


def bump():
    u = np.repeat([0.0, 1, 0], [30, 80, 80])
    return siso(u, noisy(u, 2, 12))


def two_by_two():
    random = np.random.default_rng(0)
    a, b = switching(random, 400, 12), switching(random, 400, 12)
    slow, fast = lag(a + b, 2, 15), lag(a - b, 0.3, 3)
    x, y = (slow + sign * fast + coloured(random, 400, 0.5, 0.05) for sign in (1, -1))
    return Record(1, {"a": a, "b": b}, {"x": x, "y": y})


def rough():
    record = record_1b(3)
    record.outputs["y"][[40, 41, 200]] = np.nan, np.nan, 900
    return record


SEARCHES = "ml", "ls", "gls", "oe", "bj", "process", "correlation", "subspace"
CASES = {
    **{method: (lambda: record_1b(0), method, {}) for method in SEARCHES},
    "ml, gaps and a spike": (rough, "ml", {"order": 2}),
    "process, a bump": (bump, "process", {}),
    "zeros": (bump, "zeros", {}),
    "pulse": (bump, "pulse", {}),
    "rotation": (two_by_two, "rotation", {}),
    "subspace, two outputs": (two_by_two, "subspace", {}),
}


def estimates(name):
    record, method, options = CASES[name]
    return [
        {key: channel[key] for key in ("numerator", "denominator", "dead_time_s")}
        for channel in identify(record(), method, **options).to_dict()["channels"]
    ]


@pytest.mark.parametrize("name", CASES)
def test_a_named_method_keeps_its_estimate(name):
    pinned = json.loads(Path(__file__).with_name("named_estimates.json").read_text())[name]
    for ours, theirs in zip(estimates(name), pinned, strict=True):
        for key, values in theirs.items():
            # Another BLAS rounds differently, and an optimiser then stops a little elsewhere.
            assert ours[key] == pytest.approx(values, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("method", SEARCHES)
def test_auto_widens_a_searched_model_s_interval_to_hold_the_truth(method, request):
    """Many other tests spare themselves that second fit."""
    _, shipped = only(identify(record_1b(0), method).to_dict())
    request.getfixturevalue("no_second_opinion")
    _, alone = only(identify(record_1b(0), method).to_dict())
    (low, high), (inner_low, inner_high) = (
        (channel["gain"]["low"], channel["gain"]["high"]) for channel in (shipped, alone)
    )
    assert low <= inner_low and inner_high <= high and (low, high) != (inner_low, inner_high)
    assert covers(shipped, GAIN)
    assert shipped["numerator"] == alone["numerator"]
