"""Finding the modes: where to start the fit, how many to keep, and the inputs' dead times."""

import math
from dataclasses import replace

import numpy as np

from bumptest_common.arrays import Array
from identification.classical.rotation.modes import (
    Data,
    ModalErrors,
    Modes,
    Whitener,
    lagged,
    refined,
    slowest_first,
    weighted_products,
)
from identification.classical.rotation.staged import staged
from identification.numerics.arx import ArxScan
from identification.numerics.products import eliminate, solve

EXTRA_MODES = 2
_TRIED_LAGS = 12
ROUGH = 0.5, 6
"""The tolerance and the steps of a fit that only has to rank a candidate."""
_SAMPLES_PER_PARAMETER = 6
_SLOW = 12
"""A mode is slow if the record is shorter than this many of its time constants."""


def one_mode_each(data: Data, y_scales: Array, u_scales: Array) -> ModalErrors:
    """Fit a mode for each direction, from the rotation and from modes found one at a time.

    The principal components mix the directions once the low-gain one has been excited, and the
    second start does not rely on them.
    """
    rotated = refined(staged(data, y_scales, u_scales), data, *ROUGH)
    grown = None
    for _ in rotated.modes.poles:
        grown = with_another_mode(grown, data)
    assert grown is not None
    return grown if grown.advantage(rotated) > 0 else rotated


def with_another_mode(fit: ModalErrors | None, data: Data, quick: bool = False) -> ModalErrors:
    """Add the lag and the pair of directions that explain the most of the errors, and refit.

    A `quick` one starts faster than the slowest so far.
    """
    outputs = len(data.outputs)
    if fit is None:
        whitener, free = Whitener(np.eye(outputs)), np.zeros((0, outputs, len(data.weights)))
        errors = _centred(np.hstack([piece.y for piece in data.pieces]), data)
    else:
        whitener, free, errors = fit.whitener, fit.sensitivities(fit.modes.free()), fit.whitened
    longest = data.outputs[0].longest / 3
    if quick and fit is not None:
        longest = min(longest, -1 / math.log(fit.modes.poles.max())) / 3
    found = []
    for lag in np.geomspace(0.3, max(longest, 1), _TRIED_LAGS):
        pole = math.exp(-1 / lag)
        u = _centred(np.hstack([lagged(pole, piece.u) for piece in data.pieces]), data)
        added = whitener.filtered(np.vstack(list(np.eye(outputs)[:, None, :, None] * u[:, None])))
        products = weighted_products(np.concatenate([free, added, errors[None]]), data.weights)
        left = eliminate([products], [len(free)], 0)[0] if len(free) else products
        gains = solve(left[:-1, :-1], left[:-1, -1], 1e-9).reshape(outputs, -1)
        # Of a full matrix of gains, a mode can hold one pair of directions.
        moves = gains @ u
        axis = np.linalg.eigh(moves @ moves.T)[1][:, -1]
        single = np.outer(axis, axis @ gains).ravel()
        cross, energy = single @ left[:-1, -1], single @ left[:-1, :-1] @ single + 1e-300
        found.append((cross**2 / energy, pole, axis, axis @ gains * cross / energy))
    _, pole, axis, heard = max(found, key=lambda each: each[0])
    shown = np.linalg.solve(whitener.mix, axis)
    size = np.linalg.norm(shown)
    modes = Modes(np.array([pole]), (shown / size)[:, None], (heard * size)[None])
    if fit is not None:
        old = fit.modes
        modes = Modes(
            np.append(old.poles, pole),
            np.hstack([old.shown, modes.shown]),
            np.vstack([old.heard, modes.heard]),
        )
    return refined(modes, data, *ROUGH)


def _centred(signals: Array, data: Data) -> Array:
    ends = np.cumsum([sum(len(piece.weights) for piece in part) for part in data.parts])
    parts = np.split(signals, ends[:-1], axis=1)
    return np.hstack([part - part.mean(axis=1, keepdims=True) for part in parts])


def with_modes_that_pay(fit: ModalErrors) -> ModalErrors:
    """Add modes while the BIC falls, but none so slow that it could be a disturbance's drift."""
    slow = math.exp(-_SLOW / fit.data.outputs[0].longest)
    for _ in range(EXTRA_MODES):
        added = sum(fit.modes.gain().shape)
        if fit.data.count < _SAMPLES_PER_PARAMETER * (fit.size + added):
            break
        larger = with_another_mode(fit, fit.data, quick=True)
        slower = sum(larger.modes.poles > slow) > max(sum(fit.modes.poles > slow), 1)
        if slower or not larger.advantage(fit) > added * math.log(fit.data.count):
            break
        fit = larger
    return fit


def best_structure(fit: ModalErrors, y_scales: Array, u_scales: Array) -> ModalErrors:
    """A dead time and a quick mode can stand in for each other, so each gets the first turn."""
    plain, delayed = with_modes_that_pay(fit), _with_dead_times(fit, y_scales, u_scales)
    if delayed is fit:
        return plain
    delayed = with_modes_that_pay(delayed)
    added = delayed.size + sum(nk > 1 for nk in delayed.data.nk) - plain.size
    return delayed if delayed.advantage(plain) > added * math.log(fit.data.count) else plain


def _with_dead_times(fit: ModalErrors, y_scales: Array, u_scales: Array) -> ModalErrors:
    """Try the delays that an ARX scan suggests, then move each while the fit clearly gains."""
    data = fit.data
    penalty, longest = 2 * math.log(data.count), data.outputs[0].longest // 4
    each = [ArxScan(series).delays(3, 3) for series in data.outputs]
    scanned = tuple(max(min(*delays, longest), 1) for delays in zip(*each, strict=True))
    if scanned != data.nk:
        other = one_mode_each(replace(data, nk=scanned), y_scales, u_scales)
        fit = other if other.advantage(fit) > penalty else fit
    tried = {data.nk, scanned}
    steps = np.vstack([np.eye(len(scanned), dtype=int), np.ones(len(scanned), dtype=int)])
    while True:
        best = fit
        for step in (*steps, *-steps):
            nk = tuple((fit.data.nk + step).tolist())
            if nk not in tried and min(nk) >= 1 and max(nk) <= longest:
                tried.add(nk)
                other = refined(fit.modes, replace(data, nk=nk), *ROUGH)
                if other.advantage(best) > (penalty if step.sum() > 0 else 0):
                    best = other
        if best is fit:
            return fit
        fit = best


def without_fastest_lag(modes: Modes) -> Modes:
    """Return G51: the fastest mode keeps its gain, and acts within one sample."""
    modes = slowest_first(modes)
    heard = modes.heard.copy()
    heard[-1] /= 1 - modes.poles[-1]
    return Modes(np.append(modes.poles[:-1], 0.0), modes.shown, heard)


def with_shared_poles(modes: Modes) -> Modes:
    """Return G106: the same poles, with every channel free to have zeros of its own."""
    heard = modes.shown.T[:, :, None] * modes.heard[:, None]
    shown = np.tile(np.eye(len(modes.shown)), len(modes.poles))
    return Modes(modes.poles, shown, np.vstack(list(heard)), shared=True)
