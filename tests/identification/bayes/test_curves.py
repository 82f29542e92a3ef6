"""Plants that are not linear. benchmarks/curves.py has the statistics."""

import json

import numpy as np
import pytest

from benchmarks import hard
from benchmarks.bumps import is_stable
from bumptest_common import InputError
from identification import Model, identify
from identification.model.curves import Curve, Lags
from identification.report import html
from tests.identification.plants import lag, only, siso

LEVELS = np.repeat([50.0, 20, 65, 35, 80, 45, 27, 72, 58, 40], 30)


def valve(u):
    """Equal percentage: its slope is 0.03 of its value."""
    return 5 * np.exp(0.03 * u)


def through_valve(u, seed=0, noise=0.05):
    flow = valve(u)
    y = flow[0] + lag(flow - flow[0], 1, 5, nk=2)
    return y + noise * np.random.default_rng(seed).standard_normal(len(u))


@pytest.fixture(scope="module")
def record():
    return siso(LEVELS, through_valve(LEVELS))


@pytest.fixture(scope="module")
def model(record):
    """As it comes back from a file."""
    return Model.from_dict(json.loads(json.dumps(identify(record).to_dict())))


def test_the_gain_curve_is_the_slope_of_the_steady_state(model):
    _, channel = only(model.to_dict())
    at, gain, low, high = model.channel().gain_curve[:4]
    assert (at[0], at[-1]) == pytest.approx((20, 80))
    # Ten levels leave the slope between them a few per cent open.
    assert gain == pytest.approx(0.03 * valve(at), rel=0.08)
    assert np.mean((low <= 0.03 * valve(at)) & (0.03 * valve(at) <= high)) > 0.8
    assert channel["operating_point"] == channel["input_level"] == pytest.approx(LEVELS.mean())
    assert channel["gain"]["value"] == pytest.approx(0.03 * valve(LEVELS.mean()), rel=0.03)
    assert channel["time_constants_s"][0] == pytest.approx(5, rel=0.03)


def test_the_grade_is_only_for_the_range_in_which_one_gain_holds(model):
    (found,) = (own for own in model.result.findings if own.code == "nonlinear")
    assert model.result.channels[0].grade == "C"
    # The gain is 60 % above its value at the mean after ln(1.6) / 0.03 = 15.7.
    assert found.values["holds_to"] == pytest.approx(LEVELS.mean() + 15.7, abs=1.5)
    assert "Near u = 49.2" in repr(model)


def test_simulating_and_comparing_use_the_curve_and_warn_outside_it(model):
    u = np.repeat([30.0, 75, 22, 60], 25)
    truth = through_valve(u, noise=0)
    assert model.simulate({"u": u})["y"] == pytest.approx(truth, abs=0.25)
    assert model.simulate({"u": u.repeat(2)}, dt=0.5)["y"][::2] == pytest.approx(truth, abs=0.25)
    assert model.compare(siso(u, truth))["y"].simulation_fit > 99
    with pytest.warns(UserWarning, match="u is outside the tested range of 20 to 80 in 25 samples"):
        model.simulate({"u": u + 10})


def test_the_report_and_the_notebook_draw_the_gain_curve(model, record, monkeypatch):
    monkeypatch.setattr("identification.report.sections.other_methods", lambda *_: {})
    monkeypatch.setattr("identification.report.sections._side_by_side", lambda *_: [])
    assert "Gain curves" in html(model, record)
    line = next(own for own in model.plot("gain").data if own.mode == "lines" and not own.fill)
    assert list(line.y) == pytest.approx(model.channel().gain_curve.gain, rel=1e-3)


def test_one_setting_holds_the_whole_range_and_the_schedule_follows_the_gain(model):
    (loop,) = model.tune()["loops"]
    pole = np.exp(-1 / 5)
    plant = np.array([0, 0, 1 - pole]), np.array([1, -pole])
    for own in loop["controllers"]:
        for u in (20, 80):
            assert is_stable(own["standard"], 1.9 * 0.03 * valve(u) * plant[0], plant[1])
    point = model.result.channels[0].operating_point
    assert [row["at"] for row in loop["schedule"]] == pytest.approx([20, 35, point, 65, 80])
    products = [row["standard"]["kc"] * 0.03 * valve(row["at"]) for row in loop["schedule"]]
    assert products == pytest.approx([products[2]] * 5, rel=0.1)


def test_the_linear_keys_follow_a_stated_operating_point(record):
    model = identify(record, operating_point={"u": 70})
    output, channel = only(model.to_dict())
    assert channel["gain"]["value"] == pytest.approx(0.03 * valve(70), rel=0.04)
    assert output["offset"] == pytest.approx(valve(70), abs=0.2)
    with pytest.raises(InputError, match="u = 90 is outside the tested range of 20 to 80"):
        identify(record, operating_point={"u": 90})


