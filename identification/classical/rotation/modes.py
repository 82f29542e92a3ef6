"""A plant as a sum of first-order modes, and its output-error fit.

Mode j listens along one direction of the inputs, and shows along one direction of the outputs:

    xⱼ(k + 1) = pⱼ xⱼ(k) + bⱼ · u(k),    y(k) = Σ wⱼ xⱼ(k).

Two modes with perpendicular directions are Friman's G62. The fit does not hold them
perpendicular, which is the same as fitting the signals' scales too.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.model.predictor import stretches_of
from identification.numerics.filters import ONE, autoregression, divide
from identification.numerics.optimiser import minimise
from identification.numerics.products import eliminate
from identification.numerics.series import Series
from identification.numerics.whiteness import correlation_time

FASTEST_POLE = 1e-3
_NOISE_ORDER = 8
_ROUNDING = 1e-13


class Piece(NamedTuple):
    """A gap-free stretch of all the signals, one to a row, in the series' scaled units."""

    u: Array
    y: Array
    weights: Array
    rows: slice
    at_rest: bool
    levels: Array
    """What each output may hold besides the response: a constant, and perhaps a ramp."""


@dataclass(frozen=True)
class Data:
    """The outputs' series, which have the same segments, with each input delayed by `nk` − 1."""

    outputs: list[Series]
    nk: tuple[int, ...]
    drift: bool = False
    noise_model: bool = False
    """Filter the errors white before summing them, so that slow disturbances count for little."""

    @cached_property
    def parts(self) -> list[list[Piece]]:
        stacked = stretches_of(self.outputs, tuple(delay - 1 for delay in self.nk))
        return [
            [
                Piece(
                    *stretch,
                    slice(s.start, s.start + len(s.y)),
                    s.at_rest,
                    np.array([np.ones(len(s.y)), s.ramp(0)][: 1 + self.drift]),
                )
                for stretch, s in zip(stretches, segments, strict=True)
            ]
            for stretches, segments in zip(stacked, self.outputs[0].usable, strict=True)
        ]

    @cached_property
    def pieces(self) -> list[Piece]:
        return [piece for part in self.parts for piece in part]

    @cached_property
    def weights(self) -> Array:
        return np.concatenate([piece.weights for piece in self.pieces])

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.weights))

    @property
    def slowest_pole(self) -> float:
        """A lag of ten times the record's length cannot be told from a longer one."""
        return math.exp(-0.1 / self.outputs[0].longest)

    def aligned(self, values: Array) -> Array:
        """Put signals that run over the pieces onto the record's rows, with NaN between."""
        aligned = np.full((len(values), self.outputs[0].length), np.nan)
        aligned[:, np.r_[tuple(piece.rows for piece in self.pieces)]] = values
        return aligned


@dataclass(frozen=True)
class Modes:
    poles: Array
    """A pole at exactly zero stays there: its mode has no lag."""
    shown: Array
    """w, with a column for each mode."""
    heard: Array
    """b, with a row for each mode."""
    shared: bool = False
    """Each pole serves one mode for every output, so it has a full matrix of gains: G106."""

    @property
    def pole_of(self) -> np.ndarray:
        return np.arange(len(self.heard)) // (len(self.shown) if self.shared else 1)

    def vector(self) -> Array:
        return np.concatenate([self.poles, self.shown.ravel(), self.heard.ravel()])

    def with_vector(self, vector: Array) -> "Modes":
        poles, shown, heard = np.split(vector, np.cumsum([len(self.poles), self.shown.size]))
        return Modes(
            poles, shown.reshape(self.shown.shape), heard.reshape(self.heard.shape), self.shared
        )

    def free(self) -> np.ndarray:
        """Mark the entries of `vector` to fit. A mode's size is in b, so one entry of w is held."""
        shown = np.full(self.shown.shape, not self.shared)
        shown[np.abs(self.shown).argmax(axis=0), np.arange(len(self.heard))] = False
        return np.concatenate([self.poles != 0, shown.ravel(), np.ones(self.heard.size, bool)])

    def gain(self) -> Array:
        return self.shown / (1 - self.poles[self.pole_of]) @ self.heard

    def fractions(self) -> tuple[Array, np.ndarray]:
        """Return every channel's numerator, from q⁻¹ on, and the denominator that they share."""
        others = [np.poly(np.delete(self.poles, own)) for own in self.pole_of]
        terms = np.array(others).reshape(len(self.heard), -1)
        return np.einsum("ij,jk,jl->ikl", self.shown, self.heard, terms), np.poly(self.poles)


