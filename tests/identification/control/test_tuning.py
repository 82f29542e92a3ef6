import json
import math
from dataclasses import astuple

import numpy as np
import pytest
from scipy import signal

from bumptest_common.errors import InputError
from identification import Model
from identification.control.controller.faceplate import Faceplate
from identification.control.controller.forms import form_named
from identification.control.margins import Loop
from identification.control.reduction import reduced
from identification.control.results import Reduced
from identification.control.rules import Pid, lambda_rule, simc
from tests.identification.control.plants import COLUMN_1B, WOOD_BERRY, channel_of, lags, model_of

RINGING = ("s", [1.0], [100.0, 4.0, 1.0], 2.0)
law_of = Faceplate(form_named("standard"), None, None).law


def controllers(model, **options):
    (loop,) = model.tune(**options)["loops"]
    return {(own["rule"], own["type"]): own for own in loop["controllers"]}


# Skogestad (2003), "Simple analytic rules for model reduction and PID controller tuning":
# plant, the half rule's θ, and Kc, Ti and Td in series form, with the PI loop's Ms.
@pytest.mark.parametrize(
    ("plant", "dead_time", "series", "peak"),
    [
        (lags(1, 0.2), 0.1, (5.5, 0.8, 0), 1.56),
        (lags(1, 1, 1, 1), 2.5, (0.3, 1.5, 0), 1.46),
        (lags(1, 0.2, 0.04, 0.008), 0.148, (3.72, 1.1, 0), 1.59),
        (lags(1, 1, 1, zero=-2), 3.5, (0.214, 1.5, 0), 1.66),
        (lags(1, 1, integrator=True), 1.5, (0.333, 12, 0), 1.76),
        (lags(1, 0.2, 0.04, 0.008), 0.028, (17.9, 0.224, 0.22), None),
        (lags(1, 1, 1, 1), 1.5, (0.5, 1.5, 1.0), None),
        (lags(1, 1, 1, zero=-2), 2.5, (0.3, 1.5, 1.0), None),
    ],
)
def test_skogestads_examples(plant, dead_time, series, peak):
    channel = channel_of(plant, dead_time / 100)
    model = reduced(channel, 2 if series[2] else 1, 0.0)
    assert model.by == "half rule"
    # Three digits are printed.
    assert model.dead_time_s == pytest.approx(dead_time, rel=3e-3)
    pid = simc(model, model.dead_time_s, bool(series[2]))
    assert pid == pytest.approx(Pid.from_series(*series), rel=3e-3)
    if peak:
        # His controllers are continuous; ours is late by half a percent of θ.
        assert Loop(channel, channel.dt).margins(law_of(pid)).sensitivity_peak == pytest.approx(
            peak, 0.01
        )


@pytest.mark.parametrize(
    ("plant", "published"),
    [
        (lags(5, gain=-3, dead_time=1), (3.14, 61.4, 2.14, 1.59)),
        (lags(gain=0.1, dead_time=1, integrator=True), (2.96, 46.9, 1.59, 1.70)),
    ],
)
def test_skogestads_margins(plant, published):
    own = controllers(model_of(plant, 0.01))["simc", "PI"]
    keys = ("gain_margin", "phase_margin_deg", "delay_margin_s", "sensitivity_peak")
    # The hold adds half a percent to θ, and three digits are printed.
    assert [own[key] for key in keys] == pytest.approx(published, rel=0.01)


def test_the_lambda_rules():
    lag, level = Reduced(2.0, 100.0, 0.0, 10.0, ""), Reduced(0.02, None, 0.0, 10.0, "")
    assert lambda_rule(lag, 40, False) == pytest.approx((1.0, 100, 0))
    assert lambda_rule(level, 40, False) == pytest.approx((90 / (0.02 * 50**2), 90, 0))
    # Rivera's IMC settings: (τ + θ/2) / (k (λ + θ/2)), τ + θ/2 and τθ / (2τ + θ).
    assert lambda_rule(lag, 40, True) == pytest.approx((105 / 90, 105, 1000 / 210))


