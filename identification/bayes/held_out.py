"""How a fit does on data that it has not seen: cross-validation in blocks of time.

Each block is left out in turn, and one Gauss-Newton step refits the model to the rest.
"""

from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes.likelihood import Mode
from identification.bayes.observed import Observed
from identification.bayes.search.rounds import Posterior
from identification.numerics.products import solve

BLOCKS = 10
_FOLDS, _SHORT_BLOCKS = 4, 20


class HeldOut(NamedTuple):
    """A simulation on the series' rows, each from the fit that left out its block."""

    errors: Array
    added: Array
    """What leaving the block out has added to the errors."""

    @classmethod
    def of(cls, observed: Observed, errors: Array, derivatives: Array, steps: Array) -> "HeldOut":
        """`errors` and `derivatives` are those of the whole fit, at the readings."""
        added = -np.einsum("kt,tk->t", derivatives, steps[blocks_of(len(errors))])
        both = np.full((2, observed.series.length), np.nan)
        both[:, observed.rows[np.concatenate(observed.kept)]] = errors + added, added
        return cls(*both)


def blocks_of(count: int) -> np.ndarray:
    return np.arange(count) * BLOCKS // count


def steps_without(folds: np.ndarray, rows: Array, errors: Array, prior: Array) -> Array:
    """Return, for each fold, the change of the parameters when it is left out.

    `rows` are the derivatives of a fit that is at its best, and `prior` is the diagonal that the
    prior adds to their products.
    """
    parts = [(rows[:, folds == fold], errors[folds == fold]) for fold in range(folds.max() + 1)]
    products = [part @ part.T for part, _ in parts]
    whole = sum(products, np.diag(prior))
    each = zip(products, parts, strict=True)
    return np.array([solve(whole - own, -part @ left, 1e-10) for own, (part, left) in each])


def without(rows: Array, signals: Array) -> Array:
    """Return what is left of `signals` after least squares on `rows`."""
    if not len(rows):
        return signals
    return (
        signals - (signals @ rows.T) @ np.linalg.pinv(rows @ rows.T, 1e-10, hermitian=True) @ rows
    )


def of_output(found: Posterior) -> HeldOut:
    """Transients, upsets and a drift cannot be foreseen in a block, so all blocks fit those."""
    observed, fit = found.observed, found.last
    modes = [mode for mode in found.sampled.values() or found.modes if mode.structure.shape]
    rows = np.vstack([observed.bends, *(m.columns * np.c_[m.column_sizes] for m in modes)])
    kept, root = np.concatenate(observed.kept), np.sqrt(fit.weights).repeat(observed.sizes)
    unknowns = np.vstack([found.transients, found.loads])
    plain = observed.restored(without(unknowns, np.vstack([rows, found.misfit])))[:, kept]
    whitened = observed.restored(np.vstack([rows, fit.residuals]) * root)[:, kept]
    blocks = blocks_of(len(kept))
    steps = steps_without(blocks, whitened[:-1], whitened[-1], np.full(len(rows), fit.variance))
    return HeldOut.of(observed, plain[-1], plain[:-1], steps)


def of_channel(observed: Observed, mode: Mode) -> dict[str, float]:
    """Return the fits in simulation and in prediction, with the other channels as they are."""
    kept = np.concatenate(observed.kept)
    sizes = np.zeros(0) if mode.structure.shape is None else mode.column_sizes
    rows = np.vstack([mode.columns[: len(sizes)] * np.c_[sizes], mode.residuals])
    whitened = rows * np.sqrt(mode.weights).repeat(observed.sizes)
    signals = observed.restored(np.array([rows, whitened]))[..., kept]
    folds, ones = np.arange(len(kept)) * _SHORT_BLOCKS // len(kept) % _FOLDS, np.ones(len(sizes))
    steps = steps_without(folds, signals[1, :-1], signals[1, -1], mode.variance * ones)
    errors = signals[:, -1] - np.einsum("skt,tk->st", signals[:, :-1], steps[folds])
    fits = 100 * (1 - np.sqrt((errors**2).sum(axis=1) / (observed.y @ observed.y + 1e-300)))
    simulation, prediction = np.nan_to_num(fits, nan=-999.0).clip(min=-999.0).tolist()
    return {"simulation": simulation, "prediction": prediction}
