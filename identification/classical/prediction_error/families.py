"""Where each family's search starts, and the best model that it reaches."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from identification.classical.prediction_error.lag_scan import Lag, scan_lags
from identification.classical.prediction_error.polynomial import blank, equal_orders
from identification.classical.prediction_error.process import Process, Shape, first_guesses
from identification.classical.prediction_error.stepwise import Move, Search
from identification.numerics.arx import ArxScan
from identification.numerics.filters import ONE, autoregression
from identification.numerics.fit import Fit
from identification.numerics.series import Series
from identification.numerics.structure import Orders, Polynomials

_WANDER = np.array([1.0, -0.6]), np.array([1.0, -0.98])
"""C and D of the usual noise of a plant: a slow disturbance, seen through a noisy sensor."""


class Families:
    """All candidates see the same samples, so that their losses compare.

    `drift` is None to let the search decide. `nk` fixes the delays.
    """

    def __init__(
        self,
        series: Series,
        drift: bool | None,
        nk: tuple[int, ...] | None = None,
        feedthrough: bool = False,
    ) -> None:
        self.lags = scan_lags(series)
        if nk is None:
            scan = ArxScan(series)
            delays = [scan.delays(2, 2), scan.delays(4, 3), scan.delays(4, 4, 1 - feedthrough)]
            delays += [tuple(lag.nk for lag in lags) for lags in self.lags]
            self.delays = list(dict.fromkeys(delays))
            skip = min(max(map(max, delays)) + 1, series.longest // 10)
        else:
            self.lags = [
                [Lag(lag.time_constant, n) for lag, n in zip(self.lags[0], nk, strict=True)]
            ]
            self.delays, skip = [nk], max(nk) - 1
        self.series = replace(series, skip=max(skip, 0))
        self.drift = bool(drift)
        self.inputs = len(series.input_names)
        open_drift = drift is None and series.shows_drift
        self.search = Search(self.series, open_drift, 0 if feedthrough else 1, nk is not None)

    def limit_lags(self) -> None:
        """Rule out lags and delays that are long beside the plant's main response and the record.

        Such a path can follow any slow disturbance, and takes the gain with it. One lag beside a
        noise model cannot do that, so a first-order fit shows how slow the plant really is.
        """
        if self.series.is_step_test:
            return
        fit = self.shaped((Shape(),) * self.inputs, 0, 1)
        assert isinstance(fit.form, Process)
        delays = [*self.delays[0], *(path.nk for path in fit.model.paths)]
        self.search.latest = 2 * max(delays) + 20
        main = max(fit.form.terms(fit.parameters), key=lambda t: t.beta**2 / (t.alpha + 0.02))
        if 1 / main.alpha < self.series.longest / 4:
            self.search.slowest = max(self.series.longest / 6, 3 / main.alpha)

    def orders(self, family: str, order: int, nk: tuple[int, ...]) -> Orders:
        return equal_orders(family, order, nk, self.drift)

    def equal_orders(self, family: str) -> Fit:
        """Search the report's way: one order for all polynomials, and the delays."""
        search, every = self.search, range(self.inputs)
        noise = {"ml": "nc", "gls": "nd"}.get(family)
        starts = [
            search.polynomial(self.orders(family, order, nk), blank(self.series))
            for nk in dict.fromkeys([*self.delays, *[(1,) * self.inputs] * (not search.fixed_nk)])
            for order in (1, 2, 3)
            if order == 1 or search.allows(self.orders(family, order, nk))
        ]
        moves: list[Move] = []
        for step in (1, -1):
            steps: dict[str, Any] = dict.fromkeys(["na", "nb", *([noise] if noise else [])], step)
            for nk in (0, -step):
                moves.append(partial(search.changed, inputs=every, nk=nk, **steps))
            moves += [partial(search.changed, inputs=every[i : i + 1], nk=step) for i in every]
        return search.improved(search.best(starts), moves)

    @cached_property
    def ml(self) -> Fit:
        return self.search.improved(self.equal_orders("ml"))

    def shaped(self, shapes: tuple[Shape, ...], nc: int = 0, nd: int = 0) -> Fit:
        """Fit a process model of given shapes, from each of the scanned lags."""
        form = self.search.balanced(Process(shapes, nc, nd, self.drift))
        seeds = [[(lag.time_constant, lag.nk - 0.7) for lag in lags] for lags in self.lags]
        seeds.append(
            [(lag, nk - 0.7) for (lag, _), nk in zip(seeds[0], self.delays[0], strict=True)]
        )
        guesses = []
        for seed in dict.fromkeys(map(tuple, seeds)):
            each = [first_guesses(s, *start) for s, start in zip(shapes, seed, strict=True)]
            guesses += [
                [options[i % len(options)] for options in each] for i in range(max(map(len, each)))
            ]
        c, d = _WANDER if nc else (ONE, np.array([1.0, -0.8]))
        return self.search.process(form, guesses, blank(self.series, c=c, d=d))

    def _process_start(self) -> Fit:
        shapes = [(Shape(lags),) * self.inputs for lags in (1, 2)]
        usable = [s for s in shapes if s is shapes[0] or self.search.allows(Process(s))]
        fits = [self.shaped(candidate) for candidate in usable]
        first = fits[0].form
        assert isinstance(first, Process)
        endless = [t.alpha * self.series.longest < 1 for t in first.terms(fits[0].parameters)]
        if any(endless):
            ramps = tuple(Shape(1 - ramp, integrator=ramp) for ramp in endless)
            fits.append(self.shaped(ramps))
        return self.search.best(fits)

    @cached_property
    def process(self) -> Fit:
        return self.search.improved(self._process_start())

    @cached_property
    def process_with_noise(self) -> Fit:
        plain = self.process
        assert isinstance(plain.form, Process)
        form = replace(plain.form, nd=1)
        fit = self.search.process(form, [form.terms(plain.parameters)], self._noise_of(plain))
        single_lags = [self.shaped((Shape(),) * self.inputs, nc, 1) for nc in (0, 1)]
        return self.search.improved(self.search.best([*single_lags, fit]))

    @staticmethod
    def _noise_of(fit: Fit) -> Polynomials:
        return fit.model._replace(c=ONE, d=autoregression(fit.sample, 1)[0])

    def _like(self, family: str, model: Polynomials, drift: bool, nc: int, nd: int) -> list[Fit]:
        """Fit an `oe` or `bj` model with the plant orders of another model, if they are allowed."""
        nk = tuple(path.nk for path in model.paths)
        orders = Orders(
            family,
            0,
            tuple(len(path.b) for path in model.paths),
            tuple(min(len(path.f) - 1, 3) for path in model.paths),
            self.delays[0] if self.search.fixed_nk else nk,
            nc,
            nd,
            drift and (self.search.open_drift or self.drift),
        )
        return [self.search.polynomial(orders, model)] if self.search.allows(orders) else []

    def _first_order(self, family: str, nd: int) -> list[Fit]:
        fits = []
        for lags in self.lags:
            orders = replace(self.orders(family, 1, tuple(lag.nk for lag in lags)), nc=0, nd=nd)
            guess = blank(self.series, d=np.array([1.0, -0.8]))
            paths = tuple(
                path._replace(f=np.array([1.0, -math.exp(-1 / lag.time_constant)]))
                for path, lag in zip(guess.paths, lags, strict=True)
            )
            fits.append(self.search.polynomial(orders, guess._replace(paths=paths)))
        return fits

    @cached_property
    def bj(self) -> Fit:
        starts = self._first_order("bj", 1)
        process, ml = self.process_with_noise, self.ml.model
        noise = len(process.model.c) - 1, len(process.model.d) - 1
        starts += self._like("bj", process.model, process.form.drift, *noise)
        split = ml.deterministic()._replace(c=ml.c, d=ml.a)
        starts += self._like("bj", split, self.drift, min(len(ml.c) - 1, 2), min(len(ml.a) - 1, 2))
        return self.search.improved(self.search.best(starts))

    @cached_property
    def oe(self) -> Fit:
        starts = self._first_order("oe", 0)
        for fit in (self.process, self.ml):
            starts += self._like("oe", fit.model.deterministic(), fit.form.drift, 0, 0)
        return self.search.improved(self.search.best(starts))
