"""A state-space model of several outputs, in predictor form, and its prediction errors.

    x(t+1) = Λ x(t) + G [u(t); y(t)]        ŷ(t) = Re C x(t) + D u(t) + offset

Λ is diagonal, with one complex state for each pair of poles. Every state is then a first-order
filter, and so is every derivative of the errors.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bumptest_common.arrays import Array
from identification.numerics.filters import divide
from identification.numerics.products import eliminate
from identification.numerics.series import Series

_RADIUS = 0.999
_BLOCK = 2048


class Stretch(NamedTuple):
    """A gap-free piece of the record; one row for each signal."""

    u: Array
    y: Array
    weights: Array


def stretches_of(outputs: list[Series], shifts: tuple[int, ...]) -> list[list[Stretch]]:
    """Stack series that have the same segments, with each input delayed by its shift."""
    first = outputs[0]
    weights = np.ones(first.length)
    for series in outputs:
        weights = weights if series.weights is None else np.minimum(weights, series.weights)
    return [
        [
            Stretch(
                np.array([own[0].delayed(i, shift, 0) for i, shift in enumerate(shifts)]),
                np.array([segment.y for segment in own]),
                weights[own[0].start : own[0].start + len(own[0].y)],
            )
            for own in zip(*part, strict=True)
        ]
        for part in zip(*(series.usable for series in outputs), strict=True)
    ]


class Matrices(NamedTuple):
    """x(t+1) = A x + B u + K e, y = C x + D u + e."""

    a: Array
    b: Array
    c: Array
    d: Array
    k: Array


@dataclass(frozen=True)
class Modal:
    poles: np.ndarray
    g: np.ndarray
    c: np.ndarray
    d: Array
    paired: np.ndarray
    """Which states are complex."""

    @classmethod
    def of(cls, matrices: Matrices) -> "Modal":
        a, b, c, d, k = matrices
        poles, vectors = np.linalg.eig(a - k @ c)
        kept = poles.imag >= 0
        paired = poles[kept].imag > 0
        g = (np.linalg.pinv(vectors) @ np.hstack([b - k @ d, k]))[kept].astype(complex)
        seen = ((c @ vectors)[:, kept] * (1 + paired)).astype(complex)
        largest = seen[np.abs(seen).argmax(axis=0), np.arange(seen.shape[1])] + 1e-100
        poles = poles[kept].astype(complex)
        poles *= np.minimum(1, _RADIUS / (np.abs(poles) + 1e-100))
        return cls(poles, g * largest[:, None], seen / largest, d, paired)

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
        """Return the real parts of each state's pole, G and C, their imaginary parts, and D."""
        table = np.column_stack([self.poles, self.g, self.c.T])
        return np.concatenate([table.real.ravel(), table.imag.ravel(), self.d.ravel()])

    def with_vector(self, vector: Array) -> "Modal":
        real, imaginary = vector[: -self.d.size].reshape(2, len(self.poles), -1)
        poles, g, c = np.hsplit(real + 1j * imaginary, [1, 1 + self.g.shape[1]])
        d = vector[-self.d.size :].reshape(self.d.shape)
        return Modal(poles[:, 0], g, c.T, d, self.paired)

    def free(self, direct: bool) -> np.ndarray:
        """Mark the parameters. One entry of C in each state only sets that state's scale, and a
        model that does not hear the outputs stays so."""
        table = np.ones((len(self.poles), 1 + self.g.shape[1] + len(self.c)), dtype=bool)
        heard = slice(1 + self.d.shape[1], 1 + self.g.shape[1])
        table[:, heard] = self.g[:, self.d.shape[1] :].any()
        table[np.arange(len(table)), 1 + self.g.shape[1] + np.abs(self.c).argmax(axis=0)] = False
        parts = [table, table & self.paired[:, None], np.full(self.d.shape, direct)]
        return np.concatenate([part.ravel() for part in parts])

    def stabilised(self) -> "Modal":
        poles = self.poles * np.minimum(1, _RADIUS / (np.abs(self.poles) + 1e-100))
        return Modal(poles, self.g, self.c, self.d, self.paired)


def _delayed(pole: complex, signals: np.ndarray) -> np.ndarray:
    """Return q⁻¹ x / (1 − pole q⁻¹)."""
    filtered = divide(np.array([1, -pole]), signals.astype(complex))
    return np.concatenate([np.zeros((*signals.shape[:-1], 1)), filtered[..., :-1]], axis=-1)