def test_the_hold_adds_half_an_interval_once():
    continuous = channel_of(lags(50, gain=2, dead_time=12), 4)
    pole = math.exp(-4 / 50)
    discrete = channel_of(("z", [0, 2 * (1 - pole)], [1, -pole], 12), 4)
    assert astuple(reduced(continuous, 1, 4))[:4] == pytest.approx((2, 50, 0, 14))
    # The fit sees a sampled lag, whose size differs from the lag's by (ω dt)² / 24 < 2 %.
    assert astuple(reduced(discrete, 1, 4))[:4] == pytest.approx((2, 50, 0, 14), rel=0.02)
    assert reduced(discrete, 1, 8).dead_time_s == pytest.approx(16, rel=0.02)


def closed_loop(control, model, own, dt):
    """Build the digital controller from the parallel form, in python-control."""
    z = control.tf([1, 0], [1], dt)
    kp, ki, kd = own["parallel"].values()
    pid = kp + ki * dt / 2 * (z + 1) / (z - 1)
    if kd:
        pid += kd * (z - 1) / (dt * z + own["derivative_filter_s"] * (z - 1))
    return control.ss(pid) * model.to_control(dt)


@pytest.mark.parametrize(
    ("plant", "dt"),
    [
        (COLUMN_1B, 96),
        (("z", [0, -0.457], [1, -1.634, 1.069, -0.288], 18), 9),
        (("z", [0, 0.1, 0.3, 0.4, 0.15, 0.05], [1], 3), 1),
        (("z", [0, 1.5], [1], 20), 2),
        (lags(40, 6, gain=-0.7, dead_time=3.3, zero=-15), 2),
        (lags(20, 5, dead_time=2, zero=60), 1),
        (lags(15, gain=-0.002, dead_time=4, integrator=True), 2),
        (lags(15, gain=0.002, dead_time=4, zero=8, integrator=True), 2),
        (lags(300, gain=4), 5),
        (RINGING, 1),
    ],
)
def test_every_loop_is_robust_and_python_control_agrees(control, plant, dt):
    model = model_of(plant, dt)
    found = controllers(model)
    assert len(found) == 4
    at = np.geomspace(1e-5, 0.99999 * np.pi, 1500) / dt
    for own in found.values():
        loop = closed_loop(control, model, own, dt)
        assert np.abs(control.feedback(loop).poles()).max() < 1
        top, bottom = signal.ss2tf(loop.A, loop.B, loop.C, loop.D)
        response = np.polyval(top[0], z := np.exp(1j * at * dt)) / np.polyval(bottom, z)
        # The two grids of frequencies differ, with steps of 1 %.
        assert own["sensitivity_peak"] == pytest.approx(np.abs(1 / (1 + response)).max(), 0.005)
        assert own["worst_sensitivity_peak"] <= 2
        for factor, stable in ((0.98, True), (1.02, False)):
            poles = control.feedback(factor * own["gain_margin"] * loop).poles()
            assert (np.abs(poles).max() < 1) == stable


def test_the_phase_margin_agrees_with_python_control(control):
    model = model_of(COLUMN_1B, 96)
    own = controllers(model)["simc", "PID"]
    loop = closed_loop(control, model, own, 96)
    response = control.frequency_response(loop, np.geomspace(1e-5, 0.03, 300))
    gain, phase, *_ = control.stability_margins(response)
    # Both interpolate between frequencies.
    assert (own["gain_margin"], own["phase_margin_deg"]) == pytest.approx((gain, phase), rel=0.005)


def test_a_negative_gain_calls_for_direct_action():
    (loop,) = model_of(COLUMN_1B, 96).tune()["loops"]
    assert (loop["action"], loop["gain_unit"]) == ("direct", "% per °C")
    assert all(own["standard"]["kc"] < 0 for own in loop["controllers"])


