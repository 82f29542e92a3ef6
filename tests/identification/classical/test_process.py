import numpy as np
import pytest
from scipy import signal

from identification import identify
from tests.identification.plants import coloured, continuous, covers, only, siso, switching

pytestmark = pytest.mark.usefixtures("no_second_opinion")

DT = 2.0
PLANTS = {
    "P1D": ([3], [20, 1], 7.4),
    "P2D": ([-2], np.convolve([30, 1], [8, 1]), 5.0),
    "P2": ([1.5], [100, 6, 1], 0.0),
    "P2DZ": ([-20, 2], np.convolve([25, 1], [10, 1]), 2.6),
    "P0ID": ([0.05], [1, 0], 6.6),
    "P1ID": ([-0.02], [12, 1, 0], 4.2),
}


def response(name, u):
    numerator, denominator, delay_s = PLANTS[name]
    return continuous(numerator, denominator, u, DT, delay_s)


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("name", PLANTS)
def test_each_process_model_comes_back(name, given):
    random = np.random.default_rng(1)
    u = switching(random, 700, 12)
    y = response(name, u)
    y += 0.002 * y.std() * random.standard_normal(700)
    options = {"process": name} if given else {}
    model = identify(siso(u[100:] + 40, y[100:] + 70, DT), "process", **options)
    numerator, denominator, delay_s = PLANTS[name]
    output, channel = only(model.to_dict())
    # A search always allows for a dead time, which then comes out as none.
    assert output["structure"].split()[0] == (name if given or "D" in name else f"{name}D")
    assert channel["domain"] == "s" and channel["integrating"] == ("I" in name)
    # The noise is 0.2 % of the signal, and these are some ten standard errors.
    assert channel["gain"]["value"] == pytest.approx(numerator[-1], rel=0.005)
    assert channel["dead_time_s"] == pytest.approx(delay_s, abs=0.2)
    poles = np.sort_complex(model.channel().poles)
    assert poles == pytest.approx(np.sort_complex(np.roots(denominator)), rel=0.03)
    assert model.channel().zeros == pytest.approx(np.roots(numerator), rel=0.03)


def test_a_repeated_lag_is_no_singular_point():
    u = np.r_[np.zeros(10), np.ones(200)]
    y = continuous([4], np.convolve([25, 1], [25, 1]), u, DT)
    _, channel = only(identify(siso(u, y, DT), "process").to_dict())
    assert channel["time_constants_s"] == pytest.approx([25, 25], rel=1e-3)


def test_an_integrator_finds_the_input_that_balances_it():
    random = np.random.default_rng(2)
    u = switching(random, 600, 10) + 0.3
    y = response("P0ID", u) + 0.01 * random.standard_normal(600)
    model = identify(siso(u[50:] + 40, y[50:], DT), "process")
    assert only(model.to_dict())[1]["input_level"] == pytest.approx(40, abs=0.01)
    assert np.ptp(model.simulate({"u": np.full(100, 40.0)})["y"]) < 0.1


def test_intervals_without_a_noise_model_allow_for_coloured_noise():
    hits = 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        u = switching(random, 500, 15)
        y = response("P1D", u) + coloured(random, 500, 0.9, 0.5)
        hits += covers(only(identify(siso(u, y, DT), "process", process="P1D").to_dict())[1], 3)
    assert hits >= 34  # Intervals that took the noise for white would cover about 16.


def test_a_continuous_models_responses_are_scipys():
    u = switching(np.random.default_rng(3), 400, 12)
    channel = identify(siso(u, response("P2DZ", u), DT), "process", process="P2DZ").channel()
    numerator, denominator, delay_s = PLANTS["P2DZ"]
    step = channel.step_response(dt=0.2, count=500)
    _, expected = signal.step((numerator, denominator), T=step.at)
    assert step.value[13:] == pytest.approx(expected[:-13], abs=1e-3)
    size, phase = channel.frequency_response(np.geomspace(1e-3, 1, 50))
    _, truth = signal.freqresp((numerator, denominator), size.at)
    assert size.value == pytest.approx(np.abs(truth), rel=1e-3)
    turned = np.degrees(np.unwrap(np.angle(truth)) - size.at * delay_s)
    assert phase.value == pytest.approx(turned, abs=0.1)
