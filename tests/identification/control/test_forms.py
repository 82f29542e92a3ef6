"""Settings as they are typed. Each block is written out here from its manual's equation."""

import math

import numpy as np
import pytest

from bumptest_common.errors import InputError
from identification.control.controller.faceplate import Faceplate
from identification.control.controller.forms import PRESETS, form_named
from tests.identification.control.plants import lags, model_of

SCAN_S = 0.25
PV_SPAN, OP_SPAN = 400.0, 50.0
SPANS = {"pv_span": "-100..300", "op_span": "-25..25"}


def tuned(model, **options):
    return model.tune(**options)["loops"][0]


def positional(gain, per_s, derivative_s, lag_s, on_error=1.0, weighting=0.0):
    """gain (b w − x) + per_s ∫(w − x) dt − derivative_s d(x − c w)/dt, through a lag."""
    total = filtered = 0.0

    def block(w, x):
        nonlocal total, filtered
        total += (w - x) * SCAN_S
        slope = (x - weighting * w - filtered) / (lag_s + SCAN_S)
        filtered += slope * SCAN_S
        return gain * (on_error * w - x) + per_s * total - derivative_s * slope

    return block


def ideal(gain, reset_s, rate_s, alpha):
    return positional(gain, gain / reset_s, gain * rate_s, alpha * rate_s)


def interacting(gain, reset_s, rate_s, alpha):
    """PV passes 1 + Td s / (α Td s + 1), and the error then passes GAIN (1 + 1 / (Tr s))."""
    lead, pi = positional(1, 0, rate_s, alpha * rate_s), ideal(gain, reset_s, 0, 0)
    return lambda w, x: pi(w, -lead(0.0, x))


def velocity(kp, ki_per_min, kd_min, on_error=1.0):
    """CVn = CVn−1 + Kp ΔE + Ki E Δt / 60 − 60 Kd Δ(ΔPV) / Δt."""
    output = last_p = last_x = last_rise = 0.0

    def block(w, x):
        nonlocal output, last_p, last_x, last_rise
        p, rise = on_error * w - x, x - last_x
        output += kp * (p - last_p) + ki_per_min / 60 * (w - x) * SCAN_S
        output -= 60 * kd_min * (rise - last_rise) / SCAN_S
        last_p, last_x, last_rise = p, x, rise
        return output

    return block


BLOCKS = {
    "siemens-pid-compact": lambda k, ti, td: positional(k, k / ti, k * td, 0.2 * td, weighting=1),
    "rockwell-pid-independent": lambda kp, ki, kd: positional(kp, ki, kd, 0),
    "rockwell-pid-dependent": lambda kc, ti, td: ideal(kc, 60 * ti, 60 * td, 0),
    "rockwell-pide-independent": velocity,
    "rockwell-pide-dependent": lambda kc, ti, td: velocity(kc, kc / ti, kc * td),
    "deltav-standard": lambda gain, reset, rate: ideal(gain, reset, rate, 0.125),
    "deltav-series": lambda gain, reset, rate: interacting(gain, reset, rate, 0.125),
    "honeywell-hc900": lambda gain, reset, rate: ideal(gain, 60 * reset, 60 * rate, 0),
    "yokogawa-fieldbus": lambda k, ti, td: velocity(k, 60 * k / ti, k * td / 60, on_error=0),
    "series,band,repeats": lambda pb, per, td: interacting(100 / pb, 60 / per, 60 * td, 0.1),
    "parallel,minutes": lambda kp, ki, kd: positional(kp, ki / 60, 60 * kd, 6 * kd / kp),
}
DIRECT = ("inverted", "direct", "E = PV − SP")


