"""A state-space realisation of a DAE whose constraints hold some of its inputs.

The method is that of Contou-Carrere and Daoutidis. Their form (6) is

    dx/dt = f(x) + b(x) z + g(x) u
        0 = k(x) + c(x) u

with n states x, m inputs u and p algebraic variables z. Each input that enters the constraints
becomes a state w, and its rate of change becomes the new input (7). The constraints then hold no
input, and differentiating them once gives z. What is left is the ordinary system (11):

    d[x, w]/dt = f̄(x, w) + ḡ(x, w) v
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError

__all__ = ["Dae", "RankError", "realise"]

Field = Callable[[Array], Array]

# Central differences are good to about 1e-10, so a smaller singular value may well be zero.
_RANK_TOLERANCE = 1e-8
_DIFFERENCE_STEP = 1e-5
_NEWTON_STEPS = 30


class RankError(InputError):
    """A matrix that the method must invert is singular. `condition` says which."""

    def __init__(self, condition: str, problem: str) -> None:
        super().__init__(f"condition ({condition}) fails: {problem}")
        self.condition = condition


@dataclass(frozen=True)
class Dae:
    """The functions of x in form (6). Their shapes are n, n × p, n × m, p and p × m.

    The paper sorts the inputs and constraints so that c has one square block, Ĉ. Any order will
    do here. `jacobian(x, u)` is ∂(k + c u)/∂x; without it, central differences are taken.
    """

    f: Field
    b: Field
    g: Field
    k: Field
    c: Field
    jacobian: Callable[[Array, Array], Array] | None = None


class Realisation:
    """The system (11), with the state [x, w] and the input v. `realise` makes one.

    v keeps the order of u. For an input listed in `integrated` it is du/dt, and otherwise u.
    """

    def __init__(self, dae: Dae, integrated: list[int], x: Array, u: Array) -> None:
        self.dae = dae
        self.integrated = integrated
        self.start = np.concatenate([x, u[integrated]])
        """The state at the point that `realise` was given, moved onto the constraints."""
        self._count = len(x)
        self._direct = np.ones(len(u))
        self._direct[integrated] = 0.0

    def inputs(self, state: Array, v: Array) -> Array:
        """Return the original inputs u."""
        u = v * self._direct
        u[self.integrated] = state[self._count :]
        return u

    def constraints(self, state: Array) -> Array:
        """Return k + c u, which is zero wherever the realisation holds."""
        x, u = self._split(state)
        return self.dae.k(x) + self.dae.c(x) @ u

    def fields(self, state: Array) -> tuple[Array, Array]:
        """Return f̄ and ḡ, as in (12)."""
        x, u = self._split(state)
        dae = self.dae
        b, c, g, slopes = dae.b(x), dae.c(x), dae.g(x), self.jacobian(state)
        if (c * self._direct).any():
            raise RankError(
                "ii",
                "an input enters the constraints here, but did not where the DAE was realised; "
                "realise it at a point where c has no chance zeros",
            )
        free = np.column_stack([dae.f(x) + g @ u, g * self._direct])
        change = slopes @ free
        change[:, 1:] += c
        moving = free - b @ _solve(slopes @ b, change)
        integrators = np.eye(1 + len(u))[1:][self.integrated]
        both = np.vstack([moving, integrators])
        return both[:, 0], both[:, 1:]

    def rates(self, state: Array, v: Array) -> Array:
        """Return f̄ + ḡ v."""
        drift, gain = self.fields(state)
        return drift + gain @ v

    def project(self, state: Array, tolerance: float = 1e-10) -> Array:
        """Move x along b, as the fast dynamics would, until the constraints are met.

        The realisation keeps the constraints at whatever value they have. So start on them, and
        project now and then to undo the drift of a numerical integration.
        """
        state = np.array(state, dtype=float)
        for _ in range(_NEWTON_STEPS):
            residual = self.constraints(state)
            if np.abs(residual).max() <= tolerance:
                return state
            b = self.dae.b(state[: self._count])
            state[: self._count] -= b @ _solve(self.jacobian(state) @ b, residual)
        raise InputError("no state near this one meets the constraints; start nearer to them")

    def jacobian(self, state: Array) -> Array:
        """Return ∂(k + c u)/∂x. Unlike the paper's (9), it allows for a c that varies with x."""
        if self.dae.jacobian is not None:
            return self.dae.jacobian(*self._split(state))
        sizes = _DIFFERENCE_STEP * np.maximum(np.abs(state), 1.0)
        steps = np.diag(sizes)[: self._count]
        changes = [self.constraints(state + s) - self.constraints(state - s) for s in steps]
        return np.column_stack(changes) / (2 * sizes[: self._count])

    def _split(self, state: Array) -> tuple[Array, Array]:
        return state[: self._count], self.inputs(state, np.zeros(len(self._direct)))


