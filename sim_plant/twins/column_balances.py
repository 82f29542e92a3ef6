"""The mass balances of the six-plate column, with constant holdups and constant molar overflow.

Stage 0 is the reboiler, 1 to 6 are the plates from below, and 7 is the total condenser. With x
and y the ethanol fractions of the liquid and the vapour that leave a stage, plate n obeys

    M dxₙ/dt = Lₙ₊₁ xₙ₊₁ − Lₙ xₙ + V (yₙ₋₁ − yₙ) + Fₙ z
    yₙ = yₙ₋₁ + E (y*(xₙ) − yₙ₋₁)

where y* is the equilibrium vapour and E the Murphree efficiency. The reboiler is an equilibrium
stage. The condensate V splits into the product D = V / (R + 1) and the reflux L = R D.
"""

from collections.abc import Sequence
from typing import NamedTuple

from sim_plant.twins.ethanol_water import LATENT_HEAT_KJ_PER_MOL, molar_volume_cc, vapour_fraction

PLATES = 6
FEED_PLATE = 2
CONDENSER = PLATES + 1
HOLDUPS_MOL = (14.4, *[3.2] * PLATES, 1.45)
MURPHREE_EFFICIENCY = 0.33
BOILING_SHARE = 0.56
"""The share of the heat that raises vapour. The rest warms the feed or is lost."""


class Flows(NamedTuple):
    """What drives the balances. Flows are in mol/s."""

    reflux_ratio: float
    vapour: float
    feed: float
    feed_fraction: float

    @property
    def product(self) -> float:
        """The flow of top product."""
        return self.vapour / (self.reflux_ratio + 1)


def molar_flows(reflux: float, heat_kw: float, feed_cc_min: float, feed_percent: float) -> Flows:
    """Turn the operator's settings into molar flows."""
    fraction = feed_percent / 100
    return Flows(
        reflux_ratio=reflux,
        vapour=BOILING_SHARE * heat_kw / LATENT_HEAT_KJ_PER_MOL,
        feed=feed_cc_min / 60 / molar_volume_cc(fraction),
        feed_fraction=fraction,
    )


def composition_rates(x: Sequence[float], flows: Flows) -> list[float]:
    """Return dx/dt for every stage, per second."""
    _, vapour, feed, feed_fraction = flows
    product = flows.product
    reflux = vapour - product
    y = vapour_fraction(x[0])
    from_below = -(feed - product) * x[0]
    rates = []
    for stage in range(CONDENSER):
        if stage:
            y += MURPHREE_EFFICIENCY * (vapour_fraction(x[stage]) - y)
        falling = reflux + feed if stage < FEED_PLATE else reflux
        upward = vapour * y - falling * x[stage + 1]
        fed = feed * feed_fraction if stage == FEED_PLATE else 0.0
        rates.append((from_below + fed - upward) / HOLDUPS_MOL[stage])
        from_below = upward
    rates.append((from_below - product * x[CONDENSER]) / HOLDUPS_MOL[CONDENSER])
    return rates


def steady_compositions(flows: Flows) -> list[float]:
    """Return the compositions at rest.

    Given the bottom composition, the overall balance fixes the top's, and the stage balances give
    each stage from the one below. Bisection finds the bottom at which the two tops agree.
    """
    _, vapour, feed, feed_fraction = flows
    product = flows.product
    reflux, bottoms, ethanol = vapour - product, feed - product, feed * feed_fraction
    lean, rich = 0.0, feed_fraction
    for _ in range(100):
        x = [(lean + rich) / 2]
        y = vapour_fraction(x[0])
        for stage in range(1, CONDENSER):
            if stage <= FEED_PLATE:
                x.append((vapour * y + bottoms * x[0]) / (reflux + feed))
            else:
                x.append((vapour * y + bottoms * x[0] - ethanol) / reflux)
            y += MURPHREE_EFFICIENCY * (vapour_fraction(x[stage]) - y)
        if product * y + bottoms * x[0] > ethanol:
            rich = x[0]
        else:
            lean = x[0]
    return [*x, y]
