"""The fit that a model states is the one that its simulator gives."""

import numpy as np
import pytest

from identification import Model, identify
from tests.identification.plants import lag, siso, switching


def fit_of(measured, simulated):
    return 100 * (
        1 - np.linalg.norm(measured - simulated) / np.linalg.norm(measured - measured.mean())
    )


def drifting(random):
    u = switching(random, 400, 10)
    return u, lag(u, 2, 6) + 0.02 * np.arange(400) + random.normal(0, 0.05, 400), {"drift": True}


def oversampled(random):
    u = np.repeat(switching(random, 20, 2), 400)
    return u, lag(u, 2, 200) + random.normal(0, 0.2, 8000), {"decimate": 10}


def level(random):
    u = switching(random, 400, 10)
    return u + 40, 0.1 * np.cumsum(np.r_[0, u[:-1]]) + random.normal(0, 0.05, 400), {}


def curved(random):
    u = np.repeat(random.uniform(-1, 1, 20), 15)
    return u, lag(u + 0.4 * u**2, 2, 5) + random.normal(0, 0.02, 300), {}


@pytest.mark.parametrize("plant", [drifting, oversampled, level, curved])
def test_the_stated_fit_is_that_of_the_simulation(plant):
    u, y, settings = plant(np.random.default_rng(0))
    record = siso(u, y)
    model = Model.from_dict(identify(record, outliers=False, **settings).to_dict())
    stated, compared = model.result.outputs[0].fit.simulation, model.compare(record)["y"]
    assert stated == pytest.approx(compared.simulation_fit, abs=1e-6)
    # At most a row or two lie within the dead time, and count in only one of the two.
    assert stated == pytest.approx(fit_of(y, compared.simulated), abs=0.05)
    assert stated > 80


def test_each_row_with_known_inputs_gets_a_value():
    random = np.random.default_rng(0)
    u = np.r_[np.ones(20), switching(random, 380, 10)]
    truth = 50 + lag(u - 1, 2, 6, nk=8)
    model = identify(siso(u, truth + random.normal(0, 0.02, 400)), process="P1D")
    y, gapped = truth.copy(), u.copy()
    y[:12] = y[100:150] = y[330:] = gapped[200:230] = gapped[300:330] = np.nan
    compared = model.compare(siso(gapped, y))["y"]
    for values in (compared.simulated, compared.predicted):
        assert np.isfinite(values[np.isfinite(gapped)]).all()
        # The noise of the fit; after a gap, the dead time and five lags must pass first.
        rows = np.r_[:200, 240:300, 370:400]
        assert values[rows] == pytest.approx(truth[rows], abs=0.05)


def test_a_simulation_stops_at_the_sensors_limit_and_an_export_does_not():
    random = np.random.default_rng(0)
    u = np.repeat(random.uniform(-1, 1, 20), 25)
    record = siso(u, np.minimum(9 + lag(u, 2, 6) + random.normal(0, 0.02, 500), 10.0))
    document = identify(record, process="P1D").to_dict()
    assert document["outputs"][0]["sensor_limits"] == {"low": None, "high": 10}
    model, large = Model.from_dict(document), np.r_[np.zeros(5), np.full(50, 6.0), np.zeros(50)]
    # The gain is good to half a percent, on a move of 12.
    expected = np.minimum(9 + lag(large, 2, 6), 10)
    assert model.simulate({"u": large})["y"] == pytest.approx(expected, abs=0.06)
    compared = model.compare(record)["y"]
    assert compared.simulated.max() == compared.predicted.max() == 10
    assert compared.simulation_fit == pytest.approx(document["outputs"][0]["fit"]["simulation"])
    assert model.channel().step_response().value[-1] == pytest.approx(2, rel=0.01)
