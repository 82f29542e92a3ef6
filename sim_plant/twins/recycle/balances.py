"""The full model of the high-recycle column. Amounts are in mol and times in minutes.

Stage 0 is the condenser, 1 to 15 are the trays from the top, and 16 is the reboiler. Compositions
have a row for each stage, which holds the liquid's fractions of components 1 and 3. With L the
liquid that falls onto stage i (R, or R + F below the feed),

    Mᵢ dxᵢ/dt = V (yᵢ₊₁ − yᵢ) + L (xᵢ₋₁ − xᵢ) + Fᵢ (xF − xᵢ)

where the condenser has y₀ = x₀, since it sends no vapour on, and the reboiler has y₁₇ = x₁₆.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array

TRAYS = 15
STAGES = TRAYS + 2
FEED_TRAY = 8
FEED = 100.0
PRODUCT = 50.0
"""Each of D and B at the nominal point."""
CONDENSER_MOL, TRAY_MOL, REBOILER_MOL = 180.0, 175.0, 200.0
LEVEL_GAIN = 0.02
"""The level loops' gain, as a share of the nominal reflux for each mol."""

_STAGE = np.arange(STAGES)
_FED = FEED * (_STAGE == FEED_TRAY)[:, None]
_FEED_FALLING = FEED * (_STAGE > FEED_TRAY)[:, None]
_PAIR = np.eye(2)


class Flows(NamedTuple):
    """What the composition balances need to know of the level loops."""

    reflux: float
    boilup: float
    condenser_mol: float = CONDENSER_MOL
    reboiler_mol: float = REBOILER_MOL

    @property
    def holdups(self) -> Array:
        return stage_holdups(self.condenser_mol, self.reboiler_mol)


def stage_holdups(condenser_mol: float, reboiler_mol: float) -> Array:
    """Return each stage's holdup, as a column."""
    holdups = np.full((STAGES, 1), TRAY_MOL)
    holdups[0], holdups[-1] = condenser_mol, reboiler_mol
    return holdups


@lru_cache(maxsize=8)
def _volatility(first: float, second: float) -> tuple[Array, Array, float]:
    """Write y = α x / (α₂ + (α − α₂)·x), which needs no fraction of component 2."""
    return np.array([first, 1.0]), np.array([first - second, 1.0 - second]), second


@dataclass(frozen=True)
class Column:
    """The parameters that a study varies. `feed` holds the fractions of components 1 and 2."""

    volatilities: tuple[float, float] = (1.5, 1.3)
    feed: tuple[float, float] = (0.20, 0.21)
    reflux: float = 1000.0

    def loop_flows(
        self, condenser_mol: float, reboiler_mol: float, set_point: float
    ) -> tuple[float, float]:
        """Return the reflux and the boilup that the two level loops ask for."""
        gain = LEVEL_GAIN * self.reflux
        return (
            self.reflux - gain * (set_point - condenser_mol),
            self.reflux + PRODUCT - gain * (REBOILER_MOL - reboiler_mol),
        )

    def vapour(self, x: Array) -> Array:
        """Return the vapour in equilibrium with each row of x."""
        alpha, excess, base = _volatility(*self.volatilities)
        return alpha * x / (base + x @ excess)[:, None]

    def vapour_slopes(self, x: Array) -> Array:
        """Return ∂y/∂x, a 2 × 2 block for each row of x."""
        alpha, excess, base = _volatility(*self.volatilities)
        mean = (base + x @ excess)[:, None, None]
        return (alpha * _PAIR - (alpha * x)[:, :, None] * excess / mean) / mean

    def feed_terms(self, x: Array) -> Array:
        """Return the part of M dx/dt that the feed brings."""
        terms = _FED * (np.array([self.feed[0], 1 - sum(self.feed)]) - x)
        terms[1:] += _FEED_FALLING[1:] * (x[:-1] - x[1:])
        return terms

    def rates(self, x: Array, flows: Flows) -> Array:
        """Return dx/dt."""
        y = np.concatenate([x[:1], self.vapour(x[1:]), x[-1:]])
        terms = self.feed_terms(x) + flows.boilup * (y[1:] - y[:-1])
        terms[1:] += flows.reflux * (x[:-1] - x[1:])
        return terms / flows.holdups

    def jacobian(self, x: Array, flows: Flows) -> Array:
        """Return the derivative of the flattened `rates` by the flattened x."""
        rising = flows.boilup * self.vapour_slopes(x)
        rising[0] = flows.boilup * _PAIR
        falling = (flows.reflux * (_STAGE > 0)[:, None] + _FEED_FALLING)[:, :, None] * _PAIR
        diagonal = -rising - falling - _FED[:, :, None] * _PAIR
        diagonal[-1] += flows.boilup * _PAIR
        blocks = np.zeros((STAGES, 2, STAGES, 2))
        blocks[_STAGE, :, _STAGE] = diagonal
        blocks[_STAGE[:-1], :, _STAGE[1:]] = rising[1:]
        blocks[_STAGE[1:], :, _STAGE[:-1]] = falling[1:]
        return (blocks / flows.holdups[:, :, None, None]).reshape(2 * STAGES, 2 * STAGES)

    def step(self, x: Array, flows: Flows, minutes: float) -> Array:
        """Take one step of a second-order Rosenbrock method, which is L-stable."""
        weight = (1 - math.sqrt(0.5)) * minutes
        inverse = np.linalg.inv(np.eye(x.size) - weight * self.jacobian(x, flows))
        first = (inverse @ self.rates(x, flows).ravel()).reshape(x.shape)
        second = inverse @ (self.rates(x + minutes * first, flows) - 2 * first).ravel()
        return x + minutes * (1.5 * first + 0.5 * second.reshape(x.shape))

    def at_total_reflux(self, distillate: float) -> Array:
        """Return the compositions at rest under endless recycle, by Fenske's equation."""
        volatilities = np.array([*self.volatilities, 1.0])
        fed = FEED * np.array([*self.feed, 1 - sum(self.feed)])
        splits = volatilities ** (STAGES - 1)
        low, high = -40.0, 40.0
        for _ in range(60):
            middle = (low + high) / 2
            bottoms = fed / (1 + math.exp(middle) * splits)
            low, high = (middle, high) if bottoms.sum() > FEED - distillate else (low, middle)
        amounts = bottoms * volatilities ** _STAGE[::-1, None]
        return (amounts / amounts.sum(axis=1, keepdims=True))[:, ::2]

    def at_rest(self, reflux: float, distillate: float, near: Array | None = None) -> Array:
        """Return the compositions at rest, by implicit Euler steps that grow into Newton's."""
        flows = Flows(reflux, reflux + distillate)
        x = self.at_total_reflux(distillate) if near is None else near
        minutes = 10.0 if near is None else 1000.0
        for _ in range(50):
            matrix = np.eye(x.size) / minutes - self.jacobian(x, flows)
            change = np.linalg.solve(matrix, self.rates(x, flows).ravel()).reshape(x.shape)
            x, minutes = np.clip(x + change, 0.0, 1.0), 10 * minutes
            if np.abs(change).max() < 1e-10:
                return x
        raise ArithmeticError(f"no steady state was found at R = {reflux:g}, D = {distillate:g}")
