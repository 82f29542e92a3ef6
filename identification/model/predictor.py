"""A state-space model of several outputs, in modal predictor form, and its prediction errors.

    x(t+1) = Λ x(t) + G [u(t); y(t)]        ŷ(t) = Re C x(t) + D u(t) + offset

This is the innovations form with A − KC diagonalised (Ljung, *System Identification*, section
4.3), with one complex state for each pair of poles. Every state is then a first-order filter, and
so is every derivative of the errors. Where G has no columns for y, it is an output-error model.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bumptest_common.arrays import Array
from identification.numerics.filters import ONE, divide
from identification.numerics.products import eliminate
from identification.numerics.series import Series

_RADIUS = 0.999
_BLOCK = 2048
"""Samples whose derivatives are written out at a time."""

Rows = Callable[[slice], Array]
"""Gives some signals during a span of one stretch, as (signal, output, time)."""


class Stretch(NamedTuple):
    """A gap-free piece of the record, with a row for each signal, in the series' scaled units."""

    u: Array
    y: Array
    weights: Array
    rows: slice
    at_rest: bool
    levels: Array
    """What each output may hold besides the response: a constant, and perhaps a ramp."""


@dataclass(frozen=True)
class Stacked:
    """Series that have the same segments, with each input delayed by `nk` − 1."""

    outputs: list[Series]
    nk: tuple[int, ...]
    drift: bool = False

    @cached_property
    def parts(self) -> list[list[Stretch]]:
        weighted = [series.weights for series in self.outputs if series.weights is not None]
        weights = np.min([np.ones(self.outputs[0].length), *weighted], axis=0)
        return [
            [
                Stretch(
                    np.array([s.delayed(i, max(nk - 1, 0), 0) for i, nk in enumerate(self.nk)]),
                    np.array([segment.y for segment in (s, *others)]),
                    weights[s.rows],
                    s.rows,
                    s.at_rest,
                    np.array([np.ones(len(s.y)), s.ramp(0)][: 1 + self.drift]),
                )
                for s, *others in zip(*part, strict=True)
            ]
            for part in zip(*(series.usable for series in self.outputs), strict=True)
        ]

    @cached_property
    def stretches(self) -> list[Stretch]:
        return [stretch for part in self.parts for stretch in part]

    @cached_property
    def weights(self) -> Array:
        return np.concatenate([stretch.weights for stretch in self.stretches])

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.weights))

    def aligned(self, values: Array) -> Array:
        """Put signals that run over the stretches onto the record's rows, with NaN between."""
        aligned = np.full((len(values), self.outputs[0].length), np.nan)
        aligned[:, np.r_[tuple(stretch.rows for stretch in self.stretches)]] = values
        return aligned


class Matrices(NamedTuple):
    """x(t+1) = A x + B u + K e, y = C x + D u + e."""

    a: Array
    b: Array
    c: Array
    d: Array
    k: Array


