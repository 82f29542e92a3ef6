import json

import numpy as np
import pytest
from scipy import signal

from bumptest_common.errors import InputError
from identification import Model, Record, identify
from identification.model.stored import from_document
from identification.report.figures.sims import figures
from tests.identification.classical.separate_tests.plants import (
    GAIN,
    TANK_POLES,
    TANK_ZERO,
    TARGET,
    fitted,
    ramp,
    records,
    response,
    roots,
    said,
    sine,
    step,
)

TWO = {"step": step, "ramp": ramp}
KNOWN = {"poles": TANK_POLES, "zeros": 1}


def tank(shapes=TWO, **how):
    return records([TANK_ZERO], TANK_POLES, shapes, **how)


def changed(record, u=0.0, y=0.0):
    signals = {"u": record.inputs["u"] + u}, {"y": record.outputs["y"] + y}
    return Record(record.dt, *signals, name=record.parts[0].name)


def assert_is_the_tank(channel):
    assert roots(channel["zeros"]) == pytest.approx([TANK_ZERO], rel=TARGET)
    assert channel["gain"]["value"] == pytest.approx(GAIN, rel=TARGET)


@pytest.mark.parametrize(
    ("zeros", "poles"),
    [
        ([0.05], [-0.02, -0.1]),
        ([-0.01], [-0.03, -0.03]),
        ([-0.04], [-0.02 + 0.06j, -0.02 - 0.06j, -0.1]),
    ],
    ids=["right-half-plane zero", "repeated pole", "complex pair"],
)
def test_exact_tests_give_the_plant_with_nothing_stated(zeros, poles):
    _, channel = fitted(records(zeros, poles, TWO))
    assert (channel["domain"], channel["dead_time_s"], channel["grade"]) == ("s", 0, "A")
    assert roots(channel["poles"]) == pytest.approx(np.sort_complex(poles), rel=TARGET)
    for own in (channel["zeros"], channel["sims"]["zeros"]):
        assert roots(own) == pytest.approx(zeros, rel=TARGET)
    for own in (channel["gain"]["value"], channel["sims"]["gain"]):
        assert own == pytest.approx(GAIN, rel=TARGET)


@pytest.mark.parametrize(
    ("shape", "held", "between"),
    [(ramp, True, "held"), (ramp, False, "linear"), (sine(0.09), False, "smooth")],
)
def test_the_fit_tells_a_held_input_from_a_continuous_one(shape, held, between):
    document, channel = fitted(tank({"step": step, "other": shape}, held=held, finer=8), **KNOWN)
    assert [test["between"] for test in document["outputs"][0]["tests"]] == ["held", between]
    assert_is_the_tank(channel)


def test_a_stated_hold_is_kept_even_if_wrong():
    document, _ = fitted(tank(held=False), between="held", **KNOWN)
    assert document["outputs"][0]["tests"][1]["between"] == "held"


def test_dead_time_and_baselines_are_estimated():
    first, second = tank(delay_s=7.5, finer=4)
    document, channel = fitted([changed(first, y=0.2), changed(second, y=-0.1)], poles=TANK_POLES)
    assert_is_the_tank(channel)
    assert channel["dead_time_s"] == pytest.approx(7.5, rel=TARGET)
    baselines = [test["baseline"] for test in document["outputs"][0]["tests"]]
    assert baselines == pytest.approx([0.2, -0.1], rel=TARGET)


def test_a_wrong_rest_level_of_the_input_is_found():
    document, channel = fitted([changed(own, u=0.1) for own in tank()], before={"u": 0.0}, **KNOWN)
    assert_is_the_tank(channel)
    assert channel["input_baseline_error"]["value"] == pytest.approx(0.1, rel=TARGET)
    assert said(document, "rest level")


def test_a_step_in_absolute_units_starts_where_the_other_tests_do_and_the_model_reads_back():
    tests = [changed(own, 40.0, 73.5) for own in tank()]
    document, channel = fitted(tests, **KNOWN)
    assert_is_the_tank(channel)
    assert said(document, "step:", "stepped from 40")
    model = Model.from_dict(json.loads(json.dumps(document, allow_nan=False)))
    simulated = model.simulate(tests[0].inputs, before={"u": 40.0})["y"]
    assert simulated == pytest.approx(tests[0].outputs["y"], abs=1e-6)


def test_a_pulse_that_begins_with_the_file_starts_from_zero():
    document, channel = fitted(tank({"pulse": lambda t: 1.0 * (t < 50)}), **KNOWN)
    assert_is_the_tank(channel)
    assert said(document, "stepped from 0")


def test_a_lone_step_in_absolute_units_needs_its_earlier_level():
    lone = changed(tank()[0], 40.0, 73.5)
    with pytest.raises(InputError, match="--before u=VALUE"):
        identify(lone, "zeros")
    document, channel = fitted(lone, before={"u": 40.0}, **KNOWN)
    assert_is_the_tank(channel)
    assert channel["sims"]["numerator"] is None
    assert said(document, "needs 2 independent")


