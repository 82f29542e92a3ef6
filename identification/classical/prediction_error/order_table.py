"""The order table of Gustavsson (1969): the loss V, the noise λ and the F-test for rising orders.

F = (V₁ − V₂) / V₂ · (N − p₂) / (p₂ − p₁)
"""

from typing import Any

from scipy.special import fdtrc

from identification.classical.prediction_error.polynomial import equal_orders, fit_orders
from identification.classical.prediction_error.stepwise import penalised_bic
from identification.model.estimate import loss_entries
from identification.numerics.fit import Fit
from identification.numerics.structure import Orders

_MOST_ORDER = 10


def f_statistic(smaller: float, larger: float, count: int, added: int, parameters: int) -> float:
    """Return F = (V₁ − V₂) / V₂ · (N − p₂) / (p₂ − p₁) for two nested models' losses."""
    return (smaller - larger) / larger * (count - parameters) / added


def scan_orders(searched: Fit, starts: int) -> tuple[list[Fit], list[dict[str, Any]]]:
    """Fit each order up to two past the best, at the delays of `found`.

    The lowest BIC picks the order. The F-test is only advice: at 5 % it takes one order too many
    in one record of twenty, and more often where an over-fitted C nears the unit circle.
    Returns the local minima of that order, and the table.
    """
    form, series = searched.form, searched.series
    assert isinstance(form, Orders)
    minima: list[list[Fit]] = []
    best = 0
    for order in range(1, _MOST_ORDER + 1):
        orders = equal_orders(form.family, order, form.nk, form.drift)
        if order > max(best + 3, form.na) or (order > 1 and 3 * orders.size + 4 > series.count):
            break
        minima.append(fit_orders(orders, series, starts, minima[-1][0] if minima else None))
        if order == form.na and searched.loss < minima[-1][0].loss:
            minima[-1] = [searched, *minima[-1][1:]]
        best = min(range(order), key=lambda i: penalised_bic(minima[i][0]))
    table = []
    for index, (fit, *_) in enumerate(minima):
        row = {"order": index + 1, **loss_entries(series, fit.loss), "F": None, "p": None}
        if index:
            below = minima[index - 1][0]
            added, floor = fit.size - below.size, 1e-13 * series.count
            f = f_statistic(below.loss + floor, fit.loss + floor, series.count, added, fit.size)
            row |= {"F": f, "p": float(fdtrc(added, series.count - fit.size, max(f, 0.0)))}
        table.append(row | {"chosen": index == best})
    return minima[best], table
