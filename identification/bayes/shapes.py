"""The forms that a channel may take, and their exact responses to a held input.

A channel is (b₀ + b₁ c₁ s + b₂ c₂ s²) e^(−θs) / den(s), perhaps with a slow tail and a fast
path. The response is linear in the b, which are
integrated out; the c only bring them to the gain's size. What is left is a point x of up to four
coordinates: θ, the logarithm of a time T, and the proportions of the other poles. Every function
here takes many points at once, one to a row.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.numerics.modal import through_modes

_AT_ORIGIN = -1e-12
_FARTHEST = 16.0
"""Past this squared score a term's normal prior no longer stands in for the stated one."""
_LEAST, _EQUAL, _MOST = priors.PAIR
_LOG_PAIR = math.log(_LEAST), math.log(_MOST)
_REAL = "P2D", "P3D", "P3DZ", "P2ID"
_PROPORTIONS = {
    "P2D": [(_LEAST, _EQUAL)],
    "P2ID": [(_LEAST, _EQUAL)],
    "P3D": [(0.02, _EQUAL), (0.02, 1.9)],
    "P2DU": [(math.log(_EQUAL), _LOG_PAIR[1])],
    "P2DZ": [_LOG_PAIR],
    "P3DZ": [(0.02, _EQUAL), (0.02, 1.9)],
    "P3DZZ": [_LOG_PAIR, (-5.0, 5.0)],
    "P2D unstable": [(1e-3, 0.5)],
    "P2D slowly unstable": [(1e-4, 0.2)],
}
"""The bounds of the coordinates after θ and log T. For a pair 1 + T s + m T² s² that is m, or its
logarithm; for a third lag, its share of m T, or the logarithm of its share of T."""


