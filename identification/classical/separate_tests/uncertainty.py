"""How far a joint fit's parameters may be off, and the roots that follow from them.

The sandwich covariance is H⁻¹ (Σ σᵢ² Hᵢ) H⁻¹, with the normal matrix Hᵢ and the noise σᵢ of each
test (White, 1980). It is scaled to the number of residuals that are independent.
"""

from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.classical.separate_tests.joint import Joint, gram
from identification.model.channel import Channel
from identification.numerics.filters import from_roots
from identification.numerics.products import solve
from identification.numerics.uncertainty import drawn_about, roots_of_each, square_root

_DRAWS = 3000


class Spread(NamedTuple):
    """The covariance of the linear parameters, denominator, dead times and input errors."""

    covariance: Array
    freedom: int
    linear: int
    order: int

    @property
    def denominator(self) -> Array:
        """Of the coefficients after the leading one."""
        places = slice(self.linear, self.linear + self.order)
        return self.covariance[places, places]

    @property
    def input_errors_sd(self) -> Array:
        return np.sqrt(np.split(self.covariance.diagonal()[self.linear + self.order :], 2)[1])


def _values(fit: Joint, parameters: Array) -> Array:
    point = fit.problem.point(parameters)
    return np.concatenate([from_roots(point.poles)[1:], point.delays_s, point.input_errors])


def spread_of(fit: Joint, of_denominator: Array | None = None) -> Spread:
    """Return the sandwich estimate, which allows for each test's own noise and for its colour.

    `of_denominator` is the covariance of poles that were held fixed but came from other data.
    """
    problem, state, order = fit.problem, fit.state, fit.structure.order
    size, linear = len(fit.parameters), len(state.linear)
    jacobian = problem.jacobian(fit.parameters, state)
    each = jacobian @ jacobian.swapaxes(1, 2)
    inverse = solve(each.sum(axis=0), np.eye(size + linear), 1e-12)
    independent = fit.batch.count / fit.memory
    # Slow noise looks like the plant, so the fit has taken up part of it.
    freedom = max(independent - fit.size, independent / 4, 2.0)
    variances = (state.errors**2).sum(axis=1) / fit.batch.known.sum(axis=1)
    sandwich = inverse @ np.tensordot(variances, each, 1) @ inverse * (fit.batch.count / freedom)

    base = _values(fit, fit.parameters)
    to_values = np.zeros((linear + len(base), size + linear))
    to_values[:linear, size:] = np.eye(linear)
    for index, step in enumerate(1e-6 * np.eye(size)):
        to_values[linear:, index] = (_values(fit, fit.parameters + step) - base) / 1e-6
    covariance = to_values @ sandwich @ to_values.T

    if of_denominator is not None:
        denominator = from_roots(fit.point.poles)
        slopes = []
        for change in 1e-6 * np.diag(denominator)[1:]:
            moved = fit.point._replace(poles=np.roots(denominator + change))
            slopes.append(problem.slope(moved, state, change.sum())[:, None])
        cross = gram(np.concatenate([jacobian, *slopes], axis=1))[: size + linear, size + linear :]
        follows = -to_values @ inverse @ cross
        follows[linear : linear + order] = np.eye(order)
        covariance += follows @ of_denominator @ follows.T
    return Spread((covariance + covariance.T) / 2, int(freedom), linear, order)


def channel_of(fit: Joint, spread: Spread, index: int, names: tuple[str, str]) -> Channel:
    """Return one input's transfer function, with a monic denominator."""
    first = spread.linear
    places = [*fit.numerator_places(index), -1, *range(first, first + spread.order)]
    places.append(first + spread.order + index)
    covariance = np.pad(spread.covariance, (0, 1))[np.ix_(places, places)]
    top, bottom, delay_s = fit.numerator(index), from_roots(fit.point.poles), fit.point.delays_s
    return Channel(*names, "s", fit.batch.dt, top, bottom, float(delay_s[index]), covariance)


def gain_of(channel: Channel) -> tuple[float, float]:
    """Return the steady-state gain and its standard deviation, to first order."""
    gain, _, covariance, _ = channel.gain_ratio().linearised()
    return gain, float(covariance[0, 0]) ** 0.5


def root_intervals(polynomial: Array, covariance: Array) -> Array:
    """Return the 95 % interval of each root's real part, in falling order of that part.

    The coefficients are drawn, since roots that lie close together depend on them far from
    linearly.
    """
    order = len(polynomial) - 1
    nominal = -np.sort(-np.roots(polynomial).real)
    if not order or not covariance.any() or not polynomial[0]:
        return np.column_stack([nominal, nominal])
    drawn = drawn_about(polynomial, square_root(covariance).T, _DRAWS)
    parts = -np.sort(-roots_of_each(drawn).real, axis=1)
    low, high = np.quantile(parts, [0.025, 0.975], axis=0)
    return np.column_stack([np.minimum(low, nominal), np.maximum(high, nominal)])
