"""From the modes of a channel's structures to its weighted set of models.

Laplace's approximation is too narrow where a record says little, so each mode only seeds adaptive
importance sampling (Cornuet, Marin, Mira and Robert, 2012). The seed is fixed.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.effort import CLEAR
from identification.bayes.likelihood import Likelihood, Mode
from identification.bayes.noise import FORM

_FREEDOM = 5
"""Of the Student's t that proposes, whose tails must be heavier than the posterior's."""
_ROUNDS, _LEAST_ROUND = 3, 55
_ENOUGH = 200
"""While the weights are worth fewer independent models than this, the draws go on, up to double."""
_FEWEST = 10
_TERM_DRAWS = 8
"""The numerators drawn for each simulated model. They cost nothing."""


class Draws(NamedTuple):
    """Models of one structure. The weights sum to its probability, times a common factor."""

    mode: Mode
    points: Array
    terms: Array
    log_weights: Array


def draw(
    likelihood: Likelihood, modes: Sequence[tuple[Mode, float]], count: int, log_total: float
) -> list[Draws]:
    """Share about `count` draws among the modes, each of which comes with its log prior.

    `log_total` is what their weights are to sum to.
    """
    random = np.random.default_rng(0)
    samplers = [_Sampler(likelihood, mode, random) for mode, _ in modes]
    odds = np.array([prior for _, prior in modes])
    scores = odds + [mode.evidence for mode, _ in modes]
    present = [not mode.absent for mode, _ in modes]
    batch = max(count // _ROUNDS + 1, min(count, _LEAST_ROUND))
    for drawn in range(0, 2 * count + 1, batch):
        if drawn >= count and _effective(samplers, odds) > min(_ENOUGH, count / 5):
            break
        effort = np.exp((scores - scores.max()) / 2)
        # Even an absent channel needs draws of a present one, to bound its effect.
        effort[np.argmax(np.where(present, scores, -np.inf))] = 1.0
        for sampler, share in zip(samplers, batch * effort / effort.sum(), strict=True):
            if share > _FEWEST / 2 or not sampler.proposals:
                sampler.extend(max(2 * round(share / 2), _FEWEST))
        scores = odds + [np.logaddexp.reduce(sampler.log_weights) for sampler in samplers]
        scores = np.maximum(scores, -1e300)
    draws = [sampler.draws(prior) for sampler, prior in zip(samplers, odds, strict=True)]
    excess = np.logaddexp.reduce(np.concatenate([each.log_weights for each in draws])) - log_total
    return [each._replace(log_weights=each.log_weights - np.nan_to_num(excess)) for each in draws]


def chance_of_absence(draws: Sequence[Draws]) -> float:
    """Unless an effect is beyond doubt, one that is too small to matter counts as none."""
    if not any(each.mode.absent for each in draws):
        return 0.0
    nil = [
        np.ones(len(points), dtype=bool)
        if mode.absent
        else np.abs(terms[:, 0]) < priors.NIL * mode.shape.gain_scale
        for mode, points, terms, _ in draws
    ]
    weights = softmax(np.concatenate([each.log_weights for each in draws]))
    return min(float(weights @ np.concatenate(nil)), 1.0)


def _effective(samplers: list["_Sampler"], odds: Array) -> float:
    """Return Kish's effective sample size."""
    each = zip(samplers, odds, strict=True)
    logs = np.concatenate([sampler.log_weights + prior for sampler, prior in each])
    return float(np.exp(2 * np.logaddexp.reduce(logs) - np.logaddexp.reduce(2 * logs)))


