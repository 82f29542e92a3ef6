"""Present settings against new ones."""

import json

import numpy as np
import pytest

from identification import Model
from tests.identification.control.plants import lags, model_of
from tests.identification.control.test_forms import tuned

PLANT = lags(40, gain=2, dead_time=8)


def codes(loop):
    return [own["code"] for own in loop["findings"]]


def test_the_figures_are_those_of_the_theory():
    """Ti cancels the lag, so the loop is first order, with a time of 40 / (2 × 0.5) = 40 s."""
    loop = tuned(model_of(lags(40, gain=2), 0.1), current="kc=0.5,ti=40", step=4, op_span="-50..50")
    comparison = loop["comparison"]
    setpoint, load = (comparison["current"][step] for step in ("setpoint", "load"))
    # The simulation ends when 2 % or less is still to come.
    assert setpoint["settling_s"] == pytest.approx(3 * 40, rel=0.02)
    assert (setpoint["iae"], setpoint["travel"]) == pytest.approx((4 * 40, 2), rel=0.02)
    assert setpoint["overshoot_percent"] < 0.1
    assert load["iae"] == pytest.approx(comparison["load"] * 40 / 0.5, rel=0.02)
    assert load["peak"] == pytest.approx(2 * comparison["load"] / np.e, rel=0.02)


def test_output_limits_hold_and_do_not_wind_up():
    free, limited = (
        tuned(model_of(PLANT, 1), speed=1, step=10, op_limits=limits)["comparison"]["proposed"]
        for limits in ("-99..99", "-6..6")
    )
    assert max(free["setpoint"]["op"]) > 8 and max(limited["setpoint"]["op"]) == 6
    assert limited["setpoint"]["iae"] > 1.3 * free["setpoint"]["iae"]
    assert limited["setpoint"]["overshoot_percent"] <= free["setpoint"]["overshoot_percent"]


def test_the_band_holds_a_plant_within_the_uncertainty():
    doubtful = model_of(PLANT, 1, deviations={0: 0.2})
    options = {"proposed": "kc=0.6,ti=40", "step": 1}
    band = tuned(doubtful, **options)["comparison"]["proposed"]["setpoint"]
    for gain, inside in ((2.2, True), (3.0, False)):
        model = model_of(lags(40, gain=gain, dead_time=8), 1)
        own = tuned(model, **options)["comparison"]["proposed"]["setpoint"]
        low, high, pv = (
            np.interp(30, curves["time_s"], curves[key])
            for curves, key in ((band, "low"), (band, "high"), (own, "pv"))
        )
        assert (low < pv < high) == inside


def test_speed_trades_robustness_for_tightness():
    each = [tuned(model_of(PLANT, 1), speed=s)["comparison"]["proposed"] for s in (0, 0.5, 1)]
    peaks, errors = [o["sensitivity_peak"] for o in each], [o["load"]["iae"] for o in each]
    assert peaks == sorted(set(peaks)) and peaks[-1] < 2
    assert errors == sorted(set(errors), reverse=True)


def test_the_gain_rises_at_most_threefold_unless_asked():
    level = model_of(lags(gain=0.001, dead_time=3, integrator=True), 1)
    usual, fast = (tuned(level, current="kc=5,ti=600", speed=s)["comparison"] for s in (None, 1))
    assert usual["proposed"]["standard"]["kc"] == pytest.approx(15, rel=0.05)
    assert fast["proposed"]["standard"]["kc"] > 100


def test_unstable_settings_are_named_and_have_no_figures():
    loop = tuned(model_of(PLANT, 1), current="kc=0.2", proposed="kc=50,ti=5")
    current, proposed = loop["comparison"]["current"], loop["comparison"]["proposed"]
    assert codes(loop) == ["unstable-settings"] and json.dumps(loop, allow_nan=False)
    assert (proposed["stable"], proposed["setpoint"]["iae"]) == (False, None)
    # P alone leaves an offset, and its loop gain of 0.4 never reaches 1.
    assert current["stable"] and current["phase_margin_deg"] is None
    assert (current["standard"]["ti_s"], current["setpoint"]["settling_s"]) == (None, None)


def test_good_settings_are_left_alone():
    assert codes(tuned(model_of(PLANT, 1), current="kc=1,ti=40")) == ["well-tuned"]


def test_grade_d_gets_no_comparison():
    loop = tuned(model_of(PLANT, 1, "D"), current="kc=1,ti=40", proposed="kc=1")
    assert loop["refused"] and loop["comparison"] is None


@pytest.mark.parametrize(
    ("name", "level", "refused", "warned"),
    [("TIC1.SP", 80, True, False), ("u", 80, False, True), ("spray", 30, False, False)],
)
def test_a_set_point_as_the_input_is_noticed(name, level, refused, warned):
    document = model_of(lags(40, dead_time=8), 1, inputs=[name]).to_dict()
    document["channels"][0]["input_level"], document["outputs"][0]["offset"] = level, 80.1
    loop = tuned(Model.from_dict(document))
    assert (bool(loop["refused"]), "setpoint-as-input" in codes(loop)) == (refused, warned)
    assert loop["refusal_code"] == ("setpoint-as-input" if refused else None)


def test_a_nonlinear_plant_is_tuned_for_its_highest_gain():
    def with_curve(*gains):
        document = model_of(PLANT, 1).to_dict()
        points = [
            {"at": at, "gain": g, "low": g - 0.1, "high": g + 0.1} for at, g in enumerate(gains)
        ]
        document["channels"][0]["gain_curve"] = points
        return tuned(Model.from_dict(document))

    settings = with_curve(1, 2, 8)["controllers"][0]["typed"]["text"]
    steep = tuned(model_of(lags(40, gain=8, dead_time=8), 1), proposed=settings)
    assert steep["comparison"]["proposed"]["sensitivity_peak"] < 2.01
    assert "changes its sign" in with_curve(-1, 2, 3)["refused"]
