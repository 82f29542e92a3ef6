"""What other structures, as plausible as the chosen one, say about a gain and a dead time.

An interval from one model takes its structure for known. After a search it is not, and the usual
victim is a slow mode too weak to earn its parameters but large enough to move the gain.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.core.filters import ONE, divide
from identification.core.fit import COARSE, Fit, descend
from identification.core.products import solve
from identification.core.series import Series
from identification.core.structure import Orders, Path, Polynomials
from identification.judging.gain import Ratio
from identification.methods.polynomial import arx, blank, start_from

_PENALTY = 3.0
"""For each parameter, in the rivals' weights: between AIC's 2 and BIC's 6 or so."""
_MOST_RIVALS = 12
_PLAUSIBLE = 8.0
"""A rival whose score is within this of the best cannot be dismissed."""
_SLOW_SHARES = (1 / 60, 1 / 20, 1 / 7)
"""The time constants of the extra lags that are tried, as shares of the record."""


class Doubt(NamedTuple):
    """Gains are in the series' scaled units."""

    weighted: list[tuple[float, Ratio]]
    """Rivals whose mixture the interval must hold."""
    each: list[Ratio]
    """Rivals whose own intervals it must hold."""
    evident: bool = True
    """Whether the data show any effect of the input at all."""


def gain_ratio(fit: Fit, index: int, extra: bool = False) -> Ratio:
    """Return an input's gain. With `extra`, the last input is a lag of it and counts too."""
    model = fit.model
    path, a = model.paths[index], model.a.sum()
    b, f = path.b.sum(), path.f.sum()
    added = model.paths[-1].b.sum() if extra else 0.0
    gradient = np.zeros((2, len(model.vector())))
    first = model.place_of(index)
    gradient[1, : len(model.a) - 1] = f
    gradient[0, first : first + len(path.b)] = 1.0
    gradient[:, first + len(path.b) : first + len(path.b) + len(path.f) - 1] = [[added], [a]]
    if extra:
        gradient[0, -(len(model.c) + len(model.d) - 1)] = f
    if (chain := fit.form.chain(fit.parameters)) is not None:
        gradient = gradient @ chain
    return Ratio(b + added * f, a * f, gradient @ fit.covariance @ gradient.T, fit.freedom)


def _refitted(model: Polynomials, drift: bool, series: Series, iterations: int = 10) -> Fit:
    orders = Orders.of(model, drift)
    start = orders.admit(model.vector())
    assert start is not None
    return descend(orders, start, series, COARSE, iterations)


def _score(fit: Fit) -> float:
    return fit.series.count * fit.log_variance + _PENALTY * fit.size


class Rivals:
    """The fits that a search made, all on one series and all with a noise model."""

    def __init__(self, chosen: Fit, fits: list[Fit]) -> None:
        fits = [fit for fit in fits if fit.form.has_noise_model and fit.loss < math.inf]
        # A pole that the record never sees decay only mimics a drift, and says nothing of a gain.
        if chosen.settles_within(longest := chosen.series.longest / 3):
            fits = [fit for fit in fits if fit.settles_within(longest)] or fits
        self._all = sorted(fits, key=_score)
        self.fits = self._all[:_MOST_RIVALS]
        self.best = min(fits, key=lambda fit: fit.bic)
        self.series = self.best.series

    def doubt(self, index: int, feedback: bool) -> Doubt:
        """Where the effect is faint, or feedback hides the slow response, no lag is ruled out."""
        probes = self._with_slow_lags(index)
        scored = [(_score(fit), gain_ratio(fit, index)) for fit in self.fits]
        scored += [(_score(fit), gain_ratio(fit, index, extra=True)) for fit in probes]
        least = min(score for score, _ in scored)
        weighted = [(math.exp((least - score) / 2), ratio) for score, ratio in scored]
        evidence = self._evidence(index)
        each = [ratio for _, ratio in scored[len(self.fits) :]] if evidence < 20 or feedback else []
        weighted = [(weight, ratio.linearised()) for weight, ratio in weighted if weight > 1e-4]
        return Doubt(weighted, [ratio.linearised() for ratio in each], evidence > 0)

    def slowest_to_answer(self, index: int) -> Fit:
        """Return the plausible fit in which an input has the longest dead time."""
        limit = _score(self._all[0]) + _PLAUSIBLE
        plausible = [fit for fit in self._all if _score(fit) <= limit]
        return max(plausible, key=lambda fit: fit.model.paths[index].nk)

    def _with_slow_lags(self, index: int) -> list[Fit]:
        """Refit the best model with one more path: the same input through a fixed slow lag."""
        model, found = self.best.model, []
        wider = model._replace(paths=(*model.paths, Path(model.paths[index].nk, np.zeros(1))))
        if 3 * len(wider.vector()) > self.series.count:
            return []
        for share in _SLOW_SHARES:
            pole = math.exp(-1 / max(share * self.series.longest, 1.0))
            lag = np.array([1.0, -pole])
            parts = tuple(
                tuple(s._replace(u=(*s.u, _lagged(s.u[index], lag, s.quiet))) for s in part)
                for part in self.series.usable
            )
            found.append(_refitted(wider, self.best.form.drift, replace(self.series, parts=parts)))
        return found

    def _evidence(self, index: int) -> float:
        """Return how much the BIC rises without the input, less what the delay search explains."""
        model = self.best.model
        b, spread = _numerator(self.best, index)
        # Far from zero, no noise model explains B away. Near it, only the initial state helped.
        if (b**2 > 200 * spread.diagonal()).any():
            return math.inf
        if b @ solve(spread, b) < 6:
            return -math.inf
        paths = list(model.paths)
        paths[index] = Path(1, np.zeros(0))
        without = model._replace(paths=tuple(paths))
        guesses = [without]
        for c, d in ((ONE, [1, -0.8]), ([1, -0.3], [1, -0.9]), ([1, -0.3, 0.0], [1, -0.9, 0.0])):
            guesses.append(without.deterministic()._replace(c=np.array(c), d=np.array(d)))
        null = min(_refitted(guess, self.best.form.drift, self.series).bic for guess in guesses)
        return null - self.best.bic - 2 - 2 * math.log(max(model.paths[index].nk, 1))


def _numerator(fit: Fit, index: int) -> tuple[Array, Array]:
    """Return an input's B, and its covariance."""
    model = fit.model
    first = model.place_of(index)
    own, chain = slice(first, first + len(model.paths[index].b)), fit.form.chain(fit.parameters)
    spread = (
        fit.covariance[own, own] if chain is None else chain[own] @ fit.covariance @ chain[own].T
    )
    return model.paths[index].b, spread


def _lagged(u: Array, lag: Array, quiet: bool) -> Array:
    level = u[0] if quiet else 0.0
    return divide(lag, u - level) * lag.sum()


def flexible_fit(series: Series, delays: list[int]) -> Fit | None:
    """Fit a model with room to spare, as a check on one whose errors speak against it."""
    series = series.excerpt(25_000)
    inputs = len(series.input_names)
    most = min(series.count // (8 * (1 + inputs)), 20)
    if most < 2:
        return None
    nk = tuple(max(delay - 2, min(delay, 1)) for delay in delays)
    fits = [arx(series, order, nk, order + 2) for order in sorted({2, most // 2 + 1, most})]
    for order in range(2, min(most, 4) + 1):
        orders = replace(Orders.equal("ml", order, nk), nb=(order + 2,) * inputs)
        fits.append(descend(orders, start_from(orders, blank(series), series), series, COARSE))
    return min(fits, key=_score)
