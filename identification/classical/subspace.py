"""`subspace`: one state-space model of all outputs, refined by prediction error.

The first estimate is predictor-based (PBSID), which bears feedback: a long vector ARX model gives
the map from the past to the predicted future, and its leading singular vectors are the states.

    x(t+1) = A x + B u + K e        y = C x + D u + e

See Chiuso (2007), *The role of vector autoregressive modeling in predictor-based subspace
identification*.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from identification.classical.multivariable import ModalFit, ModalProblem
from identification.classical.outputs import Opinion, outputs_of, with_opinion
from identification.data.gaps import with_common_gaps
from identification.data.outputs import prepare
from identification.data.record import Record
from identification.data.settings import Settings
from identification.diagnostics.result import result_of
from identification.model.channel import Channel
from identification.model.comparison import simulation_errors
from identification.model.details import InnovationForm
from identification.model.estimate import Estimate
from identification.model.model import LazyModel
from identification.model.predictor import Matrices, Modal, Stacked, StateErrors, Stretch
from identification.model.simulation import Simulator
from identification.numerics.arx import SCANNED, ArxScan
from identification.numerics.filters import from_roots
from identification.numerics.parallel import Progress
from identification.numerics.products import gram, solve
from identification.numerics.series import Series

MOST_STATES = 10
_LONGEST_PAST = 25
_REFINED_ON = 20_000


class _Projection:
    """The states of every order, from one matrix of lagged products of [u; y]."""

    def __init__(self, stretches: list[Stretch], least_order: int, direct: bool) -> None:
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
        solved = solve(cross @ regressors.T, cross @ targets.T, 1e-11).T
        errors = targets - solved @ regressors
        return solved, errors @ self.products @ errors.T + 1e-10 * self.count * np.eye(len(errors))

    def matrices(self, order: int) -> Matrices:
        now = self.states[:order] @ self.pick[self.width :]
        after = self.states[:order] @ self.pick[: -self.width]
        regressors = np.vstack([now, self.u]) if self.direct else now
        seen, spread = self._regress(self.y, regressors)
        moved, _ = self._regress(after, np.vstack([now, self.u]))
        k = after @ self.products @ (self.y - seen @ regressors).T @ np.linalg.inv(spread)
        d = seen[:, order:] if self.direct else np.zeros((self.outputs, self.inputs))
        return Matrices(moved[:, :order], moved[:, order:], seen[:, :order], d, k)


class _Problem(ModalProblem):
    def admit(self, parameters: Array) -> Array:
        return self.start.model_at(parameters).stabilised().vector() @ self.start.basis


def _refine(model: Modal, data: Stacked, iterations: int) -> ModalFit:
    return _Problem(ModalFit(StateErrors(model, data))).solved(0.1, iterations)


def _bic(fit: ModalFit) -> float:
    return fit.data.count * fit.log_variance + fit.size * math.log(fit.data.count)


def _stable(fit: ModalFit) -> list[ModalFit]:
    """Return the fit by output error that starts from an unstable model's mirrored poles.

    A predictor can follow a growing mode from the outputs, so spare states often become such modes.
    """
    a, b, c, d, k = fit.model.matrices()
    poles, vectors = np.linalg.eig(a)
    if np.abs(poles).max() <= 1:
        return []
    mirrored = vectors * (poles / np.maximum(np.abs(poles), 1) ** 2) @ np.linalg.pinv(vectors)
    start = Modal.of(Matrices(mirrored.real, b, c, d, 0 * k))
    return [_refine(start, fit.data, 60)]


def _misfit(estimates: list[Estimate]) -> float:
    """Return the simulation's error variance, summed over the scaled outputs."""
    errors = [
        simulation_errors(Simulator(y.channels, y.series.u_means), y.series, False)[0]
        for y in estimates
    ]
    with np.errstate(over="ignore", invalid="ignore"):
        counted = (e[np.isfinite(y.errors)] for e, y in zip(errors, estimates, strict=True))
        return float(np.nan_to_num(sum(map(np.var, counted)), nan=np.inf))


