import json

import numpy as np
import pandas as pd
import pytest

from bumptest.text.directions import print_directions
from identification import Record, identify
from identification.model.stored import from_document
from identification.report.figures.directions import figures
from tests.identification.classical.rotation.plants import (
    EXCHANGER,
    SKEWED,
    covers,
    record,
    singular,
)


@pytest.mark.usefixtures("no_second_opinion")
def test_the_usual_model_fits_each_output_and_is_flagged_in_the_low_gain_direction(capsys):
    found = identify(record(*EXCHANGER.test(noise=0.11)), "ls", order=2).to_dict()
    assert min(output["fit"]["simulation"] for output in found["outputs"]) > 80
    assert singular(found, "verdict")[1] == "poor"
    assert any("low-gain direction is poor" in text for text in found["warnings"])
    print_directions(from_document(found))
    assert "poor" in capsys.readouterr().out
    drawn = json.loads(json.dumps(figures(from_document(found)), allow_nan=False))
    assert len(drawn["Fit in each direction"]["data"]) == 4


def test_a_sound_model_of_another_method_has_the_true_condition_and_relative_gains():
    found = identify(record(*EXCHANGER.test(noise=0.05)), "subspace", order=2).to_dict()
    condition, array = (found["directions"][key] for key in ("condition_number", "relative_gains"))
    assert singular(found, "verdict") == ["good", "good"]
    assert 35 < condition["low"] < 41 < condition["high"] < 47
    assert 9 < array["low"][0][0] < 441 / 41 < array["high"][0][0] < 13
    assert covers(found, EXCHANGER).all()


def test_a_disturbance_that_moves_all_outputs_alike_makes_their_gains_err_alike():
    u, y = EXCHANGER.test(noise=0.02)
    y += np.random.default_rng(1).normal(0, 20, 1000)
    found = identify(record(u, y), "oe", order=2).to_dict()
    covariance = np.array(found["directions"]["gain_covariance"])
    assert covariance[0, 2] > 0.3 * np.sqrt(covariance[0, 0] * covariance[2, 2])
    assert covers(found, EXCHANGER).all()


def test_units_that_inflate_the_condition_number_are_named_and_scale_removes_them():
    u, y = EXCHANGER.test(noise=0.05)
    data = record(u, y * [[1000], [1]])
    raw, scaled = (
        identify(data, "rotation", structure="G62", scale=own).to_dict()
        for own in ({}, {"y0": 1000})
    )
    assert any("--scale NAME=SIZE" in text for text in raw["warnings"])
    assert not any("scaling" in text for text in scaled["warnings"])
    assert singular(scaled) == pytest.approx(EXCHANGER.values, rel=0.01)  # several standard errors


@pytest.mark.usefixtures("no_second_opinion")
def test_an_output_that_copies_another_leaves_no_low_gain_to_trust():
    u, y = SKEWED.test(noise=0.1, samples=400)
    found = identify(record(u, [y[0], 2 * y[0]]), "ls", order=2).to_dict()
    assert singular(found, "verdict")[1] == "poor"
    assert found["directions"]["condition_number"]["high"] is None


@pytest.mark.usefixtures("no_second_opinion")
def test_one_output_has_no_directions():
    u, y = SKEWED.test(noise=0.1, samples=400)
    found = identify(Record(1, {"a": u[0], "b": u[1]}, {"y": y[0]}), "ls", order=1).to_dict()
    assert "directions" not in found
    assert figures(from_document(found)) == {}


def test_auto_knows_the_low_gain_of_a_plant_whose_channels_share_no_modes(data):
    table = pd.read_csv(data / "field" / "ill-conditioned.csv")
    record = Record(60, table[["REFL", "STEAM"]], table[["TTOP", "TBOT"]])
    found = identify(record).to_dict()["directions"]
    low, array = found["singular_values"][-1], found["relative_gains"]
    assert low["low"] <= 0.025 <= low["high"]
    assert array["low"][0][0] <= 7.86 <= array["high"][0][0]
