"""The estimate of a numerator by Sims (1968): k tests give k equations at each time.

With the poles known, test i obeys yᵢ(t) = Σ gⱼ Gᵢⱼ(t). The system is solved at every time, and
first-order propagation predicts each solution's error. The answer is the mean of the coefficients
over the reliable times; the polynomial is factored only after that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.classical.separate_tests.convolution import Chain
from identification.numerics.filters import from_roots

RELIABLE = 2.0
"""A time is reliable if its predicted error is within this factor of the best time's."""


class Terms(NamedTuple):
    """One test at the times from its start: `g` holds Gⱼ, and `slopes` sʲ u / D²."""

    g: Array
    slopes: Array
    y: Array
    y_sd: Array | float


def terms_of(
    poles: np.ndarray, dt: float, knots: tuple[Array, Array], unknowns: int, delay_s: float = 0.0
) -> tuple[Array, Array]:
    """Return `Terms.g` and `Terms.slopes`. With D = Σ aₗ sˡ, ∂Gⱼ/∂aₗ = −sʲ⁺ˡ u / D²."""
    once, twice = Chain(poles, dt), Chain(np.tile(poles, 2), dt)
    return (
        once.read(once.states(*knots), unknowns, delay_s),
        twice.read(twice.states(*knots), unknowns + len(poles) - 1, delay_s),
    )


def relative_pole_errors(poles: np.ndarray, share: float) -> Array:
    """Return the covariance of the denominator's tail if each pole, or pair, is off by `share`."""
    poles, changes = np.asarray(poles, dtype=complex), []
    for index, pole in enumerate(poles):
        if pole.imag >= 0:
            moved = poles.copy()
            moved[index] *= 1 + 1e-6
            if pole.imag:
                moved[np.argmin(np.abs(moved - pole.conjugate()))] *= 1 + 1e-6
            changes.append((from_roots(moved) - from_roots(poles))[1:] * share / 1e-6)
    return np.transpose(changes) @ np.array(changes)


@dataclass(frozen=True, eq=False)
class Solution:
    """One set of tests, solved at each time. Coefficients stand lowest power first."""

    times_s: Array
    coefficients: Array
    errors: Array
    """The predicted standard deviations."""
    determinant: Array
    earliest_s: float

    @cached_property
    @np.errstate(over="ignore", invalid="ignore")
    def _badness(self) -> Array:
        """The largest predicted relative error at each time; infinite where the time misleads."""
        usable = np.isfinite(self.errors).all(axis=1) & np.isfinite(self.coefficients).all(axis=1)
        usable &= self.times_s >= self.earliest_s
        flips = np.flatnonzero(self.determinant[1:] * self.determinant[:-1] < 0)
        usable[flips], usable[flips + 1] = False, False
        if not usable.any():
            return np.full(len(usable), np.inf)
        # Sizes come from all times, or a solution that is large by chance would look accurate.
        errors = self.errors[usable] + 1e-150
        weights = (errors.min(axis=0) / errors) ** 2
        sizes = np.abs(np.average(self.coefficients[usable], axis=0, weights=weights)) + 1e-150
        return np.where(usable, (self.errors / sizes).max(axis=1), np.inf)

    @property
    def best_error(self) -> float:
        return float(self._badness.min(initial=np.inf))

    @cached_property
    def reliable(self) -> np.ndarray:
        return np.isfinite(self._badness) & (self._badness <= RELIABLE * self.best_error)

    @property
    def mean(self) -> Array:
        return self.coefficients[self.reliable].mean(axis=0)


@np.errstate(over="ignore", invalid="ignore")
def solve_each_time(
    times_s: Array,
    tests: Sequence[Terms],
    poles: np.ndarray,
    of_denominator: Array,
    input_error: float = 0.01,
) -> Solution:
    """Solve G g = y, and propagate the errors of the poles, the inputs' sizes and the outputs.

    The errors are taken as independent, and δg = G⁻¹ (δy − δG g).
    """
    count, unknowns, order = len(times_s), len(tests), len(poles)
    matrix = np.array([test.g[:, :count] for test in tests]).transpose(2, 0, 1)
    slopes = np.array([test.slopes[:, :count] for test in tests]).transpose(2, 0, 1)
    y = np.array([test.y[:count] for test in tests]).T
    noise = np.array([(test.y_sd + 0 * test.y)[:count] for test in tests]).T
    columns = np.abs(matrix).max(axis=1, keepdims=True) + 1e-150
    rows = np.abs(matrix / columns).max(axis=2, keepdims=True) + 1e-150
    scaled = matrix / columns / rows
    determinant = np.linalg.det(scaled)
    singular = ~(np.abs(determinant) > 1e-13)
    scaled[singular] = np.eye(unknowns)
    columns[singular], rows[singular] = np.nan, np.nan
    inverse = np.linalg.inv(scaled) / columns.swapaxes(1, 2) / rows.swapaxes(1, 2)
    g = np.einsum("tji,ti->tj", inverse, y)
    pulls = [slopes[:, :, power : power + unknowns] @ g[:, :, None] for power in range(order)]
    follows = inverse @ np.concatenate(pulls[::-1], axis=2)
    variances = np.sum(follows @ of_denominator * follows, axis=2)
    variances += np.einsum("tji,ti->tj", inverse**2, noise**2 + (input_error * y) ** 2)
    rates = -np.real(poles)
    earliest_s = 0.5 / rates[rates > 0].min(initial=np.inf)
    return Solution(times_s, g, np.sqrt(np.maximum(variances, 0.0)), determinant, earliest_s)