def identify_subspace(
    record: Record, settings: Settings, progress: Progress, opinion: Opinion
) -> LazyModel:
    if settings.drift:
        raise InputError(
            Message("subspace fits no drift; use {method} auto or bj for a drifting record")
        )
    outputs = outputs_of(with_common_gaps(record), settings, "estimate")
    prepare(outputs, settings)
    series, feedback = [y.series for y in outputs], any(y.feedback for y in outputs)
    nk = settings.each("nk", len(record.inputs))
    direct = 0 in nk if nk else not (feedback or settings.order or outputs[0].thinned)
    if not nk and not settings.order:
        # A state for each sample of dead time would be wasteful, so most of it is taken out first.
        delays = [ArxScan(y.excerpt(SCANNED)).delays(3, 3) for y in series]
        nk = tuple(max(min(each) - 1, 1) for each in zip(*delays, strict=True))
    estimates, form = _fit(
        series, settings.order, nk or (1,) * len(record.inputs), direct, feedback
    )
    with_opinion(estimates, outputs, settings, opinion)
    return LazyModel(
        partial(result_of, record, settings, outputs, estimates, entries={"state_space": form}),
        [{"name": y.series.name, **y.coefficients} for y in estimates],
    )


def _fit(
    outputs: list[Series], order: int | None, nk: tuple[int, ...], direct: bool, feedback: bool
) -> tuple[list[Estimate], InnovationForm]:
    """Return each output's estimate, and the state-space matrices in the user's units."""
    data = Stacked(outputs, nk)
    short = Stacked([series.excerpt(_REFINED_ON // 2) for series in outputs], nk)
    projection = _Projection(data.stretches, order or 1, direct)
    most = min(MOST_STATES, len(projection.states), int(projection.count) // (5 * projection.width))
    tried: list[ModalFit] = []
    for states in [order] if order else range(1, max(most, 1) + 1):
        tried.append(_refine(Modal.of(projection.matrices(states)), short, 6))
        if len(tried) > 2 and min(map(_bic, tried[-2:])) > min(map(_bic, tried[:-2])):
            break
    best = _refine(min(tried, key=_bic).model, data, 25)
    if others := [] if feedback else _stable(best):
        best = min([best, *others], key=lambda fit: _misfit(_estimates(fit)))
    a, b, c, d, k = best.model.matrices()
    y_scales, u_scales = np.array([s.y_scale for s in outputs]), np.array(outputs[0].u_scales)
    form = InnovationForm(
        A=a.tolist(),
        B=(b / u_scales).tolist(),
        C=(c * y_scales[:, None]).tolist(),
        D=(d * y_scales[:, None] / u_scales).tolist(),
        K=(k / y_scales).tolist(),
        input_delays=[max(delay - 1, 0) for delay in nk],
        singular_values=projection.singular_values[: 2 * MOST_STATES].tolist(),
    )
    return _estimates(best), form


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


def _estimates(fit: ModalFit) -> list[Estimate]:
    outputs, order = fit.data.outputs, fit.state.order
    shifts = [max(delay - 1, 0) for delay in fit.data.nk]
    freedom = max(fit.data.count * len(outputs) - fit.size, 1)
    hessian, _ = fit.state.normal_equations(fit.basis)
    covariance = solve(hessian, np.eye(fit.size), 1e-11) * (fit.state.loss / freedom)
    values, jacobian = _transfer_functions(fit.model), fit.jacobian(_transfer_functions, 1e-6)
    estimates = []
    for row, series in enumerate(outputs):
        channels = []
        for column, (name, shift) in enumerate(zip(series.input_names, shifts, strict=True)):
            scales = np.repeat([series.y_scale / series.u_scales[column], 1.0], order + 1)
            slopes = np.pad(jacobian[row, column] * scales[:, None], ((0, 1), (0, 0)))
            top, bottom = np.split(values[row, column], 2)
            top, spread, dt = top * scales[0], slopes @ covariance @ slopes.T, series.dt
            channels.append(Channel(name, series.name, "z", dt, top, bottom, shift * dt, spread))
        estimate = fit.estimate(row, "subspace", order, f"{order} states", channels)
        estimates.append(replace(estimate, freedom=freedom, noise_parameters=order, searched=True))
    return estimates
