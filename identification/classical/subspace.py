"""`subspace`: one state-space model of all outputs, refined by prediction error.

The first estimate is predictor-based (PBSID), which bears feedback: a long vector ARX model gives
the map from the past to the predicted future, and its leading singular vectors are the states.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from identification.model.channel import Channel
from identification.model.estimate import Estimate, loss_entries
from identification.model.predictor import Matrices, Modal, StateErrors, Stretch, stretches_of
from identification.model.simulation import simulation_errors
from identification.numerics.filters import from_roots
from identification.numerics.optimiser import minimise
from identification.numerics.products import gram, solve
from identification.numerics.series import Series
from identification.numerics.structure import Path, Polynomials

MOST_STATES = 10
_LONGEST_PAST = 25
_REFINED_ON = 20_000


def _whitener(covariance: Array) -> Array:
    return np.linalg.inv(np.linalg.cholesky(covariance))


class _Projection:
    """The states of every order, from one matrix of lagged products of [u; y]."""

    def __init__(self, parts: list[list[Stretch]], least_order: int, direct: bool) -> None:
        stretches = [stretch for part in parts for stretch in part]
        self.inputs, self.outputs = len(stretches[0].u), len(stretches[0].y)
        self.width = width = self.inputs + self.outputs
        lengths = [len(stretch.weights) for stretch in stretches]
        past = min(_LONGEST_PAST, sum(lengths) // (6 * width), max(lengths) // 4, 300 // width)
        self.past = past = max(past, math.ceil(least_order / self.outputs) + 1)
        self.products, self.count = np.zeros(1), 0.0
        for stretch in stretches:
            weights = stretch.weights * (np.arange(len(stretch.weights)) >= past)
            if weights.sum() > 1:
                signals = [*stretch.u, *stretch.y]
                lagged = [(s, range(lag, lag + 1)) for lag in range(past + 1) for s in signals]
                whole = gram([(np.ones(len(weights)), range(1)), *lagged], len(weights), weights)
                centred = whole[1:, 1:] - np.outer(whole[0, 1:], whole[0, 1:]) / whole[0, 0]
                self.products, self.count = self.products + centred, self.count + weights.sum()
        if self.count < 2 * width * past:
            raise InputError(
                Message(
                    "subspace needs about {} samples without a gap for these signals and this "
                    "order; lower the order, or use {method} auto",
                    2 * width * past + past,
                )
            )
        self.pick = np.eye(width * (past + 1))
        self.u, self.y = self.pick[: self.inputs], self.pick[self.inputs : width]
        earlier = self.pick[width:]
        markov, plain = self._regress(self.y, earlier)
        with_direct, left = self._regress(self.y, np.vstack([earlier, self.u]))
        gained = self.count * (np.linalg.slogdet(plain)[1] - np.linalg.slogdet(left)[1])
        self.direct = bool(direct and gained > 2 * len(self.u) * len(self.y) * math.log(self.count))
        markov = with_direct[:, : len(earlier)] if self.direct else markov
        ahead = np.vstack(
            [np.pad(markov[:, i * width :], ((0, 0), (0, i * width))) for i in range(past)]
        )
        values, vectors = np.linalg.eigh(ahead @ self.products[width:, width:] @ ahead.T)
        self.singular_values = np.sqrt(np.maximum(values[::-1], 1e-16 * values[-1] + 1e-60))
        self.states = (vectors[:, ::-1] / self.singular_values).T @ ahead

    def _regress(self, targets: Array, regressors: Array) -> tuple[Array, Array]:
        """Both are rows of combinations of the lagged signals. Returns the errors' products too."""
        cross = regressors @ self.products
        found = solve(cross @ regressors.T, cross @ targets.T, 1e-11).T
        errors = targets - found @ regressors
        return found, errors @ self.products @ errors.T + 1e-10 * self.count * np.eye(len(errors))

    def matrices(self, order: int) -> Matrices:
        now = self.states[:order] @ self.pick[self.width :]
        after = self.states[:order] @ self.pick[: -self.width]
        regressors = np.vstack([now, self.u]) if self.direct else now
        seen, spread = self._regress(self.y, regressors)
        moved, _ = self._regress(after, np.vstack([now, self.u]))
        k = after @ self.products @ (self.y - seen @ regressors).T @ np.linalg.inv(spread)
        d = seen[:, order:] if self.direct else np.zeros((self.outputs, self.inputs))
        return Matrices(moved[:, :order], moved[:, order:], seen[:, :order], d, k)


