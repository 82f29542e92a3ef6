from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.signal import lfilter

from identification import Record
from identification.classical.prediction_error.process import Process, Shape
from identification.data.segments import series_of
from identification.numerics.errors import Errors
from identification.numerics.filters import autoregression, divide, is_within, pulled_within
from identification.numerics.products import gram, rows
from identification.numerics.structure import Orders
from identification.numerics.whiteness import whiteness
from tests.identification.plants import lag, switching


@pytest.mark.parametrize("length", [1, 2, 300, 70_000])
def test_dividing_is_scipys_filter(length):
    signals = np.random.default_rng(0).standard_normal((2, length))
    monic = np.array([1, -1.2, 0.5, -0.1])
    assert divide(monic, signals) == pytest.approx(lfilter([1], monic, signals), abs=1e-10)


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=6))
def test_stability_agrees_with_the_roots(tail):
    monic = np.array([1.0, *tail])
    largest = np.abs(np.roots(monic)).max(initial=0)
    if abs(largest - 0.9) > 1e-3:
        assert is_within(monic, 0.9) == (largest < 0.9)
    assert np.abs(np.roots(pulled_within(monic, 0.9))).max(initial=0) < 0.91


def test_lagged_products_equal_the_written_out_matrix():
    random, length = np.random.default_rng(1), 40_000
    regressors = [
        (random.standard_normal(300), range(2)),
        (random.standard_normal(length), range(1, 4)),
        (np.ones(length), range(1)),
        (random.standard_normal(length), range(3)),
    ]
    matrix = rows(regressors, 0, length)
    assert matrix[3, 10] == regressors[1][0][8]
    assert gram(regressors, length) == pytest.approx(matrix @ matrix.T, abs=1e-7)


def test_burg_finds_a_known_autoregression():
    noise = lfilter([1], [1, -1.2, 0.5], np.random.default_rng(2).standard_normal(20_000))
    monic, variance = autoregression(noise, 2)
    assert monic == pytest.approx([1, -1.2, 0.5], abs=0.025)  # four standard errors
    assert variance == pytest.approx(1, abs=0.04)  # four standard errors


def test_the_whiteness_test_has_its_stated_size_and_some_power():
    random = np.random.default_rng(3)
    alarms = np.mean([whiteness(random.standard_normal(300)) < 0.05 for _ in range(400)])
    # 5 % of 400 has a standard deviation of 1.1 points.
    assert 0.02 < alarms < 0.10
    assert whiteness(lfilter([1], [1, -0.5], random.standard_normal(300))) < 1e-6


FORMS = {
    "ml": Orders("ml", 2, (2, 1), (0, 0), (1, 3), 2),
    "gls": Orders("gls", 1, (2, 1), (0, 0), (0, 1), 0, 2, drift=True),
    "bj": Orders("bj", 0, (2, 3), (2, 1), (2, 1), 1, 2),
    "process": Process((Shape.parse("P2DZ"), Shape.parse("P1ID")), 1, 1, drift=True),
}


@pytest.mark.parametrize("initial", ["rest", "estimate"])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_gradient_matches_finite_differences(form, initial):
    """Over two parts, with a gap, weights, and every kind of initial state and level."""
    random = np.random.default_rng(4)
    records = []
    for offset in (0, 3):
        u, w = switching(random, 150, 5), switching(random, 150, 7)
        y = offset + lag(u, 2, 4) + lag(w, -1, 9) + 0.1 * random.standard_normal(150)
        y[60:80] = np.nan
        records.append(Record(1, {"u": u, "w": w}, {"y": y}))
    series = series_of(Record.join(records), "y", initial)
    series = replace(series, skip=2, weights=random.uniform(0.5, 1, 300))
    point = random.uniform(0.1, 0.4, form.size)

    def errors(parameters):
        return Errors(form.polynomials(parameters), series, form.drift)

    _, gradient = errors(point).normal_equations()
    if (chain := form.chain(point)) is not None:
        gradient = chain.T @ gradient
    steps = 1e-5 * np.eye(form.size)
    slopes = np.array([errors(point + h).loss - errors(point - h).loss for h in steps]) / 2e-5
    assert -2 * gradient == pytest.approx(slopes, rel=1e-4, abs=1e-4 * np.abs(slopes).max())
