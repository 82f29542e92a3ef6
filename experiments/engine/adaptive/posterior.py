"""Bayesian linear regression on the cells: what any next moves would do, and teach.

With the standard normal factors a of `uncertainty`, and the moves u,

    y = G u + Σ aₖ (Dₖ u) + L e

where L is the causal root of the disturbance's covariance. So Φₖ = L⁻¹ Dₖ u are the regressors,
and the posterior covariance of a is (I + Φ Φᵀ)⁻¹ (Bishop, Pattern Recognition and Machine
Learning, 2006). Covariance intersection is from Julier and Uhlmann (1997).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from bumptest_common.arrays import Array
from experiments.engine.adaptive.cells import Cells, filled
from experiments.engine.adaptive.disturbance import (
    Spectrum,
    decorrelating,
    larger,
    root_of,
    spectrum_of,
    wandering,
)
from identification import Model

_BLOCKS = 24
_BEYOND_CHANCE = 25.0
"""The squared t-ratio that a search over dead times and lags seldom finds in white noise."""


class Affine(NamedTuple):
    """A function of the free moves, which are its last axis."""

    fixed: Array
    slopes: Array

    def __call__(self, moves: Array) -> Array:
        return self.fixed + self.slopes @ moves


class Forecast(NamedTuple):
    """Over the cells to come. The free moves are each input's level in each block, in that order.

    The factors are those left after the record so far, standard normal again.
    """

    starts: np.ndarray
    """The first cell of each block."""
    mean: Affine
    """(cell, output)"""
    deviations: Affine
    """(factor, cell, output): what each factor adds to the outputs."""
    regressors: Affine
    """(factor, cell, output): the same in units of the disturbance's innovations."""
    noise: Array
    """(cell, output): the standard deviation that the disturbance adds to a sample."""


