"""The prediction-error method: one model of one output, at the minimum of V = Σ w ε².

The parameters' covariance is λ² H⁻¹, with H = ΨΨᵀ and Ψ = −dε/dθ, or a sandwich covariance where
the errors are not white. See Ljung, *System Identification*, chapters 7 and 9.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bumptest_common.arrays import Array
from identification.numerics.errors import Errors
from identification.numerics.filters import autoregression, divide, is_within
from identification.numerics.optimiser import Problem, minimise
from identification.numerics.products import solve
from identification.numerics.series import Series
from identification.numerics.structure import Form, Polynomials
from identification.numerics.whiteness import correlation_time, whiteness

FINE = 1e-3
COARSE = 0.1
"""Tolerances: within 0.03 standard errors for a result, and within 0.3 during a search."""

GROSS = 8.0
"""In standard deviations. Real noise has heavy tails, and a smaller outlier does little harm."""
_SAMPLE = 10_000
_ROUNDING = 1e-13
"""Added to a variance, so that on exact data no model wins, or looks certain, by rounding."""


@dataclass(frozen=True)
class Fit:
    form: Form
    parameters: Array
    series: Series
    loss: float
    """The sum of squared errors, in the series' scaled units."""
    hessian: Array
    nuisance_count: int
    converged: bool
    sample: Array
    """The first errors: enough to judge their correlation by."""
    wild: bool
    """Whether some errors are far larger than the rest, as outliers would make them."""

    @cached_property
    def model(self) -> Polynomials:
        return self.form.polynomials(self.parameters)

    def errors(self) -> Errors:
        return Errors(self.model, self.series, self.form.drift)

    @property
    def freedom(self) -> int:
        return max(self.series.count - self.nuisance_count - self.form.size, 1)

    @property
    def log_variance(self) -> float:
        """The loss per error, with initial states allowed for, on a logarithmic scale."""
        left = max(self.series.count - self.nuisance_count, 1)
        return math.log(self.loss / left + _ROUNDING)

    @property
    def size(self) -> int:
        return self.form.size + self.form.drift

    @property
    def bic(self) -> float:
        count = self.series.count
        return count * self.log_variance + self.size * math.log(count)

    @cached_property
    def independent_count(self) -> float:
        """How many independent errors the correlated ones are worth."""
        return max(self.series.count / correlation_time(self.sample), 8.0)

    def settles_within(self, samples: float) -> bool:
        """Say whether every time constant of the plant is shorter than so many samples."""
        radius = math.exp(-1 / samples)
        return all(is_within(p, radius) for p in (self.model.a, *(p.f for p in self.model.paths)))

    def advantage(self, other: "Fit") -> float:
        """Return how much lower this fit's BIC is than the other's.

        Without a noise model the errors are correlated, and count for fewer.
        """
        if self.form.has_noise_model or other.form.has_noise_model:
            return other.bic - self.bic
        count = (self if self.loss < other.loss else other).independent_count
        penalty = max(math.log(count), 4.0)
        return count * (other.log_variance - self.log_variance) + penalty * (other.size - self.size)

    @cached_property
    def inverse_hessian(self) -> Array:
        return solve(self.hessian + 1e-30 * np.eye(self.form.size), np.eye(self.form.size))

    @cached_property
    def covariance(self) -> Array:
        """λ² times the inverse Hessian where the errors are white, and else a sandwich.

        The sandwich is H⁻¹ Ψ R Ψᵀ H⁻¹, with the errors' covariance R from an autoregression.
        """
        if self.form.has_noise_model and whiteness(self.sample) > 0.01:
            return self.inverse_hessian * (self.loss / self.freedom + _ROUNDING)
        errors = self.errors()
        counted = errors.counted()
        monic, variance = autoregression(counted, 10)
        filtered = [divide(monic, rows[:, ::-1]) for rows in errors.sensitivities() if rows.size]
        middle = np.sum([rows @ rows.T for rows in filtered], axis=0)
        if (chain := self.form.chain(self.parameters)) is not None:
            middle = chain.T @ middle @ chain
        variance *= len(counted) / self.freedom
        inverse = self.inverse_hessian
        return variance * inverse @ middle @ inverse + _ROUNDING * inverse


class _Problem(Problem[Errors]):
    def __init__(self, form: Form, series: Series) -> None:
        self.form, self.series, self.count = form, series, series.count
        self.bounds = form.bounds

    def admit(self, parameters: Array) -> Array | None:
        return self.form.admit(parameters)

    def evaluate(self, parameters: Array) -> Errors:
        return Errors(self.form.polynomials(parameters), self.series, self.form.drift)

    def linearise(self, parameters: Array, state: Errors) -> tuple[Array, Array]:
        hessian, gradient = state.normal_equations()
        if (chain := self.form.chain(parameters)) is None:
            return hessian, gradient
        return chain.T @ hessian @ chain, chain.T @ gradient


def descend(
    form: Form,
    parameters: Array,
    series: Series,
    tolerance: float = FINE,
    iterations: int = 60,
    goal: float = math.inf,
) -> Fit:
    """Find the nearest minimum of the loss."""
    parameters, state, hessian, converged = minimise(
        _Problem(form, series), parameters, tolerance, iterations, goal
    )
    loss = state.loss if math.isfinite(state.loss) else math.inf
    errors = state.counted()
    sizes, sample = np.abs(errors), errors[:_SAMPLE].copy()
    wild = False
    if loss < math.inf:
        # For normal errors, 1.25 times the mean size is the standard deviation.
        usual = 1.25 * float(sizes.mean()) + 1e-6
        wild = bool(sizes.max() > GROSS * usual or loss > 1.6 * usual**2 * len(sizes))
    return Fit(
        form, parameters, series, loss, hessian, state.nuisance_count, converged, sample, wild
    )


def refit(fit: Fit, series: Series, tolerance: float = FINE, iterations: int = 60) -> Fit:
    """Fit the same model to other data, starting where it stands."""
    return descend(fit.form, fit.parameters, series, tolerance, iterations)


def solve_linear(form: Form, parameters: Array, linear: list[int], series: Series) -> Array:
    """Give the parameters in which the errors are linear their best values, the rest held."""
    problem = _Problem(form, series)
    hessian, gradient = problem.linearise(parameters, problem.evaluate(parameters))
    solved = parameters.copy()
    solved[linear] += solve(hessian[linear][:, linear], gradient[linear])
    return solved