class Modal(NamedTuple):
    poles: np.ndarray
    g: np.ndarray
    c: np.ndarray
    d: Array
    paired: np.ndarray
    """Which states are complex."""
    shared: bool = False
    """Each pole serves one state for every output, and C only picks them out."""

    @classmethod
    def of(cls, matrices: Matrices) -> "Modal":
        a, b, c, d, k = matrices
        poles, vectors = np.linalg.eig(a - k @ c)
        kept = poles.imag >= 0
        paired = poles[kept].imag > 0
        g = (np.linalg.pinv(vectors) @ np.hstack([b - k @ d, k]))[kept]
        seen = (c @ vectors)[:, kept] * (1 + paired)
        largest = seen[np.abs(seen).argmax(axis=0), np.arange(seen.shape[1])] + 1e-100
        return cls(poles[kept], g * largest[:, None], seen / largest, d, paired).stabilised()

    def matrices(self) -> Matrices:
        blocks, rows, columns = [], [], []
        for pole, g, c, paired in zip(self.poles, self.g, self.c.T, self.paired, strict=True):
            size = 1 + paired
            blocks.append(np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])[:size, :size])
            rows += [g.real, g.imag][:size]
            columns += [c.real, -c.imag][:size]
        c = np.array(columns).T
        b, k = np.hsplit(np.array(rows), [self.d.shape[1]])
        return Matrices(block_diag(*blocks) + k @ c, b + k @ self.d, c, self.d, k)

    def vector(self) -> Array:
        """Return the real parts of each state's pole, G and C, any imaginary parts, and D."""
        table = np.column_stack([self.poles, self.g, self.c.T])
        return np.concatenate([table.real.ravel(), table.imag[self.paired].ravel(), self.d.ravel()])

    def with_vector(self, vector: Array) -> "Modal":
        signals, states = self.g.shape[1], len(self.poles)
        parts = vector[: -self.d.size].reshape(-1, 1 + signals + len(self.c))
        table = parts[:states]
        if self.paired.any():
            table = table + 1j * np.eye(states)[:, self.paired] @ parts[states:]
        poles, g, c = np.hsplit(table, [1, 1 + signals])
        d = vector[-self.d.size :].reshape(self.d.shape)
        return self._replace(poles=poles[:, 0], g=g, c=c.T, d=d)

    def basis(self) -> Array:
        """Return a column for each free parameter, with ones at its entries of `vector`.

        One entry of C in each state only sets that state's scale. A pole at zero stays there, and
        a model without K or without D stays so.
        """
        outputs, (states, signals), inputs = len(self.c), self.g.shape, self.d.shape[1]
        table = np.ones((states, 1 + signals + outputs), dtype=bool)
        table[:, 0] = self.poles != 0
        table[:, 1 + inputs : 1 + signals] = self.g[:, inputs:].any()
        table[:, 1 + signals :] = not self.shared
        table[np.arange(states), 1 + signals + np.abs(self.c).argmax(axis=0)] = False
        free = np.r_[table.ravel(), table[self.paired].ravel(), np.full(self.d.size, self.d.any())]
        basis = np.eye(len(free))
        if self.shared:
            alike = table.shape[1] * np.arange(states).reshape(-1, outputs)
            basis[alike, alike[:, :1]], free[alike[:, 1:]] = 1.0, False
        return basis[:, free]

    def stabilised(self) -> "Modal":
        shrinking = np.minimum(1, _RADIUS / (np.abs(self.poles) + 1e-100))
        return self._replace(poles=self.poles * shrinking)


def lagged(pole: complex, signals: np.ndarray) -> np.ndarray:
    """Return x with x(t + 1) = pole x(t) + signal(t) and x(0) = 0, along the last axis."""
    delayed = np.zeros(signals.shape, np.result_type(pole, signals))
    delayed[..., 1:] = signals[..., :-1]
    return divide(np.array([1.0, -pole], delayed.dtype), delayed)


class Whitener(NamedTuple):
    """Mixes the outputs' errors into uncorrelated ones, and then filters each of those."""

    mix: Array
    filters: Array = ONE[None]
    """A polynomial in q⁻¹ for each mixed error."""

    def filtered(self, mixed: Array) -> Array:
        total = mixed.copy() if self.filters.shape[1] > 1 else mixed
        for lag in range(1, self.filters.shape[1]):
            total[..., lag:] += self.filters[:, lag, None] * mixed[..., :-lag]
        return total


