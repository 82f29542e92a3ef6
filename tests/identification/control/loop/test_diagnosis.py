"""Simulated loops, whose plants, controllers and valves are known."""

import json
from dataclasses import replace

import numpy as np
import pytest

from identification.control.controller.options import TuneOptions
from identification.control.loop.advice import advise
from identification.control.loop.conditions import conditions_of
from identification.control.loop.controller import recover
from identification.control.loop.diagnosis import diagnose
from identification.control.loop.faults.oscillation import find_cycle
from identification.control.loop.performance import harris_index
from identification.control.loop.trend import Trend
from identification.control.loop.windows import scan
from identification.data.record import stretches
from tests.identification.control.loop.simulated import Rig, steps, wandering

RIG = Rig(gain=2, lag=12, dead=3, kc=0.4, ti=12)
ROWS = 600


@pytest.fixture
def random():
    return np.random.default_rng(0)


def advised(trend, **options):
    document = advise(diagnose(trend), TuneOptions(**options)).to_dict()
    assert json.dumps(document, allow_nan=False)
    return document, {item["code"]: item["values"] for item in document["findings"]}


@pytest.fixture(scope="module")
def stepped():
    random = np.random.default_rng(1)
    return diagnose(RIG.run(random, steps(400, (100, 4)), wandering(random, 400, 0.1)))


@pytest.mark.parametrize(
    "rig",
    [
        RIG,
        replace(RIG, scans=5),
        replace(RIG, weight=0.0),
        replace(RIG, td=3),
        replace(RIG, ti=1e99),
    ],
)
def test_the_controller_comes_back(rig, random):
    trend = rig.run(random, steps(ROWS, (200, 3)), wandering(random, ROWS, 0.3))
    law = recover(trend.pv, trend.op, trend.sp, np.ones(ROWS, dtype=bool))
    assert (law.kc, law.ti or 1e99, law.td) == pytest.approx((rig.kc, rig.ti, rig.td), rel=0.1)
    assert law.setpoint_weight == rig.weight


def test_what_is_spoilt_is_left_out_and_the_rest_is_found(random):
    rows = 9000
    sp = steps(rows, (1000, 4), (3200, -4), (6000, -40), (6400, 40))
    load, manual = wandering(random, rows, 0.1), np.full(rows, np.nan)
    load[4500:4800], manual[7800:8100] = 30, np.repeat([0, 3, 0], 100)
    trend = replace(RIG, limits=(35.0, 100.0)).run(random, sp, load, manual)
    trend.pv[2000:2100], trend.pv[2400:2500] = np.nan, trend.pv[2400]
    trend.pv[3000:3600] = np.interp(range(600), range(0, 600, 20), trend.pv[3000:3600:20])
    # Zero is automatic here, and a trend without its mode must give the same.
    for mode in (1 - trend.mode, None):
        conditions = conditions_of(logged := replace(trend, mode=mode), (0, 100))
        left_out = {reason: stretches(rows) for reason, rows in conditions.left_out().items()}
        assert left_out["gap"] == [(2000, 2100)] and left_out["frozen"] == [(2400, 2500)]
        assert np.allclose(left_out["compressed"], [(3000, 3600)], atol=10)
        assert np.allclose(left_out["saturation"], [(4500, 4800), (6000, 6400)], atol=30)
        assert np.allclose(stretches(conditions.manual), [(7800, 8100)], atol=2)
    windows = scan(logged, conditions, conditions.usable()[0], 1).windows
    assert [
        (w.kind, w.start < row < w.stop) for w, row in zip(windows, (1000, 7900), strict=True)
    ] == [
        ("set point", True),
        ("manual", True),
    ]


def test_a_shutdown_is_no_test(random):
    manual = np.full(1500, np.nan)
    manual[600:900] = -50
    trend = replace(RIG, gain=1).run(random, steps(1500), manual=manual)
    trend.op[600:900] = 0.0
    document, findings = advised(trend)
    assert [item["reason"] for item in document["left_out"]] == ["shutdown"]
    assert document["model"] is None and findings["no-excitation"]["sp_step"] > 0


def test_stiction_is_found_with_its_band_and_gives_no_settings(random):
    trend = replace(RIG, band=2, slip=1).run(random, steps(ROWS), 0.7)
    document, findings = advised(trend)
    # A smaller band with less slip moves the valve at nearly the same moments.
    assert findings["stiction"]["band"] == pytest.approx(2, rel=0.25)
    assert findings["oscillation"]["cause"] == "stiction" and document["tuning"] is None


