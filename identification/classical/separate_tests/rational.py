"""A transfer function and a dead time through points of a frequency response.

    minimise Σ |G(iω) − N(iω) e^(−iωθ) / D(iω)|² / σ²

by variable projection, from the linear iteration of Sanathanan and Koerner (1963).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.classical.separate_tests.points import Points
from identification.model.channel import Channel
from identification.numerics.filters import from_roots
from identification.numerics.optimiser import Problem, minimise
from identification.numerics.products import solve

MOST_CHOSEN = 4


class Shape(NamedTuple):
    order: int
    zeros: int
    delay_s: float | None
    """None where it is estimated."""

    @property
    def size(self) -> int:
        return self.order + self.zeros + 1 + (self.delay_s is None)


@dataclass
class _State:
    loss: float
    errors: Array
    numerator: Array
    columns: np.ndarray


def _real(values: np.ndarray) -> Array:
    return np.concatenate([values.real, values.imag], axis=-1)


class _Problem(Problem[_State]):
    """Frequencies count in `unit`. Parameters: the denominator's logarithms, and the delay."""

    def __init__(self, tests: list[Points], shape: Shape) -> None:
        at = np.concatenate([test.at for test in tests])
        self.shape, self.count = shape, real_count(tests)
        self.bounds = np.repeat([-np.inf, 0.0], [shape.order, shape.delay_s is None]), np.inf
        self.unit = float(np.exp(np.log(at[at > 0]).mean()))
        self.s = 1j * at / self.unit
        self.reach = np.abs(self.s[at > 0]).min() / 100, np.abs(self.s).max() * 100
        self.weights = 1 / np.concatenate([test.sd for test in tests])
        self.value = np.concatenate([test.value for test in tests])

    def split(self, parameters: Array) -> tuple[Array, float]:
        order, _, delay_s = self.shape
        delay = parameters[-1] if delay_s is None else delay_s * self.unit
        return np.append(1.0, np.exp(parameters[:order])), delay

    def evaluate(self, parameters: Array) -> _State:
        denominator, delay = self.split(parameters)
        common = self.weights * np.exp(-self.s * delay) / np.polyval(denominator, self.s)
        columns = np.vander(self.s, self.shape.zeros + 1).T * common
        rows, target = _real(columns), _real(self.value * self.weights)
        numerator = solve(rows @ rows.T, rows @ target)
        errors = target - numerator @ rows
        return _State(float(errors @ errors), errors, numerator, columns)

    def jacobian(self, parameters: Array, state: _State) -> Array:
        """Rows for the numerator, then for the parameters."""
        denominator, _ = self.split(parameters)
        fitted = state.numerator @ state.columns
        powers = np.vander(self.s, self.shape.order).T * denominator[1:, None]
        rows = [state.columns, -powers * fitted / np.polyval(denominator, self.s)]
        return _real(np.vstack(rows + [-self.s * fitted] * (self.shape.delay_s is None)))

    def linearise(self, parameters: Array, state: _State) -> tuple[Array, Array]:
        linear, slopes = np.split(self.jacobian(parameters, state), [len(state.numerator)])
        slopes = slopes - solve(linear @ linear.T, linear @ slopes.T).T @ linear
        return slopes @ slopes.T, slopes @ state.errors

    def admit(self, parameters: Array) -> Array | None:
        if np.abs(parameters[: self.shape.order]).max() > 100:
            return None
        poles = np.roots(self.split(parameters)[0])
        within = (poles.real < -self.reach[0] / 10) & (np.abs(poles) < 2 * self.reach[1])
        return parameters if within.all() else None

    def start(self, delay: float) -> Array:
        """Solve D H = N, which is linear, weighting by the last D (Sanathanan and Koerner)."""
        order, zeros, delay_s = self.shape
        value, denominator = self.value * np.exp(self.s * delay), from_roots(-np.ones(order))
        powers = np.vander(self.s, order + 1).T
        for _ in range(5):
            weights = self.weights / np.abs(np.polyval(denominator, self.s))
            rows = _real(np.vstack([-powers[1:] * value, powers[order - zeros :]]) * weights)
            solved = solve(rows @ rows.T, rows @ _real(powers[0] * value * weights), 1e-11)
            poles = np.roots(np.append(1.0, solved[:order]))
            poles = -np.clip(np.abs(poles.real), *self.reach) + 1j * poles.imag
            denominator = from_roots(poles)
        return np.append(np.log(denominator[1:]), [delay] * (delay_s is None))


def real_count(tests: list[Points]) -> int:
    """A point gives two numbers, but a steady-state gain only one."""
    return sum(2 * len(test.at) - int(test.at[0] == 0) for test in tests)


@dataclass(frozen=True, eq=False)
class Rational:
    problem: _Problem
    parameters: Array
    state: _State

    @property
    def shape(self) -> Shape:
        return self.problem.shape

    @property
    def freedom(self) -> int:
        return self.problem.count - self.shape.size

    @property
    def excess(self) -> float:
        """How many times the points scatter more about the model than their errors allow."""
        return max(self.state.loss / max(self.freedom, 1), 1.0)

    @cached_property
    def score(self) -> float:
        """BIC, for errors at least as large as the points state. Lower is better."""
        count, size = self.problem.count, self.shape.size
        variance = max(self.state.loss / count, 1.0)
        fit = self.state.loss / variance + max(self.freedom, 1) * math.log(variance)
        return fit + size * max(math.log(count), 4.0) + 2 * (self.shape.delay_s is None)

    def channel(self, input: str, output: str, dt: float) -> Channel:
        problem, (order, zeros, delay_s) = self.problem, self.shape
        denominator, delay = problem.split(self.parameters)
        jacobian = problem.jacobian(self.parameters, self.state)
        covariance = solve(jacobian @ jacobian.T, np.eye(len(jacobian)), 1e-12) * self.excess
        top = problem.unit ** np.arange(order - zeros, order + 1.0)
        denominator = denominator * problem.unit ** np.arange(order + 1.0)
        scales = np.concatenate([top, denominator[1:], [1 / problem.unit]])
        spread = np.insert(np.diag(scales), zeros + 1, 0.0, axis=0)[:, : len(covariance)]
        numerator, delay_s = self.state.numerator * top, float(delay / problem.unit)
        covariance = spread @ covariance @ spread.T
        return Channel(input, output, "s", dt, numerator, denominator, delay_s, covariance)


def fit_shape(tests: list[Points], shape: Shape) -> Rational:
    problem = _Problem(tests, shape)
    delays = [(shape.delay_s or 0.0) * problem.unit]
    if shape.delay_s is None:
        delays += list(np.geomspace(0.1, 12, 9) / np.abs(problem.s).max())
    starts = sorted(map(problem.start, delays), key=lambda start: problem.evaluate(start).loss)
    ends = [minimise(problem, start, 1e-3, 40) for start in starts[:2]]
    best = min(ends, key=lambda end: end.state.loss)
    return Rational(problem, best.parameters, best.state)


def shapes(order: int | None, zeros: int | None, delay: float | str | None) -> list[Shape]:
    """Return the shapes that the settings leave open, the simplest first."""
    least = (zeros or 0) + 1
    delays = [0.0, None] if delay is None else [None if isinstance(delay, str) else delay]
    possible = [
        Shape(poles, count, delay_s)
        for poles in ([order] if order else range(least, max(MOST_CHOSEN, least) + 1))
        for count in (range(poles) if zeros is None else [zeros])
        for delay_s in delays
        if count <= poles
    ]
    return sorted(possible, key=lambda shape: shape.size)