def test_a_ramp_and_a_very_slow_sine_are_named_and_left_out():
    document, channel = fitted(tank(TWO | {"slow": sine(0.001)}), **KNOWN)
    assert channel["sims"]["dependent"] == [["ramp", "slow"]]
    assert [own["tests"] for own in channel["sims"]["sets"]] == [["step", "ramp"], ["step", "slow"]]
    assert said(document, "not independent", "ramp and slow")
    (figure,) = figures(from_document(json.loads(json.dumps(document)))).values()
    joint = [trace["y"][0] for trace in figure["data"] if trace["name"] == "joint fit"]
    assert joint == pytest.approx(channel["numerator"], rel=TARGET)
    del document["channels"][0]["sims"]
    assert figures(from_document(document)) == {}


def test_a_superfluous_pole_is_cancelled_and_said_to_be():
    document, channel = fitted(records([], [-0.02, -0.05], TWO, 0.002), poles=[-0.02, -0.05, -0.1])
    (pair,) = channel["cancellations"]
    assert pair["pole"] == pytest.approx([-0.1, 0])
    assert said(document, "cancel")


def test_wrong_poles_are_contradicted_and_the_gain_still_held():
    document, channel = fitted(tank(noise=0.002), poles=[-0.016, -0.045, -0.05833], zeros=1)
    assert "poles-contradicted" in channel["faults"]
    assert channel["grade"] != "A"
    assert channel["gain"]["low"] < GAIN < channel["gain"]["high"]
    assert said(document, "do not agree")


def test_opposite_steps_on_a_linear_plant_show_no_nonlinearity():
    _, channel = fitted(tank({"down": lambda t: -step(t), "up": step}, noise=0.02), **KNOWN)
    (pair,) = channel["opposite_tests"]
    assert (pair["tests"], pair["nonlinear"]) == (["up", "down"], False)


def test_spikes_and_gaps_do_not_pull_the_fit():
    first, second = tank()
    first.outputs["y"][[30, 90]] += 1.0
    document, channel = fitted([first, second], exclude=["200s..260s"], **KNOWN)
    assert_is_the_tank(channel)
    assert document["outputs"][0]["outliers_s"] == [60, 180]


def test_a_test_that_starts_in_motion_gets_an_initial_state():
    u, y = response([TANK_ZERO], TANK_POLES, lambda t: np.sign(np.sin(t / 31)), 300)
    document, channel = fitted(Record(2.0, {"u": u[70:]}, {"y": y[70:] + 20}), **KNOWN)
    assert_is_the_tank(channel)
    assert said(document, "do not start at rest")


def test_a_plant_of_days_keeps_its_gain():
    slow = [Record("1h", own.inputs, own.outputs) for own in tank()]
    _, channel = fitted(slow, poles=np.array(TANK_POLES) / 1800, zeros=1)
    assert channel["gain"]["value"] == pytest.approx(GAIN, rel=TARGET)


def test_an_order_that_noise_hides_is_said_to_be_an_approximation():
    document, channel = fitted(tank(noise=0.02))
    assert len(channel["poles"]) == 2
    assert said(document, "2 poles", "approximation")
    assert channel["gain"]["low"] < GAIN < channel["gain"]["high"]


def test_an_output_that_is_only_noise_gets_grade_d():
    noise = np.random.default_rng(0).standard_normal((2, 200))
    tests = [Record(2.0, own.inputs, {"y": y}) for own, y in zip(tank(), noise, strict=True)]
    assert fitted(tests, **KNOWN)[1]["grade"] == "D"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"poles": "0.0117,0.045"}, "does not decay"),
        ({"poles": "-0.01,fast"}, "cannot read the pole 'fast'"),
        ({"poles": [-85.0, -22.0]}, "per second"),
        ({"poles": [-0.01], "zeros": 2}, "lower --zeros"),
        ({"poles": [-0.01], "order": 2}, "drop it"),
        ({"skew": "2s"}, "less than the sample time"),
        ({"delay": "1h"}, "leaves too little"),
        ({"method": "ml", "zeros": 0}, "takes no zeros"),
    ],
)
def test_bad_settings_name_cause_and_remedy(options, message):
    with pytest.raises(InputError, match=message):
        identify(tank(count=20), **{"method": "zeros"} | options)


def test_a_far_zero_is_not_invented_to_make_up_for_the_hold():
    time_s, random, tests = np.arange(251.0), np.random.default_rng(0), []
    for u in (np.full(251, 100.0), time_s, 50 * np.sin(0.03 * time_s)):
        y = signal.lsim(([0.00156, 5.1324e-5], np.poly(TANK_POLES)), u, time_s)[1]
        y += 0.05 * np.abs(y).max() * random.uniform(-1, 1, 251)
        tests.append(Record(1, {"u": u}, {"y": y}))
    zeros = identify(tests, "zeros", poles=TANK_POLES).channel().zeros
    assert zeros == pytest.approx([TANK_ZERO], rel=0.04)  # the target for this much noise


def test_tests_that_were_made_under_control_get_grade_d():
    assert fitted(tank(), **KNOWN)[1]["grade"] == "A"
    document, channel = fitted(tank(), **KNOWN, feedback=True)
    assert channel["grade"] == "D" and said(document, "feedback", "zeros is biased")
