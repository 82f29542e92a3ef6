"""Errors on data that a model was not fitted to: cross-validation in blocks of time."""

import math
from dataclasses import dataclass

import numpy as np

from bumptest_common.arrays import Array
from identification.core.errors import Errors
from identification.core.filters import ONE, divide, from_roots, multiply
from identification.core.fit import COARSE, Fit, refit
from identification.core.series import Series
from identification.core.structure import Path, Polynomials
from identification.methods.process import integrates

FOLDS = 4
_BLOCKS = 20
_FEWEST_SCORED = 2 * _BLOCKS


@dataclass(frozen=True)
class HeldOut:
    """A candidate's mean squared errors in each block, from fits that did not see the block."""

    fit: Fit
    simulation: Array
    prediction: Array


class Folds:
    """Each quarter of each part is held out in turn.

    A step test would lose its whole response that way, so there the blocks are dealt out in
    rotation. A segment's first samples are never held out: they set its initial state.
    With `drift`, every candidate's simulation is allowed one.
    """

    def __init__(self, series: Series, drift: bool) -> None:
        self.series, self.drift = series, drift
        self.block = np.full(series.length, -1)
        self.fold = np.full(series.length, -1)
        for part in series.usable:
            rows = np.concatenate(
                [
                    s.start + np.arange(s.first(series.skip) + max(len(s.y) // 25, 4), len(s.y))
                    for s in part
                ]
            )
            blocks = np.arange(len(rows)) * _BLOCKS // max(len(rows), 1)
            steps = part[0].quiet or part[0].at_rest
            self.block[rows] = blocks
            self.fold[rows] = blocks % FOLDS if steps else blocks * FOLDS // _BLOCKS
        weights = np.ones(series.length) if series.weights is None else series.weights
        self.scored = (self.block >= 0) & (weights > 0)
        self.weights = weights[self.scored]
        self.usable = int(self.scored.sum()) >= _FEWEST_SCORED

    def score(self, fit: Fit) -> HeldOut:
        simulation, prediction = np.zeros((2, self.series.length))
        with np.errstate(over="ignore", invalid="ignore"):
            for fold in range(FOLDS):
                held = self.fold == fold
                trained = refit(fit, self.series.weighted(1.0 - held), COARSE, 10)
                prediction[held] = trained.errors().aligned()[held]
                simulation[held] = self._simulation_errors(trained)[held]
            return HeldOut(fit, self._by_block(simulation), self._by_block(prediction))

    def _simulation_errors(self, fit: Fit) -> Array:
        """Simulate as `predict` would, then allow for the offset and the quicker initial states.

        A free initial state in a very slow mode would follow any drift, and flatter a model that
        is useless without it.
        """
        plant, series = fit.model.deterministic(), fit.series
        if series.is_step_test or integrates(fit):
            return Errors(plant, series, fit.form.drift).aligned()
        left = series.aligned()
        for s in series.segments:
            for index, (nk, b, f) in enumerate(plant.paths):
                left[s.start : s.start + len(s.y)] -= divide(
                    f, multiply(b, s.delayed(index, nk, 0))
                )
        slowest, quick = math.exp(-6 / series.longest), []
        for path in plant.paths:
            poles = np.roots(path.f)
            quick.append(Path(path.nk, 0 * path.b, from_roots(poles[np.abs(poles) < slowest])))
        return Errors(
            Polynomials(ONE, tuple(quick)), series.with_output(left), self.drift
        ).aligned()

    def _by_block(self, errors: Array) -> Array:
        squares = np.nan_to_num(errors[self.scored] ** 2, nan=1e12).clip(max=1e12) * self.weights
        sums = np.bincount(self.block[self.scored], squares, _BLOCKS)
        return sums * _BLOCKS / self.weights.sum() + 1e-13


def as_good(errors: Array, best: Array, standard_errors: float, slack: float = 0.0) -> bool:
    """Say whether block errors exceed the best ones by no more than chance or `slack` allows.

    The comparison is of logarithms, so that one wild block cannot excuse a model.
    """
    if errors.mean() <= best.mean() * (1 + slack + 1e-9):
        return True
    floor = 0.5 * best.mean()
    excess = np.log((errors + floor) / (best + floor))
    # Neighbouring blocks were scored by one fit, so they may err together.
    spread = max(
        own.std(ddof=1) / np.sqrt(len(own)) for own in (excess, excess.reshape(FOLDS, -1).mean(1))
    )
    return bool(excess.mean() <= standard_errors * spread and errors.mean() < 4 * best.mean())
