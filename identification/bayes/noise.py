"""The noise model: sensor noise, and a load that reaches from white noise to a random walk.

With ν = 2 sin(ω/2), its spectrum is proportional to

    (1 + e^a / ((ν² + 1/M²)(1 + L² ν²))) · ripple(ω)

for a load of memory M that passes through a lag L, as one at the plant's input does. A level makes
both long. The ripple is a broken line in log-log, near 1 unless many samples say otherwise.
A point holds a, log M and log L, and then the ripple at each octave. It is fitted by Fisher scoring
of Whittle's likelihood.
"""

import math
from itertools import product

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.observed import Observed
from identification.numerics.products import solve

FORM = 3
"""The coordinates that are sampled. The ripple stays at its likeliest."""
_OCTAVES = 8
WHITE = np.append(-20.0, np.zeros(FORM - 1 + _OCTAVES))
_POWERS = np.array([[1.0], [-2.0], [2.0]])
_LONGEST_STEP = 2.5
_STEP_SHARES = np.array([[0.0], [0.1], [0.3], [0.6], [1.0], [1.6]])
_ITERATIONS = 8
_CONVERGED = 0.05


class Noise:
    def __init__(self, observed: Observed) -> None:
        self._sizes, self._shares = observed.sizes, observed.sizes / observed.count
        self._count = observed.count
        self._latest: tuple[bytes, tuple[Array, Array, Array]] = b"", (WHITE, WHITE, WHITE)
        self._squares = (2 * np.sin(observed.frequencies / 2)) ** 2
        self._end_times, self._ends = observed.end_times, 2 * len(observed.spans)
        octaves = np.log2(np.pi / observed.frequencies)
        self._ripple = np.maximum(1 - np.abs(octaves - np.arange(_OCTAVES)[:, None]), 0.0)
        memory = math.log(priors.LOAD_MEMORY[0] * observed.count), priors.LOAD_MEMORY[1]
        ripple = [(0.0, priors.RIPPLE)] * _OCTAVES
        self.mean, self.spread = np.array([priors.LOAD, memory, priors.LOAD_LAG, *ripple]).T
        longest = math.log(observed.count)
        grid = product(range(-12, 13, 2), np.linspace(0, longest, 4), np.linspace(-2, longest, 5))
        self._bank = np.pad(np.array(list(grid)), ((0, 0), (0, _OCTAVES)))
        self._bank_weights = self.weights(self._bank)

    def _parts(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the load's spectrum, and the shares of it that are forgotten and passed."""
        if (key := points.tobytes()) != self._latest[0] or points.ndim > 1:
            scales = _scales(points[..., :FORM, None] * _POWERS)
            kept = 1 / (self._squares + scales[..., 1, :])
            passed = 1 / (1 + scales[..., 2, :] * self._squares)
            parts = scales[..., 0, :] * passed * kept, scales[..., 1, :] * kept, passed
            if points.ndim > 1:
                return parts
            self._latest = key, parts
        return self._latest[1]

    def weights(self, points: Array) -> Array:
        """Return 1 over the spectrum in each band, for innovations of unit variance."""
        logs = np.log1p(self._parts(points)[0]) + points[..., FORM:] @ self._ripple
        return np.exp((logs @ self._shares)[..., None] - logs)

    def precisions(self, point: Array, variance: float = 1.0) -> Array:
        """Return 1 over the variance of each cosine coefficient."""
        return self.weights(point).repeat(self._sizes) / variance

    def ends(self, point: Array, variance: float) -> Array:
        """Return the standard deviation of each of `Observed.ends`.

        Every cosine has zero slope at the record's ends, and a smooth load has not. Its slope
        there fades in the shorter of its two times.
        """
        load = self._parts(point)[0]
        slopes = load / (1 + load) / self.weights(point) * self._squares @ self._shares
        logs = np.log(self._end_times)
        time = min(*point[1:FORM], logs[-1])
        shares = np.maximum(1 - np.abs(logs - time) / (logs[1] - logs[0]), 1e-6)
        return np.concatenate([np.sqrt(variance * slopes * shares) * self._end_times] * self._ends)

    def across(self, point: Array, variance: float, steps: float, count: int) -> Array:
        """Return what the load may do in a gap of so many steps, over the `count` readings after.

        The cosines take the readings on both sides for neighbours. The two rows are the change of
        the load's level and that of its slope, each of one standard deviation, as they fade.
        """
        load = self._parts(point)[0]
        powers = variance * load / (1 + load) / self.weights(point) * self._shares
        changes = powers * np.minimum(self._squares * steps**2, 2.0)
        short, long = np.sort(_scales(point[1:FORM]))
        time = np.arange(count)
        level = np.exp(-np.minimum(time / long, 50))
        slope = -level * short * np.expm1(-time / short)
        return np.sqrt([[changes.sum()], [changes @ self._squares]]) * [level, slope]

    def _excess(self, points: Array, ceiling: Array | float) -> Array:
        """Return how far each coordinate lies from the top of its prior."""
        apart = points - self.mean
        apart[..., 2] -= np.minimum(np.maximum(apart[..., 2], 0.0), ceiling - self.mean[2])
        return apart

    def log_prior(self, points: Array, ceiling: Array | float) -> Array:
        """`ceiling` is the logarithm of the plant's lag, or 0 if that is less."""
        widths = math.tau**0.5 * self.spread[:FORM]
        total = np.log(widths[0] * widths[1] * (widths[2] + ceiling - self.mean[2]))
        return -((self._excess(points, ceiling) / self.spread) ** 2).sum(axis=-1) / 2 - total

    def _scores(self, points: Array, weights: Array, powers: Array, ceiling: float) -> Array:
        return self.log_prior(points, ceiling) - self._count / 2 * np.log(weights @ powers)

    def likeliest(self, powers: Array, ceiling: float, rival: Array | None = None) -> Array:
        """Return the best of a coarse grid and a `rival`, for errors of these `powers` by band."""
        scores = self._scores(self._bank, self._bank_weights, powers, ceiling)
        best = int(np.argmax(scores))
        if rival is None or scores[best] > self._scores(
            rival, self.weights(rival), powers, ceiling
        ):
            return self._bank[best]
        return rival

    def levelled(self, forms: Array, about: Array, back: bool = False) -> Array:
        """Swap a for the load's level where it crosses the sensor noise, or `back` again.

        The data fix that level, so in it the curved valleys of the likelihood are nearly straight.
        """
        load = self._parts(about)[0]
        focus = self._sizes * load / (1 + load) ** 2
        scales = _scales(forms[..., 1:, None] * _POWERS[1:])
        below = (self._squares + scales[..., 0, :]) * (1 + scales[..., 1, :] * self._squares)
        swapped = forms.copy()
        swapped[..., 0] += np.log(below) @ focus / (focus.sum() if back else -focus.sum())
        return swapped

    def improved(self, point: Array, powers: Array, ceiling: float) -> tuple[Array, Array, float]:
        """Take a step of Fisher scoring. Returns the point, the information, and what it gained.

        The information is that of the levelled coordinates.
        """
        load, forgotten, passed = self._parts(point)
        share = load / (1 + load)
        focus = self._sizes * share / (1 + load)
        bends = 2 * np.array([forgotten, passed - 1])
        shear = np.eye(len(point))
        shear[0, 1:FORM] = -bends @ focus / focus.sum()
        slopes = shear.T @ np.vstack([share, share * bends, self._ripple])
        slopes -= (slopes @ self._shares)[:, None]
        seen = powers * self.weights(point)
        seen *= self._count / seen.sum()
        excess, pull = self._excess(point, ceiling), shear.T / self.spread**2
        if not excess[2]:
            pull[:, 2] /= 1 + (ceiling - self.mean[2]) / 4
        gradient = slopes @ (seen - self._sizes) / 2 - pull @ excess
        information = (slopes * np.maximum(seen, self._sizes)) @ slopes.T / 2 + pull @ shear
        step = solve(information, gradient)
        if step @ gradient < _CONVERGED:
            return point, information, 0.0
        step *= min(1.0, _LONGEST_STEP / (np.abs(step[:FORM]).max() + 1e-12))
        trials = point + _STEP_SHARES * step
        level = self.levelled(point[:FORM], point) + _STEP_SHARES * step[:FORM]
        trials[:, :FORM] = self.levelled(level, point, back=True)
        scores = self._scores(trials, self.weights(trials), powers, ceiling)
        best = int(np.argmax(scores))
        return trials[best], information, float(scores[best] - scores[0])

    def fitted(
        self, point: Array, powers: Array, ceiling: float, enough: float
    ) -> tuple[Array, Array, float]:
        """As `improved`, until a step gains less than `enough`."""
        total = 0.0
        for _ in range(_ITERATIONS):
            point, information, gained = self.improved(point, powers, ceiling)
            total += gained
            if gained < enough:
                break
        return point, information, total

    def alone(self, powers: Array, ceiling: float = 0.0) -> tuple[Array, float]:
        """Return the likeliest point and the innovations' variance, where all is noise."""
        point = self.fitted(self.likeliest(powers, ceiling), powers, ceiling, _CONVERGED)[0]
        return point, float(self.weights(point) @ powers / self._count)


def _scales(logs: Array) -> Array:
    return np.exp(np.minimum(np.maximum(logs, -60.0), 60.0))
