"""Finding the modes: where to start the fit, how many to keep, and the inputs' dead times.

Modes are added by forward selection: each is the first-order lag, with the rank-one gain, that
explains most of the errors. They stay while the BIC falls.
"""

import math
from dataclasses import replace

import numpy as np

from bumptest_common.arrays import Array
from identification.classical.multivariable import ModalFit
from identification.classical.rotation.modes import advantage, modes, refined, slowest_first, staged
from identification.model.predictor import Modal, Stacked, Whitener, lagged, weighted_products
from identification.numerics.arx import ArxScan
from identification.numerics.products import eliminate, solve

EXTRA_MODES = 2
_TRIED_LAGS = 12
ROUGH = 0.5, 6
"""The tolerance and the steps of a fit that only has to rank a candidate."""
_SAMPLES_PER_PARAMETER = 6
_SLOW = 12
"""A mode is slow if the record is shorter than this many of its time constants."""


def one_mode_each(data: Stacked, noise_model: bool, scales: tuple[Array, Array]) -> ModalFit:
    """Fit a mode for each direction, from the rotation and from modes found one at a time.

    The principal components mix the directions once the low-gain one has been excited, and the
    second start does not rely on them.
    """
    rotated = refined(staged(data, *scales), data, noise_model, *ROUGH)
    outputs, y = len(data.outputs), _centred(np.hstack([s.y for s in data.stretches]), data)
    first = _best_mode(data, Whitener(np.eye(outputs)), y[None], data.outputs[0].longest / 3)
    grown = refined(first, data, noise_model, *ROUGH)
    for _ in rotated.model.poles[1:]:
        grown = with_another_mode(grown)
    return grown if advantage(grown, rotated) > 0 else rotated


def with_another_mode(fit: ModalFit, quick: bool = False) -> ModalFit:
    """A `quick` one starts faster than the slowest so far."""
    old, state, longest = fit.model, fit.state, fit.data.outputs[0].longest / 3
    if quick:
        longest = min(longest, -1 / math.log(old.poles.max())) / 3
    rows = np.concatenate([state.sensitivities(fit.basis), state.whitened[None]])
    new = _best_mode(fit.data, state.whitener, rows, longest)
    both = modes(np.r_[old.poles, new.poles], np.vstack([old.g, new.g]), np.hstack([old.c, new.c]))
    return refined(both, fit.data, fit.noise_model, *ROUGH)


def _best_mode(data: Stacked, whitener: Whitener, rows: Array, longest: float) -> Modal:
    """Find the lag and the directions that explain most of the last row, beside the others."""
    outputs, candidates = len(data.outputs), []
    for lag in np.geomspace(0.3, max(longest, 1), _TRIED_LAGS):
        pole = math.exp(-1 / lag)
        u = _centred(np.hstack([lagged(pole, stretch.u) for stretch in data.stretches]), data)
        added = whitener.filtered(np.vstack(list(np.eye(outputs)[:, None, :, None] * u[:, None])))
        products = weighted_products(np.concatenate([rows[:-1], added, rows[-1:]]), data.weights)
        left = eliminate([products], [len(rows) - 1], 0)[0]
        gains = solve(left[:-1, :-1], left[:-1, -1], 1e-9).reshape(outputs, -1)
        # Of a full matrix of gains, a mode can hold one pair of directions.
        moves = gains @ u
        axis = np.linalg.eigh(moves @ moves.T)[1][:, -1]
        single = np.outer(axis, axis @ gains).ravel()
        cross, energy = single @ left[:-1, -1], single @ left[:-1, :-1] @ single + 1e-300
        candidates.append((cross**2 / energy, pole, axis, axis @ gains * cross / energy))
    _, pole, axis, g = max(candidates, key=lambda candidate: candidate[0])
    size = np.linalg.norm(c := np.linalg.solve(whitener.mix, axis))
    return modes(np.array([pole]), (g * size)[None], (c / size)[:, None])


def _centred(signals: Array, data: Stacked) -> Array:
    ends = np.cumsum([sum(len(stretch.weights) for stretch in part) for part in data.parts])
    parts = np.split(signals, ends[:-1], axis=1)
    return np.hstack([part - part.mean(axis=1, keepdims=True) for part in parts])


def with_modes_that_pay(fit: ModalFit) -> ModalFit:
    """Add modes while the BIC falls, but none so slow that it could be a disturbance's drift."""
    slow = math.exp(-_SLOW / fit.data.outputs[0].longest)
    for _ in range(EXTRA_MODES):
        added = sum(fit.model.d.shape)
        if fit.data.count < _SAMPLES_PER_PARAMETER * (fit.size + added):
            break
        larger = with_another_mode(fit, quick=True)
        slower = sum(larger.model.poles > slow) > max(sum(fit.model.poles > slow), 1)
        if slower or not advantage(larger, fit) > added * math.log(fit.data.count):
            break
        fit = larger
    return fit


def best_structure(fit: ModalFit, scales: tuple[Array, Array]) -> ModalFit:
    """A dead time and a quick mode can stand in for each other, so each gets the first turn."""
    plain, delayed = with_modes_that_pay(fit), _with_dead_times(fit, scales)
    if delayed is fit:
        return plain
    delayed = with_modes_that_pay(delayed)
    added = delayed.size + sum(nk > 1 for nk in delayed.data.nk) - plain.size
    return delayed if advantage(delayed, plain) > added * math.log(fit.data.count) else plain


def _with_dead_times(fit: ModalFit, scales: tuple[Array, Array]) -> ModalFit:
    """Try the delays that an ARX scan suggests, then move each while the fit clearly gains."""
    data = fit.data
    penalty, longest = 2 * math.log(data.count), data.outputs[0].longest // 4
    each = [ArxScan(series).delays(3, 3) for series in data.outputs]
    scanned = tuple(max(min(*delays, longest), 1) for delays in zip(*each, strict=True))
    if scanned != data.nk:
        other = one_mode_each(replace(data, nk=scanned), fit.noise_model, scales)
        fit = other if advantage(other, fit) > penalty else fit
    tried = {data.nk, scanned}
    steps = np.vstack([np.eye(len(scanned), dtype=int), np.ones(len(scanned), dtype=int)])
    while True:
        best = fit
        for step in (*steps, *-steps):
            nk = tuple((fit.data.nk + step).tolist())
            if nk not in tried and min(nk) >= 1 and max(nk) <= longest:
                tried.add(nk)
                other = refined(fit.model, replace(data, nk=nk), fit.noise_model, *ROUGH)
                if advantage(other, best) > (penalty if step.sum() > 0 else 0):
                    best = other
        if best is fit:
            return fit
        fit = best


def without_fastest_lag(model: Modal) -> Modal:
    """Return G51: the fastest mode keeps its gain, and acts within one sample."""
    poles, g, c, *_ = slowest_first(model)
    return modes(np.append(poles[:-1], 0.0), np.vstack([g[:-1], g[-1] / (1 - poles[-1])]), c)


def with_shared_poles(model: Modal) -> Modal:
    """Return G106: the same poles, with every channel free to have zeros of its own."""
    g = np.vstack(list(model.c.T[:, :, None] * model.g[:, None]))
    c = np.tile(np.eye(len(model.c)), len(model.poles))
    return modes(model.poles.repeat(len(c)), g, c, shared=True)
