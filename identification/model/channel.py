"""The response of one output to one input, with its uncertainty.

    G(s) = N(s) / D(s) · e^(−θs)      or      G(q) = B(q⁻¹) / F(q⁻¹) · q^(−θ/dt)

Bands are the quantiles of an ensemble, or else come from the covariance by the delta method
(Ljung, System Identification: Theory for the User, on Gauss's approximation formula).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from bumptest_common.arrays import Array, thinned
from identification.model import ensemble
from identification.model.continuous import step_samples
from identification.model.gain import GainCurve, Ratio
from identification.model.schema import Fopdt, GainPoint, Oscillation, TransferFunction
from identification.numerics.filters import divide, from_roots, multiply
from identification.numerics.structure import Path
from identification.numerics.uncertainty import Z95, axes_of, drawn_about, roots_of, roots_of_each

_DRAWS = 400
_MOST_STEPS = 20_000


class Band(NamedTuple):
    """A response with its 95 % band. `at` is in seconds or radians a second."""

    at: Array
    value: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Channel:
    """A transfer function and a dead time, in the signals' own units.

    In the domain ``"z"`` the polynomials are in q⁻¹, lowest power first, at the interval `dt`.
    In the domain ``"s"`` they are in s, per second, highest power first. `covariance` is that of
    the numerator, the denominator and the dead time, in that order. Where there are `members`,
    equally likely models, every interval and band is theirs and not the covariance's.
    """

    input: str
    output: str
    domain: str
    dt: float
    numerator: Array
    denominator: Array
    dead_time_s: float
    covariance: Array
    members: tuple["Channel", ...] = ()
    gain_range: tuple[float, float] | None = None
    """The gain's interval. Without members, the step response's band ends at it."""
    gain_curve: GainCurve | None = None
    """Where the plant is not linear. The rest then describes it at one operating point."""
    gain_bounded: bool = True
    """If false, an end of `gain_range` only stands for no limit."""

    @cached_property
    def absent(self) -> bool:
        return not self.numerator.any()

    @property
    def integrating(self) -> bool:
        return self.domain == "s" and bool(self.denominator[-1] == 0)

    @cached_property
    def poles(self) -> np.ndarray:
        """The poles, slowest first."""
        return self._roots(self.denominator[: 1 if self.absent else None])

    @cached_property
    def zeros(self) -> np.ndarray:
        return self._roots(self.numerator)

    def _roots(self, polynomial: Array) -> np.ndarray:
        roots = roots_of(polynomial)
        roots = roots[roots != 0] if self.domain == "z" else roots
        return roots[np.lexsort((-roots.imag, -self.rates(roots).real))]

    def rates(self, roots: np.ndarray) -> np.ndarray:
        """Return roots as points of the s plane, per second."""
        return roots if self.domain == "s" else np.log(roots + 1e-300 + 0j) / self.dt

    @property
    def stable(self) -> bool:
        """True if the response settles, or for an integrator if its slope does."""
        return len(self.time_constants_s) == len(self.poles) - self.integrating

    @cached_property
    def time_constants_s(self) -> list[float]:
        """One for each stable pole, slowest first. A complex pair has its decay time twice."""
        return [-1 / float(rate) for rate in self.rates(self.poles).real if rate < 0]

    def time_constant_intervals(self) -> list[tuple[float, float | None]]:
        """Return each time constant's 95 % interval; None stands for no upper end.

        Roots depend on coefficients too unevenly for a linear estimate, so this draws them.
        """
        if not self.time_constants_s:
            return []
        if self.members:
            return ensemble.lag_intervals(self, self.members)
        block = slice(len(self.numerator), -1)
        drawn = drawn_about(self.denominator, axes_of(self.covariance[block, block]), _DRAWS)
        if self.domain == "s":
            # A lag too short to see may be drawn negative; it stands for no lag, not for growth.
            drawn[:, 0] = np.maximum(drawn[:, 0] / self.denominator[0], 1e-6) * self.denominator[0]
        drawn = drawn[:, : drawn.shape[1] - self.integrating]
        rates = -np.sort(-self.rates(roots_of_each(drawn)).real, axis=1)
        unstable = len(self.poles) - self.integrating - len(self.time_constants_s)
        fast, slow = np.quantile(rates, [0.025, 0.975], axis=0)[:, unstable:].tolist()
        return [
            (
                min(-1 / low, value) if low < 0 else value,
                max(-1 / high, value) if high < 0 else None,
            )
            for value, low, high in zip(self.time_constants_s, fast, slow, strict=False)
        ]

    @property
    def dead_time_interval_s(self) -> tuple[float, float]:
        if not self.members:
            arm = Z95 * math.sqrt(max(self.covariance[-1, -1], 0.0))
            return max(self.dead_time_s - arm, 0.0), self.dead_time_s + arm
        each = [member.dead_time_s for member in self.members if not (member.absent or self.absent)]
        ends = [self.dead_time_s, *ensemble.central(each or [0.0]).tolist()]
        # No member has a dead time of exactly none, so a tenth of a sample stands for that.
        return min(ends) * (min(ends) > self.dt / 10), max(ends)

    @property
    def oscillations(self) -> list[Oscillation]:
        """One for each pair of complex poles."""
        return [
            Oscillation(period_s=math.tau / rate.imag, damping=-rate.real / abs(rate))
            for rate in self.rates(self.poles[self.poles.imag > 0]).tolist()
        ]

    def gain_points(self) -> list[GainPoint]:
        """Return the gain curve level by level, with the slowest time constant at each."""
        lag_s = sum(self.time_constants_s[:1])
        rows = np.transpose(self.gain_curve[:5]).tolist() if self.gain_curve else []
        return [
            GainPoint(at=at, gain=gain, low=low, high=high, time_constant_s=lag_s * slower or None)
            for at, gain, low, high, slower in rows
        ]

    def gain_ratio(self, freedom: float = 1e6) -> Ratio:
        """The steady-state gain, or for an integrator the final slope per second."""
        count = len(self.numerator)
        picks = np.zeros((2, len(self.covariance)))
        if self.domain == "z":
            picks[0, :count], picks[1, count:-1] = 1.0, 1.0
        else:
            picks[0, count - 1], picks[1, -2 - self.integrating] = 1.0, 1.0
        top, bottom = (picks @ self.vector).tolist()
        return Ratio(top, bottom, picks @ self.covariance @ picks.T, freedom)

    @cached_property
    def gain(self) -> float:
        top, bottom = self.numerator[-1], self.denominator[-1 - self.integrating]
        if self.domain == "z":
            top, bottom = self.numerator.sum(), self.denominator.sum()
        return float(top / (bottom or 1e-12))

    @property
    def vector(self) -> Array:
        return np.concatenate([self.numerator, self.denominator, [self.dead_time_s]])

    def varied(self, change: Array) -> "Channel":
        """Return the channel with `change` added to the coefficients that `covariance` is of."""
        vector, count = self.vector + change, len(self.numerator)
        top, bottom = vector[:count], vector[count:-1]
        return replace(self, numerator=top, denominator=bottom, dead_time_s=vector[-1], members=())

    def scaled(self, factor: float) -> Self:
        """Return the channel with its gain multiplied. Its members and interval are left alone."""
        sizes = np.where(np.arange(len(self.covariance)) < len(self.numerator), factor, 1.0)
        covariance = self.covariance * np.outer(sizes, sizes)
        return replace(self, numerator=factor * self.numerator, covariance=covariance)

    @property
    def response_time_s(self) -> float:
        """The mean delay of the response, or of its slope: dead time, plus lags, less leads."""
        slow = np.array([1e-4 / self.horizon_s])
        response = self.at_frequencies(slow) * (1j * slow) ** self.integrating
        return float(-np.angle(response[0] * self.gain) / slow[0])

    def axes(self) -> Array:
        """Return independent changes of one standard deviation, one to a row."""
        return axes_of(self.covariance)

    def _band(self, at: Array, response: Callable[["Channel"], Array]) -> Band:
        value, variance = response(self), np.zeros(len(at))
        with np.errstate(over="ignore", invalid="ignore"):
            if self.members:
                low, high = ensemble.central([response(member) for member in self.members])
                return Band(at, value, np.minimum(low, value), np.maximum(high, value))
            for axis in self.axes():
                variance += ((response(self.varied(1e-4 * axis)) - value) / 1e-4) ** 2
            return Band(at, value, value - Z95 * np.sqrt(variance), value + Z95 * np.sqrt(variance))

    def step_samples(self, dt: float, count: int) -> Array:
        """Return the response to a unit step at 0, dt, 2 dt, …."""
        if self.absent:
            return np.zeros(count)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.domain == "s":
                return step_samples(self.numerator, self.denominator, self.dead_time_s, dt, count)
            rows = (dt * np.arange(count) - self.dead_time_s) / self.dt
            length = min(max(math.ceil(rows[-1]), 0) + 2, 5_000_000)
            samples = divide(self.denominator, multiply(self.numerator, np.ones(length)))
            return np.interp(rows + 1e-12, np.arange(length), samples, left=0.0)

    @property
    def horizon_s(self) -> float:
        """A time by which a stable response has all but settled."""
        if self.absent:
            return 6 * float(self.denominator[0]) + 3 * self.dt
        lags = sum(self.time_constants_s[1:]) + 6 * max(self.time_constants_s, default=0.0)
        length = len(self.numerator) if self.domain == "z" else 20 * self.integrating
        return self.dead_time_s + lags + (length + 2) * self.dt

    @cached_property
    def settling_time_s(self) -> float | None:
        """When the step response comes to stay within 5 % of its largest value from its last."""
        if self.integrating or not self.stable:
            return None
        dt, response = self._whole_step
        if dt > 200 * self.dt and self.domain == "z":
            return self.dead_time_s + 3 * self.time_constants_s[0]
        outside = np.flatnonzero(np.abs(response - self.gain) > 0.05 * np.abs(response).max())
        return float(dt * (outside[-1] + 1)) if len(outside) else 0.0

    def step_response(self, dt: float | None = None, count: int | None = None) -> Band:
        """Return the response to a unit step; by default at the model's interval, until settled."""
        if dt is None:
            dt = self.dt * (1 if count else math.ceil(self.horizon_s / self.dt / 2000))
        count = count or min(int(self.horizon_s / dt) + 1, 100_000)
        at = dt * np.arange(count, dtype=np.float64)
        band = self._band(at, lambda model: model.step_samples(dt, count))
        lopsided = self.gain_bounded and not self.members
        if not (lopsided and self.gain_range and self.gain and self.settling_time_s):
            return band
        # The gain's interval is lopsided, and what makes it so is the slowest part of the response.
        spread = math.sqrt(self.gain_ratio().linearised().covariance[0, 0])
        late = np.clip(band.value / self.gain, 0.0, 1.0) ** 8
        low, high = (
            edge + late * (end - self.gain - side * Z95 * spread)
            for edge, end, side in zip(band[2:], self.gain_range, (-1, 1), strict=True)
        )
        return band._replace(low=np.minimum(low, band.value), high=np.maximum(high, band.value))

    @cached_property
    def _whole_step(self) -> tuple[float, Array]:
        """The spacing and the samples of the step response, up to the horizon."""
        dt = self._whole_samples(self.horizon_s / 1000)
        return dt, self.step_samples(dt, int(self.horizon_s / dt) + 1)

    @property
    def inverse_response(self) -> bool:
        """True if the output first goes the wrong way, by over 2 % of where it ends."""
        if not (self.stable and self.gain):
            return False
        share = self._whole_step[1] / (self._whole_step[1][-1] if self.integrating else self.gain)
        return bool(share[: int(np.argmax(share > 0.5)) + 1].min() < -0.02)

    def fopdt(self) -> Fopdt | None:
        """Return the lag and the dead time that pass 28.3 % and 63.2 % when this response does.

        That is Smith's two-point method: τ = 1.5 (t₆₃ − t₂₈) and θ = t₆₃ − τ.
        """
        if not (self.settling_time_s and self.gain):
            return None
        dt, response = self._whole_step
        reached = np.maximum.accumulate(response / self.gain)
        early, late = np.interp([0.2835, 0.6321], reached, dt * np.arange(len(reached))).tolist()
        lag = min(1.5 * (late - early), late)
        return Fopdt(gain=self.gain, time_constant_s=lag, dead_time_s=late - lag)

    def step_response_over(self, span_s: float, points: int) -> Band:
        """Return the step response for a plot, in `points` steps that fall on a discrete model's.

        One that rings faster gets up to four times as many, which keep its peaks and troughs.
        """
        ringing = (swing.period_s / 16 for swing in self.oscillations if swing.damping < 0.5)
        dt = self._whole_samples(max(min([span_s / points, *ringing]), span_s / _MOST_STEPS))
        band = self.step_response(dt, math.ceil(span_s / dt) + 1)
        rows = thinned(band.value, 4 * points)
        return Band(*(values[rows] for values in band))

    def _whole_samples(self, dt: float) -> float:
        return self.dt * math.ceil(dt / self.dt) if self.domain == "z" else dt

    def at_frequencies(self, frequencies: Array, delayed: bool = True) -> np.ndarray:
        """Return the complex response at frequencies in radians a second."""
        s = 1j * frequencies
        top, bottom, point = self.numerator, self.denominator, s
        if self.domain == "z":
            top, bottom, point = top[::-1], bottom[::-1], np.exp(-s * self.dt)
        response = np.polyval(top, point) / np.polyval(bottom, point)
        return response * np.exp(-s * self.dead_time_s) if delayed else response

    def frequency_response(self, frequencies: ArrayLike | None = None) -> tuple[Band, Band]:
        """Return the amplitude ratio and the phase in degrees, at radians a second.

        A negative gain adds −180° to the phase.
        """
        if frequencies is None:
            frequencies = np.geomspace(0.1 / self.horizon_s, math.pi / self.dt, 200)
        at = np.atleast_1d(np.asarray(frequencies, dtype=float))
        nominal = self.at_frequencies(at, delayed=False) + 1e-300
        turned = np.unwrap(np.angle(nominal * (-1 if self.gain < 0 else 1)))
        turned -= math.pi * (self.gain < 0)

        def phase(model: Channel) -> Array:
            shift = np.unwrap(np.angle(model.at_frequencies(at, delayed=False) / nominal))
            return np.degrees(turned + shift - at * model.dead_time_s)

        size = self._band(at, lambda model: np.abs(model.at_frequencies(at)))
        return size._replace(low=np.maximum(size.low, 0.0)), self._band(at, phase)

    def sampled(self, dt: float | None = None) -> Path:
        """Return q⁻ⁿᵏ B/F for an input held `dt`, by default the model's interval.

        It is exact but for a discrete model at an interval that is no multiple of its own. There
        it is an approximation of the same order.
        """
        dt = self.dt if dt is None else dt
        nk = int(self.dead_time_s / dt + 1e-9)
        if self.absent:
            return Path(1, np.zeros(1))
        if self.domain == "z" and dt == self.dt:
            b, f = self.numerator, self.denominator
        else:
            rates = self.rates(self.poles)
            span = 0
            if self.domain == "z":
                if not math.isclose(dt, round(dt / self.dt) * self.dt):
                    # A pole that rings or dies within a sample has no finer form; B stands in.
                    rates = rates[(np.abs(rates.imag) < 3 / self.dt) & (rates.real > -3 / self.dt)]
                span = math.ceil((len(self.numerator) + 2) * self.dt / dt)
            f = from_roots(np.exp(rates * dt))
            rest = replace(self, dead_time_s=max(self.dead_time_s - nk * dt, 0.0))
            b = multiply(f, np.diff(rest.step_samples(dt, len(f) + 1 + span), prepend=0.0))
            if self.domain == "z":
                b[-1] += self.gain * f.sum() - b.sum()
        return Path(nk + 1, b[1:], f) if b[0] == 0 and len(b) > 1 else Path(nk, b, f)

    @classmethod
    def exact(
        cls,
        input: str,
        output: str,
        domain: str,
        dt: float,
        numerator: ArrayLike,
        denominator: ArrayLike,
        dead_time_s: float,
    ) -> "Channel":
        """Return a channel with no uncertainty."""
        top, bottom = np.array(numerator, dtype=float), np.array(denominator, dtype=float)
        covariance = np.zeros((len(top) + len(bottom) + 1,) * 2)
        return Channel(input, output, domain, dt, top, bottom, dead_time_s, covariance)

    @classmethod
    def of(
        cls, stored: TransferFunction, dt: float, input: str = "", output: str = ""
    ) -> "Channel":
        fraction = stored.numerator, stored.denominator
        return cls.exact(input, output, stored.domain, dt, *fraction, stored.dead_time_s)

    def transfer_function(self) -> TransferFunction:
        return TransferFunction(
            domain="z" if self.domain == "z" else "s",
            dead_time_s=self.dead_time_s,
            numerator=self.numerator.tolist(),
            denominator=self.denominator.tolist(),
        )


def as_pairs(roots: np.ndarray) -> list[list[float]]:
    return [[root.real, root.imag] for root in roots.tolist()]
