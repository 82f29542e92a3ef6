from dataclasses import replace

import numpy as np
import pytest

from bumptest.text.model import summary
from identification.report import model_text as wording
from identification.report.fit_text import structure_text
from tests.identification.control.plants import COLUMN_1B, lags, model_of


def entry(plant, dt=1, grade="A", faults=()):
    return replace(model_of(plant, dt, grade).channel(), faults=faults)


@pytest.mark.parametrize(
    ("plant", "formula"),
    [
        (lags(30, 30, gain=2, dead_time=5), "2 e^(-5 s) / ((30 s + 1)(30 s + 1))"),
        (lags(50, 15, gain=2, zero=-40), "2 (1 - 40 s) / ((50 s + 1)(15 s + 1))"),
        (("s", [2], [900, 57, 1], 0), "2 / (900 s² + 57 s + 1)"),
        (lags(12, gain=-0.02, integrator=True), "-0.02 / (s (12 s + 1))"),
        (lags(gain=0.5, integrator=True), "0.5 / s"),
    ],
)
def test_the_transfer_function_has_every_lag_and_zero(plant, formula):
    assert dict(wording.forms(entry(plant)))["G(s)"] == formula


@pytest.mark.parametrize(
    ("method", "structure", "name"),
    [
        ("process", "P1D,nc=1,nd=1", "FOPDT, with a noise model"),
        ("process", "P2DZ+tail/absent with drift", "SOPDT with a zero / absent"),
        ("process", "P2DU", "underdamped SOPDT"),
        ("ls", "na=2,nb=2,nk=1", "ARX by least squares"),
    ],
)
def test_a_structure_is_named_before_its_code(method, structure, name):
    text = structure_text(method, structure)
    assert text == f"{name} ({method} {structure})"


def test_equal_lags_are_each_listed():
    assert [text for _, text in wording.facts(entry(lags(30, 30)))][1:3] == ["30 s", "30 s"]


@pytest.mark.parametrize(
    ("plant", "named"),
    [(lags(50, 15, zero=-40), True), (lags(50, 15, zero=40), False), (COLUMN_1B, False)],
)
def test_an_inverse_response_is_named_where_it_can_be_seen(plant, named):
    """Model 1B goes the wrong way by 0.4 % of its gain."""
    assert ("inverse response" in wording.effect(entry(plant), {"u1": "", "y1": ""})) == named


def test_the_fopdt_equivalent_passes_through_the_two_points():
    own = entry(lags(40, 10, gain=3, dead_time=7)).fopdt().to_dict()
    times = own["dead_time_s"] + own["time_constant_s"] * np.array([1 / 3, 1]) - 7
    reached = 1 - (40 * np.exp(-times / 40) - 10 * np.exp(-times / 10)) / 30
    assert own["gain"] == 3 and reached == pytest.approx(1 - np.exp([-1 / 3, -1]), abs=1e-3)


@pytest.mark.parametrize("faults", [(), ("no-excitation",)])
def test_grade_d_states_no_gain(faults):
    channel = entry(lags(40, gain=7.77), grade="D", faults=faults)
    channel = replace(channel, gain_range=(1.0, 20.0))
    texts = [wording.effect(channel, {"u1": "", "y1": ""}), *summary(channel)]
    texts += [text for _, text in (*wording.facts(channel), *wording.forms(channel))]
    assert "7.77" not in " ".join(texts) and "Raising" not in texts[0]