class StateErrors:
    """Prediction errors, with each stretch's initial state and each part's levels estimated.

    `errors` and `whitened` have a row for each output, and `loss` is the latter's weighted sum.
    """

    def __init__(self, model: Modal, data: Stacked, whitener: Whitener | None = None) -> None:
        self.model, self.data = model, data
        self.whitener = whitener = whitener or Whitener(np.eye(len(model.c)))
        self.order = len(model.poles) + int(model.paired.sum())
        self._unmix = np.linalg.inv(whitener.mix)
        self._states, errors = [], []
        for s in data.stretches:
            self._states.append(np.array(list(map(lagged, model.poles, model.g @ self._drive(s)))))
            errors.append(s.y - (model.c @ self._states[-1]).real - model.d @ s.u)
        _, solved = self._regressed(_rows_of(e[None]) for e in errors)
        for s, x, e, coefficients in zip(data.stretches, self._states, errors, solved, strict=True):
            start, levels = np.split(coefficients[:, 0], [0 if s.at_rest else self.order])
            e -= self._unmix @ levels.reshape(len(s.levels), -1).T @ s.levels
            if len(start):
                start, imaginary = np.split(start.astype(x.dtype), [len(x)])
                if len(imaginary):
                    start[model.paired] += 1j * imaginary
                free = start[:, None] * self._powers(slice(0, x.shape[1]))
                x += free
                e -= (model.c @ free).real
        self._errors, self.errors = errors, np.hstack(errors)
        self.whitened = np.hstack([whitener.filtered(whitener.mix @ e) for e in errors])
        self.loss = float((self.whitened**2 @ data.weights).sum())

    def _drive(self, stretch: Stretch) -> Array:
        return np.vstack([stretch.u, stretch.y])[: self.model.g.shape[1]]

    def _powers(self, span: slice) -> np.ndarray:
        """What has died out is left at zero, since denormal numbers are very slow."""
        poles, times = self.model.poles[:, None], np.arange(span.start, span.stop)
        powers = np.zeros((len(poles), len(times)), poles.dtype)
        return np.power(poles, times, out=powers, where=np.log(np.abs(poles) + 1e-30) * times > -30)

    def _blocks(self, stretch: Stretch, rows: Rows) -> Iterator[tuple[Array, Array]]:
        """Yield the initial state's, the levels' and the given regressors whitened, and weights."""
        model, length = self.model, len(stretch.weights)
        for start in range(0, length, _BLOCK):
            span = slice(
                max(start + 1 - self.whitener.filters.shape[1], 0), min(start + _BLOCK, length)
            )
            free = model.c.T[:, :, None] * self._powers(span)[:, None, :]
            starts = [] if stretch.at_rest else [free.real, -free.imag[model.paired]]
            levels = self._unmix.T[:, :, None] * stretch.levels[:, None, None, span]
            mixed = self.whitener.mix @ np.concatenate([*starts, *levels, rows(span)])
            block = self.whitener.filtered(mixed)[..., start - span.start :]
            yield block, stretch.weights[start : span.stop]

    def _regressed(self, signals: Iterable[Rows]) -> tuple[Array, list[Array]]:
        """Regress the initial states and the levels out of each stretch's signals.

        Returns the Gram matrix of what is left, and each stretch's coefficients.
        """
        each, total, coefficients = iter(signals), np.zeros(1), []
        for part in self.data.parts:
            grams = [
                np.sum([weighted_products(*block) for block in self._blocks(s, next(each))], axis=0)
                for s in part
            ]
            states = [0 if s.at_rest else self.order for s in part]
            left, solved = eliminate(grams, states, len(self.model.c) * (1 + self.data.drift))
            total = total + left
            coefficients += solved
        return total, coefficients

    def _derivatives(self, basis: Array) -> Iterator[Rows]:
        """Yield each stretch's dŷ/dθ, with its errors as one more row."""
        model, outputs = self.model, np.eye(len(self.model.c))

        def rows_for(stretch: Stretch, states: np.ndarray, errors: Array) -> Rows:
            drive = self._drive(stretch)
            each = zip(model.poles, states, strict=True)
            filtered = np.array([lagged(pole, np.vstack([x, drive])) for pole, x in each])

            def rows(span: slice) -> Array:
                driven = model.c.T[:, None, :, None] * filtered[:, :, None, span]
                seen = outputs[None, :, :, None] * states[:, None, None, span]
                table = np.concatenate([driven, seen], axis=1)
                direct = outputs[:, None, :, None] * stretch.u[None, :, None, span]
                every = np.concatenate([*table.real, *-table[model.paired].imag, *direct])
                free = np.tensordot(basis.T, every, 1) if model.shared else every[basis.any(axis=1)]
                return np.concatenate([free, errors[None, :, span]])

            return rows

        return map(rows_for, self.data.stretches, self._states, self._errors)

    def normal_equations(self, basis: Array) -> tuple[Array, Array]:
        total, _ = self._regressed(self._derivatives(basis))
        return total[:-1, :-1], total[:-1, -1]

    def sensitivities(self, basis: Array) -> Array:
        """Write out −d`whitened`/dθ as (parameter, output, time), free of starts and levels."""
        signals = list(self._derivatives(basis))
        each = zip(self.data.stretches, signals, self._regressed(signals)[1], strict=True)
        blocks = [
            block[len(solved) :] - np.tensordot(solved.T, block[: len(solved)], 1)
            for stretch, rows, solved in each
            for block, _ in self._blocks(stretch, rows)
        ]
        return np.concatenate(blocks, axis=-1)[:-1]


def _rows_of(signals: Array) -> Rows:
    return lambda span: signals[..., span]


def weighted_products(rows: Array, weights: Array) -> Array:
    """Return the Gram matrix of signals shaped (signal, output, time)."""
    flat = (rows * np.sqrt(weights)).reshape(len(rows), -1)
    return flat @ flat.T
