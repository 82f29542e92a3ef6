import itertools
import math
from functools import cache

import numpy as np
import pytest
from scipy.integrate import simpson, solve_ivp
from scipy.optimize import least_squares
from scipy.signal import lfilter

from excitation import Prbs, ThreeLevel, generate
from sim_plant.twins.column_balances import HOLDUPS_MOL, composition_rates, molar_flows
from sim_plant.twins.controlled.six_plate_pi import SixPlatePi
from sim_plant.twins.ethanol_water import boiling_point_c, vapour_fraction
from sim_plant.twins.six_plate import SixPlate

# Table 1 of the report: reflux, interval, heat, feed rate and feed composition.
EXPERIMENTS = {
    1: (Prbs(length=63, periods=5, low=2.95, high=5), 96, 1.73, 90, 4),
    2: (Prbs(length=127, periods=2, low=2.95, high=5), 64, 1.70, 95, 4),
    3: (Prbs(length=127, periods=2, low=5, high=10), 96, 1.56, 46.5, 5.75),
    4: (ThreeLevel(length=80, periods=3, levels=(5, 7, 10)), 96, 1.56, 46.5, 5.75),
}


@cache
def run(number, noise):
    signal, interval_s, heat, rate, percent = EXPERIMENTS[number]
    reflux = generate({"reflux": signal}, interval_s).values["reflux"]
    twin, rows = SixPlate(noise=noise), []
    twin.input_values.update(heat=heat, feed_rate=rate, feed_composition=percent)
    twin.input_values["reflux"], lead_in_s = reflux.mean(), 9000 * (number > 2)
    for tick, value in enumerate(reflux.tolist()):
        twin.advance_to(lead_in_s + tick * interval_s)
        twin.input_values["reflux"] = value
        rows.append(twin.measure() | twin.input_values)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def test_equilibrium_matches_the_measured_table(data):
    table = np.loadtxt(data / "plants" / "ethanol-water-equilibrium.csv", delimiter=",", skiprows=1)
    x, y, temperature = table.T
    # The tolerances are the twin's specification.
    assert [vapour_fraction(value) for value in x] == pytest.approx(y, abs=0.02)
    assert [boiling_point_c(value) for value in x] == pytest.approx(temperature, abs=0.7)


def test_ethanol_is_conserved():
    twin = SixPlate(noise=0)
    twin.input_values.update(reflux=8, feed_rate=120, feed_composition=7)
    feed = 120 / 60 / (0.07 * 58.4 + 0.93 * 18.05)
    product = 0.56 * 1.73 / 40.2 / (8 + 1)
    times_s, x = np.arange(0, 1801, 2.0), []
    for time_s in times_s.tolist():
        twin.advance_to(time_s)
        x.append(twin.compositions)
    x = np.array(x)
    net_inflow = 0.07 * feed - product * x[:, -1] - (feed - product) * x[:, 0]
    gained = (x[-1] - x[0]) @ HOLDUPS_MOL
    assert gained > 3
    assert gained == pytest.approx(simpson(net_inflow, x=times_s), rel=1e-7)  # quadrature


def test_the_integration_agrees_with_an_adaptive_solver():
    twin = SixPlate(noise=0)
    start = twin.compositions
    twin.input_values.update(reflux=2, heat=2.5, feed_rate=150, feed_composition=1)
    twin.advance_to(301)

    def rates(t, x):
        return composition_rates(x, molar_flows(2, 2.5 - 0.77 * math.exp(-t / 60), 150, 1))

    truth = solve_ivp(rates, (0, 301), start, rtol=1e-9, atol=1e-11).y[:, -1]
    # A thousandth of the analyser's noise.
    assert twin.compositions == pytest.approx(truth, abs=1e-6)


@pytest.mark.parametrize(
    ("number", "name", "published_min"),
    [(1, "T6", 34.9), (1, "top_composition", 45.8), (3, "top_composition", 39.1), (4, "T6", 45.5)],
)
def test_the_dominant_time_constant_is_the_published_one(number, name, published_min):
    log = run(number, noise=0)
    reflux = log["reflux"] - log["reflux"].mean()

    def errors(log_minutes, y):
        poles = np.exp(-1.6 / np.exp(log_minutes))
        lags = [lfilter([0, 1], [1, -pole], reflux) for pole in poles]
        # The column's mean under the test differs from its start, hence the free responses.
        free = [pole ** np.arange(len(y)) for pole in poles]
        late = [np.append(0, reflux[:-1])] * (name == "top_composition")  # the analyser's dead time
        columns = np.column_stack([np.ones_like(y), *lags, *late, *free])
        return columns @ np.linalg.lstsq(columns, y)[0] - y

    fit = least_squares(errors, np.log([15, 1]), args=(log[name],))
    # His two outputs of one experiment differ from their mean by 14 %, and share the column's lag.
    assert np.exp(fit.x.max()) == pytest.approx(published_min, rel=0.2)
    assert fit.fun.std() < 0.1 * log[name].std()  # else two lags would not describe it


@pytest.mark.parametrize("number", EXPERIMENTS)
def test_the_reports_experiments_stay_within_all_limits(number):
    log = run(number, noise=1)
    for spec in SixPlate.inputs:
        assert spec.min <= log[spec.name].min() <= log[spec.name].max() <= spec.max
    for spec in SixPlate.outputs:
        assert (spec.trip_low or -math.inf) < log[spec.name].min()
        assert log[spec.name].max() < (spec.trip_high or math.inf)


@pytest.mark.parametrize("noise", [1, 1000])
def test_the_column_stays_physical_through_every_corner_of_its_inputs(noise):
    twin = SixPlate(noise=noise)
    for corner in itertools.product(*[(spec.min, spec.max) for spec in twin.inputs]):
        twin.input_values.update(zip(twin.input_values, corner, strict=True))
        for _ in range(6):
            twin.advance_to(twin.time_s + 250)
            assert all(0 < x < 0.894 for x in twin.compositions)  # the azeotrope
            assert np.isfinite(list(twin.measure().values())).all()


def test_the_analyser_shows_the_condenser_160_s_late():
    twin = SixPlate(noise=0)
    twin.input_values["reflux"] = 8
    twin.advance_to(200)
    then = 100 * twin.compositions[-1]
    twin.advance_to(360)
    assert twin.measure()["top_composition"] == pytest.approx(then)
    assert 100 * twin.compositions[-1] > then + 0.1  # the analyser's noise


def test_a_logged_move_is_that_of_the_last_scan_and_a_set_point_waits_for_the_next():
    twin = SixPlatePi(noise=0, options={"gain": -2})
    twin.advance_to(32)
    before = twin.measure()["reflux"]
    twin.input_values["T6_setpoint"] += 0.5
    twin.advance_to(39)
    assert twin.measure()["reflux"] == before
    twin.advance_to(40)
    assert twin.measure()["reflux"] == pytest.approx(before - 1)
