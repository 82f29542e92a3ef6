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
from identification.bayes.likelihood import Likelihood, Mode, term_sizes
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


def draw(likelihood: Likelihood, modes: Sequence[tuple[Mode, float]], count: int) -> list[Draws]:
    """Share about `count` draws among the modes, each of which comes with its log prior."""
    random = np.random.default_rng(0)
    samplers = [_Sampler(likelihood, mode, random) for mode, _ in modes]
    odds = np.array([prior for _, prior in modes])
    scores = odds + [mode.evidence for mode, _ in modes]
    present = [mode.structure.shape is not None for mode, _ in modes]
    batch = max(count // _ROUNDS + 1, min(count, _LEAST_ROUND))
    for drawn in range(0, 2 * count + 1, batch):
        if drawn >= count and _effective(samplers, odds) > min(_ENOUGH, count / 5):
            break
        effort = np.exp((scores - scores.max()) / 2)
        # Even an absent channel needs draws of a present one, to bound its effect.
        effort[np.argmax(np.where(present, scores, -np.inf))] = 1.0
        for sampler, own in zip(samplers, batch * effort / effort.sum(), strict=True):
            if own > _FEWEST / 2 or not sampler.proposals:
                sampler.extend(max(2 * round(own / 2), _FEWEST))
        scores = odds + [np.logaddexp.reduce(own.log_weights(), axis=None) for own in samplers]
        scores = np.maximum(scores, -1e300)
    return [sampler.draws(prior) for sampler, prior in zip(samplers, odds, strict=True)]


def chance_of_absence(draws: Sequence[Draws]) -> float:
    """Unless an effect is beyond doubt, one that is too small to matter counts as none."""
    if all(own.mode.structure.shape for own in draws):
        return 0.0
    each = [
        np.abs(own.terms[:, 0]) < priors.NIL * own.mode.shape.gain_scale
        if own.mode.structure.shape
        else np.ones(len(own.points), dtype=bool)
        for own in draws
    ]
    weights = softmax(np.concatenate([own.log_weights for own in draws]))
    return min(float(weights @ np.concatenate(each)), 1.0)


def _effective(samplers: list["_Sampler"], odds: Array) -> float:
    each = [np.logaddexp.reduce(own.log_weights(), axis=1) for own in samplers]
    logs = np.concatenate([own + prior for own, prior in zip(each, odds, strict=True)])
    return float(np.exp(2 * np.logaddexp.reduce(logs) - np.logaddexp.reduce(2 * logs)))


class _Sampler:
    def __init__(self, likelihood: Likelihood, mode: Mode, random: np.random.Generator) -> None:
        self._likelihood, self._mode, self._random = likelihood, mode, random
        self._noise = likelihood.noise
        form = self._noise.levelled(mode.noise[:FORM], mode.noise)
        self._centre = np.append(mode.point, form)
        self._covariance: np.ndarray = np.linalg.inv(mode.information) / priors.TRUST
        self.proposals: list[tuple[int, Array, Array]] = []
        self._points = np.zeros((0, len(self._centre)))
        self._terms = np.zeros((0, _TERM_DRAWS, len(mode.terms)))
        self._heights = np.zeros((0, _TERM_DRAWS))
        self._proposed, self._forgiven = np.zeros(0), np.zeros(0)

    def extend(self, count: int) -> None:
        mode, shape = self._mode, self._mode.structure.shape
        if shape is not None and not self.proposals and mode.clarity < priors.CLEAR:
            # A faint effect could lie anywhere that the prior allows, not only near its mode.
            size, centre, covariance = len(mode.point), self._centre.copy(), self._covariance.copy()
            centre[:size] = shape.usual(self._likelihood.kin)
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
            heights, terms, forgiven = self._evaluated(points[:, :size], points[:, size:])
            self._forgiven = np.append(self._forgiven, forgiven)
            self._points = np.vstack([self._points, points])
            self._terms = np.vstack([self._terms, terms])
            self._heights = np.vstack([self._heights, heights])
        each = [math.log(n) + _log_student(self._points, *own) for n, *own in self.proposals]
        self._proposed = np.logaddexp.reduce(each, axis=0)

    def _evaluated(self, points: Array, forms: Array) -> tuple[Array, Array, Array]:
        likelihood, mode, shape = self._likelihood, self._mode, self._mode.structure.shape
        noises = np.tile(mode.noise, (len(points), 1))
        noises[:, :FORM] = self._noise.levelled(forms, mode.noise, back=True)
        sizes = term_sizes(shape, mode.terms) if shape else np.zeros(0)
        found = likelihood.solve(mode.structure, points, noises, mode, sizes)
        prior = self._noise.log_prior(noises, likelihood.ceiling(shape, points))
        heights, forgiven = (
            (found.heights + prior)[:, None],
            (1 - priors.TRUST) * found.misfit,
        )
        normal = self._random.standard_normal((len(points), _TERM_DRAWS // 2, len(sizes)))
        normal /= math.sqrt(priors.TRUST)
        terms = found.terms[:, None] + np.hstack([normal, -normal]) @ found.roots.swapaxes(1, 2)
        if shape is None:
            return heights.repeat(_TERM_DRAWS, axis=1), terms, forgiven
        heights = heights + likelihood.log_term_prior(shape, points[:, None], terms, sizes)
        return np.where(likelihood.sign * terms[:, :, 0] < 0, -np.inf, heights), terms, forgiven

    def log_weights(self) -> Array:
        """They are spread as `priors.TRUST` says, and still sum to the structure's evidence."""
        plain = self._heights - self._proposed[:, None] - math.log(_TERM_DRAWS)
        if not np.isfinite(plain).any():
            return plain
        wider = plain + self._forgiven[:, None]
        return wider + np.logaddexp.reduce(plain, axis=None) - np.logaddexp.reduce(wider, axis=None)

    def _adapted(self) -> tuple[Array, Array]:
        """Return the draws' mean and covariance, drawn to Laplace's as far as they are few."""
        logs = np.logaddexp.reduce(self.log_weights(), axis=1)
        if not np.isfinite(logs).any():
            return self._centre, self._covariance
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        trust = 1 / (1 + len(self._centre) * float(weights @ weights))
        mean = weights @ self._points
        apart = self._points - self._centre - trust * (mean - self._centre)
        covariance = trust * (apart.T * weights) @ apart + (1 - trust) * self._covariance
        return self._centre + trust * (mean - self._centre), 1.2 * covariance

    def draws(self, prior: float) -> Draws:
        points = self._points[:, : len(self._mode.point)].repeat(_TERM_DRAWS, axis=0)
        terms = self._terms.reshape(len(points), len(self._mode.terms))
        logs = self.log_weights().ravel()
        if len(logs):
            # One lucky draw must not stand for all: Ionides's truncation, at √n times the mean.
            total = np.logaddexp.reduce(logs)
            logs = np.minimum(logs, total - math.log(len(logs)) / 2)
            logs += np.nan_to_num(priors.TRUST * (total + prior) - np.logaddexp.reduce(logs))
        return Draws(self._mode, points, terms, logs)


def _log_student(points: Array, centre: Array, root: Array) -> Array:
    size = len(centre)
    squares = (((points - centre) @ np.linalg.inv(root).T) ** 2).sum(axis=1)
    scale = gammaln((_FREEDOM + size) / 2) - gammaln(_FREEDOM / 2)
    scale -= size / 2 * math.log(_FREEDOM * math.pi) + np.log(root.diagonal()).sum()
    return scale - (_FREEDOM + size) / 2 * np.log1p(squares / _FREEDOM)
