"""Rotation as a candidate of `auto`: one model of all outputs against the best model of each."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.core.fit import COARSE, Fit, refit
from identification.core.series import Series
from identification.core.whiteness import whiteness
from identification.results.simulation import simulation_errors
from identification.rotation import choosing
from identification.rotation.method import Rotation
from identification.rotation.modes import (
    Data,
    ModalErrors,
    error_covariance,
    errors_of,
    refined,
    whitener_of,
)
from identification.search.holdout import FOLDS, Folds, as_good

_MOST_SIGNALS = 4
_JUDGED_ON = 2500
_HOPELESS = 1.3
"""Errors this many times the rivals', on the very data that were fitted, end the contest."""


class Verdict(NamedTuple):
    rotation: Rotation | None
    """The model, if it won."""
    entries: list[dict[str, Any]]
    """For each output, the line for its list of candidates."""
    reason: str = ""


def judge(outputs: list[Series], rivals: Sequence[Fit]) -> Verdict | None:
    """Return None where rotation does not apply. `rivals` are the outputs' own best fits.

    Both sides simulate held-out data, and the errors are weighted by the inverse of their
    covariance, so that the low-gain direction counts as much as any.
    """
    sizes = len(outputs), len(outputs[0].input_names)
    layouts = {tuple((s.start, len(s.y), s.origin) for s in own.segments) for own in outputs}
    if min(sizes) < 2 or max(sizes) > _MOST_SIGNALS or len(layouts) > 1:
        return None
    paths = zip(*(fit.model.paths for fit in rivals), strict=True)
    nk = tuple(max(min(path.nk for path in each), 1) for each in paths)
    drift = any(fit.form.drift for fit in rivals)
    data = Data([series.excerpt(_JUDGED_ON) for series in outputs], nk, drift)
    folds = Folds(data.outputs[0].skipping(nk), drift)
    if not folds.usable or data.count < 10 * min(sizes) * sum(sizes):
        return None
    fit = choosing.one_mode_each(data, np.ones(sizes[0]), np.ones(sizes[1]))
    coloured = any(whiteness(own) < 0.001 for own in fit.whitened)
    if coloured and not any(own.is_sparse for own in outputs):
        data = replace(data, noise_model=True)
        fit = choosing.with_modes_that_pay(refined(fit.modes, data, *choosing.ROUGH))
    entry = {
        "method": "rotation",
        "structure": Rotation(fit, fit).structure,
        "parameters": math.ceil(fit.size / len(outputs)),
        "chosen": False,
    }
    pairs = list(zip(rivals, data.outputs, strict=True))
    theirs = np.array([simulation_errors(own.model, series, drift)[0] for own, series in pairs])
    ours = _simulation_errors(fit)
    scored = folds.scored & np.isfinite([*ours, *theirs]).all(axis=0)
    if not scored.any():
        return None
    whitener = whitener_of(error_covariance(theirs[:, scored], np.ones(scored.sum())))
    if not np.mean((whitener @ ours[:, scored]) ** 2) < _HOPELESS:
        return Verdict(None, [entry] * len(outputs))
    for fold in range(FOLDS):
        held = folds.fold == fold
        kept = [series.weighted(1.0 - held) for series in data.outputs]
        trained = refined(fit.modes, replace(data, outputs=kept), COARSE, 10)
        ours[:, held] = _simulation_errors(trained)[:, held]
        for row, (rival, series) in enumerate(zip(rivals, kept, strict=True)):
            model = refit(rival, series, COARSE, 10).model
            theirs[row, held] = simulation_errors(model, series, drift)[0][held]
    blocks = [_by_block(whitener @ own[:, scored], folds.block[scored]) for own in (ours, theirs)]
    clearly = not as_good(blocks[1], blocks[0], 2.0, 0.04)
    smaller = fit.size < sum(rival.size for rival in rivals)
    wins = clearly or (smaller and as_good(blocks[0], blocks[1], 1.0, 0.04))
    entries = [
        entry | {"chosen": wins, "held_out": dict.fromkeys(("simulation", "prediction"), percent)}
        for errors, series in zip(ours, data.outputs, strict=True)
        for percent in [100 * (1 - float(errors[scored].std() / np.nanstd(series.aligned())))]
    ]
    if not wins:
        return Verdict(None, entries)
    best = refined(fit.modes, replace(data, outputs=outputs), 1e-3, 40)
    how = "clearly better than" if clearly else "with fewer parameters, and as well as"
    reason = f"over all directions it simulates held-out data {how} a model for each output"
    return Verdict(Rotation(best, best), entries, reason)


def _simulation_errors(fit: ModalErrors) -> Array:
    """With the initial states and levels that suit the simulation, as the rivals' have."""
    plain = replace(fit.data, noise_model=False)
    return plain.aligned(errors_of(fit.modes, plain).errors)


def _by_block(errors: Array, blocks: np.ndarray) -> np.ndarray:
    squares = np.nan_to_num(errors**2, nan=1e12).clip(max=1e12).mean(axis=0)
    sums = np.bincount(blocks, squares)
    return sums[np.bincount(blocks) > 0] + 1e-13
