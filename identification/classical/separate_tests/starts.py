"""Places for the optimiser to start from: dead times, and poles by Steiglitz and McBride (1965)."""

import numpy as np

from bumptest_common.arrays import Array
from identification.classical.separate_tests.batch import Batch
from identification.classical.separate_tests.convolution import Chain, knots
from identification.classical.separate_tests.joint import gram, orthonormal
from identification.numerics.filters import from_roots
from identification.numerics.products import solve


def tamed(poles: np.ndarray, batch: Batch) -> np.ndarray:
    """Mirror poles that grow, and bring them all within what the tests can show."""
    poles = np.asarray(poles, dtype=complex) * batch.dt
    decay = np.clip(np.abs(poles.real), 0.02 / batch.length, 6.0)
    return (-decay + 1j * np.clip(poles.imag, -3.0, 3.0)) / batch.dt


def regressed_poles(batch: Batch, order: int, delay_s: float = 0.0) -> np.ndarray:
    """Estimate poles by linear regression alone (Steiglitz and McBride, in continuous time).

    With a guess D₀, the plant D y = N u reads y = (D₀ − D)/D₀ y + N/D₀ u plus a free motion,
    which is linear in D and N. Each solution is the next guess.
    """
    y = np.array([_filled(row) for row in batch.y - np.nanmean(batch.y, axis=1, keepdims=True)])
    weights = batch.weights * (batch.dt * np.arange(batch.length) >= delay_s)
    poles = tamed(-np.geomspace(5.0, 5.0 * order, order) / (batch.length * batch.dt), batch)
    for _ in range(6):
        chain = Chain(poles, batch.dt)
        terms = [chain.read(chain.states(*knots(y, "smooth")), order)]
        for u in batch.u.swapaxes(0, 1):
            terms.append(chain.read(chain.states(*knots(u, "held")), order, delay_s))
        columns = np.concatenate([*terms, y[None]]).swapaxes(0, 1) * weights[:, None]
        nuisance = np.vstack([np.ones(batch.length), chain.modes(batch.length)])
        basis = orthonormal(nuisance * weights[:, None])
        products = gram(columns - (columns @ basis.swapaxes(1, 2)) @ basis)
        change = solve(products[:-1, :-1], products[:-1, -1], 1e-11)[:order]
        if not np.isfinite(change).all():
            break
        poles = tamed(np.roots(from_roots(poles) - np.append(0.0, change[::-1])), batch)
    return poles


def _filled(y: Array) -> Array:
    known = np.flatnonzero(np.isfinite(y))
    return np.interp(np.arange(len(y)), known, y[known])


def one_more(poles: np.ndarray, batch: Batch) -> list[np.ndarray]:
    sizes = np.abs(poles)
    added = (4 * sizes.max(), 1.3 * np.sqrt(sizes.max() * sizes.min()), sizes.min() / 3)
    return [tamed(np.append(poles, -size), batch) for size in added]


def one_fewer(poles: np.ndarray, batch: Batch) -> list[np.ndarray]:
    """Drop each pole in turn; a complex one leaves its partner real."""
    guesses = []
    for index, pole in enumerate(poles):
        if pole.imag >= 0:
            rest = np.delete(poles, index)
            if pole.imag:
                rest[np.argmin(np.abs(rest - pole.conjugate()))] = -abs(pole)
            guesses.append(tamed(rest, batch))
    return guesses


def delays_to_try(batch: Batch) -> Array:
    return batch.dt * np.append(0.0, np.geomspace(0.5, max(batch.length / 2, 1.0), 12))
