"""Which bottom purities a steady state can give, once the holdup and x1D have been chosen.

x1D fixes D. All that is left is the circulation, (R + V) / 2, which MCnom moves within its limits.
"""

from functools import cache, lru_cache

import numpy as np

from bumptest_common.arrays import Array
from sim_plant.twins.recycle.balances import CONDENSER_MOL, REBOILER_MOL
from sim_plant.twins.recycle.column import MOVES, NOMINAL

# Purity is nearly linear in the reciprocal of the circulation.
_CIRCULATIONS = 1 / np.linspace(1 / 2100, 1 / 300, 9)
_DISTILLATES = np.arange(95.0, 29.0, -2.5)


@cache
def _table() -> Array:
    """Return x1D and x3B at rest in the full model, by circulation and distillate."""
    rows, first = [], None
    for circulation in _CIRCULATIONS:
        states: list[Array] = []
        for distillate in _DISTILLATES:
            near = states[-1] if states else first
            states.append(NOMINAL.at_rest(circulation - distillate / 2, distillate, near))
        first = states[0]
        rows.append([(x[0, 0], x[-1, 1]) for x in states])
    return np.array(rows).transpose(0, 2, 1)


def purity_at_rest(holdup: float, x1d: float, set_point: float) -> float:
    """Return the x3B that goes with a holdup, an x1D and an MCnom, at the nominal feed."""
    spare = (holdup - CONDENSER_MOL - REBOILER_MOL) / 2
    flows = NOMINAL.loop_flows(CONDENSER_MOL + spare, REBOILER_MOL + spare, set_point)
    place = float(np.interp(2 / sum(flows), 1 / _CIRCULATIONS, range(len(_CIRCULATIONS))))
    row = min(int(place), len(_CIRCULATIONS) - 2)
    first, second = (np.interp(x1d, tops, bottoms) for tops, bottoms in _table()[row : row + 2])
    return float(first + (place - row) * (second - first))


@lru_cache(maxsize=4)
def purity_range(holdup: float, x1d: float) -> tuple[float, float]:
    """Return the least and the greatest x3B that a steady state can give, at the nominal feed."""
    return purity_at_rest(holdup, x1d, MOVES[0].max), purity_at_rest(holdup, x1d, MOVES[0].min)