class _Problem:
    def __init__(self, model: Modal, parts: list[list[Stretch]], direct: bool) -> None:
        self.model, self.parts, self.free = model, parts, model.free(direct)
        self.whitener = _whitener(StateErrors(model, parts, np.eye(len(model.c))).covariance())
        self.samples = sum(int(np.count_nonzero(s.weights)) for part in parts for s in part)
        self.count = self.samples * len(model.c)

    def modal(self, parameters: Array) -> Modal:
        vector = self.model.vector()
        vector[self.free] = parameters
        return self.model.with_vector(vector)

    def evaluate(self, parameters: Array) -> StateErrors:
        return StateErrors(self.modal(parameters), self.parts, self.whitener)

    def linearise(self, parameters: Array, state: StateErrors) -> tuple[Array, Array]:
        return state.normal_equations(self.free)

    def admit(self, parameters: Array) -> Array:
        return self.modal(parameters).stabilised().vector()[self.free]

    def blocked(self, parameters: Array, direction: Array) -> list[int]:
        return []


@dataclass(frozen=True)
class _Refined:
    problem: _Problem
    errors: StateErrors
    hessian: Array

    @cached_property
    def bic(self) -> float:
        samples = self.problem.samples
        spread = np.linalg.slogdet(self.errors.covariance())[1]
        return float(samples * spread + len(self.hessian) * math.log(samples))


def _refine(model: Modal, parts: list[list[Stretch]], direct: bool, iterations: int) -> _Refined:
    problem = _Problem(model, parts, direct)
    found = minimise(problem, model.vector()[problem.free], 0.1, iterations)
    return _Refined(problem, found.state, found.hessian)


def _stable(fit: _Refined, direct: bool) -> list[_Refined]:
    """Return the fit by output error that starts from an unstable model's mirrored poles.

    A predictor can follow a growing mode from the outputs, so spare states often become such modes.
    """
    a, b, c, d, k = fit.errors.model.matrices()
    poles, vectors = np.linalg.eig(a)
    if np.abs(poles).max() <= 1:
        return []
    mirrored = vectors * (poles / np.maximum(np.abs(poles), 1) ** 2) @ np.linalg.pinv(vectors)
    start = Modal.of(Matrices(mirrored.real, b, c, d, 0 * k))
    return [_refine(start, fit.problem.parts, direct, 60)]


def _misfit(estimates: list[Estimate]) -> float:
    """Return the simulation's error variance, summed over the scaled outputs."""
    errors = [simulation_errors(own.model, own.series, False)[0] for own in estimates]
    with np.errstate(over="ignore", invalid="ignore"):
        counted = (e[np.isfinite(own.errors)] for e, own in zip(errors, estimates, strict=True))
        return float(np.nan_to_num(sum(map(np.var, counted)), nan=np.inf))


