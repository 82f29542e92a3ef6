"""The SIMC and lambda rules, and the forms in which controllers take their settings.

Both are internal model control for the closed loop e^(−θs) / (τc s + 1): SIMC after Skogestad
(Journal of Process Control 13, 2003), and lambda after Rivera, Morari and Skogestad (1986).
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.polynomial import Polynomial

from identification.control.results import Reduced

_Shift = TypeVar("_Shift", np.ndarray, Polynomial)


class Pid(NamedTuple):
    """u = Kc (e + ∫e dt / Ti + Td de/dt) with e = set point − output: the standard form.

    Without integral action, Ti is infinite.
    """

    kc: float
    ti_s: float
    td_s: float

    @classmethod
    def from_series(cls, kc: float, ti_s: float, td_s: float) -> "Pid":
        """Convert from Kc (1 + 1/(Ti s)) (1 + Td s), in which the rules come out."""
        factor = 1 + td_s / ti_s
        return cls(kc * factor, ti_s * factor, td_s / factor)

    def in_series(self) -> tuple[float, float, float]:
        """Convert to the series form. That needs Ti ≥ 4 Td, which holds for what the rules give."""
        share = (1 + math.sqrt(max(1 - 4 * self.td_s / self.ti_s, 0.0))) / 2
        return self.kc * share, self.ti_s * share, self.td_s / share


class Law(NamedTuple):
    """u = Kp (b SP − PV) + Ki ∫e dt + Kd d(c SP − PV)/dt, with a lag on the derivative."""

    kp: float
    ki_per_s: float
    kd_s: float
    filter_s: float
    setpoint_weight: float = 1.0
    derivative_weight: float = 0.0

    def sampled(self, shift: _Shift, interval_s: float) -> tuple[_Shift, _Shift]:
        """Return the numerator and denominator of the digital feedback at q⁻¹ = `shift`.

        It integrates by the trapezium rule, and differentiates by a backward difference.
        """
        change = 1 - shift
        lag = 1 + self.filter_s / interval_s * change
        direct = self.kp * lag + self.kd_s / interval_s * change
        if not self.ki_per_s:
            return direct, lag
        integral = self.ki_per_s * interval_s / 2 * (1 + shift)
        return direct * change + integral * lag, change * lag


def simc(plant: Reduced, closed_loop_s: float, derivative: bool) -> Pid:
    """Skogestad's rule: Kc = τ₁ / (k (τc + θ)), Ti = min(τ₁, 4 (τc + θ)), Td = τ₂, in series form.

    Without a second lag to cancel, Td is θ/3.
    """
    span = closed_loop_s + plant.dead_time_s
    td = max(plant.second_lag_s, plant.dead_time_s / 3) * derivative
    if plant.lag_s is None:
        return Pid.from_series(1 / (plant.gain * span), 4 * span, td)
    lag = _usable_lag(plant.lag_s, plant.dead_time_s)
    return Pid.from_series(lag / (plant.gain * span), min(lag, 4 * span), td)


def lambda_rule(plant: Reduced, closed_loop_s: float, derivative: bool) -> Pid:
    """Kc = τ₁ / (k (λ + θ)) and Ti = τ₁; for an integrator Ti = 2λ + θ and Kc = Ti / (k (λ + θ)²).

    Td cancels the second lag, or else half of the dead time, which then leaves θ.
    """
    td = max(plant.second_lag_s, plant.dead_time_s / 2) * derivative
    dead_time_s = plant.dead_time_s - (td - plant.second_lag_s) * derivative
    span = closed_loop_s + dead_time_s
    if plant.lag_s is None:
        ti = closed_loop_s + span
        return Pid.from_series(ti / (plant.gain * span**2), ti, td)
    lag = _usable_lag(plant.lag_s, plant.dead_time_s)
    return Pid.from_series(lag / (plant.gain * span), lag, td)


def _usable_lag(lag_s: float, dead_time_s: float) -> float:
    """A pure delay calls for integral action alone, which the standard form cannot express."""
    return max(lag_s, dead_time_s / 10)


RULES = {"simc": simc, "lambda": lambda_rule}


def label(rule: str, kind: str) -> str:
    return f"{'SIMC' if rule == 'simc' else rule} {kind}"
