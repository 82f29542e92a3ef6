"""A curved plant about its present fit, as a linear regression: which parts it should have."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf
from scipy.special import softmax

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.curved.plant import Part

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

    def sizes(self, scales: Scales) -> Array:
        sizes = self.widths.copy()
        for part in (own for own, scale in scales.items() if scale):
            sizes[self.parts[part]] = scales[part]
        return sizes

    def _factor(self, scales: Scales) -> tuple[Array, np.ndarray, Array]:
        """Return the Cholesky factor of the rows that count and the output, those, and sizes."""
        sizes = np.append(self.sizes(scales), 1.0)
        used = np.flatnonzero(sizes)
        matrix = self.products.take(used, 0).take(used, 1) * (sizes[used] * sizes[used, None])
        diagonal = matrix.reshape(-1)[:: len(used) + 1]
        diagonal[:-1] += self.variance
        for power in range(-13, 0):
            diagonal *= 1 + 10.0**power
            lower, failed = dpotrf(matrix, lower=True)
            if not failed:
                break
        return lower, used[:-1], sizes[used[:-1]]

    def evidence(self, scales: Scales) -> float:
        if not (self.may_be_straight or any(scales.values())):
            return -math.inf
        logs = np.log(self._factor(scales)[0].diagonal())
        total = (logs[:-1] - math.log(self.variance) / 2).sum() + self.count * logs[-1]
        prior = priors.log_bends([(part[0], scale) for part, scale in scales.items()], self.limits)
        return -math.inf if math.isnan(total) else float(prior - total)

    def posterior(self, scales: Scales) -> tuple[Array, Array]:
        """Return the mean of every coefficient, and independent changes, one to a row."""
        lower, used, sizes = self._factor(scales)
        axes = np.zeros((len(used), len(self.widths)))
        axes[:, used] = solve_triangular(lower[:-1, :-1], np.diag(sizes), lower=True)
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
            trials = {tuple(own.values()): own for own in _neighbours(scales)}
            scores |= {key: self.evidence(own) for key, own in trials.items() if key not in scores}
            # The walk is warm, so that it crosses from a curve at the input to one at the output.
            chances = softmax([max(scores[key] / 2, -1e300) for key in trials])
            scales = list(trials.values())[random.choice(len(trials), p=chances)]
        ranked = sorted(scores, key=scores.__getitem__, reverse=True)
        reached = np.cumsum(softmax([max(scores[key], -1e300) for key in ranked]))
        taken = reached.searchsorted((np.arange(count) + 0.5) / count * reached[-1])
        return [dict(zip(scales, ranked[own], strict=True)) for own in random.permutation(taken)]


def _neighbours(scales: Scales) -> Iterator[Scales]:
    """Yield the scales with one part changed, or a corner moved to the next knot."""
    for part, now in scales.items():
        kind, index, number = part
        yield from (scales | {part: own} for own in (0.0, *priors.BENDS[kind][1]) if own != now)
        for beside in ((kind, index, number - 1), (kind, index, number + 1)):
            if now and scales.get(beside) == 0:
                yield scales | {part: 0.0, beside: now}
