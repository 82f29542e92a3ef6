"""The tests of a model's errors: are they independent, normal, and unrelated to the inputs?

Ljung and Box's Q = N (N + 2) Σ r(k)² / (N − k) tests independence (Biometrika 65, 1978), and Jarque
and Bera's N (skew² / 6 + kurtosis² / 24) normality. For each input, N R² of a regression of the
prewhitened errors on its past is χ² if the model misses nothing.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from bumptest_common.arrays import Array
from identification.model.details import ResidualTests
from identification.model.estimate import Estimate
from identification.numerics.filters import autoregression, cross_products, multiply
from identification.numerics.products import gram, solve
from identification.numerics.uncertainty import Z95
from identification.numerics.whiteness import autocorrelation, lags_to_test, whiteness

_IMMATERIAL = 0.01
"""An error in simulation, in standard deviations of the output, that no plot would show."""


@dataclass(frozen=True)
class InputTest:
    correlation: Array
    """Of the whitened errors with the input 0, 1, 2, … samples earlier."""
    p_value: float
    share: float
    """The part of the errors' variance that past inputs explain, beyond chance."""

    @property
    def failed(self) -> bool:
        return self.p_value < 0.001 and self.share > 0.03


@dataclass(frozen=True)
class Residuals:
    variance: float
    autocorrelation: Array
    whiteness_p: float
    normality_p: float
    inputs: dict[str, InputTest]
    count: int
    material: bool = True

    @property
    def coloured(self) -> bool:
        """True if the errors are correlated, and by enough to matter."""
        strong = self.material and bool(np.abs(self.autocorrelation[1:]).max() > 0.08)
        return self.whiteness_p < 0.005 and strong

    def summary(self) -> ResidualTests:
        return ResidualTests(
            autocovariance=(self.variance * self.autocorrelation).tolist(),
            correlation_limit=Z95 / math.sqrt(self.count),
            whiteness_p=self.whiteness_p,
            normality_p=self.normality_p,
            input_correlation={
                name: test.correlation.tolist() for name, test in self.inputs.items()
            },
            input_p={name: test.p_value for name, test in self.inputs.items()},
        )


def examine(estimate: Estimate, simulated: Array) -> Residuals:
    """Ljung-Box for independence, Jarque-Bera for normality, and a regression on past inputs.

    `simulated` are the errors in simulation, which say whether a misfit matters.
    """
    series, errors = estimate.series, estimate.counted
    count, lags = len(errors), lags_to_test(len(errors))
    variance = float(errors @ errors) / count
    if variance < 1e-12:
        # The data are exact, and what is left is rounding.
        tests = dict.fromkeys(series.input_names, InputTest(np.zeros(lags + 1), 1.0, 0.0))
        return Residuals(0.0, np.eye(1, lags + 1)[0], 1.0, 1.0, tests, count)
    standard = (errors - errors.mean()) / math.sqrt(variance)
    squares = standard * standard
    skew, kurtosis = standard @ squares / count, squares @ squares / count - 3
    whitener, _ = autoregression(errors[:50_000], 6)
    root = np.ones(1) if series.weights is None else np.sqrt(series.weights)
    white = multiply(whitener, np.nan_to_num(estimate.errors) * root)
    white[np.isnan(estimate.errors)] = 0.0
    tests = {
        name: _against(white, multiply(whitener, np.nan_to_num(series.aligned(index))), lags, count)
        for index, name in enumerate(series.input_names)
    }
    material = not np.fmax.reduce(np.abs(simulated)) < _IMMATERIAL
    if not material:
        tests = {name: replace(test, share=0.0) for name, test in tests.items()}
    return Residuals(
        variance * series.y_scale**2,
        autocorrelation(errors, lags),
        whiteness(errors, estimate.noise_parameters or 0),
        float(chdtrc(2, count * (skew**2 / 6 + kurtosis**2 / 24))),
        tests,
        count,
        material,
    )


def _against(errors: Array, u: Array, lags: int, count: int) -> InputTest:
    u = u - u.mean()
    energy = float(errors @ errors)
    products = cross_products(errors, u, lags)
    # Lag 0 is shown but not tested: a controller answers this sample's error at once.
    explained = products[1:] @ solve(gram([(u, range(1, lags + 1))], len(u)), products[1:], 1e-9)
    share = min(float(explained) / energy, 1.0)
    correlation = products / math.sqrt(energy * float(u @ u) + 1e-300)
    return InputTest(correlation, float(chdtrc(lags, count * share)), share - lags / count)
