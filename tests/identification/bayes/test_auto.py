import json

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks import held_out
from bumptest_common import InputError
from identification import Model, Record, identify
from tests.identification.plants import (
    coloured,
    covers,
    lag,
    noisy,
    only,
    siso,
    switching,
)


@pytest.fixture(scope="module")
def bumped():
    u = np.repeat([0.0, 1, 0], [30, 60, 60])
    record = siso(
        u, noisy(u, 2, 12, noise=0.1) + coloured(np.random.default_rng(5), 150, 0.95, 0.1)
    )
    return record, identify(record)


def test_auto_shows_its_candidates_and_prefers_the_simple_truth():
    u = switching(np.random.default_rng(3), 500, 10)
    document = identify(siso(u, noisy(u, 2, 6))).to_dict()
    output, channel = only(document)
    assert (output["order"], channel["grade"], document["warnings"]) == (1, "A", [])
    (chosen,) = [entry for entry in output["candidates"] if entry["chosen"]]
    assert chosen["structure"] == output["structure"] == "P1D"
    assert (
        0.5 < chosen["probability"] < sum(own["probability"] for own in output["candidates"]) <= 1
    )


def test_the_result_is_the_same_every_time_and_after_storing(bumped):
    record, model = bumped
    stored = json.loads(json.dumps(model.to_dict()))
    assert identify(record).to_dict() == stored
    assert Model.from_dict(stored).tune() == model.tune()


def test_the_interval_the_band_and_the_ensemble_agree(bumped):
    model = Model.from_dict(bumped[1].to_dict())
    (entry,), band = model.result.channels, model.channel().step_response(1e5, 2)
    assert (band.low[1], band.high[1]) == pytest.approx((entry.gain.low, entry.gain.high))
    gains = np.array([own.gain for own in model.channel().members])
    assert (
        np.count_nonzero((gains > entry.gain.low - 1e-9) & (gains < entry.gain.high + 1e-9)) == 96
    )
    assert entry.gain.low < 2 < entry.gain.high


def test_a_named_methods_band_ends_at_its_interval_too(bumped):
    model = identify(bumped[0], process="P1")
    gain, band = model.result.channels[0].gain, model.channel().step_response(1e5, 2)
    assert (band.low[1], band.high[1]) == pytest.approx((gain.low, gain.high), rel=1e-4)


def test_a_damaged_ensemble_is_refused(bumped):
    document = bumped[1].to_dict()
    document["channels"][0]["ensemble"]["dead_times_s"].pop()
    with pytest.raises(InputError, match="of one length"):
        Model.from_dict(document)


def test_a_step_in_load_is_found_and_kept_out_of_the_gain():
    u = np.repeat([0.0, 1, 0], [30, 120, 100])
    output, channel = only(
        identify(siso(u, noisy(u, 2, 12) + 0.6 * (np.arange(250) >= 100))).to_dict()
    )
    assert output["upsets_s"] == [100] and channel["gain"]["value"] == pytest.approx(2, rel=0.02)


def test_a_fast_path_beside_a_slow_one_is_in_the_model():
    u = switching(np.random.default_rng(6), 400, 8)
    model = identify(siso(u, noisy(u, 2, 12) + lag(u, 0.5, 1e-3, nk=2) - lag(u, 0.3, 1e-3, nk=3)))
    step = np.ones(60)
    truth = lag(step, 2, 12) + lag(step, 0.5, 1e-3, nk=2) - lag(step, 0.3, 1e-3, nk=3)
    assert model.channel().step_samples(1, 60) == pytest.approx(truth, abs=0.03)


def test_the_offset_is_where_a_wandering_load_has_left_the_plant():
    u, load = switching(np.random.default_rng(7), 400, 8), np.linspace(0, 1, 400) ** 2
    simulated = identify(siso(u, noisy(u, 2, 4) + load)).simulate({"u": np.zeros(5)})["y"]
    assert 0.7 < simulated[-1] < 1.1  # The record's median load is 0.25.


@pytest.mark.parametrize("name", ["hair dryer", "heat exchanger"])
def test_auto_keeps_up_with_the_peers_hindsight(data, name):
    """benchmarks/held_out.py runs all the records."""
    fit = held_out.held_out_fit(held_out.load(data, name))
    assert fit >= held_out.RECORDS[name][-1] - 1


def test_auto_finds_a_long_dead_time():
    random = np.random.default_rng(4)
    u = switching(random, 900, 15)
    y = lag(u, -3, 10, nk=91) + coloured(random, 900, 0.7, 0.2)
    _, channel = only(identify(siso(u, y)).to_dict())
    assert channel["dead_time_s"] == pytest.approx(90, abs=1) and covers(channel, -3)


def test_a_level_behind_several_lags_is_still_a_level():
    u = np.repeat([0, 1, 0, -1, 0, -1, 1, 0.0], [30, 150, 120, 200, 100, 100, 150, 150])
    slope = u
    for pole in np.exp(-1 / np.array([30, 18, 12])):
        slope = lfilter([0, 1 - pole], [1, -pole], slope)
    y = 0.01 * np.cumsum(slope) + np.random.default_rng(0).normal(0, 0.01, len(u))
    (channel,) = identify(Record(1, {"u": u}, {"y": y})).to_dict()["channels"]
    assert (channel["integrating"], channel["grade"]) == (True, "A")
    assert channel["gain"]["value"] == pytest.approx(0.01, rel=0.03)
