"""One least-squares fit of all samples of all tests.

    y(t) = baseline + Σ gⱼ Gⱼ(t − dead time) + a free motion, if the test does not start at rest

The numerator g, the baselines and the free motions are linear, and are solved for at each
evaluation (variable projection). The optimiser sees only the logarithms of the denominator's
coefficients, the dead times, and the errors in the inputs' rest levels. See Golub and Pereyra
(1973); the Jacobian is Kaufman's (1975).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.classical.separate_tests.batch import Batch
from identification.classical.separate_tests.convolution import Chain, knots
from identification.numerics import optimiser
from identification.numerics.filters import from_roots
from identification.numerics.products import solve
from identification.numerics.whiteness import correlation_time, whiteness

_STEP = 1e-6


class Structure(NamedTuple):
    order: int
    zeros: tuple[int, ...] = ()
    delayed: tuple[bool, ...] = ()
    """For each input, whether its dead time is estimated."""
    between: str = "held"
    separate_baselines: bool = True
    input_errors: bool = False
    free_start: bool = False
    free_poles: bool = True


class Given(NamedTuple):
    """What holds for every structure that is tried."""

    skew_s: float = 0.0
    drift: bool = False
    all_linear: bool = False
    """Interpolate even the inputs that jump."""


class Point(NamedTuple):
    """The parameters that enter nonlinearly, in the user's units."""

    poles: np.ndarray
    delays_s: Array
    input_errors: Array


@dataclass
class State:
    loss: float
    errors: Array
    """Weighted, by test and sample."""
    linear: Array
    columns: Array
    """Weighted, and with each test's own terms projected out."""


class Problem(optimiser.Problem[State]):
    def __init__(self, batch: Batch, structure: Structure, given: Given, start: Point) -> None:
        self.batch, self.structure, self.given, self.start = batch, structure, given, start
        self.count = batch.count
        self._level = float(np.nanmean(batch.y))
        self._y = np.nan_to_num(batch.y - self._level) * batch.weights
        self._loose = np.array([structure.free_start or not t.at_rest for t in batch.trials])
        self._separate = self._loose | structure.separate_baselines
        self._scales = np.abs(batch.u).max(axis=(0, 2))
        self._delayed = np.flatnonzero(structure.delayed)
        self._shifted = np.flatnonzero(batch.unseen.any(axis=0) & structure.input_errors)
        self.pole_count = structure.order * structure.free_poles
        is_delay = np.repeat([0, 1, 0], [self.pole_count, len(self._delayed), len(self._shifted)])
        self.bounds = (
            np.where(is_delay, 0.0, -np.inf),
            np.where(is_delay, 0.8 * batch.length, np.inf),
        )
        self._knots = [self.input_knots(index) for index in range(len(structure.zeros))]
        self._steady_basis = None if self._loose.any() else self._basis(None)

    def input_knots(self, index: int) -> tuple[Array, Array]:
        """Return `knots` for the tests that move an input."""
        moved = self.batch.moved[:, index]
        u = self.batch.u[moved, index]
        curved = (self.batch.gradual[moved, index] | self.given.all_linear)[:, None]
        value, rise = knots(u, self.structure.between)
        return np.where(curved, value, u), rise * curved

    def vector(self, point: Point) -> Array:
        return np.concatenate(
            [
                np.log(from_roots(point.poles)[1:]) if self.pole_count else [],
                point.delays_s[self._delayed] / self.batch.dt,
                (point.input_errors / self._scales)[self._shifted],
            ]
        )

    def point(self, vector: Array) -> Point:
        logs, delayed, shifted = np.split(vector, np.cumsum([self.pole_count, len(self._delayed)]))
        poles = np.roots(np.append(1.0, np.exp(logs))) if len(logs) else self.start.poles
        delays, errors = self.start.delays_s.copy(), np.zeros(len(self._scales))
        delays[self._delayed] = delayed * self.batch.dt
        errors[self._shifted] = shifted * self._scales[self._shifted]
        return Point(poles, delays, errors)

    def _separate_terms(self, chain: Chain | None) -> Array:
        """Return each test's baseline, drift and free motions, by test, term and sample."""
        length = self.batch.length
        terms = [self._separate[:, None, None] * np.ones((1, 1, length))]
        if self.given.drift:
            terms.append(np.tile(np.arange(length) * self.batch.dt, (len(self._separate), 1, 1)))
        if chain is not None and self._loose.any():
            terms.append(self._loose[:, None, None] * chain.modes(length))
        return np.concatenate(terms, axis=1)

    def _basis(self, chain: Chain | None) -> Array:
        return orthonormal(self._separate_terms(chain) * self.batch.weights[:, None])

    def _shared_terms(self, chain: Chain, point: Point) -> Array:
        """Return each input's Gⱼ and the common baseline, by test, term and sample."""
        batch, sizes = self.batch, np.array(self.structure.zeros, dtype=int) + 1
        terms = np.zeros(
            (len(batch.trials), sizes.sum() + (not self._separate.all()), batch.length)
        )
        for index, (value, rise) in enumerate(self._knots):
            moved, at = batch.moved[:, index], sizes[:index].sum()
            if point.input_errors[index]:
                value = value - point.input_errors[index] * batch.unseen[moved, index, None]
            delay_s = point.delays_s[index] - self.given.skew_s
            seen = chain.read(chain.states(value, rise), sizes[index], delay_s)
            terms[moved, at : at + sizes[index]] = seen.swapaxes(0, 1)
        terms[:, sizes.sum() :] = 1.0
        return terms

    def state_at(self, point: Point, linear: Array | None = None) -> State:
        chain = Chain(point.poles, self.batch.dt)
        basis = self._basis(chain) if self._steady_basis is None else self._steady_basis
        terms = self._shared_terms(chain, point) * self.batch.weights[:, None]
        both = np.concatenate([terms, self._y[:, None]], axis=1)
        both -= (both @ basis.swapaxes(1, 2)) @ basis
        columns, y = both[:, :-1], both[:, -1]
        if linear is None:
            products = gram(both)
            linear = solve(products[:-1, :-1], products[:-1, -1])
        errors = y - linear @ columns
        return State(float(np.vdot(errors, errors)), errors, linear, columns)

    def evaluate(self, parameters: Array) -> State:
        return self.state_at(self.point(parameters))

    def slope(self, moved: Point, state: State, step: float = _STEP) -> Array:
        """Return the fitted values' derivative toward a point that lies `step` away."""
        return (state.errors - self.state_at(moved, state.linear).errors) / step

    def jacobian(self, parameters: Array, state: State) -> Array:
        """By test, parameter and sample; the linear parameters come last."""
        steps = _STEP * np.eye(len(parameters))
        slopes = [self.slope(self.point(parameters + step), state)[:, None] for step in steps]
        return np.concatenate([*slopes, state.columns], axis=1)

    def linearise(self, parameters: Array, state: State) -> tuple[Array, Array]:
        jacobian, size = self.jacobian(parameters, state), len(parameters)
        products = gram(jacobian)
        cross = products[size:, :size]
        hessian = products[:size, :size] - cross.T @ solve(products[size:, size:], cross)
        return hessian, np.einsum("tpl,tl->p", jacobian[:, :size], state.errors)

    def admit(self, parameters: Array) -> Array | None:
        """Keep the poles stable, and within what the sampling and the length can show."""
        if not self.pole_count:
            return parameters
        if np.abs(parameters[: self.pole_count]).max() > 300:
            return None
        poles = self.point(parameters).poles * self.batch.dt
        visible = (np.abs(poles) < 8) & (np.abs(poles.imag) < np.pi)
        return parameters if (visible & (poles.real < -1e-3 / self.batch.length)).all() else None

    def levels(self, point: Point, state: State) -> tuple[Array, Array]:
        """Return each test's baseline, and its drift per second."""
        chain, weights = Chain(point.poles, self.batch.dt), self.batch.weights
        left = self._y - state.linear @ self._shared_terms(chain, point) * weights
        terms = self._separate_terms(chain) * weights[:, None]
        levels = np.array([solve(t @ t.T, t @ y) for t, y in zip(terms, left, strict=True)])
        common = 0.0 if self._separate.all() else state.linear[-1]
        return self._level + common + levels[:, 0], levels[
            :, 1
        ] if self.given.drift else 0 * levels[:, 0]

    @property
    def separate_count(self) -> int:
        """The number of parameters that belong to single tests."""
        loose = int(self._loose.sum()) * self.structure.order
        return int(self._separate.sum()) + self.given.drift * len(self._separate) + loose