def realise(dae: Dae, x: ArrayLike, u: ArrayLike) -> Realisation:
    """Check the rank conditions at the operating point (x, u), and return the realisation.

    Raises
    ------
    RankError
        Its `condition` is one of the paper's, "i", "ii" or "iii", or else "index two": (9) must
        be invertible too, and that does not follow from (i) and (iii).

    Examples
    --------
    Two tanks are joined by a flow z that keeps the first higher than the second by u.

    >>> tanks = Dae(
    ...     f=lambda x: np.zeros(2),
    ...     b=lambda x: np.array([[-1.0], [1.0]]),
    ...     g=lambda x: np.zeros((2, 1)),
    ...     k=lambda x: np.array([x[0] - x[1]]),
    ...     c=lambda x: np.array([[-1.0]]),
    ... )
    >>> model = realise(tanks, x=[3, 2], u=[1])
    >>> model.rates(model.start, np.array([1.0])).round(6).tolist()
    [0.5, -0.5, 1.0]
    """
    x, u = np.array(x, dtype=float, ndmin=1), np.array(u, dtype=float, ndmin=1)
    _check_shapes(dae, x, u)
    b, c = dae.b(x), dae.c(x)
    integrated = np.flatnonzero(c.any(axis=0)).tolist()
    model = Realisation(dae, integrated, x, u)
    slopes, p = model.jacobian(model.start), b.shape[1]
    b, c, slopes = _unit_columns(b), _unit_columns(c[:, integrated]), _unit_columns(slopes.T).T
    for condition, what, matrix, needed, remedy in (
        ("i", "b", b, p, "remove the algebraic variables that repeat others"),
        ("ii", "Ĉ", c, len(integrated), "merge the inputs that act alike on the constraints"),
        ("iii", "the constraints' Jacobian", slopes, p, "remove the redundant constraints"),
        ("index two", "∂k/∂x b", slopes @ b, p, "differentiate the constraints that z misses"),
    ):
        rank = int(np.linalg.matrix_rank(matrix, _RANK_TOLERANCE)) if needed else 0
        if rank < needed:
            raise RankError(condition, f"{what} has rank {rank}, not {needed}; {remedy}")
    model.start = model.project(model.start)
    return model


def _check_shapes(dae: Dae, x: Array, u: Array) -> None:
    n, m, p = len(x), len(u), np.size(dae.k(x))
    if not p:
        raise InputError("k(x) is empty; a system without constraints needs no realisation")
    values = {f"{name}(x)": getattr(dae, name)(x) for name in "kfbgc"}
    if dae.jacobian is not None:
        values["jacobian(x, u)"] = dae.jacobian(x, u)
    shapes = ((p,), (n,), (n, p), (n, m), (p, m), (p, n))
    for (name, value), shape in zip(values.items(), shapes, strict=False):
        if not isinstance(value, np.ndarray) or value.shape != shape:
            raise InputError(
                f"{name} gives a {type(value).__name__} of shape {np.shape(value)}; with {n} "
                f"states, {m} inputs and {p} constraints, return an array of shape {shape}"
            )
        if not np.isfinite(value).all():
            raise InputError(f"{name} is not finite at the operating point; choose another")


def _unit_columns(matrix: Array) -> Array:
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(lengths > 0, lengths, 1.0)


def _solve(matrix: Array, right: Array) -> Array:
    try:
        return np.asarray(np.linalg.solve(matrix, right), dtype=float)
    except np.linalg.LinAlgError:
        raise RankError("index two", "∂k/∂x b is singular at this state; keep off it") from None