@pytest.mark.parametrize("options", [{"curves": False}, {"method": "oe"}])
def test_a_linear_model_of_a_curved_plant_says_so(record, options):
    output, channel = only(identify(record, **options).to_dict())
    assert "curves" not in output and "nonlinear" in channel["faults"] and channel["grade"] == "C"
    assert channel["gain"]["low"] < (valve(80) - valve(20)) / 60 < channel["gain"]["high"]


def test_a_linear_plant_has_a_gain_curve_only_on_request():
    random = np.random.default_rng(1)
    # The plant does not answer the noise in the reading of its input.
    read = LEVELS + 0.5 * random.standard_normal(len(LEVELS))
    record = siso(read, lag(LEVELS - 50, 2, 5) + 0.5 * random.standard_normal(len(LEVELS)))
    assert "gain_curve" not in only(identify(record).to_dict())[1]
    output, channel = only(identify(record, curves=True).to_dict())
    assert "curves" not in output and "nonlinear" not in channel["faults"]
    assert [own["gain"] for own in channel["gain_curve"]] == pytest.approx([2] * 21, rel=0.1)


def test_a_level_behind_a_curved_valve_has_a_curve_of_slopes():
    level = np.cumsum(np.r_[0, valve(LEVELS)[:-1] - valve(50)]) / 100
    noise = 0.05 * np.random.default_rng(0).standard_normal(len(level))
    model = identify(siso(LEVELS, level + noise))
    at, gain = model.channel().gain_curve[:2]
    assert model.channel().integrating
    assert gain[2:-2] == pytest.approx(0.03 * valve(at[2:-2]) / 100, rel=0.15)
    assert model.simulate({"u": LEVELS})["y"] == pytest.approx(level, abs=0.03 * np.ptp(level))


def test_a_tank_that_overflows_has_a_ceiling_and_a_lag_that_grows_with_its_level():
    def tank(flows):
        levels = [flows[0] ** 2]
        for flow in flows.repeat(4):
            levels.append(min(levels[-1] + 0.1 * (flow - levels[-1] ** 0.5), 10))
        return np.array(levels[:-1:4])

    u, other = np.repeat([2, 4, 1.2, 2.8, 3.6, 1.6, 2.4], 40), np.repeat([1.5, 3.9, 2, 3], 40)
    model = identify(siso(u, tank(u) + 0.02 * np.random.default_rng(0).standard_normal(len(u))))
    assert model.simulate({"u": other})["y"] == pytest.approx(tank(other), abs=0.3)
    curve = model.channel().gain_curve
    # The level is u², and its time constant 5 u samples, up to the brim at u = 3.16.
    assert np.interp([2, 2.5, 3.8], *curve[:2]) == pytest.approx([4, 5, 0], abs=0.4)
    lags = np.interp([2, 2.5], curve.at, curve.slower) * model.channel().time_constants_s[0]
    assert lags == pytest.approx([10, 12.5], rel=0.15)


def test_the_s_shaped_record(data):
    assert hard.faults("ph-curve.csv", hard.fitted(data, "ph-curve.csv")) == []


def test_a_curve_is_the_integral_of_its_slopes():
    curve = Curve(np.array([1.0, 2, 4]), np.array([0.0, 2, 1]))
    assert curve([0, 1, 1.5, 2, 4, 5]) == pytest.approx([1, 1, 1.25, 2, 5, 6])


def test_lags_with_a_limit_are_the_plain_recursion():
    drive, speeds = np.random.default_rng(0).uniform(0.1, 3, (2, 77))
    lags = Lags(np.array([-0.2 + 0j]), np.ones(1), 0.0, 0.0, 0.0, (1.2, 1.7))
    expected = [1.2]
    for u, kept in zip(drive[:-1], np.exp(-0.2 * speeds), strict=False):
        expected.append(min(max(kept * expected[-1] + (1 - kept) * u, 1.2), 1.7))
    assert lags.states(drive, 0.0, speeds)[0] == pytest.approx(expected)


def test_the_weights_of_lags_in_series_give_back_the_transfer_function():
    numerator, poles, s = np.array([3.0, -2, 5]), np.array([-0.1, -1 + 2j, -1 - 2j]), 0.3j
    states = np.cumprod(1 / (1 - s / poles))
    assert Lags.weights_of(numerator, poles) @ states == pytest.approx(
        np.polyval(numerator, s) * states[-1]
    )


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda own: own["paths"][0]["curve"]["at"].reverse(), "rising levels"),
        (lambda own: own["paths"].append(own["paths"][0]), "one path for each input"),
    ],
)
def test_damaged_curves_are_refused(model, spoil, named):
    document = model.to_dict()
    spoil(document["outputs"][0]["curves"])
    with pytest.raises(InputError, match=named):
        Model.from_dict(document)
