import numpy as np
import pytest
from scipy.signal import lsim

from identification.classical.separate_tests.convolution import Chain, knots
from tests.identification.classical.separate_tests.plants import filtered

POLES = {
    "distinct": [-0.0117, -0.045, -0.05833],
    "repeated": [-0.05, -0.05, -0.05],
    "complex": [-0.02 + 0.1j, -0.02 - 0.1j, -0.3],
    "integrating": [0.0, -0.05, -0.4],
}


@pytest.mark.parametrize("between", ["held", "linear"])
@pytest.mark.parametrize("poles", POLES.values(), ids=POLES)
def test_it_agrees_with_scipy_between_the_input_samples(poles, between):
    u, times = np.random.default_rng(0).standard_normal(30), 0.5 * np.arange(117)
    fine = np.repeat(u, 4)[:117] if between == "held" else np.interp(times, 2.0 * np.arange(30), u)
    ours = filtered(np.array(poles), u, 2.0, 3, times, between)
    for power, row in enumerate(ours):
        system = np.eye(1, power + 1)[0], np.poly(poles).real
        theirs = lsim(system, fine, times, interp=between == "linear")[1]
        # Both are exact, so only rounding is left.
        assert np.abs(row - theirs).max() < 1e-10 * np.abs(theirs).max()


@pytest.mark.parametrize("delay_s", [-0.7, 0.0, 2.0, 5.3, 1000.0])
def test_a_delay_reads_the_same_response_earlier(delay_s):
    chain = Chain(np.array([-0.1]), 2.0)
    (ours,) = chain.read(chain.states(*knots(np.ones(20), "held")), 1, delay_s)
    times = np.maximum(2.0 * np.arange(20) - delay_s, 0)
    assert ours == pytest.approx(10 * (1 - np.exp(-0.1 * times)), abs=1e-12)


def test_nothing_grows_on_a_long_record():
    # The dissertation's exp(ρt) would be exp(11,666) here.
    poles = np.array(POLES["distinct"])
    ours = filtered(poles, np.ones(200_000), 1.0, 2, np.array([199_999.0]))[:, 0]
    assert ours * -poles.prod() == pytest.approx([1.0, 0.0], abs=1e-10)


def test_smooth_follows_a_sine_far_better_than_chords_do():
    t = np.arange(200.0)
    exact = (0.05 * np.sin(0.2 * t) - 0.2 * np.cos(0.2 * t) + 0.2 * np.exp(-0.05 * t)) / 0.0425
    off = {
        how: np.abs(filtered(np.array([-0.05]), np.sin(0.2 * t), 1.0, 1, t, how)[0] - exact).max()
        for how in ("linear", "smooth")
    }
    # The error falls from (ω dt)² to (ω dt)⁴, a factor of 25 here.
    assert off["smooth"] < off["linear"] / 25


def test_smooth_leaves_the_kink_of_a_ramp_alone():
    u = np.maximum(np.arange(30.0) - 10, 0)
    assert np.array_equal(knots(u, "smooth")[0], u)
