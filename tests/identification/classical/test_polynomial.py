from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from identification import Record, identify
from tests.identification.plants import (
    GAIN,
    A,
    B,
    C,
    coloured,
    covers,
    lag,
    only,
    prbs,
    record_1b,
    signals_1b,
    siso,
    switching,
)

pytestmark = pytest.mark.usefixtures("no_second_opinion")


@cache
def ml(seed, **options):
    """Fit a record of model 1B. Several tests look at the same fits."""
    return identify(record_1b(seed), "ml", **options)


def flat(polynomials):
    return [*polynomials["A"][1:], *polynomials["B"]["u"][1:], *polynomials["C"][1:]]


def test_estimates_are_unbiased_and_their_intervals_cover():
    truth = np.array([*A[1:], *B[1:], *C[1:]])
    fits = [ml(s, order=2, starts=1).coefficients[0] for s in range(500)]
    values = np.array([flat(fit["polynomials"]) for fit in fits])
    errors = np.array([flat(fit["standard_errors"]) for fit in fits])
    assert (np.abs(values.mean(axis=0) - truth) < errors.mean(axis=0) / 3).all()
    coverage = (np.abs(values - truth) < 1.96 * errors).mean(axis=0)
    # 95 % of 500 has a standard deviation of 1 point, and the errors are only asymptotic.
    assert ((coverage >= 0.90) & (coverage <= 0.98)).all()
    # Table 2 of the report, which had one record and printed two digits.
    assert errors.mean(axis=0) == pytest.approx(
        [0.015, 0.015, 0.013, 0.015, 0.061, 0.057], rel=0.12
    )


def test_the_intervals_of_gain_and_time_constant_cover():
    models = [ml(seed, order=2, starts=1) for seed in range(150)]
    channels = [only(model.to_dict())[1] for model in models]
    slow_s = -96 / np.log(np.roots(A).max())
    lags = [channel["time_constant_intervals_s"][0] for channel in channels]
    true_step = lfilter(B, A, np.ones(40))[-1]
    bands = [model.channel().step_response(count=40) for model in models]
    # 95 % of 150 has a standard deviation of 1.8 points.
    assert 0.89 < np.mean([covers(channel, GAIN) for channel in channels]) < 0.995
    assert 0.89 < np.mean([low < slow_s < high for low, high in lags]) < 0.995
    assert 0.89 < np.mean([band.low[-1] < true_step < band.high[-1] for band in bands]) < 0.995


def test_the_document_has_the_published_shape():
    document = identify(record_1b(0), method="ml", order=2).to_dict()
    output, channel = only(document)
    assert (document["format"], document["method"], document["dt"]) == (1, "ml", 96)
    assert (document["samples"], output["order"], channel["domain"]) == (315, 2, "z")
    assert output["noise_sd"] == pytest.approx(np.sqrt(2 * output["loss"] / 315))
    assert set(output["polynomials"]) == {"A", "B", "C"}
    assert output["fit"]["prediction"] > output["fit"]["simulation"]
    assert channel["dead_time_s"] == 0
    assert channel["time_constants_s"] == pytest.approx([2748, 66], rel=0.25)
    assert channel["zeros"] == [[pytest.approx(7.75, rel=0.3), 0]]


def test_least_squares_is_the_textbook_regression():
    u, y = signals_1b(1)
    regressors = np.column_stack([-y[1:-1], -y[:-2], u[1:-1], u[:-2], np.ones(313)])
    expected = np.linalg.lstsq(regressors, y[2:])[0]
    found = identify(siso(u, y), "ls", order=2).coefficients[0]["polynomials"]
    assert [*found["A"][1:], *found["B"]["u"][1:]] == pytest.approx(expected[:4], rel=1e-7)


@pytest.mark.parametrize("method", ["ls", "ml", "gls", "oe", "bj"])
def test_exact_data_give_the_exact_plant(method):
    u = switching(np.random.default_rng(0), 260, 4)
    y = 1000 + lfilter([0, 0, 0, 0.3, 0.2], [1, -1.3, 0.4], u)
    model = identify(siso(u[60:] + 7, y[60:]), method, order=2, orders={"nk": 3})
    _, channel = only(model.to_dict())
    assert channel["gain"]["value"] == pytest.approx(5, rel=1e-5)
    assert channel["dead_time_s"] == 2
    assert np.sort(model.channel().poles.real) == pytest.approx([0.5, 0.8], abs=1e-5)


def test_several_inputs_with_their_own_delays():
    random = np.random.default_rng(2)
    u, w = switching(random, 800, 8), switching(random, 800, 8)
    y = lag(u, 2, 5, nk=2) + lag(w, -0.5, 12, nk=6) + coloured(random, 800, 0.8, 0.1)
    record = Record(10, {"u": u, "w": w}, {"y": y})
    for options in ({"orders": "nb=1,nf=1,nc=0,nd=1,nk=2/6"}, {}):
        first, second = identify(record, "bj", **options).to_dict()["channels"]
        assert covers(first, 2) and covers(second, -0.5)
        assert (first["dead_time_s"], second["dead_time_s"]) == (10, 50)
        assert second["time_constants_s"][0] == pytest.approx(120, rel=0.15)