class _Sampler:
    def __init__(self, likelihood: Likelihood, mode: Mode, random: np.random.Generator) -> None:
        self._likelihood, self._mode, self._random = likelihood, mode, random
        self._noise = likelihood.noise
        form = self._noise.levelled(mode.noise[:FORM], mode.noise)
        self._centre = np.append(mode.point, form)
        self._covariance: np.ndarray = np.linalg.inv(mode.information) / priors.LEARNING_RATE
        self.proposals: list[tuple[int, Array, Array]] = []
        self._points = np.zeros((0, len(self._centre)))
        self._terms = np.zeros((0, _TERM_DRAWS, len(mode.terms)))
        self._densities = np.zeros((0, _TERM_DRAWS))
        self._misfits, self._term_weights = np.zeros(0), self._densities
        self.log_weights = np.zeros(0)
        """Of each point. They are tempered, and still sum to the structure's evidence."""

    def extend(self, count: int) -> None:
        mode, shape = self._mode, self._mode.structure.shape
        if shape is not None and not self.proposals and mode.t_ratio < CLEAR:
            # An insignificant effect could lie anywhere that the prior allows.
            size, centre, covariance = len(mode.point), self._centre.copy(), self._covariance.copy()
            centre[:size] = shape.usual(self._likelihood.others.log_lags)
            covariance[:size, :size] = np.diag(shape.widths(centre[:size]) ** 2)
            self._propose(2 * count, centre, covariance)
        self._propose(count, *self._adapted())

    def _propose(self, count: int, centre: Array, covariance: Array) -> None:
        root: np.ndarray = np.linalg.cholesky(covariance)
        normal = self._random.standard_normal((count // 2, len(centre)))
        normal /= np.sqrt(self._random.chisquare(_FREEDOM, (len(normal), 1)) / _FREEDOM)
        points = centre + np.vstack([normal, -normal]) @ root.T
        self.proposals.append((len(points), centre, root))
        size, shape = len(self._mode.point), self._mode.structure.shape
        if shape is not None:
            low, high = shape.bounds
            points = points[((points[:, :size] >= low) & (points[:, :size] <= high)).all(axis=1)]
        if len(points):
            densities, terms, misfits = self._evaluated(points[:, :size], points[:, size:])
            self._misfits = np.append(self._misfits, misfits)
            self._points = np.vstack([self._points, points])
            self._terms = np.vstack([self._terms, terms])
            self._densities = np.vstack([self._densities, densities])
        each = [math.log(n) + _log_student(self._points, *t) for n, *t in self.proposals]
        self._weigh(np.logaddexp.reduce(each, axis=0))

    def _evaluated(self, points: Array, forms: Array) -> tuple[Array, Array, Array]:
        likelihood, mode, shape = self._likelihood, self._mode, self._mode.structure.shape
        noises = np.tile(mode.noise, (len(points), 1))
        noises[:, :FORM] = self._noise.levelled(forms, mode.noise, back=True)
        sds = shape.term_sds(mode.terms) if shape else np.zeros(0)
        solution = likelihood.solve(mode.structure, points, noises, mode, sds)
        prior = self._noise.log_prior(noises, likelihood.ceiling(shape, points))
        densities = (solution.log_density + prior)[:, None].repeat(_TERM_DRAWS, axis=1)
        normal = self._random.standard_normal((len(points), _TERM_DRAWS // 2, len(sds)))
        normal = np.hstack([normal, -normal]) / math.sqrt(priors.LEARNING_RATE)
        terms = solution.terms[:, None] + normal @ solution.roots.swapaxes(1, 2)
        if shape is not None:
            densities += shape.log_term_prior(points[:, None], terms, sds)
            densities += np.log1p(likelihood.sign * np.sign(terms[:, :, 0]))
        return np.nan_to_num(densities, nan=-np.inf, neginf=-np.inf), terms, solution.misfit

    def _weigh(self, log_proposal: Array) -> None:
        logs = self._densities - log_proposal[:, None] - math.log(_TERM_DRAWS)
        if np.isfinite(logs).any():
            tempered = logs + (1 - priors.LEARNING_RATE) * self._misfits[:, None]
            logs = tempered + np.logaddexp.reduce(logs, None) - np.logaddexp.reduce(tempered, None)
        self._term_weights, self.log_weights = logs, np.logaddexp.reduce(logs, axis=1)

    def _adapted(self) -> tuple[Array, Array]:
        """Return the draws' mean and covariance, drawn to Laplace's as far as they are few."""
        logs = self.log_weights
        if not np.isfinite(logs).any():
            return self._centre, self._covariance
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        shrinkage = 1 / (1 + len(self._centre) * float(weights @ weights))
        mean = weights @ self._points
        apart = self._points - self._centre - shrinkage * (mean - self._centre)
        covariance = shrinkage * (apart.T * weights) @ apart + (1 - shrinkage) * self._covariance
        return self._centre + shrinkage * (mean - self._centre), 1.2 * covariance

    def draws(self, prior: float) -> Draws:
        points = self._points[:, : len(self._mode.point)].repeat(_TERM_DRAWS, axis=0)
        terms = self._terms.reshape(len(points), len(self._mode.terms))
        logs = self._term_weights.ravel()
        if len(logs):
            # One lucky draw must not stand for all: Ionides's truncation, at √n times the mean.
            total = np.logaddexp.reduce(logs)
            logs = np.minimum(logs, total - math.log(len(logs)) / 2)
            logs += np.nan_to_num(
                priors.LEARNING_RATE * (total + prior) - np.logaddexp.reduce(logs)
            )
        return Draws(self._mode, points, terms, logs)


def _log_student(points: Array, centre: Array, root: Array) -> Array:
    size = len(centre)
    squares = (((points - centre) @ np.linalg.inv(root).T) ** 2).sum(axis=1)
    scale = gammaln((_FREEDOM + size) / 2) - gammaln(_FREEDOM / 2)
    scale -= size / 2 * math.log(_FREEDOM * math.pi) + np.log(root.diagonal()).sum()
    return scale - (_FREEDOM + size) / 2 * np.log1p(squares / _FREEDOM)
