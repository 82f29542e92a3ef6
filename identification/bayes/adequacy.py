"""The estimator's check on itself: perhaps none of its shapes is right.

A likelihood takes whatever a shape misses for noise, and then fits the quick wiggles at the cost of
the simulation. Two things show that this has happened. Curves are needed, which no plant follows
exactly; or a model with no shape simulates held-out blocks better than the noise can account for.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from bumptest_common.schema import Document
from identification.bayes import held_out, priors
from identification.bayes.reading import started
from identification.bayes.search.context import Knowledge
from identification.bayes.search.rounds import Posterior
from identification.bayes.shapeless import Fit, Shapeless
from identification.model.channel import Channel
from identification.model.estimate import Estimate, Note, loss_entries
from identification.model.findings import finding
from identification.model.schema import Finding


class Rival(NamedTuple):
    family: Shapeless
    fit: Fit
    ratio: float
    """Its held-out error variance, over that of the shapes."""


def model_error(found: Posterior, known: Knowledge) -> float:
    """Return the variance of white noise to add for what curves miss, if that would matter.

    Under feedback the simulation's error is mostly the load that the controller has cancelled.
    """
    left = held_out.without(found.transients, found.misfit)
    variance = priors.MODEL_ERROR * float(left @ left) / found.observed.count
    return variance if variance > priors.FELT * found.last.variance and not known.feedback else 0.0


def on_model_error() -> Finding:
    text = (
        "what the model misses is far larger than the sensor's noise, so it was fitted more for "
        "its simulation than for single samples. The confidence intervals allow for that."
    )
    return finding("model-error", "A", text)


def rival_of(found: Posterior, known: Knowledge) -> Rival | None:
    """Return a model with no shape, if it is clearly the better one on held-out blocks."""
    heard = [mode for mode in found.modes if mode.structure.shape]
    if known.signs or any(mode.integrating or mode.shape.unstable for mode in heard):
        return None
    ours = held_out.of_output(found).errors
    if not np.nanmean(ours**2) > priors.IMMATERIAL**2:
        return None
    family = Shapeless(
        found.curves.bend.observed if found.curves else found.observed,
        found.loads,
        direct=known.direct and not known.feedback,
    )
    modes = {index: mode for index, mode in enumerate(found.modes) if index not in known.absent}
    delays = {i: max(int(m.point[0]), 0) if m.structure.shape else 0 for i, m in modes.items()}
    if known.delays:
        choices = [{index: known.delays[index] for index in modes}]
    else:
        choices = [dict.fromkeys(modes, 0), delays][: 1 + (max(delays.values(), default=0) > 1)]
    if not modes or (fit := family.best(choices)) is None:
        return None
    both = np.isfinite(ours + fit.held_out.errors)
    before, after = (float(own[both] @ own[both]) for own in (ours, fit.held_out.errors))
    clear = after * priors.AS_GOOD < before and _chance(found, fit, before - after) < priors.FLUKE
    return Rival(family, fit, after / before) if clear else None


def _chance(found: Posterior, fit: Fit, gain: float) -> float:
    """Return the chance that the shapes' own noise lets so many parameters gain as much.

    That gain is a weighted sum of squares, taken as one chi-square (Satterthwaite).
    """
    observed = found.observed
    rows = np.zeros((len(fit.derivatives), len(observed.rows)))
    rows[:, np.concatenate(observed.kept)] = fit.derivatives
    rows = observed.transformed(rows)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-30)
    sizes, axes = np.linalg.eigh(rows @ rows.T)
    basis = (axes[:, sizes > 1e-9] / np.sqrt(sizes[sizes > 1e-9])).T @ rows
    spectrum = (found.last.variance / found.last.weights).repeat(observed.sizes)
    covariance = (basis * spectrum) @ basis.T
    mean, squares = np.trace(covariance), (covariance**2).sum()
    return float(chdtrc(mean**2 / squares, gain * mean / squares))


def replaced(shaped: Estimate, rival: Rival, members: int) -> Estimate:
    """Return the rival as the estimate. Its intervals hold the shapes' as far as they came near."""
    fit, series = rival.fit, started(shaped.series, rest=False)
    found, theirs = rival.family.channels(fit, members), round(rival.ratio / 2 * members)
    channels = [
        _mixed(found[index], own, theirs) if index in found else own
        for index, own in enumerate(shaped.channels)
    ]
    errors = fit.held_out.errors - fit.held_out.added
    counted, order, size = errors[np.isfinite(errors)], len(fit.poles.angles), len(fit.derivatives)
    structure = f"order {order}" + " with drift" * shaped.drift
    score = 100 * (1 - math.sqrt(fit.loss / len(counted)))
    won: Document = {"method": "oe", "input": None, "structure": structure, "parameters": size}
    won |= {"probability": None, "chosen": True}
    won |= {"held_out": dict.fromkeys(("simulation", "prediction"), score)}
    beaten = [own | {"chosen": False} for own in shaped.coefficients["candidates"]]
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
        probabilities={own.input: _shares(own) for own in channels},
        upsets=shaped.upsets,
        left_out=fit.held_out.added,
    )


def _shares(channel: Channel) -> dict[str, float]:
    kinds = np.mean([(own.absent, own.integrating) for own in channel.members], axis=0)
    return dict(zip(("absent", "integrating"), kinds.tolist(), strict=True))


def _mixed(channel: Channel, other: Channel, count: int) -> Channel:
    def spread(members: tuple[Channel, ...], count: int) -> list[Channel]:
        return [members[int((k + 0.5) * len(members) / count)] for k in range(count)]

    own = spread(channel.members, len(channel.members) - count)
    members = sorted([*own, *spread(other.members, count)], key=lambda member: member.gain)
    return replace(channel, members=tuple(members))