def test_generalised_least_squares_removes_the_bias_of_least_squares():
    random = np.random.default_rng(3)
    u = switching(random, 3000, 3)
    y = lfilter([1], [1, -0.7], np.r_[0, u[:-1]] + coloured(random, 3000, 0.8, 1.5))
    plain, general = (identify(siso(u, y), m, order=1).coefficients[0] for m in ("ls", "gls"))
    assert abs(plain["polynomials"]["A"][1] + 0.7) > 0.1
    # Three standard errors.
    assert general["polynomials"]["A"][1] == pytest.approx(-0.7, abs=0.04)
    assert general["polynomials"]["D"][1] == pytest.approx(-0.8, abs=0.05)


def test_the_order_scan_picks_two_for_model_1b():
    outputs = [ml(seed).coefficients[0] for seed in range(12)]
    assert sum(output["order"] == 2 for output in outputs) >= 11
    table = ml(0).to_dict()["outputs"][0]["order_scan"]
    assert [row["chosen"] for row in table] == [False, True, False, False]
    assert table[1]["F"] > 500 > 10 > table[2]["F"] >= 0


@pytest.mark.parametrize("seed", range(8))
def test_an_overfitted_model_is_invertible_and_no_worse(seed):
    third, fourth = (ml(seed, order=n).coefficients[0] for n in (3, 4))
    assert np.abs(np.roots(fourth["polynomials"]["C"])).max() < 1
    assert fourth["loss"] <= third["loss"] * (1 + 1e-9)


def test_restarts_report_other_minima_and_never_do_worse():
    found = 0
    for seed in range(3):
        output, _ = only(ml(seed, order=4).to_dict())
        single = ml(seed, order=4, starts=1).coefficients[0]
        assert output["loss"] <= single["loss"] * (1 + 1e-9)
        others = [minimum["loss"] for minimum in output.get("other_minima", [])]
        assert all(loss >= output["loss"] for loss in others)
        found += len(others)
    assert found


def test_fixed_coefficients_stay_zero_and_the_rest_are_refitted():
    record = record_1b(5)
    second = identify(record, "ml", order=2).coefficients[0]
    fixed = identify(record, "ml", order=3, fix=["a3", "c3"]).coefficients[0]
    full = identify(record, "ml", order=3).coefficients[0]
    assert fixed["polynomials"]["A"][3] == fixed["standard_errors"]["C"][3] == 0
    assert fixed["polynomials"]["B"]["u"][3] != 0
    assert full["loss"] <= fixed["loss"] < second["loss"]


def test_pruning_finds_the_dead_time():
    random = np.random.default_rng(6)
    u = switching(random, 600, 3)
    y = lfilter([1], [1, -0.8], np.r_[0, 0, 0, u[:-3]] + 0.2 * random.standard_normal(600))
    output, channel = only(identify(siso(u, y), "ls", order=3, prune=True).to_dict())
    assert np.flatnonzero(output["polynomials"]["B"]["u"]).tolist() == [3]
    assert channel["dead_time_s"] == 2


@pytest.mark.parametrize("kind", ["periodic", "coloured"])
def test_correlation_gives_the_impulse_response(kind):
    random = np.random.default_rng(7)
    u = prbs(630) / 50 if kind == "periodic" else coloured(random, 2000, 0.7, 1)
    y = 50 + lag(u, 3, 3, nk=3) + 0.05 * random.standard_normal(len(u))
    output, channel = only(identify(siso(u, y), "correlation").to_dict())
    pulses, errors = (np.array(output[k]["B"]["u"]) for k in ("polynomials", "standard_errors"))
    truth = lag(np.eye(1, len(pulses))[0], 3, 3, nk=3)
    # The last pulses also carry what the cut-off tail held.
    assert (np.abs(pulses - truth) <= 4 * errors)[:-3].all() and errors.max() < 0.005
    assert channel["gain"]["value"] == pytest.approx(3, rel=0.03)
    assert ("D" in output["polynomials"]) == (kind == "coloured")


def test_correlation_admits_that_a_short_period_hides_a_slow_gain(monkeypatch):
    monkeypatch.undo()  # This interval is the one that `auto` widens.
    _, channel = only(identify(record_1b(0), "correlation").to_dict())
    assert channel["grade"] in "CD" and covers(channel, GAIN)


def test_a_long_record_gives_the_same_minimum_as_its_polish():
    fit = identify(record_1b(0, 120_000), "ml", order=2, starts=1).coefficients[0]
    truth = np.array([*A[1:], *B[1:], *C[1:]])
    errors = np.array(flat(fit["standard_errors"]))
    assert (np.abs(flat(fit["polynomials"]) - truth) < 3.5 * errors).all()
    assert errors[0] == pytest.approx(0.015 * np.sqrt(315 / 120_000), rel=0.1)