class StateErrors:
    """Prediction errors, with each stretch's initial state and each part's offsets estimated.

    `whitener` is the inverse root of the errors' covariance, and `loss` their whitened sum.
    """

    def __init__(self, model: Modal, parts: list[list[Stretch]], whitener: Array) -> None:
        self.model, self.parts, self.whitener = model, parts, whitener
        self.order = len(model.poles) + int(model.paired.sum())
        self.states: list[list[np.ndarray]] = []
        self.errors: list[list[Array]] = []
        self.loss = 0.0
        for part in parts:
            states = [self._forced(stretch) for stretch in part]
            errors = [
                s.y - (model.c @ x).real - model.d @ s.u for s, x in zip(part, states, strict=True)
            ]
            grams = [
                self._gram(s, (e[None, :, own] for own in _blocks(s)))
                for s, e in zip(part, errors, strict=True)
            ]
            _, solved = eliminate(grams, [self.order] * len(part), len(model.c))
            for stretch, x, e, coefficients in zip(part, states, errors, solved, strict=True):
                real, imaginary, offsets = np.split(coefficients[:, 0], [len(x), self.order])
                start = real.astype(complex)
                start[model.paired] += 1j * imaginary
                free = start[:, None] * self._powers(slice(0, x.shape[1]))
                x += free
                e -= (model.c @ free).real + offsets[:, None]
                self.loss += float(((whitener @ e) ** 2).sum(axis=0) @ stretch.weights)
            self.states.append(states)
            self.errors.append(errors)

    def _forced(self, stretch: Stretch) -> np.ndarray:
        drives = self.model.g @ np.vstack([stretch.u, stretch.y])
        return np.array(list(map(_delayed, self.model.poles, drives)))

    def _powers(self, span: slice) -> np.ndarray:
        exponents = np.log(self.model.poles[:, None] + 1e-30) * np.arange(span.start, span.stop)
        powers = np.zeros(exponents.shape, dtype=complex)
        return np.exp(exponents, out=powers, where=exponents.real > -30)

    def _gram(self, stretch: Stretch, blocks: Iterator[Array]) -> Array:
        """Sum the products of the initial state's, the offsets' and the given regressors."""
        total = np.zeros(1)
        for span, regressors in zip(_blocks(stretch), blocks, strict=True):
            free = self.model.c.T[:, :, None] * self._powers(span)[:, None, :]
            outputs = free.shape[1]
            offsets = np.broadcast_to(np.eye(outputs)[:, :, None], (outputs, *free.shape[1:]))
            rows = np.concatenate([free.real, -free.imag[self.model.paired], offsets, regressors])
            rows = ((self.whitener @ rows) * np.sqrt(stretch.weights[span])).reshape(len(rows), -1)
            total = total + rows @ rows.T
        return total

    def _sensitivities(
        self, stretch: Stretch, states: np.ndarray, errors: Array, free: np.ndarray
    ) -> Iterator[Array]:
        """Yield dŷ/dθ and then the errors, a block of time at once, as (row, output, time)."""
        model, outputs = self.model, np.eye(len(self.model.c))
        signals = np.vstack([stretch.u, stretch.y])
        filtered = np.array(
            [
                _delayed(pole, np.vstack([x, signals]))
                for pole, x in zip(model.poles, states, strict=True)
            ]
        )
        for span in _blocks(stretch):
            driven = model.c.T[:, None, :, None] * filtered[:, :, None, span]
            seen = outputs[None, :, :, None] * states[:, None, None, span]
            table = np.concatenate([driven, seen], axis=1).reshape(-1, *driven.shape[2:])
            direct = outputs[:, None, :, None] * stretch.u[None, :, None, span]
            rows = np.concatenate([table.real, -table.imag, direct.reshape(-1, *table.shape[1:])])
            yield np.concatenate([rows[free], errors[None, :, span]])

    def normal_equations(self, free: np.ndarray) -> tuple[Array, Array]:
        total = np.zeros(1)
        for part, states, errors in zip(self.parts, self.states, self.errors, strict=True):
            grams = [
                self._gram(stretch, self._sensitivities(stretch, x, e, free))
                for stretch, x, e in zip(part, states, errors, strict=True)
            ]
            total = total + eliminate(grams, [self.order] * len(part), len(self.model.c))[0]
        return total[:-1, :-1], total[:-1, -1]

    def covariance(self) -> Array:
        """Return the errors' covariance, with a floor for exact data."""
        errors = np.hstack([e for part in self.errors for e in part])
        weights = np.concatenate([stretch.weights for part in self.parts for stretch in part])
        return (errors * weights) @ errors.T / np.count_nonzero(weights) + 1e-13 * np.eye(
            len(errors)
        )


def _blocks(stretch: Stretch) -> list[slice]:
    length = len(stretch.weights)
    return [slice(start, min(start + _BLOCK, length)) for start in range(0, length, _BLOCK)]
