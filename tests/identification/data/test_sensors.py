"""Sensors that stick, hold their reading, round it, or report now and then."""

import numpy as np
import pytest

from identification import identify
from tests.identification.plants import covers, lag, only, siso, switching


def plain(count=600, noise=0.05):
    random = np.random.default_rng(0)
    u = switching(random, count, 15)
    return u, 50 + lag(u, 2, 8, nk=3) + noise * random.standard_normal(count)


def about_the_sensor(document):
    return [text for text in document["warnings"] if "frozen" in text]


@pytest.mark.parametrize("trouble", ["frozen", "dropped out", "clipped"])
@pytest.mark.usefixtures("no_second_opinion")
def test_stuck_readings_are_left_out_and_named(trouble):
    u, y = plain()
    if trouble == "clipped":
        y = np.minimum(y, 51.3)
    else:
        y[200:290] = y[199] if trouble == "frozen" else 0
    document = identify(siso(u, y)).to_dict()
    assert len(about_the_sensor(document)) == 1
    # Fitted with them, the gain is over 8 % off.
    assert only(document)[1]["gain"]["value"] == pytest.approx(2, rel=0.03)
    kept = identify(siso(u, y), "process", process="P1D", outliers=False).to_dict()
    assert not about_the_sensor(kept)
    assert only(kept)[1]["gain"]["value"] != pytest.approx(2, rel=0.08)


@pytest.mark.parametrize(("noise", "step"), [(0, 0), (0, 0.01), (0.02, 0.25)])
@pytest.mark.usefixtures("no_second_opinion")
def test_an_exact_or_a_coarse_sensor_that_lies_still_is_not_stuck(noise, step):
    u = np.repeat([0.0, 1, 0, -1], 150)
    y = lag(u, 2, 4) + noise * np.random.default_rng(0).standard_normal(600)
    y = step * np.round(y / step) if step else y.round(9)
    assert not about_the_sensor(identify(siso(u, y), "process", process="P1").to_dict())


@pytest.mark.usefixtures("no_second_opinion")
def test_repeats_that_chance_explains_are_not_stuck():
    u, y = plain(3000)
    y = 0.05 * np.round(y / 0.05)
    y[1000:1009] = y[1000]
    assert not about_the_sensor(identify(siso(u, y), "ml", order=1).to_dict())


def test_an_analyser_that_holds_its_reading_gets_no_noise_model():
    u, y = plain(1200)
    output, channel = only(identify(siso(u, np.repeat(y[::5], 5))).to_dict())
    assert output["method"] in ("process", "oe")
    assert covers(channel, 2) and channel["grade"] == "A"


def test_laboratory_results_that_all_lie_far_apart_make_one_segment():
    random = np.random.default_rng(0)
    u = switching(random, 1800, 90)
    y = np.full(1800, np.nan)
    y[::15] = lag(u, 2, 40)[::15] + 0.05 * random.standard_normal(120)
    document = identify(siso(u, y)).to_dict()
    assert document["segments"] == 1
    assert covers(only(document)[1], 2)


@pytest.mark.parametrize(("step", "best"), [(0.3, "B"), (0.7, "C"), (1.5, "D")])
@pytest.mark.usefixtures("no_second_opinion")
def test_a_response_of_a_few_steps_of_the_sensor_is_not_trusted(step, best):
    u = np.repeat([0.0, 1, 0], [40, 200, 200])
    y = step * np.round(lag(u, 2, 30) / step)
    channel = only(identify(siso(u, y), "process", process="P1D").to_dict())[1]
    assert "sensor-too-coarse" in channel["faults"] and channel["grade"] >= best


@pytest.mark.parametrize("options", [{}, {"method": "subspace"}, {"decimate": 2}])
def test_an_output_that_is_flat_but_for_a_few_blips_gets_d(options):
    y = np.zeros(400)
    y[[100, 101, 250, 251]] = 1, -1, 1, -1
    record = siso(switching(np.random.default_rng(0), 400, 15), y)
    assert only(identify(record, **options).to_dict())[1]["grade"] == "D"
