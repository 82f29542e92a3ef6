"""`bump` on plants that mislead a short test. benchmarks/bump_awkward.py has many more."""

import re

import numpy as np
import pytest

from experiments.specification.bump import Bump
from experiments.specification.experiment import as_written
from tests.experiments.loops import Loop, bumped_model, looped, model_of


@pytest.mark.parametrize(
    ("model", "band", "budget"),
    [
        (model_of([-16, 1], np.convolve([6, 1], [4, 1]), 1.2, noise=0.05), 3, 1000),
        (model_of([1], [2, 1], 40, noise=0.05), 1.5, 220),
        (model_of([51.5, 2], np.convolve([1.5, 1], [50, 1]), noise=0.03), 8, 2000),
    ],
    ids=["inverse response", "long dead time", "slow tail"],
)
def test_the_band_holds_until_the_valve_is_back_and_a_met_goal_is_true(model, band, budget):
    run, truth = bumped_model(model, 3, band, budget)
    assert run.outcome.status == "completed" and run.steering.goal_met
    assert np.abs(truth).max() < band
    assert run.steering.channels[0].gain.value == pytest.approx(model.channels[0].gain, rel=0.1)


def test_a_valve_that_sticks_is_named_and_its_low_gain_is_not_claimed():
    bump = Bump(plant="rig", moves={"valve": 2}, outputs=("level",), budget=90, interval=1)
    rig = looped(as_written(bump.experiment()), Loop(2.0, noise=0.05, backlash=0.8))
    reason = rig.run().reason
    assert not rig.columns["details"]["steering"]["goal_met"]
    # The bands that are tried lie 30 % apart.
    assert float(re.search(r"valve sticks.* about ([\d.]+\d)", reason)[1]) == pytest.approx(
        0.8, 0.3
    )
