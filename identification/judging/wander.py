"""Allowing for slow disturbances, which a short record hides.

It seldom shows that they are no random walk. The fit takes part of their wandering for the plant,
and what is left looks better behaved than it is. So the interval of a test with few moves comes out
far too narrow, unless it allows for a random walk wherever the data do not rule one out.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from bumptest_common.arrays import Array
from identification.core.fit import COARSE, Fit, descend, refit
from identification.core.series import Series
from identification.core.structure import Orders, Polynomials
from identification.core.uncertainty import Z95
from identification.judging.gain import Interval

_RULED_OUT = 16.0
"""Twice the log likelihood ratio. With steps among the regressors, a true random walk stays below
it over 19 times in 20."""
_NO_WALK = -0.998
"""Here C cancels the difference, and the noise is white."""
_TESTED_ON = 10_000
_FEW_STEPS = 12
_DIFFERENCE = np.array([1.0, -1.0])


@dataclass(frozen=True)
class _Walking:
    """A polynomial model that has no D of its own, with D = 1 − q⁻¹."""

    orders: Orders

    family = "bj"
    has_noise_model = True

    @property
    def drift(self) -> bool:
        return self.orders.drift

    @property
    def size(self) -> int:
        return self.orders.size

    def describe(self) -> str:
        return f"{self.orders.describe()} with a random walk"

    def polynomials(self, parameters: Array) -> Polynomials:
        return self.orders.polynomials(parameters)._replace(d=_DIFFERENCE)

    def chain(self, parameters: Array) -> Array:
        return np.eye(self.size + 1, self.size)

    def admit(self, parameters: Array) -> Array | None:
        return self.orders.admit(parameters)

    def blocked(self, parameters: Array, direction: Array) -> list[int]:
        return []


def with_random_walk(model: Polynomials, series: Series, drift: bool) -> list[Fit]:
    """Refit a model's plant beside a random walk and sensor noise, unless the data say no.

    A fitted drift, or a start away from rest, may be the walk itself. So there are refits without.
    """
    plant = model.deterministic()._replace(c=np.array([1.0, -0.6]), d=np.array([1.0, -0.9]))
    free = Orders.of(plant, drift)
    if 3 * free.size > series.count or (start := free.admit(plant.vector())) is None:
        return []
    settling, found = descend(free, start, series.excerpt(_TESTED_ON), COARSE, 15), []
    cases = [(series, drift), *[(series, False)] * drift]
    if (resting := series.from_rest()) is not series:
        cases.append((resting, False))
    for own, drifts in cases:
        form, short = _Walking(replace(free, nd=0, drift=drifts)), own.excerpt(_TESTED_ON)
        fit = descend(form, settling.parameters[:-1], short, COARSE, 15)
        plausible = short.count * (fit.log_variance - settling.log_variance) < _RULED_OUT
        if plausible and fit.model.c[1] > _NO_WALK:
            found.append(fit if short is own else refit(fit, own, COARSE, 5))
    return found


def few_steps(series: Series, index: int) -> int:
    """Return how often an input steps, or 0 if that is often."""
    steps = len(series.steps_of(index))
    return steps if steps <= _FEW_STEPS else 0


def for_few_steps(gain: Interval, series: Series, index: int) -> Interval:
    """Widen an interval to Student's, with two degrees of freedom for each level that was held.

    A gain compares a few levels, and what disturbs those is as slow as they are. However many
    samples there are, the record shows that kind of noise only a few times.
    """
    if not (steps := few_steps(series, index)):
        return gain
    factor = float(stdtrit(2 * (steps + 1), 0.975)) / Z95
    low, high = (gain.value + factor * (end - gain.value) for end in (gain.low, gain.high))
    return gain._replace(low=low, high=high)
