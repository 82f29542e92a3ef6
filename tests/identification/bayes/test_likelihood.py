import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.stats import multivariate_normal

from identification.bayes import priors
from identification.bayes.marginal import marginal
from identification.bayes.noise import Noise
from identification.bayes.observed import Observed
from identification.bayes.shapes import Shape
from identification.data.segments import series_of
from tests.identification.plants import continuous, siso, switching

POINTS = {
    "P1D": [2.3, 2.0],
    "P2D": [0.0, 2.5, 0.25],
    "P3D": [4.7, 2.5, 0.2, 1.2],
    "P2DU": [1.5, 1.0, 1.5],
    "P2DZ": [3.0, 2.5, -2.0],
    "P3DZ": [0.4, 2.5, 0.2, 0.5],
    "P3DZZ": [0.9, 1.5, 0.5, 1.5],
    "P2DZ+tail": [3.0, 1.0, -2.0, 1.5],
    "P0ID": [6.6],
    "P1ID": [1.2, 1.5],
    "P1IDZ": [1.2, 1.5],
}


@pytest.mark.parametrize("name", POINTS)
def test_each_term_of_each_shape_responds_as_scipy_says(name):
    u = switching(np.random.default_rng(0), 150, 9)
    shape = Shape(name.removesuffix("+tail"), 150, (0.0, 75.0), name.endswith("+tail"))
    points = np.array([POINTS[name], np.add(POINTS[name], 0.01)])
    poles = shape.poles(points)
    (tops, _), (bottom, _) = shape.polynomials(poles)
    bottom = np.append(bottom[::-1], [0.0] * shape.integrating)
    for top, found in zip(tops, shape.responses(points, poles, u)[0], strict=True):
        expected = continuous(np.trim_zeros(top[::-1], "f"), bottom, u, 1.0, POINTS[name][0])
        # SciPy's polynomials at a tenth of a sample lose about six digits.
        assert found == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


def test_the_cosines_give_the_exact_likelihood_of_a_random_walk_under_noise():
    count, random = 12, np.random.default_rng(0)
    # So few samples leave a single cosine in each band but the last two.
    series = series_of(siso(np.arange(count) % 2, random.normal(size=count)), "y")
    observed, y = Observed(series), series.aligned()
    covariance = np.eye(count) + 0.5 * np.minimum.outer(np.arange(count), np.arange(count))
    contrasts = null_space(np.ones((1, count))).T
    exact = multivariate_normal(cov=contrasts @ covariance @ contrasts.T).logpdf(contrasts @ y)
    spectrum = 1 + 0.5 / observed.squares
    ours = -(np.log(2 * np.pi * spectrum) + observed.y**2 / spectrum).sum() / 2
    assert ours == pytest.approx(exact, abs=1e-9)
    weights = Noise(observed).weights(np.append([np.log(0.5), 30, -30], np.zeros(8)))
    alone = np.flatnonzero(observed.sizes == 1)
    products = weights[alone] * spectrum[observed.edges[alone]]
    assert len(alone) > 5 and products == pytest.approx(products[0])


def test_the_marginal_likelihood_is_that_of_the_regressions_covariance():
    random, count, sds = np.random.default_rng(0), 30, np.array([0.5, 3.0])
    rows = random.normal(size=(4, 3, count))
    fit = marginal(rows @ rows.swapaxes(1, 2), sds, 0.2, count)
    for (*regressors, y), ours in zip(rows, fit.log_likelihood, strict=True):
        scaled = np.array(regressors).T * sds
        covariance = np.eye(count) + scaled @ scaled.T / 0.2
        left = y @ np.linalg.solve(covariance, y)
        assert ours == pytest.approx(-(count * np.log(left) + np.linalg.slogdet(covariance)[1]) / 2)


def test_the_priors_are_probabilities():
    assert sum(priors.SHAPES.values()) == pytest.approx(1)
    logs = np.linspace(np.log(priors.SHORTEST_LAG), np.log(priors.LONGEST_LAG * 500), 2000)
    assert np.trapezoid(
        np.exp(priors.log_lag(np.exp(logs), 500, logs, np.array([2.0, 3.0]))), logs
    ) == pytest.approx(1, abs=0.03)
    gains = np.sinh(np.linspace(-12, 12, 4000))
    assert np.trapezoid(np.exp(priors.log_gain(gains, 2.0)), gains) == pytest.approx(1, abs=0.01)
