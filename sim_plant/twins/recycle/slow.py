"""The column's slow dynamics, as a DAE in form (6).

The state is the flattened compositions and then the holdups MC and MR. The inputs are MCnom, D
and B. As the recycle grows without end, the vapour that passes between two stages comes to equal
the liquid that passes the other way, both in amount and in composition. Those are the constraints:

    0 = (V − R) / Rnom        0 = yᵢ₊₁ − xᵢ

The algebraic variables are the flows that stay finite: V − R, and V (yᵢ₊₁ − xᵢ). The paper's tray
constraints are differences of these, times V, so they describe the same set of states.
"""

import numpy as np

from bumptest_common.arrays import Array
from sim_plant.control.dae import Dae, Realisation, realise
from sim_plant.twins.recycle.balances import (
    CONDENSER_MOL,
    FEED,
    LEVEL_GAIN,
    PRODUCT,
    REBOILER_MOL,
    STAGES,
    Column,
    stage_holdups,
)

NOMINAL_INPUTS = (CONDENSER_MOL, PRODUCT, PRODUCT)
X1D, X3B, MC, MR = 0, 2 * STAGES - 1, 2 * STAGES, 2 * STAGES + 1
"""Where these lie in the state."""

_STATES, _CONSTRAINTS = 2 * STAGES + 2, 2 * STAGES - 1
_LINK = np.arange(STAGES - 1)
_EXCHANGE = np.eye(2 * STAGES, _CONSTRAINTS - 1) - np.eye(2 * STAGES, _CONSTRAINTS - 1, -2)
_PRODUCTS = np.zeros((_STATES, 3))
_PRODUCTS[MC, 1] = _PRODUCTS[MR, 2] = -1.0
_SET_POINT = LEVEL_GAIN * np.eye(_CONSTRAINTS, 1) * np.eye(1, 3)


def _compositions(state: Array) -> Array:
    return state[:MC].reshape(STAGES, 2)


def slow_dae(column: Column) -> Dae:
    """Return the limit of `column` as its recycle grows."""

    def f(state: Array) -> Array:
        rates = column.feed_terms(_compositions(state)) / stage_holdups(state[MC], state[MR])
        return np.concatenate([rates.ravel(), [0.0, FEED]])

    def b(state: Array) -> Array:
        matrix = np.zeros((_STATES, _CONSTRAINTS))
        matrix[2:MC, 0] = state[2:MC] - state[: MC - 2]
        matrix[:MC, 1:] = _EXCHANGE
        matrix[:MC] /= stage_holdups(state[MC], state[MR]).repeat(2, axis=0)
        matrix[MC:, 0] = 1.0, -1.0
        return matrix

    def k(state: Array) -> Array:
        x, levels = _compositions(state), LEVEL_GAIN * (state[MR] - REBOILER_MOL - state[MC])
        return np.concatenate([[levels], (column.vapour(x[1:]) - x[:-1]).ravel()])

    def jacobian(state: Array, _: Array) -> Array:
        blocks = np.zeros((STAGES - 1, 2, STAGES, 2))
        blocks[_LINK, :, _LINK] = -np.eye(2)
        blocks[_LINK, :, _LINK + 1] = column.vapour_slopes(_compositions(state)[1:])
        matrix = np.zeros((_CONSTRAINTS, _STATES))
        matrix[0, MC:] = -LEVEL_GAIN, LEVEL_GAIN
        matrix[1:, :MC] = blocks.reshape(_CONSTRAINTS - 1, MC)
        return matrix

    return Dae(f, b, lambda _: _PRODUCTS, k, lambda _: _SET_POINT, jacobian)


def slow_model(column: Column) -> Realisation:
    """Return the realisation, starting at rest at the nominal inputs."""
    state = np.append(column.at_total_reflux(PRODUCT), [CONDENSER_MOL, REBOILER_MOL])
    return realise(slow_dae(column), state, NOMINAL_INPUTS)


def output_weights(*positions: int) -> Array:
    """Return the row of H that sums these states of the realisation."""
    return np.eye(_STATES + 1)[list(positions)].sum(axis=0)
