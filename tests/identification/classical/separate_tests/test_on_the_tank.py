"""The method on the stirred-tank twin, which is not linear."""

import numpy as np
import pytest

from identification import Record
from sim_plant.twins.stirred_tank import StirredTank
from tests.identification.classical.separate_tests.plants import (
    TARGET,
    TWIN_GAINS,
    TWIN_POLES,
    fitted,
    roots,
    said,
)

STEADY = {"oil_flow": 0.0467, "coolant_flow": 0.00667}


def on_the_twin(name, moves, relaxed=False, **options):
    twin, walls = StirredTank(noise=0, options=options), []
    flows = {key: level + (key == name) * moves for key, level in STEADY.items()}
    for tick in range(len(moves)):
        twin.advance_to(5.0 * tick)
        walls.append(twin.measure()["Tw"])
        twin.input_values |= {key: float(own[tick]) for key, own in flows.items()}
    return Record(5.0, {name: flows[name]}, {"Tw": walls}, relaxed=relaxed)


@pytest.mark.parametrize(
    ("index", "size", "changes"), [(0, 0.0125, [0.675, -1.118]), (1, 0.001, [-1.091, 1.416])]
)
def test_opposite_steps_bracket_the_linear_gain(index, size, changes):
    name, ticks = list(STEADY)[index], np.arange(130)
    tests = [on_the_twin(name, sign * size * (ticks >= 5)) for sign in (1, -1)]
    document, channel = fitted(tests, poles=TWIN_POLES, zeros=1)
    (pair,) = channel["opposite_tests"]
    # The reference's final changes have four digits, and a step is read with unmoved poles.
    assert pair["gains"] == pytest.approx(np.array(changes) / [size, -size], rel=0.005)
    assert min(pair["gains"]) < TWIN_GAINS[index] < max(pair["gains"])
    assert channel["gain"]["low"] < TWIN_GAINS[index] < channel["gain"]["high"]
    assert said(document, "nonlinear", "bracket the linear gain")
    assert not said(document, "too poor")


def test_relaxed_tests_give_the_linear_poles_of_the_nonlinear_twin_despite_a_delay():
    ticks, name = np.arange(100), "oil_flow"
    push = 0.02 * ((ticks >= 3) & (ticks < 15))
    relaxed = [on_the_twin(name, sign * push, True, delay=12) for sign in (1, -1)]
    document, _ = fitted([on_the_twin(name, 1e-5 * (ticks >= 5), delay=12), *relaxed], order=3)
    assert roots(document["relaxed"]["poles"]) == pytest.approx(TWIN_POLES, rel=TARGET)
    assert document["channels"][0]["dead_time_s"] == pytest.approx(12, abs=0.05)