def test_a_compressed_log_is_not_taken_for_stiction(random):
    trend = RIG.run(random, steps(ROWS), wandering(random, ROWS, 0.6))
    for row in range(1, ROWS):
        if abs(trend.pv[row] - trend.pv[row - 1]) < 0.2:
            trend.pv[row] = trend.pv[row - 1]
    assert advised(trend)[1].keys() == {"compressed", "no-excitation"}


@pytest.mark.parametrize("cause", ["tuning", "load"])
def test_an_oscillation_is_put_down_to_its_cause(cause, random):
    factor, period = RIG.ultimate()
    rig, load = replace(RIG, kc=RIG.kc * factor * 0.95), wandering(random, ROWS, 0.3, 2)
    if cause == "load":
        rig, period = RIG, 40
        load = 1.5 * np.sin(2 * np.pi * np.arange(ROWS) / period)
    document, findings = advised(rig.run(random, steps(ROWS, (200, 1), (430, -1)), load))
    (channel,) = document["model"]["channels"]
    assert channel["gain"]["value"] == pytest.approx(RIG.gain, rel=0.1)
    assert findings.keys() == {"oscillation"} and findings["oscillation"]["cause"] == cause
    assert findings["oscillation"]["period_s"] == pytest.approx(10 * period, rel=0.1)


def test_noise_and_the_ringing_after_one_upset_are_no_oscillation(random):
    rows = np.arange(ROWS)
    assert not any(find_cycle(wandering(random, ROWS, 1, memory)) for memory in (1, 3, 10, 30) * 5)
    assert find_cycle(np.exp(-rows / 30) * np.sin(rows / 5)) is None


@pytest.mark.parametrize(
    ("current", "span", "cause"),
    [
        ("kc=0.8,ti=2min", "0..200", None),
        ("kc=0.8,ti=2min", "0..100", "span about 200 wide"),
        ("kc=125,ti=2min", "0..200", "proportional band"),
        ("kc=0.8,ti=2", "0..200", "is in minutes"),
    ],
)
def test_stated_settings_are_held_against_those_that_ran(stepped, current, span, cause):
    document = advise(stepped, TuneOptions(current=current, pv_span=span)).to_dict()
    said = [item["message"] for item in document["findings"] if item["code"] == "settings-differ"]
    assert [cause in text for text in said] == [True] * bool(cause)
    present = document["tuning"]["loops"][0]["comparison"]["current"]
    assert present["source"] == ("found" if cause else "stated")
    assert present["standard"]["kc"] == pytest.approx(RIG.kc, rel=0.05)


def test_a_model_that_contradicts_the_action_gives_no_settings(stepped):
    contrary = replace(stepped, law=stepped.law._replace(kc=-stepped.law.kc))
    document = advise(contrary, TuneOptions()).to_dict()
    assert document["tuning"] is None and "opposite signs" in document["warnings"][-1]


def test_the_set_point_named_as_op_gives_no_settings(stepped):
    document, _ = advised(replace(stepped.trend, op=stepped.trend.sp, sp=None, mode=None))
    assert document["tuning"] is None and "looks like the set point" in document["warnings"][-1]


@pytest.mark.parametrize(
    ("signal", "value", "code"),
    [("pv", 5.0, "no-response"), ("op", 100.0, "saturation"), ("op", 50.0, "no-excitation")],
)
def test_a_constant_signal_is_a_finding(stepped, signal, value, code):
    document, findings = advised(replace(stepped.trend, **{signal: np.full(400, value)}))
    assert code in findings and document["model"] is None


@pytest.mark.parametrize("noise", [0.0, 0.05])
def test_a_square_pv_over_a_triangular_op_is_stiction(random, noise):
    halves = random.integers(25, 40, 12)
    square = np.repeat(np.resize([1.0, -1.0], 12), halves)
    pv = (square + noise * random.standard_normal(len(square))).round(2)
    op = 40 - 0.3 * pv - 0.1 * np.cumsum(pv)
    advice = advise(diagnose(Trend(1.0, pv, op)), TuneOptions())
    assert "repair the valve" in advice.headline and advice.valve.probability > 0.8
    misses = [
        np.subtract(advice.valve.pv, fit).std()
        for fit in (advice.valve.sticking, advice.valve.smooth)
    ]
    assert misses[0] < misses[1]


def test_the_harris_index_is_the_share_that_no_controller_could_remove(random):
    # Of a first-order error with pole a, the next d rows bring the share 1 − a^(2d).
    error = wandering(random, 20_000, 1, memory=10)
    assert harris_index(error, 3) == pytest.approx(1 - 0.9**6, rel=0.05)