class Posterior:
    """`steps` are the factors' step responses.

    Where the model was `fitted` to this record, the record is in them already, but not how it ties
    one channel's error to another's. So half of each is taken, which is covariance intersection:
    that never counts the record twice. Otherwise the record is news, and `floors` are the spectra
    that the outputs' disturbances are known to reach.
    """

    def __init__(
        self,
        cells: Cells,
        model: Model,
        steps: Array,
        outputs: Array,
        floors: Sequence[Spectrum] | None = None,
    ) -> None:
        self._cells, past = cells, cells.past
        shape = len(outputs), -1, cells.count
        self.inverse = any(channel.inverse_response for channel in model.channels)
        """A step back may then take an output further out."""
        self._nominal = np.reshape([cells.step(channel) for channel in model.channels], shape)
        self._steps = steps.reshape(len(steps), *self._nominal.shape)
        self._effects = cells.responses(self._steps)
        self._ramps = [
            output.drift_per_s is not None
            or any(channel.integrating for channel in model.plant.select(output=output.name))
            for output in model.plant.outputs
        ]
        simulated = cells.simulated(model.channels)
        errors = np.array([filled(row) for row in outputs - simulated[:, : cells.elapsed]])
        lines = self._lines(errors, len(cells.moves))
        simulated, errors = simulated + lines, errors - lines[:, : cells.elapsed]
        self._simulated, self._errors = cells.means(simulated), cells.means(errors)
        self._least = 1e-4 * np.nanstd(outputs, axis=1) + 1e-12
        if floors is None:
            self._mix = decorrelating(errors, self._least)
            self._condition(
                [wandering(spectrum_of(e, 1e-4), cells.elapsed) for e in self._mix @ errors], 0.5
            )
            self.centre: Array = np.zeros(len(steps))
            return
        self._mix = np.eye(len(outputs))
        self._condition(floors, 1.0)
        explained = np.tensordot(self.centre, self._effects[..., :past], 1)
        left = errors - explained.repeat(cells.size, axis=1)[:, -cells.elapsed :]
        seen = map(spectrum_of, left - self._lines(left, cells.elapsed), self._least)
        self._condition([larger(*pair) for pair in zip(floors, seen, strict=True)], 1.0)

    def _lines(self, errors: Array, length: int) -> Array:
        """Return each output's mean, or its drift if it may have one, continued to `length`."""
        past = np.arange(errors.shape[1])
        fits = (np.polyfit(past, row, int(r)) for row, r in zip(errors, self._ramps, strict=True))
        return np.array([np.polyval(line, np.arange(length)) for line in fits])

    def _condition(self, spectra: Sequence[Spectrum], share: float) -> None:
        """Set `centre` and `root`: the factors are then centre + root @ standard normal ones."""
        cells, past = self._cells, self._cells.past
        ramps = np.abs(self._mix) @ self._ramps > 0
        self._white = np.array([spectrum(np.array([np.pi]))[0] for spectrum in spectra])
        self._roots = np.array([root_of(cells, *pair) for pair in zip(spectra, ramps, strict=True)])
        identity = np.eye(cells.count)
        self._whitener = np.array([solve_triangular(r, identity, lower=True) for r in self._roots])
        rows = self._whitened(self._effects[..., :past]).reshape(len(self._steps), -1)
        # A triangular factor of the rows themselves keeps the digits that their products lose.
        upper = np.linalg.qr(np.vstack([np.eye(len(rows)), rows.T]) * np.sqrt(share), "r")
        self.root: Array = solve_triangular(upper, np.eye(len(rows)))
        self.centre = self.root @ (self.root.T @ (rows @ self._whitened(self._errors).ravel()))

    def scores(self, steps: Array, free: Array) -> tuple[Array, Array, Array]:
        """Estimate factors that the fit knew nothing of, each alone but beside the `free` ones.

        Return their sizes, their standard deviations, and the free factors that hide each best.
        """
        every = np.vstack([steps, free]).reshape(-1, *self._nominal.shape)
        rows = self._whitened(self._cells.responses(every)[..., : self._cells.past])
        ours, others = np.split(rows.reshape(len(every), -1), [len(steps)])
        products = others @ others.T
        products[np.diag_indices(len(free))] *= 1 + 1e-12
        hiding = np.linalg.solve(np.eye(len(free)) + products, others @ ours.T).T
        left = ours - hiding @ others
        variances = 1 / (1 + (left**2).sum(axis=1) + (hiding**2).sum(axis=1))
        return (
            variances * (left @ self._whitened(self._errors).ravel()),
            np.sqrt(variances),
            np.asarray(hiding),
        )

    def add(self, steps: Array) -> None:
        """Add factors that the record is already in."""
        self._steps = np.vstack([self._steps, steps.reshape(-1, *self._nominal.shape)])
        self._effects = self._cells.responses(self._steps)
        self.root = block_diag(self.root, np.eye(len(steps)))
        self.centre = np.append(self.centre, np.zeros(len(steps)))

    @property
    def explains(self) -> bool:
        """True if the model accounts for most of an output's slow variation, or of its innovations.

        One that does not may have taken chance for the plant, or a late answer for a load.
        """
        both = np.array([self._errors, self._errors + self._simulated[:, : self._cells.past]])
        (left, whole), innovations = both.var(axis=2), self._whitened(both).var(axis=2)
        white = np.diff(self._errors).var(axis=1) / 2
        beyond_chance = (
            self._cells.past * np.sum((whole - left) / (white + 1e-300)) > _BEYOND_CHANCE
        )
        slow = beyond_chance and (whole - left > left - white).any()
        return bool(slow or (innovations[0] < innovations[1] / 2).any())

    def _whitened(self, signals: Array, first: int = 0) -> Array:
        """Take (…, output, cell), which are zero before the cell `first`, to innovations."""
        span = slice(first, first + signals.shape[-1])
        mixed = self._mix @ signals
        each = (
            mixed[..., i, :] @ whitener[span, span].T for i, whitener in enumerate(self._whitener)
        )
        return np.stack(list(each), axis=-2)

    def _carried(self, signals: Array) -> Array:
        """Continue (…, output, past cell) as the disturbance would be expected to."""
        past, white = self._cells.past, self._whitened(signals)
        each = [white[..., i, :] @ root[past:, :past].T for i, root in enumerate(self._roots)]
        return np.asarray(np.linalg.inv(self._mix) @ np.stack(each, axis=-2))

    def forecast(self, blind: int) -> Forecast:
        """The disturbance is allowed for over `blind` samples, after which the plan is renewed."""
        cells, past = self._cells, self._cells.past
        starts = np.unique(np.linspace(cells.first_free, cells.count, _BLOCKS + 1).astype(int))[:-1]
        deviations = self._effects[..., past:] - self._carried(self._effects[..., :past])
        mean = self._simulated[:, past:] + self._carried(self._errors)
        mean = mean + np.tensordot(self.centre, deviations, 1)
        nominal = self._nominal + np.tensordot(self.centre, self._steps, 1)
        deviations = np.tensordot(self.root.T, deviations, 1)
        slopes = self._by_block(np.tensordot(self.root.T, self._steps, 1), starts)
        variances = (self._roots[:, past:, past:] ** 2).sum(axis=2)
        variances += self._white[:, None] * (1 - 1 / cells.size)
        ahead = np.minimum(np.arange(cells.count - past), blind // cells.size)
        return Forecast(
            starts,
            _affine(mean, self._by_block(nominal, starts)),
            _affine(deviations, slopes),
            _affine(self._whitened(deviations, past), self._whitened(slopes, past)),
            np.sqrt(np.linalg.inv(self._mix) ** 2 @ variances[:, ahead]).T,
        )

    def _by_block(self, steps: Array, starts: np.ndarray) -> Array:
        """Take (…, output, input, cell) to (free move, …, output, cell to come)."""
        cells = self._cells
        since = np.arange(cells.past, cells.count) - np.append(starts, cells.count)[:, None]
        stepped = np.where(since >= 0, steps[..., since.clip(0)], 0.0)
        held = np.moveaxis(-np.diff(stepped, axis=-2), (-3, -2), (0, 1))
        return held.reshape(-1, *held.shape[2:])


def _affine(fixed: Array, slopes: Array) -> Affine:
    turned = np.moveaxis(slopes.swapaxes(-1, -2), 0, -1)
    return Affine(fixed.swapaxes(-1, -2), np.ascontiguousarray(turned))
