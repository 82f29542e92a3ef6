"""What plant records have and textbook ones do not."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from bumptest_common import InputError
from identification import Record, identify
from tests.identification.plants import (
    coloured,
    covers,
    lag,
    only,
    signals_1b,
    siso,
    switching,
)

pytestmark = pytest.mark.usefixtures("no_second_opinion")

WAYS = {"auto": {}, "ml": {"order": 1, "orders": {"nk": 3}}, "process": {}}


def plain(seed, count=500, noise=0.05):
    random = np.random.default_rng(seed)
    u = switching(random, count, 10)
    return u, lag(u, 2, 8, nk=3) + noise * random.standard_normal(count)


def fitted(record, method, **options):
    document = identify(record, method, **WAYS[method], **options).to_dict()
    output, channel = only(document)
    # With this noise the standard errors are under 0.5 % and 1 %.
    assert channel["gain"]["value"] == pytest.approx(2, rel=0.02)
    assert channel["time_constants_s"][0] == pytest.approx(8 * record.dt, rel=0.05)
    return document, output


@cache
def in_units(method, shift_u=0, scale_u=1, shift_y=0, scale_y=1):
    u, y = signals_1b(0)
    record = siso(u * scale_u + shift_u, y * scale_y + shift_y)
    return only(identify(record, method, **{"order": 2} if method == "ml" else {}).to_dict())


@pytest.mark.parametrize(
    ("shift_u", "scale_u", "shift_y", "scale_y"),
    [(1000, 1e6, 0, 1e-6), (0, 1e-6, 1000, 1e6), (0, -1, 1e7, 1)],
)
@pytest.mark.parametrize("method", ["ml", "auto"])
def test_units_change_only_what_they_should(method, shift_u, scale_u, shift_y, scale_y):
    before, after = in_units(method), in_units(method, shift_u, scale_u, shift_y, scale_y)
    # Only rounding, and where it makes the search stop, may part the two fits.
    gain = before[1]["gain"]["value"] * scale_y / scale_u
    assert after[1]["gain"]["value"] == pytest.approx(gain, rel=1e-5)
    assert after[1]["time_constants_s"] == pytest.approx(before[1]["time_constants_s"], rel=1e-5)
    assert after[0]["noise_sd"] == pytest.approx(before[0]["noise_sd"] * scale_y, rel=1e-5)
    assert after[1]["grade"] == before[1]["grade"]


@pytest.mark.parametrize("method", WAYS)
def test_a_start_far_from_steady_state(method):
    u, y = plain(1)
    fitted(siso(u, y - 40 * np.exp(-np.arange(500) / 8)), method)


@pytest.mark.parametrize("method", WAYS)
def test_gaps_of_every_length(method):
    u, y = plain(2, 700)
    y[np.random.default_rng(0).choice(700, 50)] = np.nan
    y[300:305], y[400:460], u[150:170], u[600], y[20] = np.nan, np.nan, np.nan, np.nan, np.inf
    document, _ = fitted(siso(u, y), method)
    assert document["samples"] == 700 and document["segments"] in (3, 4)
    assert any("gaps" in warning for warning in document["warnings"])


def test_an_analyser_that_reports_every_fifth_sample():
    u, y = plain(3, 1500)
    y[np.arange(1500) % 5 > 0] = np.nan
    _, channel = only(identify(siso(u, y)).to_dict())
    assert covers(channel, 2) and channel["grade"] in "AB"
    assert channel["time_constants_s"][0] == pytest.approx(8, rel=0.1)


@pytest.mark.parametrize("method", WAYS)
@pytest.mark.parametrize(
    "spikes",
    [
        {50: 3, 200: -2, 333: 4},
        {0: -9999, 250: -9999, 251: -9999, 499: 9999},
        {120: 1.0},
        {77: 1e30, 300: 2},
    ],
    ids=["moderate", "sentinels", "small", "absurd"],
)
def test_outliers_are_flagged_and_do_no_harm(method, spikes):
    u, y = plain(4)
    y[list(spikes)] += list(spikes.values())
    _, output = fitted(siso(u, y), method)
    assert output["outliers_s"] == sorted(spikes)
    assert output["noise_sd"] == pytest.approx(0.05, rel=0.15)
    assert output["fit"]["simulation"] > 94


def test_many_outliers():
    u, y = plain(5)
    rows = np.random.default_rng(0).choice(500, 35, replace=False)
    y[rows] += 10 * np.random.default_rng(1).choice([-1, 1], 35)
    assert set(fitted(siso(u, y), "ml")[1]["outliers_s"]) == set(rows)


def test_outliers_can_be_kept():
    u, y = plain(4)
    y[50] += 30
    output, _ = only(identify(siso(u, y), "ml", order=1, outliers=False).to_dict())
    assert output["outliers_s"] == [] and output["noise_sd"] > 1


def test_the_jumps_of_a_fast_clean_plant_are_no_outliers():
    u = 1.0 * (np.arange(400) % 50 == 20)
    output, channel = only(identify(siso(u, lag(u, 2, 0.5))).to_dict())
    assert output["outliers_s"] == [] and channel["gain"]["value"] == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("method", WAYS)
def test_an_excluded_range_is_not_seen(method):
    u, y = plain(6)
    y[200:260] = 0
    fitted(siso(u, y, dt=60, first_time_s=600), method, exclude=["210min..269min"])


@pytest.mark.parametrize("method", WAYS)
def test_drift(method):
    u, y = plain(7)
    options = {"drift": True} if method == "ml" else {}
    _, output = fitted(siso(u, y + 0.01 * np.arange(500)), method, **options)
    assert output["drift_per_s"] == pytest.approx(0.01, rel=0.02)


@pytest.mark.parametrize("method", WAYS)
def test_several_records_each_with_its_own_level(method):
    records = [siso(u, y + 30 * n) for n in range(3) for u, y in [plain(n, 200)]]
    document, _ = fitted(Record.join(records), method)
    assert (document["samples"], document["segments"]) == (600, 3)


@pytest.mark.parametrize("method", WAYS)
@pytest.mark.parametrize("lead_in", [0, 1, 30])
def test_a_single_step(method, lead_in):
    u = 1.0 * (np.arange(100 + lead_in) >= lead_in)
    y = 20 + lag(u, 2, 8, nk=3) + 0.01 * np.random.default_rng(8).standard_normal(len(u))
    _, output = fitted(siso(u + 5, y), method, before={"u": 5})
    assert output["initial_state"] == "rest"


def test_a_step_made_while_the_plant_was_still_moving():
    time = np.arange(130)
    u = 1.0 * (time >= 15)
    y = lag(u, 2, 8, nk=3) + 3 * np.exp(-time / 8)
    _, output = fitted(siso(u, y + 0.01 * np.random.default_rng(9).standard_normal(130)), "auto")
    assert output["initial_state"] == "estimated"


def test_an_input_that_never_moves_is_refused_by_name():
    with pytest.raises(InputError, match=r"input w never moves.*--before w="):
        identify(Record(1, {"u": plain(0)[0], "w": np.full(500, 0.1)}, {"y": plain(0)[1]}))


def test_heavy_oversampling_is_averaged_and_still_simulates_each_row():
    random = np.random.default_rng(10)
    u = np.repeat(switching(random, 30, 2), 1000)
    clean = lag(u, 2, 800, nk=200)
    model = identify(siso(u, clean + 0.2 * random.standard_normal(len(u)), dt=0.01))
    document = model.to_dict()
    _, channel = only(document)
    assert document["dt"] > 0.05 and "oversampled" in document["warnings"][0]
    assert channel["gain"]["value"] == pytest.approx(2, rel=0.01)
    assert channel["time_constants_s"][0] == pytest.approx(8, rel=0.03)
    assert np.abs(model.simulate({"u": u}, before={"u": 0})["y"] - clean).max() < 0.05


def closed_loop(seed, count=1500):
    """A PI loop on a lag with gain 2, with a wandering disturbance and a moving set point."""
    random = np.random.default_rng(seed)
    target, noise = switching(random, count, 30), coloured(random, count, 0.95, 0.8)
    u, y, state, integral = np.zeros(count), np.zeros(count), 0.0, 0.0
    for k in range(count):
        y[k] = state + noise[k]
        integral += 0.1 * (target[k] - y[k])
        u[k] = 0.8 * (target[k] - y[k]) + integral
        state = 0.9 * state + 0.2 * u[k - 1]
    return siso(u, y)


@pytest.mark.parametrize("method", ["auto", "process", "bj"])
def test_feedback_is_found_and_borne(method):
    document = identify(closed_loop(0), method).to_dict()
    output, channel = only(document)
    assert output["feedback"] == ["u"] and any("feedback" in w for w in document["warnings"])
    assert covers(channel, 2) and channel["gain"]["value"] == pytest.approx(2, rel=0.15)
    assert all(entry["method"] != "oe" for entry in output.get("candidates", []))


def test_a_method_that_feedback_biases_is_graded_d():
    _, channel = only(identify(closed_loop(0), "oe", order=1, orders={"nk": 2}).to_dict())
    assert channel["grade"] == "D" and "feedback" in channel["faults"]


def test_an_open_loop_is_not_taken_for_feedback():
    for seed in range(20):
        random = np.random.default_rng(seed)
        u = lfilter([1], [1, -0.9], random.standard_normal(400))
        y = lag(u, 2, 8) + coloured(random, 400, 0.9, 1)
        assert identify(siso(u, y), "ls", order=2).to_dict()["outputs"][0]["feedback"] == []