@dataclass(frozen=True)
class Shape:
    """`record` is the record's length. `dead_times` bounds θ, negative for a direct term."""

    name: str
    record: int
    dead_times: tuple[float, float]
    tail: bool = False
    """A term is the part of the gain that passes a slow lag too, whose length over T is the last
    coordinate, as a logarithm."""
    pulses: range = range(0)
    """The lags of a fast path beside the rest, each with a term. The first term stays the gain."""
    inflation: float = 1.0
    """The input's variance inflation factor, by whose root its gain may be larger."""

    @property
    def integrating(self) -> bool:
        return "I" in self.name

    @property
    def unstable(self) -> bool:
        return self.name.endswith("unstable")

    @property
    def held(self) -> bool:
        """True for a pole that grows so fast that only a controller can have kept it in bounds."""
        return self.name == "P2D unstable"

    @property
    def real(self) -> bool:
        """True if all its poles are real lags."""
        return self.name in ("P1D", *_REAL) and not self.integrating

    @property
    def direct(self) -> bool:
        return self.dead_times[0] < 0

    @property
    def may_have_tail(self) -> bool:
        return self.name in priors.TAILED and not (self.tail or self.pulses)

    @property
    def additions(self) -> int:
        return self.tail + self.direct + bool(self.pulses)

    @property
    def terms(self) -> int:
        return self.powers + len(self.pulses)

    @property
    def powers(self) -> int:
        """The number of the numerator's coefficients."""
        return 1 + self.name.count("Z") + self.tail

    def with_direct_term(self) -> "Shape":
        return replace(self, dead_times=(-1.0, 0.0))

    @cached_property
    def bounds(self) -> Array:
        """The lowest and the highest point."""
        slowly = self.unstable and not self.held
        shortest = self.record / priors.MOST_GROWTH if slowly else priors.SHORTEST_LAG
        times = math.log(shortest), math.log(priors.LONGEST_LAG * self.record)
        lags = [times] * (self.name != "P0ID")
        tail = [np.log(priors.TAIL_LENGTH)] * self.tail
        return np.array([self.dead_times, *lags, *_PROPORTIONS.get(self.name, []), *tail]).T

    def usual(self, other_log_lags: Array) -> Array:
        """Return a point in the thick of the prior."""
        point = self.bounds.mean(axis=0)
        point[1:2] = (
            other_log_lags.mean()
            if len(other_log_lags)
            else math.log(self.record * priors.USUAL_LAG) - 2
        )
        point[0] = self.dead_times[0] + priors.USUAL_DEAD_TIME[0] + 0.05 * np.exp(point[1:2]).sum()
        return np.clip(point, *self.bounds)

    def widths(self, point: Array) -> Array:
        """Return how far the prior lets each coordinate stray, where the data say nothing."""
        widths = np.minimum((self.bounds[1] - self.bounds[0]) / math.sqrt(12), 2.0)
        lag = math.exp(point[1]) if len(point) > 1 else 0.0
        median = priors.USUAL_DEAD_TIME[0] + priors.USUAL_DEAD_TIME[1] * lag
        widths[0] = min(median + point[0] / 2, (self.dead_times[1] - self.dead_times[0]) / 3)
        return widths

    def poles(self, points: Array) -> np.ndarray:
        """An integrator's or an unstable pole comes first."""
        if self.tail:
            slow = -np.exp(-points[:, 1:2] - points[:, -1:])
            return np.hstack([slow, self._plain_poles(points[:, :-1])])
        return self._plain_poles(points)

    def _plain_poles(self, points: Array) -> np.ndarray:
        origin = np.full((len(points), 1), _AT_ORIGIN + 0j)
        if self.name == "P0ID":
            return origin
        time = np.exp(points[:, 1:2]) + 0j
        if points.shape[1] == 2:
            return np.hstack([origin, -1 / time]) if self.integrating else -1 / time
        second = points[:, 2:3]
        if self.unstable:
            return np.hstack([1 / time, -1 / (second * time)])
        square = 1 - 4 * (second if self.name in _REAL else np.exp(second))
        # Partial fractions need distinct poles, so equal lags are split by a part in a thousand.
        root = np.sqrt(np.where(np.abs(square) < 1e-6, 1e-6, square) + 0j)
        lags = [time * (1 + root) / 2, time * (1 - root) / 2]
        if points.shape[1] == 4:
            third = points[:, 3:]
            lags.append(time * (second * third if self.name in _REAL else np.exp(third + 1e-7)))
        return np.hstack([origin] * self.integrating + [-1 / lag for lag in lags])

    def lags(self, poles: np.ndarray) -> Array:
        """Return the time in which each pole but an integrator decays, or grows, by e."""
        return 1 / np.abs(poles[:, self.integrating :].real)

    def log_main_lag(self, points: Array) -> Array:
        """Return log T. An integrator's is as long as the record."""
        return (
            np.full(points.shape[:-1], math.log(self.record))
            if self.integrating
            else points[..., 1]
        )

    def log_prior(self, points: Array, poles: np.ndarray, other_log_lags: Array) -> Array:
        """`other_log_lags` holds log T of the output's other channels, of those that settle."""
        lags = self.lags(poles)
        low, high = self.dead_times
        total = np.zeros(len(points)) - np.log(self.bounds[1, 2:] - self.bounds[0, 2:]).sum()
        if high - low > 1:
            total += priors.log_dead_time(points[:, 0], lags.sum(axis=1))
        if lags.size:
            other_log_lags = other_log_lags[:0] if self.integrating else other_log_lags
            total += priors.log_lag(lags.max(axis=1), self.record, points[:, 1], other_log_lags)
        if self.name in ("P2DZ", "P3DZZ"):
            real = math.log(_EQUAL / _LEAST) / (_LOG_PAIR[1] - _LOG_PAIR[0])
            odds = math.log(priors.OSCILLATING / (1 - real)), math.log(1 - priors.OSCILLATING)
            total += np.where(points[:, 2] > math.log(_EQUAL), odds[0], odds[1] - math.log(real))
        if self.tail:
            total -= priors.log_tail_room(np.exp(points[:, 1]), self.record)
        if self.held:
            # The response is run backwards in time, which divides each innovation by the growth.
            total -= self.record * poles[:, 0].real
        return total

    @property
    def gain_scale(self) -> float:
        """An integrator's gain is a slope, over a time that is anything up to the record."""
        return priors.GAIN * math.sqrt(self.inflation / (self.record if self.integrating else 1))

    def term_sds(self, terms: Array) -> Array:
        """Return normal priors for the terms, wide enough to stand in for the stated ones."""
        return 3 * np.hypot(self.gain_scale / 3, np.maximum(np.abs(terms), abs(terms[0])))

    def log_term_prior(self, points: Array, terms: Array, sds: Array, blur: float = 0.0) -> Array:
        """Return what turns those normal priors into the stated ones."""
        gain, leads = np.hypot(terms[..., :1], blur) + 1e-300, self.powers - self.tail
        total = priors.log_gain(gain[..., 0], self.gain_scale)
        total += priors.log_cauchy(terms[..., 1:leads], np.hypot(priors.LEAD * gain, blur)).sum(-1)
        total += priors.log_cauchy(terms[..., self.powers :], priors.FAST_SHARE * gain).sum(-1)
        if self.tail:
            signed = np.copysign(gain[..., 0], terms[..., 0])
            total += priors.log_tail(terms[..., leads], signed, points[..., -1])
        normal = np.minimum((terms / sds) ** 2, _FARTHEST) / 2 + np.log(math.tau**0.5 * sds)
        return total + normal.sum(axis=-1)

    def polynomials(self, poles: np.ndarray) -> tuple[Array, Array]:
        """Return each term's numerator, and the denominator without its integrator.

        Both have the lowest power first.
        """
        plain = _expanded(1 / poles[:, self.integrating + self.tail :])
        count = self.powers - self.tail
        sizes = np.abs(plain[:, :count])
        if count > 1 and plain.shape[1] > 2:
            sizes[:, 1] = np.sqrt(plain[:, 1] ** 2 + plain[:, 2])
        tops = np.zeros((len(poles), self.powers, self.powers))
        tops[:, range(count), range(count)] = sizes
        if not self.tail:
            return tops, plain
        slow = -1 / poles[:, :1].real
        tops[:, range(count), range(1, count + 1)] = sizes * slow
        tops[:, -1, 1:2] = -slow
        return tops, _expanded(1 / poles)

    def responses(self, points: Array, poles: np.ndarray, u: Array) -> Array:
        """Return (point, term, time): each term's response to `u`, from rest at zero.

        A step response is Σ r (exp(p t) − 1), over the poles p and their residues r.
        """
        delays = np.floor(points[:, 0]).astype(int) + 1
        tops, bottom = self.polynomials(poles)
        apart = (poles[:, :, None] - poles[:, None] + np.eye(poles.shape[1])).prod(axis=2)
        powers = poles[:, None] ** np.arange(-1, self.powers - 1)[:, None]
        residues = tops @ powers / (bottom[:, -1:] * apart)[:, None]
        risen = np.expm1(poles * (delays - points[:, 0])[:, None])[:, None]
        first = (residues * risen).sum(axis=2).real
        later = residues * (risen + 1) * np.expm1(poles)[:, None]
        if self.held:
            # Run backwards, the mode that grows fades.
            ahead = -later[:, :, :1] * np.exp(-poles[:, None, :1])
            now, back = ahead[:, :, 0].real, ahead * np.exp(-poles[:, None, :1])
            held = through_modes(now, back, -poles[:, :1], u[::-1] - u[-1])[:, :, ::-1]
            held += (u[-1] * now / -np.expm1(-poles[:, :1].real))[:, :, None]
            prompt = through_modes(first, later[:, :, 1:], poles[:, 1:], u) + held
        else:
            prompt = through_modes(first, later, poles, u)
        delayed = np.empty((len(points), self.terms, len(u)))
        each = zip(delayed[:, : self.powers], prompt, delays.clip(max=len(u)).tolist(), strict=True)
        for out, signals, delay in each:
            out[:, :delay], out[:, delay:] = 0.0, signals[:, : len(u) - delay]
        for term, lag in enumerate(self.pulses, self.powers):
            delayed[:, term] = np.pad(u, (lag, 0))[: len(u)] - delayed[:, 0]
        return delayed

    def guesses(self, dead_time: float, lag: float) -> Array:
        """Return points that respond about as a lag and a dead time do, to start a fit from."""
        rows: list[tuple[float, ...]] = []
        # A further lag passes for part of the dead time, or of the first lag.
        for taken in (0.0, 0.5 * dead_time, 0.9 * dead_time):
            rest, time = dead_time - taken, lag + taken
            share = max(lag * taken / time**2, 0.03)
            quick = max(taken, 0.3)
            by_name: dict[str, list[tuple[float, ...]]] = {
                "P1D": [(rest, time)],
                "P2D": [(rest, time, share), (rest, time, 0.23)],
                "P3D": [(rest, time, 0.23, 1.0), (rest, time, share, 0.5)],
                "P2DU": [(rest, time, -1.0), (rest, time / 2, 0.5), (rest, time / 5, 2.5)],
                "P2DZ": [(rest, time, -1.6), (rest, 5 * time, -2.0), (rest, time / 2, 0.5)],
                "P3DZ": [
                    (rest, time, 0.23, 0.5),
                    (rest, 3 * time, 0.2, 0.3),
                    (rest, 6 * time, 0.23, 1.5),
                ],
                "P3DZZ": [(rest, time, -1.6, 2.0), (rest, time / 2, 0.5, 2.0), (rest, time, 0, -2)],
                "P0ID": [(rest,)],
                "P1ID": [(rest, quick), (rest, min(lag, self.record / 30))],
                "P2ID": [(rest, time, 0.22)],
                "P1IDZ": [(rest, quick), (rest, lag)],
                "P2D unstable": [(rest, lag, quick / lag), (rest, self.record / 30, 0.01)],
                "P2D slowly unstable": [
                    (rest, self.record / growth, quick * growth / self.record)
                    for growth in np.geomspace(0.3, 8, 12)
                ],
            }
            rows += by_name[self.name]
        if self.name == "P2DZ":
            rows += [(dead_time, lag, -4.0), (dead_time + 0.5, 2 * lag, -2.5)]
        points = np.array(rows)
        points[:, 1:2] = np.log(points[:, 1:2])
        return np.unique(np.clip(points, *self.bounds), axis=0)


def _expanded(roots: np.ndarray) -> Array:
    """Return the coefficients of Π (1 − root · x), lowest power first."""
    product = np.zeros((len(roots), roots.shape[1] + 1), dtype=complex)
    product[:, 0] = 1.0
    for index in range(roots.shape[1]):
        product[:, 1:] -= roots[:, index, None] * product[:, :-1]
    return product.real
