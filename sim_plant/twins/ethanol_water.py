"""Properties of ethanol and water at one atmosphere. Compositions are ethanol mole fractions.

The equilibrium is within 0.011 in vapour fraction and 0.53 °C of the 15-point table attributed to
Carey and Lewis (1932).
"""

from functools import cache

import numpy as np

from bumptest_common.arrays import Array

LATENT_HEAT_KJ_PER_MOL = 40.2
"""One value for any mixture: ethanol's and water's differ by only 5 %."""

_PRESSURE_MMHG = 760.0
_VAN_LAAR = (1.6798, 0.9227)
# log10(P / mmHg) = A − B / (C + T / °C)
_ANTOINE_ETHANOL = (8.11220, 1592.864, 226.184)
_ANTOINE_WATER = (8.07131, 1730.630, 233.426)
_CELLS = 4000


def molar_mass_g(x: float) -> float:
    """Return the mass of one mole of the mixture."""
    return 46.068 * x + 18.015 * (1 - x)


def molar_volume_cc(x: float) -> float:
    """Return the volume of one mole of cold liquid, neglecting the contraction on mixing."""
    return 58.4 * x + 18.05 * (1 - x)


def vapour_fraction(x: float) -> float:
    """Return the composition of the vapour in equilibrium with boiling liquid `x`."""
    return _look_up(_bubble_points()[0], x)


def boiling_point_c(x: float) -> float:
    """Return the temperature at which liquid `x` boils."""
    return _look_up(_bubble_points()[1], x)


def _look_up(table: list[float], x: float) -> float:
    position = x * _CELLS
    cell = int(position) if 0 <= position < _CELLS else (0 if position < 0 else _CELLS - 1)
    return table[cell] + (position - cell) * (table[cell + 1] - table[cell])


@cache
def _bubble_points() -> tuple[list[float], list[float]]:
    """Solve x γ₁ P₁(T) + (1 − x) γ₂ P₂(T) = P on a grid of x, by bisection.

    Van Laar gives ln γ₁ = A₁₂ (1 − w)² and ln γ₂ = A₂₁ w², with w = A₁₂ x / (A₁₂ x + A₂₁ (1 − x)).
    """
    x = np.linspace(0, 1, _CELLS + 1)
    a12, a21 = _VAN_LAAR
    w = a12 * x / (a12 * x + a21 * (1 - x))
    ethanol_activity = x * np.exp(a12 * (1 - w) ** 2)
    water_activity = (1 - x) * np.exp(a21 * w**2)
    cold, hot = np.full_like(x, 70.0), np.full_like(x, 105.0)
    for _ in range(40):
        middle = (cold + hot) / 2
        ethanol = ethanol_activity * _vapour_pressure_mmhg(_ANTOINE_ETHANOL, middle)
        total = ethanol + water_activity * _vapour_pressure_mmhg(_ANTOINE_WATER, middle)
        boils = total > _PRESSURE_MMHG
        cold, hot = np.where(boils, cold, middle), np.where(boils, middle, hot)
    return (ethanol / total).tolist(), middle.tolist()


def _vapour_pressure_mmhg(antoine: tuple[float, float, float], temperature_c: Array) -> Array:
    a, b, c = antoine
    return 10 ** (a - b / (c + temperature_c))
