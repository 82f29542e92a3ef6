import json

import numpy as np
import pytest

from benchmarks.named import shared_modes
from bumptest_common.errors import InputError
from identification import Model, Record, identify
from tests.identification.classical.rotation.plants import (
    ALIKE,
    EXCHANGER,
    SKEWED,
    TALL,
    THREE,
    WIDE,
    Plant,
    covers,
    record,
    singular,
)


def rotation(u, y, **options):
    document = identify(record(u, y), "rotation", **options).to_dict()
    return json.loads(json.dumps(document, allow_nan=False))


@pytest.mark.parametrize("plant", [SKEWED, THREE, ALIKE, TALL, WIDE])
def test_any_directions_and_shape_are_recovered(plant):
    found = rotation(*plant.test(noise=0.3))
    assert singular(found) == pytest.approx(plant.values, rel=0.05)  # the requirement
    assert found["outputs"][0]["structure"] == "G62"
    alignment = np.abs(np.diag(singular(found, "input_direction") @ plant.heard))
    assert alignment.min() > np.cos(np.radians(5))


def test_exact_data_give_the_exact_modes_and_a_model_that_reads_back():
    u, y = EXCHANGER.test(noise=0)
    found = rotation(u, y + 7)
    modes = [(mode["gain"], mode["time_constant_s"]) for mode in found["rotation"]["modes"]]
    assert np.array(modes) == pytest.approx(np.array([[3658.963, 100], [89.243, 2.439]]), rel=1e-5)
    simulated = Model.from_dict(found).simulate({"u0": u[0], "u1": u[1]}, before={"u0": 0, "u1": 0})
    # The offset is matched on average, from a start that is only guessed: 1 % of the swing.
    assert np.array(list(simulated.values())) == pytest.approx(y + 7, abs=0.01 * np.ptp(y))


@pytest.mark.parametrize(("structure", "poles"), [("G51", 1), ("G62", 2), ("G106", 2)])
def test_each_structure_has_its_poles_and_an_interval_that_holds_the_truth(structure, poles):
    found = rotation(*EXCHANGER.test(noise=0.2), structure=structure)
    assert {len(channel["poles"]) for channel in found["channels"]} == {poles}
    assert found["outputs"][0]["structure"] == structure
    assert covers(found, EXCHANGER).all()


def test_intervals_hold_under_a_drifting_disturbance():
    inside = []
    for seed in range(8):
        u, y = SKEWED.test(noise=0.3, seed=seed, samples=600)
        y += np.outer(
            SKEWED.shown[:, 0], np.random.default_rng(seed + 99).normal(0, 0.2, 600).cumsum()
        )
        found = rotation(u, y, structure="G62", estimator="bj", feedback=False)
        inside.append(covers(found, SKEWED))
        assert singular(found, "high")[1] < 1.15 * singular(found)[1]
    assert np.sum(inside) >= 13  # of 16; a true 95 % falls below this once in 140 times


def test_dead_times_gaps_and_joined_tests():
    parts = []
    for seed, offset in ((0, 0), (1, 30)):
        u, y = SKEWED.test(noise=0.1, seed=seed, samples=500)
        y = y - SKEWED.respond(u) + SKEWED.respond(np.array([np.pad(u[0], (6, 0))[:-6], u[1]]))
        y[0, 100:103], y[1, 300:330] = np.nan, np.nan
        parts.append(record(u, y + offset))
    found = identify(parts, "rotation").to_dict()
    assert [channel["dead_time_s"] for channel in found["channels"]] == [6, 0, 6, 0]
    assert singular(found) == pytest.approx(SKEWED.values, rel=0.03)  # several standard errors


def test_a_third_mode_is_added_when_the_plant_has_one():
    plant = Plant(
        np.array([[1, 0.7, 1], [1, -0.7, 0]]),
        (20, 2, 2),
        (80, 12, 1),
        np.array([[1, 1, 1], [-1, 1, 0.0]]),
    )
    found = rotation(*plant.test(noise=0.05))
    lags = [mode["time_constant_s"] for mode in found["rotation"]["modes"]]
    assert lags == pytest.approx(plant.lags, rel=0.1)  # several standard errors


def test_the_papers_fit_warns_of_bad_scaling_and_the_users_scale_cures_it():
    u, y = SKEWED.test(noise=0.01)
    spoilt = rotation(u, y, estimator="arx")
    cured = rotation(u, y, estimator="arx", scale=dict.fromkeys(("u0", "u1", "y0", "y1"), 1))
    assert any("scaling distorts the rotation" in text for text in spoilt["warnings"])
    assert not any("scaling" in text for text in cured["warnings"])
    assert cured["outputs"][0]["fit"]["simulation"] > spoilt["outputs"][0]["fit"]["simulation"]


def test_inputs_that_only_ever_move_together_give_no_confidence():
    u, _ = SKEWED.test(noise=0)
    u[1] = u[0]
    found = rotation(u, SKEWED.respond(u) + np.random.default_rng(0).normal(0, 0.3, u.shape))
    assert {channel["grade"] for channel in found["channels"]} == {"D"}
    assert singular(found, "verdict")[1] == "poor"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 1}, "use --order 2 or more"),
        ({"order": 3, "structure": "G62"}, "leave order out"),
        ({"structure": "G63"}, "'G62', 'G51' or 'G106'"),
        ({"orders": "nk=0"}, "takes nk from 1"),
        ({"scale": {"y3": 1}}, "scale: unknown signal 'y3'"),
        ({"scale": {"y0": 0}}, "scale.y0: should be greater"),
        ({"exclude": ["15.."]}, "use a longer one|never moves"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(InputError, match=message):
        rotation(*SKEWED.test(noise=0.1, samples=400), **options)


def test_one_output_is_refused():
    u, y = SKEWED.test(noise=0.1, samples=400)
    with pytest.raises(InputError, match="not 2 and 1; use --method auto"):
        identify(Record(1, {"a": u[0], "b": u[1]}, {"y": y[0]}), "rotation")


def test_the_intervals_allow_for_a_mode_that_the_search_left_out():
    record, gain = shared_modes(np.random.default_rng([1, 8]))
    document = identify(record, "rotation").to_dict()
    assert document["outputs"][0]["order"] == 2
    for channel, truth in zip(document["channels"], gain.ravel(), strict=True):
        assert channel["gain"]["low"] <= truth <= channel["gain"]["high"]