def lagged(pole: float, signals: Array) -> Array:
    """Return x with x(k + 1) = pole x(k) + signal(k) and x(0) = 0, along the last axis."""
    delayed = np.zeros(signals.shape)
    delayed[..., 1:] = signals[..., :-1]
    return divide(np.array([1.0, -pole]), delayed)


def weighted_products(rows: Array, weights: Array) -> Array:
    """Return the Gram matrix of signals shaped (signal, output, time)."""
    return (rows * weights).reshape(len(rows), -1) @ rows.reshape(len(rows), -1).T


class Whitener(NamedTuple):
    """Mixes the outputs' errors into uncorrelated ones, and then filters each of those."""

    mix: Array
    filters: Array = ONE[None]
    """A polynomial in q⁻¹ for each mixed error."""

    def filtered(self, mixed: Array) -> Array:
        if self.filters.shape[1] == 1:
            return mixed
        total = mixed.copy()
        for lag in range(1, self.filters.shape[1]):
            total[..., lag:] += self.filters[:, lag, None] * mixed[..., :-lag]
        return total


class ModalErrors:
    """Output errors, with the best initial states and levels taken out."""

    def __init__(self, modes: Modes, data: Data, whitener: Whitener) -> None:
        self.modes, self.data, self.whitener = modes, data, whitener
        self._shown = shown = whitener.mix @ modes.shown
        self._poles = poles = modes.poles[modes.pole_of]
        self._states, decays, nuisance, left = [], [], [], []
        for piece in data.pieces:
            states = np.array(list(map(lagged, poles, modes.heard @ piece.u)))
            # The floor keeps denormal numbers, which are very slow, out of the products.
            powers = np.log(poles + 1e-300)[:, None] * np.arange(len(piece.weights))
            decay = np.exp(np.maximum(powers, -80.0))[: 0 if piece.at_rest else None]
            starts = shown.T[: len(decay), :, None] * decay[:, None]
            levels = np.eye(len(shown))[:, :, None] * piece.levels[:, None, None]
            nuisance.append(np.concatenate([starts, *levels]))
            self._states.append(states)
            decays.append(decay)
            left.append((whitener.mix @ piece.y - shown @ states)[None])
        self._nuisance = list(map(whitener.filtered, nuisance))
        cleared, coefficients = self._cleared(left)
        for states, decay, own in zip(self._states, decays, coefficients, strict=True):
            states[: len(decay)] += own[: len(decay)] * decay
        each = zip(left, nuisance, coefficients, strict=True)
        self._mixed = np.hstack([e[0] - np.tensordot(c[:, 0], n, 1) for e, n, c in each])
        self.whitened = cleared[0]
        self.loss = float((self.whitened**2 @ data.weights).sum())

    def _cleared(self, signals: list[Array]) -> tuple[Array, list[Array]]:
        """Filter each piece's signals, regress the initial states and levels out, and join them."""
        each = iter(zip(self._nuisance, map(self.whitener.filtered, signals), strict=True))
        shared = len(self._shown) * (1 + self.data.drift)
        cleared, coefficients = [], []
        for part in self.data.parts:
            pairs = [next(each) for _ in part]
            grams = [
                weighted_products(np.concatenate(pair), piece.weights)
                for pair, piece in zip(pairs, part, strict=True)
            ]
            _, solved = eliminate(grams, [len(own) - shared for own, _ in pairs], shared)
            for (nuisance, own), found in zip(pairs, solved, strict=True):
                cleared.append(own - np.tensordot(found.T, nuisance, 1))
            coefficients += solved
        return np.concatenate(cleared, axis=-1), coefficients

    def sensitivities(self, free: np.ndarray) -> Array:
        """Return −d(whitened errors)/d(parameters), shaped (parameter, output, time)."""
        shown, found = self._shown.T[:, :, None], []
        tied = 1.0 * (self.modes.pole_of == np.arange(len(self.modes.poles))[:, None])
        for piece, states in zip(self.data.pieces, self._states, strict=True):
            filtered = np.array(
                [
                    lagged(pole, np.vstack([state, piece.u]))
                    for pole, state in zip(self._poles, states, strict=True)
                ]
            )
            by_pole = np.tensordot(tied, shown * filtered[:, :1], 1)
            by_shown = self.whitener.mix.T[:, None, :, None] * states[:, None]
            by_heard = shown[:, None] * filtered[:, 1:, None]
            found.append(np.concatenate([by_pole, *by_shown, *by_heard])[free])
        return self._cleared(found)[0]

    @cached_property
    def errors(self) -> Array:
        return np.linalg.solve(self.whitener.mix, self._mixed).astype(float)

    @cached_property
    def covariance(self) -> Array:
        return error_covariance(self.errors, self.data.weights)

    @cached_property
    def own_whitener(self) -> Whitener:
        """The whitener that suits these errors."""
        mix = whitener_of(self.covariance)
        if not self.data.noise_model:
            return Whitener(mix)
        filters = np.zeros((len(mix), _NOISE_ORDER + 1))
        for row, mixed in enumerate(mix @ self.errors[:, self.data.weights > 0]):
            monic, variance = autoregression(mixed, _NOISE_ORDER)
            filters[row, : len(monic)] = monic
            mix[row] /= math.sqrt(variance + _ROUNDING)
        return Whitener(mix, filters[:, : np.flatnonzero(filters.any(axis=0))[-1] + 1])

    @property
    def log_variance(self) -> float:
        """The logarithm of the determinant of the errors' covariance, after any noise model."""
        return -2 * float(np.linalg.slogdet(self.own_whitener.mix)[1])

    @property
    def size(self) -> int:
        return int(self.modes.free().sum())

    def advantage(self, other: "ModalErrors") -> float:
        """Return twice the log-likelihood gained on `other`. Correlated errors count for fewer."""
        if self.data.noise_model:
            return self.data.count * (other.log_variance - self.log_variance)
        best = min(self, other, key=lambda own: own.log_variance)
        total = 0.0
        for axis in np.linalg.eigh(best.covariance)[1].T:
            count = self.data.count / correlation_time((axis @ best.errors)[:10_000])
            ratio = (axis @ other.covariance @ axis) / (axis @ self.covariance @ axis)
            total += count * math.log(ratio)
        return total


