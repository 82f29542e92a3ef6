import json

import numpy as np
import pytest

from bumptest_common.errors import InputError
from identification import identify
from identification.model.stored import from_document
from identification.report.figures.single_tests import figures
from tests.identification.classical.separate_tests.plants import (
    GAIN,
    fitted,
    pulse,
    ramp,
    records,
    roots,
    said,
    sine,
    step,
    transfer,
)

PLANT = [0.2], [-0.03, -0.1]
SINES = {f"sine {at}": sine(at) for at in (0.015, 0.04, 0.08, 0.15)}


def truth(at, delay_s=0.0):
    top, bottom = transfer(*PLANT)
    s = 1j * np.array(at)
    return np.polyval(top, s) / np.polyval(bottom, s) * np.exp(-s * delay_s)


def measured(entry):
    return np.array(entry["ratio"]) * np.exp(1j * np.radians(entry["phase_deg"]))


@pytest.mark.parametrize("held", [True, False])
def test_sines_give_the_frequency_response_and_the_plant(held):
    tests = records(*PLANT, SINES, count=700, dt=1.0, held=held)
    _, channel = fitted(tests, "frequency", delay=0)
    for entry in channel["bode"]["sines"]:
        # Sampling leaves (ω dt)² / 12 of the response, which is 0.2 % for the fastest sine.
        assert measured(entry) == pytest.approx(truth(entry["rad_per_s"]), rel=0.005)
    # Roots move by a few times as much as the points do.
    assert roots(channel["poles"]) == pytest.approx(sorted(PLANT[1]), rel=0.02)
    assert roots(channel["zeros"]) == pytest.approx(PLANT[0], rel=0.02)


def test_one_sine_is_a_rough_guide_at_best():
    _, channel = fitted(records(*PLANT, {"sine": sine(0.04)}, count=400), "frequency")
    assert channel["grade"] in "CD"


def test_a_pulse_is_trusted_only_as_far_as_it_stands_clear_of_the_noise():
    reach = []
    for noise in (0.001, 0.02):
        _, channel = fitted(records(*PLANT, {"pulse": pulse}, noise), "pulse", order=2, delay=0)
        (entry,) = channel["bode"]["pulses"]
        off = np.abs(measured(entry) - truth(entry["rad_per_s"])) / entry["ratio_sd"]
        # A complex normal error passes four of its deviations once in 3,000 points.
        assert off.max() < 4
        assert channel["gain"]["low"] < GAIN < channel["gain"]["high"]
        reach.append(entry["reliable_to_rad_per_s"])
    # A pulse of 20 s holds nothing at 2π / 20 s.
    assert reach[1] < reach[0] < 2 * np.pi / 20


def test_a_pulse_shows_a_dead_time():
    tests = records([], [-0.03], {"pulse": pulse}, 0.002, delay_s=14)
    _, channel = fitted(tests, "pulse")
    low, high = channel["dead_time_interval_s"]
    assert low < 14 < high < low + 2
    assert len(channel["poles"]) == 1


def test_steps_sines_and_pulses_share_one_bode_plot():
    shapes = {"step": step, "pulse": pulse, "sine": sine(0.08), "ramp": ramp}
    document, channel = fitted(records(*PLANT, shapes), "pulse", order=2, delay=0)
    # Five sixths of the test are ten time constants.
    assert channel["bode"]["steps"][0]["gain"] == pytest.approx(GAIN, rel=1e-3)
    assert said(document, "ramp: not a step")
    (figure,) = figures(from_document(json.loads(json.dumps(document, allow_nan=False)))).values()
    names = {trace["name"] for trace in figure["data"]}
    assert names >= {"model", "sine tests", "pulse tests", "step gains"}
    del document["channels"][0]["bode"]
    assert figures(from_document(document)) == {}


@pytest.mark.parametrize(("method", "needed"), [("frequency", "a sine"), ("pulse", "a pulse")])
def test_the_wrong_kind_of_test_is_refused(method, needed):
    with pytest.raises(InputError, match=f"{needed}.*--method zeros"):
        identify(records(*PLANT, {"ramp": ramp}), method)
