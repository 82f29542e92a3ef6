"""Rotation as a candidate of `auto`: one model of all outputs against the likeliest of each."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bumptest_common.arrays import Array
from identification.core.series import Series
from identification.core.whiteness import whiteness
from identification.posterior import priors
from identification.posterior.noise import log_likelihood
from identification.posterior.observed import Observed
from identification.preparing.gaps import for_predictor
from identification.preparing.outputs import Output
from identification.results.estimate import Estimate
from identification.results.simulation import simulation_errors
from identification.rotation import choosing
from identification.rotation.method import Rotation
from identification.rotation.modes import Data, Modes, errors_of, refined

_MOST_SIGNALS = 4
_ILL_CONDITIONED = 4.0
"""The condition number, in standard deviations of the signals, from which modes are tried."""
_JUDGED_ON = 2500


def likelier_rotation(
    outputs: Sequence[Output], rivals: Sequence[Estimate]
) -> tuple[Rotation, list[float]] | None:
    """Return a model of shared modes and its held-out fits, if it wins by Schwarz's criterion.

    Both sides' errors are turned to their principal components, each with a noise spectrum of its
    own, so that the low-gain direction counts as much as any.
    """
    whole = [for_predictor(output.series) for output in outputs]
    sizes = len(whole), len(whole[0].input_names)
    layouts = {tuple((s.start, len(s.y), s.origin) for s in own.segments) for own in whole}
    if min(sizes) < 2 or max(sizes) > _MOST_SIGNALS or len(layouts) > 1:
        return None
    if any(all(channel.absent for channel in own.channels) for own in rivals):
        return None  # An output that answers to nothing shares no mode, and must not bend them.
    gains = np.array(
        [[p.b.sum() / (p.f.sum() or 1e-12) for p in own.model.paths] for own in rivals]
    )
    largest, *_, smallest = np.linalg.svd(gains, compute_uv=False)
    if not largest > _ILL_CONDITIONED * smallest:
        return None
    delays = [[path.nk if path.b.any() else math.inf for path in own.model.paths] for own in rivals]
    nk = tuple(int(max(own, 1)) if own < math.inf else 1 for own in np.min(delays, axis=0))
    drift = any(own.drift for own in rivals)
    data = Data([series.excerpt(_JUDGED_ON) for series in whole], nk, drift)
    if data.count < 10 * min(sizes) * sum(sizes):
        return None
    fit = choosing.one_mode_each(data, np.ones(sizes[0]), np.ones(sizes[1]))
    coloured = any(whiteness(own) < 0.001 for own in fit.whitened)
    if coloured and not any(own.is_sparse for own in whole):
        data = replace(data, noise_model=True)
        fit = choosing.with_modes_that_pay(refined(fit.modes, data, *choosing.ROUGH))
    if fit.modes.poles.max() > math.exp(-1 / (priors.USUAL_LAG * whole[0].longest)):
        # So slow a mode more likely follows a load, which Schwarz's criterion does not know.
        return None
    plain = replace(data, noise_model=False)
    ours = plain.aligned(errors_of(fit.modes, plain).errors)
    pairs = zip(rivals, data.outputs, strict=True)
    theirs = np.array([simulation_errors(own.model, series, drift)[0] for own, series in pairs])
    series = data.outputs[0].weighted(np.where(np.isfinite([*ours, *theirs]).all(axis=0), 1.0, 0.0))
    if series.count < data.count / 2:
        return None
    penalty = (fit.size - sum(own.parameters for own in rivals)) * math.log(data.count) / 2
    if not _log_likelihood(ours, series) - _log_likelihood(theirs, series) > penalty:
        return None
    best = refined(fit.modes, replace(data, outputs=whole), 1e-3, 40)
    return Rotation(best, best), _held_out(fit.modes, data)


def _held_out(modes: Modes, data: Data) -> list[float]:
    """Return each output's fit in simulation over the last quarter, after a refit to the rest."""
    first, plain = data.outputs[0], replace(data, noise_model=False)
    rows = np.flatnonzero(np.isfinite(first.aligned()))
    held = np.arange(first.length) >= rows[3 * len(rows) // 4]
    kept = [series.weighted(1.0 - held) for series in data.outputs]
    trained = refined(modes, replace(data, outputs=kept), *choosing.ROUGH).modes
    errors = plain.aligned(errors_of(trained, plain).errors)[:, held]
    spreads = [np.nanstd(series.aligned()) for series in data.outputs]
    return np.nan_to_num(100 * (1 - np.nanstd(errors, axis=1) / spreads), nan=-999.0).tolist()


def _log_likelihood(errors: Array, series: Series) -> float:
    observed = Observed(series)
    errors = observed.transformed(np.nan_to_num(errors[:, observed.rows]))
    axes = np.linalg.eigh(errors @ errors.T)[1]
    return sum(log_likelihood(observed, own) for own in axes.T @ errors)
