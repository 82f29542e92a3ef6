"""A curved plant about its present fit, as a linear regression: which parts it should have.

This is Bayesian variable selection with a spike-and-slab prior (George and McCulloch, 1993).
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.special import softmax

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.curved.plant import Part
from identification.bayes.marginal import Marginal, marginal

Scales = dict[Part, float]
"""Of the prior of each part that bends the plant; 0 leaves the part out."""

_WALK = 25


@dataclass(frozen=True)
class Regression:
    """`products` are those of the whitened regressors and, last, the output."""

    products: Array
    widths: Array
    """The prior standard deviations of the regressors; 0 for those of the `parts`."""
    parts: Mapping[Part, slice]
    variance: float
    count: int
    limits: int
    may_be_straight: bool

    @cached_property
    def _without_parts(self) -> float:
        return sum(math.log(1 - priors.BENDS[kind][0]) for kind, _, _ in self.parts)

    def sds(self, scales: Scales) -> Array:
        sds = self.widths.copy()
        for part in filter(scales.get, scales):
            sds[self.parts[part]] = scales[part]
        return sds

    def _marginal(self, scales: Scales) -> tuple[Marginal, np.ndarray]:
        """Return the fit of the regressors that count, and their places."""
        sds = self.sds(scales)
        used = np.flatnonzero(np.append(sds, 1.0))
        products = self.products.take(used, 0).take(used, 1)
        return marginal(products, sds[used[:-1]], self.variance, self.count), used[:-1]

    def evidence(self, scales: Scales) -> float:
        if not (self.may_be_straight or any(scales.values())):
            return -math.inf
        kinds = [part[0] for part in filter(scales.get, scales)]
        prior = priors.log_bends(kinds, self._without_parts, self.limits)
        return prior + float(self._marginal(scales)[0].log_likelihood)

    def posterior(self, scales: Scales) -> tuple[Array, Array]:
        """Return the mean of every coefficient, and independent changes, one to a row."""
        (lower, _, _), used = self._marginal(scales)
        axes = np.zeros((len(used), len(self.widths)))
        axes[:, used] = dtrtri(lower[:-1, :-1], lower=True)[0]
        return lower[-1, :-1] @ axes, axes * lower[-1, -1] / math.sqrt(self.count)

    def promise(self, scales: Scales) -> float:
        """Return the most that one change of the scales adds to the evidence."""
        return max(map(self.evidence, _neighbours(scales))) - self.evidence(scales)

    def likeliest(self, scales: Scales) -> Scales:
        """Change one scale after another, the most telling first, until no change gains."""
        best = self.evidence(scales)
        while trials := list(_neighbours(scales)):
            scores = [self.evidence(trial) for trial in trials]
            if not max(scores) > best + 0.01:
                break
            best, scales = max(scores), trials[int(np.argmax(scores))]
        return scales

    def equally_likely(self, scales: Scales, count: int) -> list[Scales]:
        """Return choices of the scales in proportion to their evidence, of those a walk visits."""
        random, scores = np.random.default_rng(0), {tuple(scales.values()): self.evidence(scales)}
        for _ in range(_WALK * bool(scales)):
            trials = {tuple(trial.values()): trial for trial in _neighbours(scales)}
            scores |= {key: self.evidence(trials[key]) for key in trials.keys() - scores.keys()}
            # The walk is warm, so that it crosses from a curve at the input to one at the output.
            chances = softmax([max(scores[key] / 2, -1e300) for key in trials])
            scales = list(trials.values())[random.choice(len(trials), p=chances)]
        ranked = sorted(scores, key=scores.__getitem__, reverse=True)
        reached = np.cumsum(softmax([max(scores[key], -1e300) for key in ranked]))
        taken = reached.searchsorted((np.arange(count) + 0.5) / count * reached[-1])
        return [
            dict(zip(scales, ranked[place], strict=True)) for place in random.permutation(taken)
        ]


def _neighbours(scales: Scales) -> Iterator[Scales]:
    """Yield the scales with one part changed, or a corner moved to the next knot."""
    for part, now in scales.items():
        kind, index, number = part
        yield from (scales | {part: new} for new in (0.0, *priors.BENDS[kind][1]) if new != now)
        for beside in ((kind, index, number - 1), (kind, index, number + 1)):
            if now and scales.get(beside) == 0:
                yield scales | {part: 0.0, beside: now}
