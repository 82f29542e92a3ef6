"""The balances of Skogestad's Column A, in kmol and minutes.

Stages count from 0, the reboiler, to 40, the total condenser. Vapour flow V is the same on every
stage. A tray passes down L = L₀ + (M − M₀) / τ, and each product is drawn at
0.5 + K (M − M₀) from its drum, so the holdups M obey linear equations of their own. The light
component's fraction x obeys, with y = α x / (1 + (α − 1) x),

    Mᵢ dxᵢ/dt = Lᵢ₊₁ (xᵢ₊₁ − xᵢ) + V (yᵢ₋₁ − xᵢ) − V (yᵢ − xᵢ) + F (z − xᵢ),

where a stage lacks the terms of the streams that it does not have.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array

STAGES = 41
FEED_STAGE = 20
VOLATILITY = 1.5
HOLDUP = 0.5
LIQUID_LAG_MIN = 0.063
LEVEL_GAIN_PER_MIN = 10.0


class Flows(NamedTuple):
    """What enters the column: three flows in kmol/min, and the feed's light fraction."""

    reflux: float = 2.70629
    boilup: float = 3.20629
    feed: float = 1.0
    feed_fraction: float = 0.5


NOMINAL = Flows()
_NOMINAL_OUTFLOW = np.array(
    [
        NOMINAL.reflux + NOMINAL.feed - NOMINAL.boilup,
        *[NOMINAL.reflux + NOMINAL.feed] * FEED_STAGE,
        *[NOMINAL.reflux] * (STAGES - FEED_STAGE - 2),
        NOMINAL.boilup - NOMINAL.reflux,
    ]
)
_OUTFLOW_PER_HOLDUP = np.array(
    [LEVEL_GAIN_PER_MIN, *[1 / LIQUID_LAG_MIN] * (STAGES - 2), LEVEL_GAIN_PER_MIN]
)
# This choice makes the two-stage Rosenbrock method damp the fast modes at any step.
_GAMMA = 1 - 1 / math.sqrt(2)


class State(NamedTuple):
    """The liquid on each stage: its amount in kmol, and its light fraction."""

    holdups: Array
    fractions: Array


def steady_state(flows: Flows = NOMINAL) -> State:
    """Return the column at rest under `flows`."""
    state = State(_steady_holdups(flows), np.linspace(0.01, 0.99, STAGES))
    # Steps that grow without bound turn the integrator into Newton's method, from a safe distance.
    for power in range(120):
        state = _advance_fractions(state, state.holdups, state.holdups, flows, 1.2**power)
    return state


def advance(state: State, flows: Flows, minutes: float) -> State:
    """Return the state after one step, which is accurate up to about half a minute.

    The holdups move exactly. The fractions take one linearly implicit step under the mean flows,
    because modes from two seconds to three hours make explicit steps too slow.
    """
    settled = _steady_holdups(flows)
    end, mean = settled + _holdup_response(minutes) @ (state.holdups - settled)
    return _advance_fractions(state, mean, end, flows, minutes)


def linearise(flows: Flows = NOMINAL) -> tuple[np.ndarray, np.ndarray]:
    """Return the gain from (L, V) to (top, bottom), and the time constants in minutes."""
    holdups, x = steady_state(flows)
    below, diagonal, above = _jacobian(x, _liquid_in(holdups, flows), flows)
    jacobian = np.diag(diagonal) + np.diag(below, -1) + np.diag(above, 1)
    per_flow = np.column_stack(
        [
            _accumulation(x, np.ones(STAGES - 1), Flows(1.0, 0.0, 0.0)),
            _accumulation(x, np.zeros(STAGES - 1), Flows(0.0, 1.0, 0.0)),
        ]
    )
    rates = np.linalg.eigvals(jacobian / holdups[:, None]).real
    return -np.linalg.solve(jacobian, per_flow)[[-1, 0]], np.sort(-1 / rates)[::-1]


def _advance_fractions(
    state: State, mean: Array, end: Array, flows: Flows, minutes: float
) -> State:
    from scipy.linalg.lapack import dgtsv

    x, liquid = state.fractions, _liquid_in(mean, flows)
    below, diagonal, above = _jacobian(x, liquid, flows)
    step = _GAMMA * minutes
    matrix = (-step * below, mean - step * diagonal, -step * above)
    first = dgtsv(*matrix, _accumulation(x, liquid, flows))[3]
    midway = _accumulation(x + minutes / 2 * first, liquid, flows)
    second = dgtsv(*matrix, midway - mean * first)[3]
    return State(end, x + minutes * (first + second))


def _steady_holdups(flows: Flows) -> Array:
    outflow = np.full(STAGES, flows.reflux)
    outflow[: FEED_STAGE + 1] += flows.feed
    outflow[0] -= flows.boilup
    outflow[-1] = flows.boilup - flows.reflux
    return HOLDUP + (outflow - _NOMINAL_OUTFLOW) / _OUTFLOW_PER_HOLDUP


@lru_cache(maxsize=64)
def _holdup_response(minutes: float) -> Array:
    """Return the matrices that give a deviation of the holdups at the end, and on average."""
    from scipy.linalg import expm

    system = np.diag(-_OUTFLOW_PER_HOLDUP)
    trays = np.arange(1, STAGES - 1)
    system[trays - 1, trays] = 1 / LIQUID_LAG_MIN
    joint = np.zeros((2 * STAGES, 2 * STAGES))
    joint[:STAGES] = np.hstack([system * minutes, np.eye(STAGES)])
    return np.stack(np.hsplit(expm(joint)[:STAGES], 2))


def _liquid_in(holdups: Array, flows: Flows) -> Array:
    """Return the liquid that falls onto each stage but the condenser."""
    liquid = _NOMINAL_OUTFLOW[1:] + (holdups[1:] - HOLDUP) / LIQUID_LAG_MIN
    liquid[-1] = flows.reflux
    return liquid


def _accumulation(x: Array, liquid: Array, flows: Flows) -> Array:
    """Return M dx/dt."""
    lower, upper = x[:-1], x[1:]
    y = VOLATILITY * lower / (1 + (VOLATILITY - 1) * lower)
    total = np.zeros(STAGES)
    total[:-1] = liquid * (upper - lower) - flows.boilup * (y - lower)
    total[1:] += flows.boilup * (y - upper)
    total[FEED_STAGE] += flows.feed * (flows.feed_fraction - x[FEED_STAGE])
    return total


def _jacobian(x: Array, liquid: Array, flows: Flows) -> tuple[Array, Array, Array]:
    """Return the three diagonals of the derivative of `_accumulation`, from the lowest."""
    stripping = flows.boilup * VOLATILITY / (1 + (VOLATILITY - 1) * x[:-1]) ** 2
    diagonal = np.zeros(STAGES)
    diagonal[:-1] = flows.boilup - liquid - stripping
    diagonal[1:] -= flows.boilup
    diagonal[FEED_STAGE] -= flows.feed
    return stripping, diagonal, liquid
