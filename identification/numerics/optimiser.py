"""The Gauss-Newton method in a trust region (Levenberg-Marquardt), for any sum of squares.

With Ψ = −dε/dθ, each step solves (ΨΨᵀ + λ diag ΨΨᵀ) δ = Ψε, for the least λ that keeps it inside
the region. The region shrinks where a step gains under a quarter of what was promised, and grows
otherwise. Parameters on a bound are held while the gradient points past it. A problem gives only
its normal equations, so no N × p Jacobian is ever stored. See Nocedal and Wright, *Numerical
Optimization*, chapters 4 and 10.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from bumptest_common.arrays import Array
from identification.numerics.products import solve


class HasLoss(Protocol):
    @property
    def loss(self) -> float: ...


State = TypeVar("State", bound=HasLoss)


Bounds = tuple[Array | float, Array | float]
UNBOUNDED: Bounds = (-np.inf, np.inf)


class Problem(ABC, Generic[State]):
    count: int
    """The number of errors, each scaled so that the signal has a variance near one."""
    bounds: Bounds = UNBOUNDED

    @abstractmethod
    def evaluate(self, parameters: Array) -> State: ...

    @abstractmethod
    def linearise(self, parameters: Array, state: State) -> tuple[Array, Array]:
        """Return ΨΨᵀ and Ψε."""

    def admit(self, parameters: Array) -> Array | None:
        """Return the nearest parameters that meet any constraint beside the bounds, or None."""
        return parameters


class Minimum(NamedTuple, Generic[State]):
    parameters: Array
    state: State
    hessian: Array
    converged: bool


_EXACT = 1e-24
"""A mean square below this is rounding: the data hold no noise."""
_MOST_TRIALS = 8


def minimise(
    problem: Problem[State],
    parameters: Array,
    tolerance: float,
    iterations: int,
    goal: float = np.inf,
) -> Minimum[State]:
    """Descend until a step would gain less than `tolerance` times the errors' variance.

    A gain of 1 in that measure is a move of one standard error. The loss never rises.
    The descent is given up once it is clear that the loss will not come down to `goal`.
    """
    radius, (low, high) = np.inf, problem.bounds
    with np.errstate(over="ignore", invalid="ignore"):
        state = problem.evaluate(parameters)
        stalled, gained = 0, np.inf
        while True:
            hessian, gradient = problem.linearise(parameters, state)
            enough = (tolerance * state.loss / problem.count) + _EXACT * problem.count
            matrix = hessian
            held = np.where(gradient < 0, parameters <= low, parameters >= high)
            if held.any():
                matrix, gradient = hessian.copy(), gradient.copy()
                matrix[held], matrix[:, held], gradient[held] = 0.0, 0.0, 0.0
            step = solve(matrix, gradient)
            if not step @ gradient > enough or stalled == 2:
                return Minimum(parameters, state, hessian, True)
            hopeless = state.loss - max(3 * float(step @ gradient), gained) > goal
            if (iterations := iterations - 1) < 0 or hopeless:
                return Minimum(parameters, state, hessian, False)
            scale, ridge = hessian.diagonal(), 1e-11
            for _ in range(_MOST_TRIALS):
                while (size := float(np.sqrt(abs(step * step @ scale)))) > radius and ridge < 1:
                    step = solve(matrix, gradient, ridge := ridge * 5)
                if size > radius:
                    step, size = step * (radius / size), radius
                trial = np.clip(parameters + step, low, high)
                admitted = problem.admit(trial) if np.isfinite(size) else None
                if admitted is not None and (new := problem.evaluate(admitted)).loss < state.loss:
                    break
                radius = size / 4
            else:
                return Minimum(parameters, state, hessian, True)
            gained = state.loss - new.loss
            promised = 2 * step @ gradient - step @ matrix @ step
            radius = size / 2 if gained < 0.25 * promised else max(radius, 3 * size)
            stalled = stalled + 1 if gained < enough else 0
            parameters, state = admitted, new


def derivatives(function: Callable[[Array], Array], at: Array, step: float) -> Array:
    """Return the Jacobian by central differences, with the parameters along the last axis."""
    changes = [function(at + move) - function(at - move) for move in step * np.eye(len(at))]
    return np.stack(changes, axis=-1) / (2 * step)


class Residuals(NamedTuple):
    loss: float
    errors: Array


class SumOfSquares(Problem[Residuals]):
    """A small problem that has only a function for its `count` errors."""

    def __init__(self, errors: Callable[[Array], Array], count: int, step: float = 1e-6) -> None:
        self._errors, self.count, self._step = errors, count, step

    def evaluate(self, parameters: Array) -> Residuals:
        errors = self._errors(parameters)
        return Residuals(float(errors @ errors), errors)

    def linearise(self, parameters: Array, state: Residuals) -> tuple[Array, Array]:
        slopes = -derivatives(self._errors, parameters, self._step).T
        return slopes @ slopes.T, slopes @ state.errors
