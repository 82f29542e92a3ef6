"""Polynomial models at given orders: `ls` (ARX), `ml` (ARMAX), `gls` (ARARX), `oe` and `bj`.

    A y = Σ (B/F) u + (C/D) e

`ml` is the maximum-likelihood method of Åström and Bohlin (1965), and `gls` the generalised least
squares of Clarke (1967). A loss with C or F has local minima, so a fit has several starts.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bumptest_common.arrays import Array
from identification.data.settings import ESTIMATORS
from identification.numerics.arx import arx
from identification.numerics.filters import ONE, from_roots, pulled_within, resized
from identification.numerics.fit import COARSE, FINE, Fit, descend, refit, solve_linear
from identification.numerics.series import Series
from identification.numerics.structure import ORDER_KEYS, Orders, Path, Polynomials

DEFAULT_STARTS = 6
_EXCERPT = 25_000
"""On a longer record the minimum is first found on a part of at least this many samples."""


def equal_orders(family: str, order: int, nk: tuple[int, ...], drift: bool = False) -> Orders:
    """Give one order to every polynomial that the family has."""
    na, nb, nf, nc, nd = (order * (key in ESTIMATORS[family].orders) for key in ORDER_KEYS[:5])
    return Orders(family, na, (nb,) * len(nk), (nf,) * len(nk), nk, nc, nd, drift)


def start_from(orders: Orders, guess: Polynomials, series: Series) -> Array:
    """Take F, C and D from a model of any orders, and find A and B by least squares."""
    paths = tuple(
        Path(nk, np.zeros(nb), pulled_within(resized(path.f, nf), 0.9999))
        for nk, nb, nf, path in zip(orders.nk, orders.nb, orders.nf, guess.paths, strict=True)
    )
    c = pulled_within(resized(guess.c, orders.nc), 0.995)
    model = Polynomials(resized(ONE, orders.na), paths, c, resized(guess.d, orders.nd))
    parameters = orders.admit(orders.parameters(model))
    if parameters is None:
        parameters = np.zeros(orders.size)
    return solve_linear(orders, parameters, orders.linear(), series)


def blank(series: Series, f: Array = ONE, c: Array = ONE, d: Array = ONE) -> Polynomials:
    """Return a guess for `start_from`, with the same F for every input."""
    return Polynomials(ONE, (Path(1, ONE, f),) * len(series.input_names), c, d)


def fit_orders(
    orders: Orders, series: Series, starts: int = DEFAULT_STARTS, below: Fit | None = None
) -> list[Fit]:
    """Return the distinct local minima that the restarts find, the lowest first.

    One start is the solution of the next lower order, so the loss never rises with the order.
    `below` is that solution, where it is already known.
    """
    short = series.excerpt(max(_EXCERPT, series.count // 16))
    if short is not series:
        return [refit(fit_orders(orders, short, starts, below)[0], series, COARSE)]
    if orders.family == "gls":
        return [_alternate(orders, series)]
    if not (orders.nc or orders.nd or any(orders.nf)):
        return [descend(orders, np.zeros(orders.size), series)]
    points = []
    if starts > 1 and (lower := _lower(orders)):
        below = below or fit_orders(lower, series, starts)[0]
        if (padded := orders.admit(_padded(orders, below.model))) is not None:
            points.append(padded)
    for guess in _guesses(orders, series):
        points.append(start_from(orders, guess, series))
        if len(points) >= starts:
            break
    return _distinct([descend(orders, point, series) for point in points])


def _lower(orders: Orders) -> Orders | None:
    def less(order: int) -> int:
        return order - 1 if order > 1 else order

    lower = replace(
        orders,
        na=less(orders.na),
        nb=tuple(map(less, orders.nb)),
        nf=tuple(map(less, orders.nf)),
        nc=less(orders.nc),
        nd=less(orders.nd),
        zeroed=frozenset(),
    )
    return lower if lower.total < orders.total else None


def _padded(orders: Orders, model: Polynomials) -> Array:
    """Write a model of lower orders as one of `orders`."""
    paths = tuple(
        Path(path.nk, np.pad(path.b, (0, nb - len(path.b))), resized(path.f, nf))
        for path, nb, nf in zip(model.paths, orders.nb, orders.nf, strict=True)
    )
    c, d = resized(model.c, orders.nc), resized(model.d, orders.nd)
    return orders.parameters(Polynomials(resized(model.a, orders.na), paths, c, d))


def _guesses(orders: Orders, series: Series) -> Iterator[Polynomials]:
    """Yield starting points without end, the likeliest first. The sequence is always the same."""
    nf = max(orders.nf)
    drifting = np.array([1.0, -0.9])
    if nf:
        a = arx(series, nf, orders.nk, max(orders.nb)).model.a
        yield blank(series, f=a, d=drifting)
        for pole in (0.9, 0.5, 0.99):
            yield blank(series, f=np.array([1.0, -pole]))
    else:
        yield blank(series)
        for roots in ([0.9, 0.5], [-0.7, 0.0], [0.8, -0.8]):
            yield blank(series, c=from_roots(np.array(roots)))
    random = np.random.default_rng(0)
    while True:
        f, c, d = (from_roots(random.uniform(-0.7, 0.98, n)) for n in (nf, orders.nc, orders.nd))
        yield blank(series, f, c, d)


def _distinct(fits: list[Fit]) -> list[Fit]:
    """Keep one fit of each minimum: within one standard error, two are the same."""
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.loss):
        gaps = [(fit.parameters - other.parameters, other) for other in kept]
        if not kept or (
            fit.converged
            and all(gap @ other.hessian @ gap > other.loss / other.freedom for gap, other in gaps)
        ):
            kept.append(fit)
    return kept


def _alternate(orders: Orders, series: Series) -> Fit:
    """Clarke's generalised least squares: fit A and B given D, then D given A and B, and so on.

    The alternation slows as it nears the minimum, so Gauss-Newton takes the last steps.
    """
    plant = orders.linear()
    noise = [index for index in range(orders.size) if index not in plant]
    parameters = np.zeros(orders.size)
    for _ in range(10):
        parameters = solve_linear(orders, parameters, plant, series)
        parameters = solve_linear(orders, parameters, noise, series)
    return descend(orders, parameters, series, FINE)


def pruned(fit: Fit) -> Fit:
    """Fix coefficients at zero, the least significant first, while that costs no real loss."""
    while isinstance(orders := fit.form, Orders) and orders.size > 1:
        scores = fit.parameters**2 / np.maximum(fit.covariance.diagonal(), 1e-300)
        names = orders.names(fit.series.input_names)
        gains = [names[place] for place in orders.free if names[place].startswith("b")]
        for index, place in enumerate(orders.free):
            # An input's last coefficient stays: without it the channel would claim a gain of 0.
            of_input = names[place].partition(":")[2]
            alone = sum(name.partition(":")[2] == of_input for name in gains) == 1
            if names[place] in gains and alone:
                scores[index] = np.inf
        index = int(np.argmin(scores))
        if scores[index] > 2 * np.log(fit.series.count):
            break
        smaller = replace(orders, zeroed=orders.zeroed | {orders.free[index]})
        column = fit.inverse_hessian[:, index]
        moved = fit.parameters - column * fit.parameters[index] / column[index]
        point = smaller.admit(np.delete(moved, index))
        points = [start_from(smaller, fit.model, fit.series), *([] if point is None else [point])]
        trial = min((descend(smaller, p, fit.series, COARSE) for p in points), key=lambda f: f.loss)
        if trial.advantage(fit) < 0:
            break
        fit = refit(trial, fit.series)
    return fit