@pytest.mark.parametrize("name", dict.fromkeys([*PRESETS, *BLOCKS]))
def test_the_printed_numbers_give_the_predicted_response(name):
    model = model_of(lags(60, 20, gain=-3, dead_time=10), SCAN_S)
    # The step is so small that a derivative's kick stays within OP's limits.
    comparison = tuned(model, controller=name, type="PID", step=1, **SPANS)["comparison"]
    typed = comparison["proposed"]["typed"]
    assert bool(typed["fields"][2]["value"]) == (name != "honeywell-hc900")
    sign = -1 if typed["action"].startswith(DIRECT) else 1
    # PID_Compact takes PV in its own units, and all the others in percent of span.
    scale = sign * (1.0 if name.startswith("siemens") else 100 / PV_SPAN)
    for step, sp, load in (("setpoint", comparison["step"], 0), ("load", 0, comparison["load"])):
        predicted = comparison["proposed"][step]
        block = BLOCKS[name](*(own["value"] for own in typed["fields"]))
        line, first, pv = [0.0] * round(10 / SCAN_S), 0.0, [0.0]
        while len(pv) * SCAN_S < predicted["time_s"][-1]:
            line.append(block(sp * scale, pv[-1] * scale) * OP_SPAN / 100 + load)
            first += (-3 * line.pop(0) - first) * -math.expm1(-SCAN_S / 60)
            pv.append(pv[-1] + (first - pv[-1]) * -math.expm1(-SCAN_S / 20))
        ran = np.interp(predicted["time_s"], SCAN_S * np.arange(len(pv)), pv)
        # The two differ in their time steps. A tenth more gain would be off by 3 % or more.
        assert np.abs(ran - predicted["pv"]).max() < 0.015 * np.ptp(pv)


def test_a_setting_that_the_block_does_not_take_is_pointed_out():
    loop = tuned(
        model_of(lags(40, gain=0.01, dead_time=7), 2), controller="yokogawa-fieldbus", **SPANS
    )
    assert "takes a GAIN of 0.05 to 20" in loop["warnings"][0]


def test_a_span_turns_the_gain_into_percent():
    model = model_of(lags(40, gain=2, dead_time=7), 2)
    plain, scaled = tuned(model), tuned(model, pv_span="0..200")
    assert "normalised" not in plain["controllers"][0] and plain["form"]["lacks_span"]
    own = scaled["controllers"][0]
    assert own["standard"] == {"kc": 1.25, "ti_s": 40, "td_s": 0}
    assert own["normalised"] == {"kc": 2.5, "ti_s": 40, "td_s": 0}


@pytest.mark.parametrize(
    ("controller", "text"),
    [
        ("standard", "kc=2,ti=5min"),
        ("standard", "Kc = -2; Ti = 300 s; td=off"),
        ("standard,minutes", "gain=2 reset=5"),
        ("standard", "pb=50%,repeats=0.2"),
        ("band,repeats", "p=50,i=0.2"),
        ("parallel,minutes", "kp=2,ki=0.4"),
        ("parallel", "kc=2,ti=300"),
        ("rockwell-pid-dependent", "KP=2,KI=5"),
    ],
)
def test_one_setting_in_many_spellings(controller, text):
    plate = Faceplate(form_named(controller), (0, 200), (0, 100))
    assert plate.read(text, -1) == pytest.approx((-1, 300, 0))


def test_the_series_form_converts_both_ways():
    plate = Faceplate(form_named("series"), None, None)
    pid = plate.read("kc=2,ti=100,td=25", 1)
    assert pid == pytest.approx((2.5, 125, 20))
    assert plate.typed(pid).text == "Kc=2,Ti=100,Td=25"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pv_span": "200"}, "both ends"),
        ({"pv_span": "200..0"}, "lower end first"),
        ({"pv_span": "0..inf"}, "no range"),
        ({"controller": "paralel"}, "did you mean 'parallel'"),
        ({"controller": "deltav"}, "give that block's form"),
        ({"controller": "parallel,band"}, "three gains"),
        ({"controller": "series,parallel"}, "contradicts"),
        ({"controller": "deltav-series"}, "--pv-span"),
        ({"current": "pb=50"}, "--pv-span"),
        ({"current": "kc=2,5,ti=3"}, "decimal points"),
        ({"current": "ti=3"}, "no gain"),
        ({"current": "kc=nan"}, "out of range"),
        ({"current": "kc=1,ti=-5"}, "out of range"),
        ({"current": "kc=1,ti=3,ki=2"}, "twice"),
        ({"current": "kc=1,tii=3"}, "did you mean 'ti'"),
        ({"speed": 2}, "speed"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        tuned(model_of(lags(40), 2), **options)


def test_spans_belong_to_one_channel():
    model = model_of([[lags(40), lags(30)]], 2)
    with pytest.raises(InputError, match="-u and -y"):
        tuned(model, pv_span="0..200")