def fit_subspace(
    outputs: list[Series], order: int | None, nk: tuple[int, ...], direct: bool, feedback: bool
) -> tuple[list[Estimate], dict[str, object]]:
    """Return each output's estimate, and the state-space matrices in the user's units."""
    shifts = tuple(max(delay - 1, 0) for delay in nk)
    parts = stretches_of(outputs, shifts)
    short = stretches_of([series.excerpt(_REFINED_ON // 2) for series in outputs], shifts)
    projection = _Projection(parts, order or 1, direct)
    direct = projection.direct
    most = min(MOST_STATES, len(projection.states), int(projection.count) // (5 * projection.width))
    tried: list[_Refined] = []
    for states in [order] if order else range(1, max(most, 1) + 1):
        tried.append(_refine(Modal.of(projection.matrices(states)), short, direct, 6))
        if len(tried) > 2 and min(fit.bic for fit in tried[-2:]) > min(f.bic for f in tried[:-2]):
            break
    best = _refine(min(tried, key=lambda fit: fit.bic).errors.model, parts, direct, 25)
    if others := [] if feedback else _stable(best, direct):
        best = min([best, *others], key=lambda fit: _misfit(_estimates(fit, outputs, shifts)))
    a, b, c, d, k = best.errors.model.matrices()
    y_scales, u_scales = np.array([s.y_scale for s in outputs]), np.array(outputs[0].u_scales)
    document = {
        "A": a.tolist(),
        "B": (b / u_scales).tolist(),
        "C": (c * y_scales[:, None]).tolist(),
        "D": (d * y_scales[:, None] / u_scales).tolist(),
        "K": (k / y_scales).tolist(),
        "input_delays": list(shifts),
        "singular_values": projection.singular_values[: 2 * MOST_STATES].tolist(),
    }
    return _estimates(best, outputs, shifts), document


def _transfer_functions(model: Modal) -> Array:
    """Return (output, input, numerator and denominator), by the Markov parameters."""
    a, b, c, d, _ = model.matrices()
    denominator, pulses = from_roots(np.linalg.eigvals(a)), [d]
    for _ in a:
        pulses.append(c @ b)
        b = a @ b
    terms = [sum(denominator[i] * pulses[k - i] for i in range(k + 1)) for k in range(len(pulses))]
    below = np.broadcast_to(denominator, (*d.shape, len(denominator)))
    return np.concatenate([np.moveaxis(np.array(terms), 0, -1), below], axis=-1)


def _estimates(fit: _Refined, outputs: list[Series], shifts: tuple[int, ...]) -> list[Estimate]:
    problem, order = fit.problem, fit.errors.order
    parameters = fit.errors.model.vector()[problem.free]
    freedom = max(problem.count - len(parameters), 1)
    covariance = solve(fit.hessian, np.eye(len(parameters)), 1e-11) * (fit.errors.loss / freedom)
    values = _transfer_functions(fit.errors.model)
    steps = 1e-6 * np.eye(len(parameters))
    changes = [
        _transfer_functions(problem.modal(parameters + step))
        - _transfer_functions(problem.modal(parameters - step))
        for step in steps
    ]
    jacobian = np.stack(changes, axis=-1) / 2e-6
    errors = np.hstack([e for part in fit.errors.errors for e in part])
    weights = np.concatenate([s.weights for part in problem.parts for s in part])
    rows = np.flatnonzero(np.isfinite(outputs[0].aligned()))
    estimates = []
    for row, series in enumerate(outputs):
        channels, paths = [], []
        for column, (name, shift) in enumerate(zip(series.input_names, shifts, strict=True)):
            scales = np.repeat([series.y_scale / series.u_scales[column], 1.0], order + 1)
            own = np.pad(jacobian[row, column] * scales[:, None], ((0, 1), (0, 0)))
            top, bottom = np.split(values[row, column], 2)
            paths.append(Path(shift, top, bottom))
            top, spread, dt = top * scales[0], own @ covariance @ own.T, series.dt
            channels.append(Channel(name, series.name, "z", dt, top, bottom, shift * dt, spread))
        aligned = np.full(series.length, np.nan)
        aligned[rows] = errors[row]
        counted = (errors[row] * np.sqrt(weights))[weights > 0]
        entries = {"order": order, "structure": f"{order} states"}
        entries |= loss_entries(series, float(counted @ counted))
        model = Polynomials(np.ones(1), tuple(paths))
        estimate = Estimate(
            series, "subspace", model, channels, aligned, counted, freedom, False, order, entries
        )
        estimates.append(
            replace(estimate, parameters=len(parameters) / len(outputs), searched=True)
        )
    return estimates
