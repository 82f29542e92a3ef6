"""ARX models, A y = Σ B u + e, by least squares, and a scan of their delays."""

import math

import numpy as np

from identification.numerics.fit import Fit, descend
from identification.numerics.products import gram, solve
from identification.numerics.series import Series
from identification.numerics.structure import Orders

_LONGEST_ARX_DELAY = 60
FEEDTHROUGH_HANDICAP = 8.0
"""An output that answers within its own row is rare, so nk = 0 needs a lower BIC by this much."""


def arx(series: Series, order: int, nk: tuple[int, ...], nb: int | None = None) -> Fit:
    """Fit by least squares, with one number of coefficients for all inputs."""
    count = len(nk)
    orders = Orders("ls", order, (order if nb is None else nb,) * count, (0,) * count, nk)
    return descend(orders, np.zeros(orders.size), series, iterations=3)


def affordable_delay(series: Series) -> int:
    """Return the longest delay that a scan of many inputs has time for, if it is only a check."""
    inputs = len(series.input_names)
    return _LONGEST_ARX_DELAY if inputs <= 4 else max(100 // inputs, 4)


class ArxScan:
    """The least-squares loss of any orders and delays, from one matrix of lagged products."""

    def __init__(
        self, series: Series, most_order: int = 6, longest: int = _LONGEST_ARX_DELAY
    ) -> None:
        self.inputs, self.most_order = len(series.input_names), most_order
        self.most_delay = int(np.clip(series.longest // 8, 1, _LONGEST_ARX_DELAY))
        self.most_delay = min(self.most_delay, longest)
        self.width = self.most_delay + most_order
        size = 1 + most_order + self.inputs * self.width
        self.products, self.count = np.zeros((size, size)), 0.0
        for s in series.segments:
            steady = s.at_rest or s.quiet
            weights = np.ones(len(s.y))
            weights[: most_order if steady else min(self.width, len(s.y) // 4 + most_order)] = 0
            if series.weights is not None:
                weights *= series.weights[s.rows]
            if weights.sum() > 2:
                inputs = [(u - (u[0] if s.quiet else 0), range(self.width)) for u in s.u]
                level = (series.ones[: len(s.y)], range(1))
                whole = gram([level, (s.y, range(most_order + 1)), *inputs], len(s.y), weights)
                self.products += whole[1:, 1:] - np.outer(whole[0, 1:], whole[0, 1:]) / whole[0, 0]
                self.count += weights.sum()

    def loss(self, na: int, nb: int, nk: list[int]) -> float:
        columns = list(range(1, na + 1))
        for index, delay in enumerate(nk):
            first = 1 + self.most_order + index * self.width + delay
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
                    + (4 * math.log(delay) if delay else FEEDTHROUGH_HANDICAP)
                ),
            )
        return tuple(nk)
