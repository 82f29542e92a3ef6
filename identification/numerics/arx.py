"""ARX models by least squares, and a scan of their delays.

    A(q) y(t) = Σᵢ Bᵢ(q) uᵢ(t − nkᵢ) + e(t)

The errors are linear in A and B, so one matrix of lagged products gives the loss of any orders and
delays. At a high order the model approximates any linear plant and its noise, which is why it is
the judge of outliers, glitches and feedback. See Ljung, *System Identification*, section 7.3.
"""

import math

import numpy as np

from identification.numerics.fit import Fit, descend
from identification.numerics.products import gram, solve
from identification.numerics.series import Series
from identification.numerics.structure import Orders

SCANNED = 25_000
"""So many samples of a long record are enough to scan or to test it."""
_LONGEST_ARX_DELAY = 60
_MOST_ORDER = 6
FEEDTHROUGH_PENALTY = 8.0
"""An output that answers within its own row is rare, so nk = 0 needs a lower BIC by this much."""


def arx(series: Series, order: int, nk: tuple[int, ...], nb: int) -> Fit:
    """Fit by least squares, with one number of coefficients for all inputs."""
    orders = Orders("ls", order, (nb,) * len(nk), (0,) * len(nk), nk)
    return descend(orders, np.zeros(orders.size), series, iterations=3)


def affordable_order(series: Series) -> int:
    """Return the order of a flexible model that has about a dozen samples to a coefficient."""
    return min(series.count // (12 * (1 + len(series.input_names))), 8)


def flexible_arx(series: Series, order: int, nk: tuple[int, ...] | None = None) -> Fit:
    """Fit with two coefficients to spare in B, by default from just before the scanned delays."""
    return arx(series, order, nk or early_delays(series, 1, quick=True), order + 2)


def early_delays(
    series: Series, least: int, quick: bool = False, na: int = 3, nb: int = 3
) -> tuple[int, ...]:
    """Return each input's delay less two samples. A `quick` scan of many looks less far."""
    inputs = len(series.input_names)
    longest = max(100 // inputs, 4) if quick and inputs > 4 else _LONGEST_ARX_DELAY
    delays = ArxScan(series.excerpt(SCANNED), longest).delays(na, nb)
    return tuple(max(delay - 2, least) for delay in delays)


class ArxScan:
    """The least-squares loss of any orders and delays, from one matrix of lagged products."""

    def __init__(self, series: Series, longest: int = _LONGEST_ARX_DELAY) -> None:
        self.inputs, self.most_delay = (
            len(series.input_names),
            min(max(series.longest // 8, 1), longest),
        )
        self.width = self.most_delay + _MOST_ORDER
        size = 1 + _MOST_ORDER + self.inputs * self.width
        self.products, self.count = np.zeros((size, size)), 0.0
        for s in series.segments:
            steady = s.at_rest or s.quiet
            weights = np.ones(len(s.y))
            weights[: _MOST_ORDER if steady else min(self.width, len(s.y) // 4 + _MOST_ORDER)] = 0
            if series.weights is not None:
                weights *= series.weights[s.rows]
            if weights.sum() > 2:
                inputs = [(u - (u[0] if s.quiet else 0), range(self.width)) for u in s.u]
                level = (series.ones[: len(s.y)], range(1))
                whole = gram([level, (s.y, range(_MOST_ORDER + 1)), *inputs], len(s.y), weights)
                self.products += whole[1:, 1:] - np.outer(whole[0, 1:], whole[0, 1:]) / whole[0, 0]
                self.count += weights.sum()

    def loss(self, na: int, nb: int, nk: list[int]) -> float:
        columns = list(range(1, na + 1))
        for index, delay in enumerate(nk):
            first = 1 + _MOST_ORDER + index * self.width + delay
            columns += range(first, first + nb)
        cross = self.products[columns, 0]
        explained = cross @ solve(self.products[columns][:, columns], cross, 1e-11)
        total = abs(self.products[0, 0])
        return max(total - explained, 0.0) + 1e-10 * total + 1e-300

    def delays(self, na: int, nb: int, least: int = 1) -> tuple[int, ...]:
        """Find the best delay for each input in turn, twice over."""
        nk = [1] * self.inputs
        for index in [*range(self.inputs)] * min(self.inputs, 2):
            nk[index] = min(
                range(least, self.most_delay + 1),
                key=lambda delay: (
                    self.count * math.log(self.loss(na, nb, [*nk[:index], delay, *nk[index + 1 :]]))
                    + (4 * math.log(delay) if delay else FEEDTHROUGH_PENALTY)
                ),
            )
        return tuple(nk)