def error_covariance(errors: Array, weights: Array) -> Array:
    return (errors * weights) @ errors.T / weights.sum() + _ROUNDING * np.eye(len(errors))


def whitener_of(covariance: Array) -> Array:
    values, axes = np.linalg.eigh(covariance)
    return (axes / np.sqrt(np.maximum(values, _ROUNDING))).T


def errors_of(modes: Modes, data: Data) -> ModalErrors:
    """Return the errors, whitened by their own covariance."""
    plain = ModalErrors(modes, data, Whitener(np.eye(len(modes.shown))))
    return ModalErrors(modes, data, plain.own_whitener)


class _Problem:
    def __init__(self, start: ModalErrors) -> None:
        self.modes, self.data, self.free = start.modes, start.data, start.modes.free()
        self.whitener = start.own_whitener
        self.count = self.data.count * len(self.whitener.mix)
        self.lags = int(np.count_nonzero(self.modes.poles))

    def evaluate(self, parameters: Array) -> ModalErrors:
        vector = self.modes.vector()
        vector[self.free] = parameters
        return ModalErrors(self.modes.with_vector(vector), self.data, self.whitener)

    def linearise(self, parameters: Array, state: ModalErrors) -> tuple[Array, Array]:
        rows = np.concatenate([state.sensitivities(self.free), state.whitened[None]])
        products = weighted_products(rows, self.data.weights)
        return products[:-1, :-1], products[:-1, -1]

    def admit(self, parameters: Array) -> Array:
        poles = np.clip(parameters[: self.lags], FASTEST_POLE, self.data.slowest_pole)
        return np.concatenate([poles, parameters[self.lags :]])

    def blocked(self, parameters: Array, direction: Array) -> list[int]:
        poles, pull = parameters[: self.lags], direction[: self.lags]
        outward = np.where(pull < 0, poles <= FASTEST_POLE, poles >= self.data.slowest_pole)
        return np.flatnonzero(outward).tolist()


def refined(modes: Modes, data: Data, tolerance: float = 0.05, steps: int = 15) -> ModalErrors:
    """Minimise the determinant of the errors' covariance, by fits that each weight by the last.

    So a direction counts by its own noise, however small its gain.
    """
    errors = errors_of(modes, data)
    for _ in range(4):
        problem, before = _Problem(errors), errors
        start = problem.admit(errors.modes.vector()[problem.free])
        errors = minimise(problem, start, tolerance, steps).state
        if before.log_variance - errors.log_variance < 0.02:
            break
    return errors


def slowest_first(modes: Modes) -> Modes:
    if modes.shared:
        return modes
    order = np.argsort(-modes.poles)
    return replace(
        modes, poles=modes.poles[order], shown=modes.shown[:, order], heard=modes.heard[order]
    )
