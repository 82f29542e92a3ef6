"""The predicted errors and the intervals, against finite differences and random draws."""

import numpy as np
import pytest

from identification.classical.separate_tests.batch import Batch, Trial
from identification.classical.separate_tests.convolution import knots
from identification.classical.separate_tests.relaxed import shared_poles
from identification.classical.separate_tests.search import Search
from identification.classical.separate_tests.sims import (
    Terms,
    relative_pole_errors,
    solve_each_time,
    terms_of,
)
from identification.classical.separate_tests.uncertainty import (
    channel_of,
    gain_of,
    root_intervals,
    spread_of,
)
from identification.data.settings import Settings
from tests.identification.classical.separate_tests.plants import (
    GAIN,
    TANK_POLES,
    TANK_ZERO,
    filtered,
    ramp,
    response,
    sine,
    step,
)


def solved(poles, tests, noise):
    terms = [Terms(*terms_of(poles, 2.0, knots(u, "held"), 2), y, noise) for u, y in tests]
    return solve_each_time(2.0 * np.arange(200), terms, poles, relative_pole_errors(poles, 0.01))


@pytest.mark.parametrize(
    ("poles", "groups"),
    [
        (TANK_POLES, np.eye(3)),
        ([-0.03, -0.03, -0.1], np.eye(3)),
        ([-0.02 + 0.05j, -0.02 - 0.05j, -0.1], np.array([[1, 1, 0], [0, 0, 1]])),
    ],
)
def test_propagated_errors_agree_with_finite_differences(poles, groups):
    tests = [response([-0.04], poles, shape) for shape in (step, ramp)]
    poles, at = np.array(poles), 40

    def solution(factors=1.0, sizes=(1.0, 1.0), shifts=0.0):
        times = np.array([2.0 * at])
        rows = [filtered(poles * factors, u, 2.0, 2, times)[:, 0] for u, _ in tests]
        return np.linalg.solve((np.transpose(rows) * sizes).T, np.array(tests)[:, 1, at] + shifts)

    changes = [0.01 * (solution(1 + h) - solution(1 - h)) for h in 1e-5 * groups]
    for h in 1e-5 * np.eye(2):
        changes.append(0.01 * (solution(sizes=1 + h) - solution(sizes=1 - h)))
        changes.append(0.02 * (solution(shifts=h) - solution(shifts=-h)))
    expected = np.linalg.norm(changes, axis=0) / 2e-5
    # The 1 % errors of the poles are themselves mapped by a difference of a millionth.
    assert solved(poles, tests, 0.02).errors[at] == pytest.approx(expected, rel=1e-5)


def test_early_times_and_sign_changes_are_not_reliable():
    tests = [response([TANK_ZERO], TANK_POLES, shape) for shape in (step, sine(0.0628))]
    found = solved(np.array(TANK_POLES), tests, 0.001)
    flips = np.flatnonzero(np.diff(np.sign(found.determinant[5:]))) + 5
    assert len(flips) >= 3
    assert not found.reliable[np.r_[flips, flips + 1]].any()
    assert found.times_s[found.reliable].min() >= 0.5 / 0.0117


def search(tests, poles=TANK_POLES, dt=1.0):
    batch = Batch(dt, tuple(Trial("test", u[None], y) for u, y in tests))
    return Search(batch, Settings(method="zeros", zeros=1), np.array(poles)).best()


def covered(channel):
    ((low, high),) = root_intervals(channel.numerator, channel.covariance[:2, :2])
    gain, sd = gain_of(channel)
    return low <= TANK_ZERO <= high, abs(gain - GAIN) <= 1.96 * sd


def test_with_the_dissertations_noise_the_zero_is_close_and_the_intervals_honest():
    shapes = (lambda t: 100 + 0 * t, lambda t: t)
    exact = [response([TANK_ZERO], TANK_POLES, shape, 251, 1.0, held=False) for shape in shapes]
    rng, inside, off, gains = np.random.default_rng(0), [], [], []
    for _ in range(60):
        fit = search([(u, y + 0.05 * y.max() * rng.uniform(-1, 1, 251)) for u, y in exact])
        channel = channel_of(fit, spread_of(fit), 0, ("u", "y"))
        gains.append(gain_of(channel))
        inside.append(covered(channel))
        off.append(abs(channel.zeros[0] / TANK_ZERO - 1))
    assert np.median(off) < 0.04
    # 95 % less three binomial deviations of 60 draws. benchmarks/zeros.py makes 300.
    assert np.all(np.sum(inside, axis=0) >= 52)
    # The stated deviation of the gain against its scatter, which 60 draws fix to 9 %.
    assert np.std(np.array(gains)[:, 0]) == pytest.approx(np.mean(gains, axis=0)[1], rel=0.28)


def test_the_zeros_interval_carries_the_uncertainty_of_relaxed_poles():
    tests = [response([TANK_ZERO], TANK_POLES, shape) for shape in (step, ramp)]
    poles = np.array(TANK_POLES)
    fit = search(tests, dt=2.0)
    moved = fit.problem.state_at(fit.point._replace(poles=poles * [1.0001, 1, 1])).linear
    one_pole = np.outer(*2 * [(np.poly(poles * [1.01, 1, 1]) - np.poly(poles))[1:]])
    predicted = np.sqrt(spread_of(fit, one_pole).covariance.diagonal()[:2])
    # A hundredth of the error is made, so that the curvature stays near a ten-thousandth.
    assert predicted == pytest.approx(100 * np.abs(moved - fit.state.linear)[:2], rel=0.005)


@pytest.mark.parametrize(
    "poles", [[-0.01, -0.04, -0.15], [-0.03, -0.03], [-0.02 + 0.07j, -0.02 - 0.07j, -0.1]]
)
def test_relaxed_responses_give_their_shared_poles(poles):
    tails = [70 + response(zeros, poles, step)[1][5:] for zeros in ([], [0.05])]
    found = shared_poles(tails, 2.0).values
    assert np.sort_complex(found) == pytest.approx(np.sort_complex(poles), rel=1e-3)


def test_the_poles_intervals_match_their_scatter():
    t, rng = np.arange(150.0), np.random.default_rng(0)
    tails = np.array([np.exp(-0.02 * t) - np.exp(-0.1 * t), np.exp(-0.1 * t)])
    fits = [shared_poles(tails + rng.normal(0, 0.01, tails.shape), 1.0, 2) for _ in range(10)]
    stated = np.mean([np.ptp(fit.intervals, axis=1) / 3.92 for fit in fits], axis=0)
    seen = np.sqrt(np.mean([(fit.values.real - [-0.02, -0.1]) ** 2 for fit in fits], axis=0))
    # A deviation from 10 draws is good to 22 %; this allows two and a half times that.
    assert seen == pytest.approx(stated, rel=0.55)
