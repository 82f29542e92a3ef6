"""`auto`: each family's best models compete on data that they were not fitted to."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from identification.core.filters import is_within
from identification.core.fit import Fit
from identification.methods.process import Process, hardly_integrates
from identification.search.families import Families
from identification.search.holdout import Folds, HeldOut, as_good
from identification.search.stepwise import weighed

_PREFERENCE = ("process", "ls", "ml", "oe", "bj")
"""Between models of one size: the one whose parameters say most to an engineer."""
_SIMPLER_FINALISTS = 3
_QUIET = 0.05
"""A simulation error below this share of the output's spread cannot move a gain far."""
_WANDERING = 1.2
"""Errors wander if simulation leaves this many times the mean square that prediction does."""
_AS_LIKELY = 4.0
"""A difference in BIC that is weak evidence."""


@dataclass(frozen=True)
class Choice:
    fit: Fit
    reason: str
    candidates: list[dict[str, Any]]


def choose(families: Families, feedback: bool) -> Choice:
    finalists = _finalists(families, feedback)
    if families.search.fixed_nk:
        # A process model finds its own dead time, and competes only if that is the given one.
        given = families.delays[0]
        finalists = [fit for fit in finalists if tuple(p.nk for p in fit.model.paths) == given]
        finalists = finalists or [families.bj]
    folds = Folds(families.series, min(finalists, key=lambda fit: fit.bic).form.drift)
    if not folds.usable:
        best = min(finalists, key=lambda fit: (round(fit.bic, 3), _complexity(fit)))
        reason = "the record is too short to hold any of it out, so the lowest BIC decided"
        return Choice(best, reason, [_entry(fit, best) for fit in finalists])
    scores = [folds.score(fit) for fit in finalists]
    steps = families.series.is_step_test
    chosen, reason = _after_steps(scores) if steps and not feedback else _general(scores, feedback)
    spread = float(np.nanstd(families.series.aligned())) or 1.0
    candidates = [
        _entry(score.fit, chosen.fit)
        | {
            "held_out": {
                "simulation": max(100 * (1 - math.sqrt(score.simulation.mean()) / spread), -999.0),
                "prediction": max(100 * (1 - math.sqrt(score.prediction.mean()) / spread), -999.0),
            }
        }
        for score in scores
    ]
    return Choice(chosen.fit, reason, candidates)


def _entry(fit: Fit, chosen: Fit) -> dict[str, Any]:
    return {
        "method": fit.form.family,
        "structure": fit.form.describe(),
        "parameters": _size(fit),
        "chosen": fit is chosen,
    }


def _size(fit: Fit) -> int:
    """A dead time counts as a parameter if it reaches a whole sample, whatever the family."""
    fractional = len(fit.form.shapes) if isinstance(fit.form, Process) else 0
    return fit.size - fractional + sum(path.nk != 1 for path in fit.model.paths)


def _complexity(fit: Fit) -> tuple[int, int]:
    return _size(fit), _PREFERENCE.index(fit.form.family)


def _simplicity(score: HeldOut) -> tuple[int, bool, float]:
    """Only the plant's parameters burden the user. The noise model may be as rich as pays."""
    fit = score.fit
    noise = len(fit.model.c) + len(fit.model.d) - 2
    size = _size(fit) - noise - fit.form.drift
    return size, not isinstance(fit.form, Process), weighed(fit)


def _finalists(families: Families, feedback: bool) -> list[Fit]:
    """Take each family's best, and the best of the models that are smaller than those."""
    if not families.series.suits_noise_model:
        return [*_simpler_processes(families), families.process, families.oe]
    found = [families.process_with_noise, families.ml, families.bj]
    if not feedback:
        # Without a noise model, a fit to closed-loop data is drawn to the controller's inverse.
        found += [families.process, families.oe]

    def sound(fit: Fit) -> bool:
        # Beside a drift, a faint integrator is only a second way to follow a disturbance.
        idle = fit.form.drift and hardly_integrates(fit)
        return families.search.admits(fit) and (feedback or is_within(fit.model.a)) and not idle

    searched = [fit for fit in families.search.fits.values() if fit.form.has_noise_model]
    searched = list(filter(sound, searched)) or searched
    found = list(filter(sound, found))
    for pool in (searched, [fit for fit in searched if isinstance(fit.form, Process)]):
        for _ in range(_SIMPLER_FINALISTS):
            if pool:
                found.append(best := min(pool, key=weighed))
                # One parameter among many makes no model that is simpler to speak of.
                pool = [fit for fit in pool if _size(fit) <= 0.9 * _size(best)]
    if families.series.is_step_test:
        found += _simpler_processes(families)
    unique = {fit.form: families.search.fits[fit.form] for fit in found}
    return sorted(unique.values(), key=_complexity)


def _simpler_processes(families: Families) -> list[Fit]:
    """Return the best plain process model of each size below that of the best of all."""
    size = families.process.size
    best: dict[int, Fit] = {}
    for fit in sorted(families.search.fits.values(), key=lambda fit: fit.loss):
        if isinstance(fit.form, Process) and not fit.form.has_noise_model:
            best.setdefault(fit.size, fit)
    return [best[smaller] for smaller in sorted(best) if smaller < size][-4:]


def _general(scores: list[HeldOut], feedback: bool) -> tuple[HeldOut, str]:
    """Simulation rules out the models that mislead. Prediction, a finer test, judges the rest."""
    if not feedback:
        best = min(scores, key=lambda score: score.simulation.mean())
        scores = [s for s in scores if as_good(s.simulation, best.simulation, 2.0, 0.04)]
    best = min(scores, key=lambda score: score.prediction.mean())
    equals = [score for score in scores if as_good(score.prediction, best.prediction, 2.0)]
    # A few wild blocks can hide a real difference from that test, but not from the likelihood.
    limit = min(score.fit.bic for score in equals) + max(20, 0.02 * best.fit.series.count)
    equals = [score for score in equals if score.fit.bic <= limit]
    chosen = min(equals, key=_simplicity)
    if feedback:
        reason = "under feedback only prediction can judge, and it"
    elif len(scores) == 1:
        return chosen, "it simulates held-out data clearly better than any other candidate"
    else:
        reason = f"of the {len(scores)} that simulate held-out data equally well, it"
    if chosen is best:
        return chosen, f"{reason} predicts held-out data best"
    return chosen, f"{reason} is the simplest that predicts them no worse than the best"


def _after_steps(scores: list[HeldOut]) -> tuple[HeldOut, str]:
    """A step shows each lag once, so a small gain in fit may well be one disturbance's doing."""
    best = min(scores, key=lambda score: score.simulation.mean())
    error = math.sqrt(best.simulation.mean())
    predicted = min(score.prediction.mean() for score in scores)
    if error > _QUIET and best.simulation.mean() > _WANDERING * predicted:
        # Simulation would favour whichever model follows the disturbances best.
        limit = min(weighed(score.fit) for score in scores) + _AS_LIKELY
        equals = [score for score in scores if weighed(score.fit) <= limit]
        reason = "slow disturbances would mislead a choice by simulation, and it is the simplest"
        return min(equals, key=_simplicity), f"{reason} of the likeliest"
    slack = (1 + min(0.01 / error, 0.5)) ** 2 - 1
    equals = [score for score in scores if as_good(score.simulation, best.simulation, 1.0, slack)]
    chosen = min(equals, key=_simplicity)
    if len(equals) == 1:
        return chosen, "it simulates held-out data clearly better than any other candidate"
    return chosen, f"it is the simplest of {len(equals)} that simulate held-out data equally well"
