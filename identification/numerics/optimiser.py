"""Gauss-Newton within a trust region, for any sum of squares."""

from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from bumptest_common.arrays import Array
from identification.numerics.products import solve


class HasLoss(Protocol):
    loss: float


State = TypeVar("State", bound=HasLoss)


class Problem(Protocol[State]):
    count: int
    """The number of errors, each scaled so that the signal has a variance near one."""

    def evaluate(self, parameters: Array) -> State: ...

    def linearise(self, parameters: Array, state: State) -> tuple[Array, Array]: ...

    def admit(self, parameters: Array) -> Array | None: ...

    def blocked(self, parameters: Array, direction: Array) -> list[int]: ...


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
    radius = np.inf
    with np.errstate(over="ignore", invalid="ignore"):
        state = problem.evaluate(parameters)
        stalled, gained = 0, np.inf
        while True:
            hessian, gradient = problem.linearise(parameters, state)
            enough = (tolerance * state.loss / problem.count) + _EXACT * problem.count
            matrix = hessian
            if held := problem.blocked(parameters, gradient):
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
                trial = problem.admit(parameters + step) if np.isfinite(size) else None
                if trial is not None and (new := problem.evaluate(trial)).loss < state.loss:
                    break
                radius = size / 4
            else:
                return Minimum(parameters, state, hessian, True)
            gained = state.loss - new.loss
            promised = 2 * step @ gradient - step @ matrix @ step
            radius = size / 2 if gained < 0.25 * promised else max(radius, 3 * size)
            stalled = stalled + 1 if gained < enough else 0
            parameters, state = trial, new