def gram(columns: Array) -> Array:
    return (columns @ columns.swapaxes(1, 2)).sum(axis=0)


def orthonormal(terms: Array) -> Array:
    """Return rows that span each test's terms. Terms that vanish or repeat give rows of zeros."""
    terms = terms / (np.linalg.norm(terms, axis=2, keepdims=True) + 1e-150)
    if terms.shape[1] == 1:
        return terms
    vectors, sizes, _ = np.linalg.svd(np.nan_to_num(terms).swapaxes(1, 2), full_matrices=False)
    return vectors.swapaxes(1, 2) * (sizes > 1e-9)[:, :, None]


@dataclass(frozen=True, eq=False)
class Joint:
    """A structure at its best parameters."""

    problem: Problem
    parameters: Array
    state: State

    @classmethod
    def fit(cls, problem: Problem, iterations: int = 60) -> "Joint":
        parameters = problem.vector(problem.start)
        if not len(parameters) or not iterations:
            return cls(problem, parameters, problem.evaluate(parameters))
        return cls(problem, *optimiser.minimise(problem, parameters, 0.003, iterations)[:2])

    @property
    def batch(self) -> Batch:
        return self.problem.batch

    @property
    def structure(self) -> Structure:
        return self.problem.structure

    @cached_property
    def point(self) -> Point:
        return self.problem.point(self.parameters)

    @property
    def size(self) -> int:
        return len(self.parameters) + len(self.state.linear) + self.problem.separate_count

    def numerator_places(self, index: int) -> np.ndarray:
        """Return where an input's g stands among the linear parameters, highest power first."""
        zeros = self.structure.zeros
        return sum(zeros[:index]) + index + np.arange(zeros[index], -1, -1)

    def numerator(self, index: int) -> Array:
        return self.state.linear[self.numerator_places(index)]

    @cached_property
    def residuals(self) -> Array:
        """In the output's unit, by test and sample, with NaN where there is no value."""
        return self.state.errors / np.where(self.batch.known, self.batch.weights, np.nan)

    @cached_property
    def levels(self) -> tuple[Array, Array]:
        return self.problem.levels(self.point, self.state)

    @property
    def misfit(self) -> float:
        """The residuals' size, as a share of the outputs'."""
        return (self.state.loss / self.batch.energy) ** 0.5

    @cached_property
    def memory(self) -> float:
        """How many residuals make one independent one."""
        errors = self.state.errors[self.batch.known]
        return 1.0 if whiteness(errors) > 0.005 else correlation_time(errors)
