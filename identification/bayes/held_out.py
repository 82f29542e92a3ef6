"""How a fit does on data that it has not seen: cross-validation in blocks of time.

Each block is left out in turn, and one Gauss-Newton step refits the model to the rest:

    δθ = −(Σ ψ ψᵀ + prior)⁻¹ Σ' ψ ε

with Σ over the other blocks and Σ' over the one left out. Blocks keep most of a coloured noise
apart from the data that are fitted (Burman, Chow and Nolan, 1994).
"""

from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes.likelihood import Mode
from identification.bayes.observed import Observed
from identification.numerics.products import solve

BLOCKS = 10


class HeldOut(NamedTuple):
    """A simulation on the series' rows, each from the fit that left out its block."""

    errors: Array
    added: Array
    """What leaving the block out has added to the errors."""

    @classmethod
    def of(cls, observed: Observed, errors: Array, derivatives: Array, steps: Array) -> "HeldOut":
        """`errors` and `derivatives` are those of the whole fit, at the readings."""
        added = -np.einsum("kt,tk->t", derivatives, steps[_blocks(len(errors))])
        both = np.full((2, observed.series.length), np.nan)
        both[:, observed.rows[np.concatenate(observed.kept)]] = errors + added, added
        return cls(*both)

    @property
    def variance(self) -> float:
        return float(np.nanmean(self.errors**2))


def _blocks(count: int) -> np.ndarray:
    return np.arange(count) * BLOCKS // count


def steps_without_blocks(rows: Array, errors: Array, prior: Array) -> Array:
    """Return, for each block, the change of the parameters when it is left out.

    `rows` are the derivatives of a fit that is at its best, and `prior` is the diagonal that the
    prior adds to their products.
    """
    edges = _blocks(len(errors)).searchsorted(np.arange(1, BLOCKS))
    parts = np.split(rows, edges, axis=1)
    products = [part @ part.T for part in parts]
    whole = sum(products, np.diag(prior))
    each = zip(products, parts, np.split(errors, edges), strict=True)
    return np.array([solve(whole - block, -part @ left, 1e-10) for block, part, left in each])


def without(rows: Array, signals: Array) -> Array:
    """Return what is left of `signals` after least squares on `rows`."""
    if not len(rows):
        return signals
    inverse = np.linalg.pinv(rows @ rows.T, 1e-10, hermitian=True)
    return signals - (signals @ rows.T) @ inverse @ rows


def simulated(
    observed: Observed, rows: Array, errors: tuple[Array, Array], precisions: Array, free: Array
) -> HeldOut:
    """Cross-validate a fit by the likelihood, all in cosine coefficients.

    `rows` are its regressors, and `errors` those of its simulation and its residuals. All blocks
    fit the `free` regressors, which stand for what cannot be foreseen in one.
    """
    kept = np.concatenate(observed.kept)
    plain = observed.restored(without(free, np.vstack([rows, errors[0]])))[:, kept]
    whitened = observed.restored(np.vstack([rows, errors[1]]) * np.sqrt(precisions))[:, kept]
    steps = steps_without_blocks(whitened[:-1], whitened[-1], np.ones(len(rows)))
    return HeldOut.of(observed, plain[-1], plain[:-1], steps)


def channel_fits(observed: Observed, mode: Mode) -> tuple[float, float]:
    """Return the fits in simulation and in prediction, with the other channels as they are.

    Here each cosine is left out in turn, which the leverages give at once (Allen's PRESS).
    """
    weights = mode.weights.repeat(observed.sizes)
    rows = mode.regressors * np.sqrt(weights / mode.variance)
    leverages = (np.linalg.pinv(rows @ rows.T + np.eye(len(rows))) @ rows * rows).sum(axis=0)
    squares = (mode.residuals / (1 - leverages).clip(1e-6)) ** 2
    shares = np.array([squares.sum(), squares @ weights]) / (observed.y @ observed.y + 1e-300)
    simulation, prediction = np.nan_to_num(100 * (1 - np.sqrt(shares)), nan=-999).clip(-999)
    return float(simulation), float(prediction)