def test_the_worst_peak_is_that_of_a_search_over_the_region():
    deviations = {0: 0.2, 1: 4.0, 3: 1.0}
    channel = channel_of(lags(40, gain=2, dead_time=8), 1, deviations=deviations)
    pid = simc(reduced(channel, 1, 1), 8.5, False)
    directions = np.random.default_rng(0).standard_normal((150, 3))
    directions *= 1.96 / np.linalg.norm(directions, axis=1, keepdims=True)
    plants = [lags(40 + 4 * b, gain=2 + 0.2 * a, dead_time=8 + c) for a, b, c in directions]
    searched = max(Loop(channel_of(p, 1), 1).margins(law_of(pid)).sensitivity_peak for p in plants)
    assert searched > 1.9, "the model itself has 1.59"
    # 150 directions leave gaps of some 10°, and the tangent misses the curvature.
    assert Loop(channel, 1).worst_peak(law_of(pid)) == pytest.approx(searched, rel=0.02)


def test_doubt_slows_our_own_choice_and_never_the_users():
    plant = lags(40, gain=2, dead_time=8)
    doubtful = model_of(plant, 1, deviations={0: 0.3, 3: 2.0})
    sure, unsure = (controllers(m)["simc", "PI"] for m in (model_of(plant, 1), doubtful))
    assert (sure["slowed"], sure["closed_loop_s"]) == (False, 8.5)
    assert unsure["slowed"]
    assert unsure["sensitivity_peak"] < unsure["worst_sensitivity_peak"] <= 2
    (asked,) = doubtful.tune(closed_loop_s=8.5)["loops"]
    assert asked["controllers"][0]["standard"] == sure["standard"]
    assert "SIMC PI may oscillate" in asked["warnings"][0]


def test_the_gains_interval_counts_where_it_is_wider_than_the_covariance():
    document = model_of(lags(40, gain=2, dead_time=8), 1).to_dict()
    document["channels"][0]["gain"]["high"] = 2.4
    own = controllers(Model.from_dict(document))["simc", "PI"]
    higher = Loop(channel_of(lags(40, gain=2.4, dead_time=8), 1), 1)
    peak = higher.margins(law_of(Pid(**own["standard"]))).sensitivity_peak
    assert own["worst_sensitivity_peak"] == pytest.approx(peak)


def of_unknown_sign():
    document = model_of(lags(40), 1).to_dict()
    document["channels"][0]["gain"]["low"] = -0.1
    return Model.from_dict(document)


@pytest.mark.parametrize(
    ("model", "options", "reason"),
    [
        (model_of(lags(40, dead_time=8), 1, grade="D"), {}, "grade D"),
        (model_of(("z", [0, 1], [1, -1.05], 0), 1), {}, "stable model"),
        (model_of(("z", [0.0], [1], 0), 1), {}, "no effect"),
        (of_unknown_sign(), {}, "known sign"),
        (model_of(lags(40), 1, deviations={0: 0.8}), {"closed_loop_s": 1e-3}, "no rule"),
    ],
)
def test_no_settings_where_they_cannot_be_trusted(model, options, reason):
    (loop,) = model.tune(**options)["loops"]
    assert loop["controllers"] == []
    assert reason in loop["refused"]


def test_warnings():
    (rough,) = model_of(lags(40, dead_time=8), 1, grade="C").tune()["loops"]
    assert "only a starting point" in rough["warnings"][0]
    (fast,) = model_of(COLUMN_1B, 96).tune(interval_s=1)["loops"]
    assert fast["interval_s"] == 96
    assert "nothing faster" in fast["warnings"][0]


def test_interaction_on_the_wood_berry_column():
    tuned = model_of(WOOD_BERRY, 0.5).tune(output="y1")
    json.dumps(tuned, allow_nan=False)
    paired, crossed = tuned["loops"]
    # The textbooks give 2.01.
    assert paired["relative_gain"] == pytest.approx(2.01, abs=0.005)
    assert "interact strongly" in paired["warnings"][0]
    assert "wrong way" in crossed["warnings"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"input": "U1"}, "did you mean 'u1'"),
        ({"closed_loop_s": 0}, "above zero"),
        ({"interval_s": math.nan}, "above zero"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        model_of(COLUMN_1B, 96).tune(**options)
