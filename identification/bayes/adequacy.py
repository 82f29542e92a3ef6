"""The estimator's check on itself: perhaps none of its shapes is right.

A likelihood takes whatever a shape misses for noise, and then fits the quick wiggles at the cost of
the simulation. That has happened if an output-error model, which assumes no shape, simulates
held-out blocks better than the noise and any feedback can account for.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from bumptest_common.arrays import Array
from bumptest_common.schema import Document
from identification.bayes import priors
from identification.bayes.output_error import Fit, OutputErrorModels
from identification.bayes.posterior import Posterior
from identification.bayes.reading import started
from identification.bayes.search.output_fit import Knowledge
from identification.model.channel import Channel
from identification.model.estimate import Estimate, Note, loss_entries
from identification.model.findings import finding
from identification.numerics.products import solve
from identification.numerics.series import Series

_VAR_ORDER = 10


class Rival(NamedTuple):
    models: OutputErrorModels
    fit: Fit
    ratio: float
    """Its held-out error variance, over that of the shapes."""


def rival_of(posterior: Posterior, known: Knowledge) -> Rival | None:
    """Return an output-error model, if it is clearly the better one on held-out blocks."""
    present = [mode for mode in posterior.modes if not mode.absent]
    level = present and all(mode.integrating for mode in present)
    if known.signs or level or any(mode.shape.unstable for mode in present):
        return None
    if posterior.curves and posterior.curves.decisive and not known.feedback:
        return None
    modes = {index: mode for index, mode in enumerate(posterior.modes) if index not in known.absent}
    if not (modes and posterior.held_out.variance > priors.IMMATERIAL**2):
        return None
    observed = posterior.curves.fit.observed if posterior.curves else posterior.observed
    models = OutputErrorModels(observed, posterior.loads, direct=known.direct or known.feedback)
    delays = {i: 0 if mode.absent else max(int(mode.point[0]), 0) for i, mode in modes.items()}
    choices = [dict.fromkeys(modes, 0), delays][: 1 + (max(delays.values()) > 1)]
    if known.delays:
        choices = [{index: known.delays[index] for index in modes}]
    if (fit := models.best(choices, posterior.held_out.variance / priors.AS_GOOD)) is None:
        return None
    shaped, theirs = posterior.held_out, fit.held_out
    both = np.isfinite(shaped.errors + theirs.errors)
    before, after = (float(errors[both] @ errors[both]) for errors, _ in (shaped, theirs))
    if after * priors.AS_GOOD >= before or _chance(posterior, fit, before - after) >= priors.FLUKE:
        return None
    added = (shaped.errors - shaped.added) - (theirs.errors - theirs.added)
    if known.feedback and not fed_back(observed.series, added) < priors.FED_BACK:
        return None
    return Rival(models, fit, after / before)


def _chance(posterior: Posterior, fit: Fit, gain: float) -> float:
    """Return the chance that the shapes' own noise lets so many parameters gain as much.

    That gain is a weighted sum of squares, taken as one chi-square (Satterthwaite).
    """
    observed = posterior.observed
    rows = np.zeros((len(fit.derivatives), len(observed.rows)))
    rows[:, np.concatenate(observed.kept)] = fit.derivatives
    rows = observed.transformed(rows)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-30)
    sizes, axes = np.linalg.eigh(rows @ rows.T)
    basis = (axes[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9])).T @ rows
    spectrum = (posterior.last.variance / posterior.last.weights).repeat(observed.sizes)
    covariance = (basis * spectrum) @ basis.T
    mean, squares = np.trace(covariance), (covariance**2).sum()
    return float(chdtrc(mean**2 / squares, gain * mean / squares))


def fed_back(series: Series, signal: Array) -> float:
    """Return the share of a signal's variance that the output's own innovations drive.

    A model that has learnt the controller's inverse adds just such a signal. The share is Sims's
    variance decomposition of a vector autoregression, with the output ordered first.
    """
    signals = np.array([*map(series.aligned, (None, *range(len(series.input_names)))), signal])
    signals = np.nan_to_num(signals - np.nanmean(signals, axis=1, keepdims=True))
    order, count = _VAR_ORDER, signals.shape[1]
    past = np.vstack([signals[:, k : count - order + k] for k in range(order)])
    law = solve(past @ past.T, past @ signals[:, order:].T, 1e-8).T
    errors = signals[:, order:] - law @ past
    driven = np.zeros((count, len(signals)))
    driven[order:] = np.outer(errors[0], errors @ errors[0] / (errors[0] @ errors[0] + 1e-300))
    with np.errstate(all="ignore"):
        for k in range(order, count):
            driven[k] += law @ driven[k - order : k].ravel()
        return float(driven[:, -1].var() / signals[-1].var())


def replaced(shaped: Estimate, rival: Rival, members: int) -> Estimate:
    """Return the rival as the estimate. Its intervals hold the shapes' as far as they came near."""
    fit, series = rival.fit, started(shaped.series, rest=False)
    fitted, kept = rival.models.channels(fit, members), round(rival.ratio / 2 * members)
    channels = [
        _mixed(fitted[index], channel, kept) if index in fitted else channel
        for index, channel in enumerate(shaped.channels)
    ]
    errors = fit.held_out.errors - fit.held_out.added
    counted, order, size = errors[np.isfinite(errors)], len(fit.poles.angles), len(fit.derivatives)
    structure = f"order {order}" + " with drift" * shaped.drift
    score = 100 * (1 - math.sqrt(fit.held_out.variance))
    won: Document = {"method": "oe", "input": None, "structure": structure, "parameters": size}
    won |= {"probability": None, "chosen": True}
    won |= {"held_out": dict.fromkeys(("simulation", "prediction"), score)}
    beaten = [candidate | {"chosen": False} for candidate in shaped.coefficients["candidates"]]
    entries = {
        "order": order,
        "structure": structure,
        **loss_entries(series, float(np.mean(counted**2)) * series.count),
        "reason": "it simulates held-out data better than any process model",
        "candidates": [won, *beaten],
    }
    text = (
        f"no process model fits, so this is an output-error model of order {order}, whose error on "
        f"held-out data is {100 * (1 - rival.ratio**0.5):.0f} % less. The confidence intervals "
        "come from leaving out parts of the record, and so include the model's own error."
    )
    fault = finding("model-error", "B", text, "Look at the step response before tuning on it.")
    return Estimate(
        series,
        "oe",
        channels,
        errors,
        counted,
        max(len(counted) - size, 1),
        shaped.drift,
        None,
        entries,
        size,
        searched=True,
        notes=[Note(faults=[fault]) for _ in channels],
        probabilities={channel.input: _shares(channel) for channel in channels},
        upsets=shaped.upsets,
        upset_effect=shaped.upset_effect,
        left_out=fit.held_out.added,
    )


def _shares(channel: Channel) -> dict[str, float]:
    kinds = np.mean([(member.absent, member.integrating) for member in channel.members], axis=0)
    return dict(zip(("absent", "integrating"), kinds.tolist(), strict=True))


def _mixed(channel: Channel, other: Channel, count: int) -> Channel:
    """Swap `count` of a channel's members for another's."""

    def spread(members: tuple[Channel, ...], count: int) -> list[Channel]:
        return [members[int((k + 0.5) * len(members) / count)] for k in range(count)]

    members = [
        *spread(channel.members, len(channel.members) - count),
        *spread(other.members, count),
    ]
    return replace(channel, members=tuple(sorted(members, key=lambda member: member.gain)))
