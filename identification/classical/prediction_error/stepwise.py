"""Stepwise selection of a model's structure: change one thing, and keep it if the BIC falls.

    BIC = N ln λ² + p ln N + prior penalty

for N errors of variance λ² and p parameters (Schwarz, 1978). The prior penalty tells against long
dead times, direct terms and lags longer than the record. Without a noise model, N counts only the
errors that are independent.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from bumptest_common.arrays import Array
from identification.classical.prediction_error.polynomial import start_from
from identification.classical.prediction_error.process import (
    Process,
    Shape,
    Terms,
    first_guesses,
    integrates,
    is_lag_and_ramp,
)
from identification.numerics.arx import FEEDTHROUGH_PENALTY
from identification.numerics.fit import COARSE, Fit, descend
from identification.numerics.series import Series
from identification.numerics.structure import Form, Orders, Polynomials

MOST_POLES, MOST_B, MOST_NOISE = 5, 7, 3
_ITERATIONS = 12
_MOST_ROUNDS = 8
_MARGIN = 10.0
_ENDLESS_PENALTY = 10.0
"""On the BIC of a lag longer than the record, which more often mimics a drift than exists."""

Move = Callable[[Fit], "Fit | None"]


@dataclass
class Search:
    """Fits candidates to one series, and remembers the best fit of each form."""

    series: Series
    open_drift: bool = False
    """Whether the search may add or drop a drift."""
    least_nk: int = 1
    fixed_nk: bool = False
    slowest: float = math.inf
    latest: float = math.inf
    """The longest time constant and dead time, in samples, that a candidate may have."""
    fits: dict[Form, Fit] = field(default_factory=dict)
    _leader: Fit | None = None

    def allows(self, form: Form) -> bool:
        return 3 * form.size + 4 <= self.series.count

    def attempt(self, form: Form, starts: list[Callable[[], Array]]) -> Fit:
        for start in starts:
            known = self.fits.get(form)
            goal = min(self._goal(form), known.loss if known else math.inf)
            fit = descend(form, start(), self.series, COARSE, _ITERATIONS, goal)
            self.fits[form] = fit if known is None or fit.loss < known.loss else known
        return self.fits[form]

    def _goal(self, form: Form) -> float:
        """Return a loss above which a form could neither beat the leader nor be its rival."""
        if (leader := self._leader) is None or not self.admits(leader):
            return math.inf
        count = self.series.count if form.has_noise_model else leader.independent_count
        spared = max(leader.size - form.size, 0) * math.log(self.series.count)
        return leader.loss * math.exp(min((spared + _MARGIN) / count, 50))

    def polynomial(self, orders: Orders, *guesses: Polynomials) -> Fit:
        return self.attempt(orders, [partial(start_from, orders, g, self.series) for g in guesses])

    def process(self, form: Process, guesses: list[list[Terms]], noise: Polynomials) -> Fit:
        starts = [partial(form.start, terms, self.series, noise.c, noise.d) for terms in guesses]
        return self.attempt(form, list(starts))

    def admits(self, fit: Fit) -> bool:
        timely = all(path.nk <= self.latest for path in fit.model.paths)
        return timely and (self.slowest == math.inf or fit.settles_within(self.slowest))

    def _better(self, new: Fit, old: Fit) -> bool:
        if (admitted := self.admits(new)) != self.admits(old):
            return admitted
        return new.advantage(old) > prior_penalty(new) - prior_penalty(old) + 1e-6

    def best(self, fits: list[Fit]) -> Fit:
        best = fits[0]
        for fit in fits[1:]:
            if self._better(fit, best):
                best = fit
        return best

    def improved(self, fit: Fit, moves: list[Move] | None = None) -> Fit:
        """Repeat each move while it helps, and go round until none does."""
        if moves is None:
            moves_from = (
                self._process_moves if isinstance(fit.form, Process) else self._polynomial_moves
            )
            moves = list(moves_from(fit))
        for _ in range(_MOST_ROUNDS):
            before = self._leader = fit
            for move in moves:
                while (trial := move(fit)) is not None and self._better(trial, fit):
                    fit = self._leader = trial
            if fit is before:
                break
        self._leader = None
        return fit

    def _polynomial_moves(self, fit: Fit) -> Iterator[Move]:
        family, inputs = fit.form.family, range(len(self.series.input_names))
        if family in ("ml", "ls"):
            noise = int(family == "ml")
            yield partial(self.changed, inputs=inputs, na=1, nb=1, nc=noise)
            for step in (1, -1):
                yield partial(self.changed, na=step)
                yield partial(self.changed, nc=step * noise)
            yield partial(self.changed, inputs=inputs, na=-1, nb=-1)
        if family == "bj":
            yield from (partial(self.changed, nc=nc, nd=nd) for nc, nd in _NOISE_STEPS)
        for index in inputs:
            change = partial(self.changed, inputs=range(index, index + 1))
            if family in ("oe", "bj"):
                for nf, nb in ((1, 1), (1, 0), (-1, -1), (-1, 0)):
                    yield partial(change, nf=nf, nb=nb)
            for nk, nb in ((-1, 1), (0, 1), (1, -1), (0, -1), (-1, 0), (1, 0)):
                yield partial(change, nk=nk, nb=nb)
        yield partial(self.changed, drift=True)

    def changed(
        self,
        fit: Fit,
        inputs: range = range(0),
        drift: bool = False,
        **steps: int,
    ) -> Fit | None:
        """Fit the neighbour whose orders differ by `steps`; nb, nf and nk move on `inputs`."""
        old = fit.form
        assert isinstance(old, Orders)
        if (steps.get("nk") and self.fixed_nk) or (drift and not self.open_drift):
            return None

        def each(key: str) -> tuple[int, ...]:
            step = steps.get(key, 0)
            return tuple(n + step * (i in inputs) for i, n in enumerate(getattr(old, key)))

        na, nc, nd = (getattr(old, key) + steps.get(key, 0) for key in ("na", "nc", "nd"))
        new = Orders(old.family, na, each("nb"), each("nf"), each("nk"), nc, nd, old.drift ^ drift)
        common = old.family in ("ml", "ls", "gls")
        most = 10 if old.family == "ls" else MOST_POLES + 1
        if not (
            (1 <= na <= most if common else 1 <= min(new.nf) <= max(new.nf) <= MOST_POLES)
            and 1 <= min(new.nb) <= max(new.nb) <= max(MOST_B, most)
            and min(new.nk) >= min(self.least_nk, *old.nk)
            and 0 <= min(nc, nd) <= max(nc, nd) <= (most if common else MOST_NOISE)
            and (old.family != "bj" or nc + nd > 0)
            and self.allows(new)
        ):
            return None
        if new in self.fits:
            return self.fits[new]
        if not steps.get("nf") and steps.get("nb") == -1 and _needed(fit, inputs, steps):
            return None
        guesses = [fit.model]
        if steps.get("nf") == 1:
            slower = steps.get("nb") == 1
            guesses.append(_with_pole(fit.model, inputs[0], slower, self.series.longest))
        return self.polynomial(new, *guesses)

    def _process_moves(self, fit: Fit) -> Iterator[Move]:
        if fit.form.has_noise_model:
            yield from (partial(self._other_noise, nc=nc, nd=nd) for nc, nd in _NOISE_STEPS)
        for index in range(len(self.series.input_names)):
            for shape in _SHAPES:
                yield partial(self._reshaped, index=index, shape=shape)
        yield partial(self._other_noise, drift=True)

    def _other_noise(self, fit: Fit, nc: int = 0, nd: int = 0, drift: bool = False) -> Fit | None:
        old = fit.form
        assert isinstance(old, Process)
        new = replace(old, nc=old.nc + nc, nd=old.nd + nd, drift=old.drift ^ drift)
        if (
            (drift and not (self.open_drift and new.drift >= self._unbalanced(new)))
            or not 0 <= min(new.nc, new.nd) <= max(new.nc, new.nd) <= MOST_NOISE
            or new.has_noise_model != old.has_noise_model
            or not self.allows(new)
        ):
            return None
        return self.fits.get(new) or self.process(new, [old.terms(fit.parameters)], fit.model)

    def _unbalanced(self, form: Process) -> bool:
        """An integrator ramps unless its input balances, and only a start at rest shows where."""
        anchored = all(segment.anchored for segment in self.series.segments)
        return any(shape.integrator for shape in form.shapes) and not anchored

    def balanced(self, form: Process) -> Process:
        return replace(form, drift=form.drift or self._unbalanced(form))

    def _reshaped(self, fit: Fit, index: int, shape: Shape) -> Fit | None:
        old = fit.form
        assert isinstance(old, Process)
        was, terms = old.shapes[index], old.terms(fit.parameters)
        old_terms = terms[index]
        new = self.balanced(old.with_shape(index, shape))
        changes = 2 if len(terms) == 1 or shape.integrator or was.integrator else 1
        slow = old_terms.alpha * self.series.longest < 1
        if (
            sum(a != b for a, b in zip(was, shape, strict=True)) > changes
            or (shape.integrator and not (was.integrator or slow))
            or not self.allows(new)
        ):
            return None
        if new in self.fits:
            return self.fits[new]
        if (shape.lags, shape.integrator) == (was.lags, was.integrator):
            guesses = [old_terms._replace(theta=old_terms.theta or 0.5)]
            if shape.zero and not was.zero:
                guesses.append(old_terms._replace(theta=old_terms.theta / 4))
        else:
            inner = 1 / old_terms.alpha if was.lags else 0.0
            lag = 3.0 * self.series.longest if was.integrator else inner
            delay = old_terms.theta + (inner if was.integrator else min(old_terms.gamma, lag / 2))
            guesses = first_guesses(shape, lag, delay)
        points = [[*terms[:index], guess, *terms[index + 1 :]] for guess in guesses]
        return self.process(new, points, fit.model)


_NOISE_STEPS = ((0, 1), (1, 0), (1, 1), (-1, 0), (0, -1), (-1, -1))
_SHAPES = [Shape.parse(text) for text in ("P2D", "P2DZ", "P1D", "P0ID", "P1ID", "P1IDZ")]
"""Each has a dead time, though it may come out as 0. A second lag can hide one from the data, but
not from a controller, so its uncertainty must be known."""


def prior_penalty(fit: Fit) -> float:
    """Return what is added to a fit's BIC for being unlikely beforehand."""
    nks = [path.nk for path in fit.model.paths]
    delays = sum(2 * math.log(nk) if nk else FEEDTHROUGH_PENALTY for nk in nks)
    endless = not (integrates(fit) or fit.settles_within(fit.series.longest))
    return delays + _ENDLESS_PENALTY * (endless or is_lag_and_ramp(fit))


def penalised_bic(fit: Fit) -> float:
    return fit.bic + prior_penalty(fit)


def _needed(fit: Fit, inputs: range, steps: dict[str, int]) -> bool:
    """Say whether the B coefficient that a move would drop is too significant to try without."""
    orders = fit.form
    assert isinstance(orders, Orders)
    if len(inputs) != 1 or not orders.has_noise_model:
        return False
    index = inputs[0]
    first = fit.model.place_of(index)
    place = first if steps.get("nk") else first + orders.nb[index] - 1
    variance = fit.inverse_hessian[place, place] * fit.loss / fit.freedom
    return bool(fit.parameters[place] ** 2 > 64 * variance)


def _with_pole(model: Polynomials, index: int, slower: bool, longest: int) -> Polynomials:
    """Add a pole to one input's F, a few times slower or faster than its slowest."""
    path = model.paths[index]
    slowest = float(np.clip(np.abs(np.roots(path.f)).max(initial=0.0), 0.3, 0.9999))
    pole = min(slowest**0.2, math.exp(-2 / longest)) if slower else slowest**3
    paths = list(model.paths)
    paths[index] = path._replace(f=np.convolve(path.f, [1.0, -pole]))
    return model._replace(paths=tuple(paths))
