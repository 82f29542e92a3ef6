"""Choosing a structure: how many poles and zeros, and which of the nuisances are real.

The search raises the order while that pays, then tries one change at a time. Candidates are
compared by BIC, counting only as many samples as are independent, so that a plant's nonlinearity
is not taken for poles, dead time or baseline errors.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from bumptest_common.errors import InputError
from bumptest_common.messages import Message
from bumptest_common.words import counted
from identification.classical.separate_tests import starts
from identification.classical.separate_tests.batch import Batch
from identification.classical.separate_tests.joint import Given, Joint, Point, Problem, Structure
from identification.data.settings import Settings

MOST_CHOSEN = 5
_EXACT = 2e-6
"""A misfit below this is the rounding of a file, and no evidence for anything."""
_NUISANCE = 9.0
"""A dead time or an error in a rest level must stand three standard errors clear."""
_REPEATED = 0.05
_BETWEEN = ("held", "linear", "smooth")


def _penalty(fit: Joint) -> float:
    structure, each = fit.structure, math.log(fit.batch.count)
    nuisances = sum(structure.delayed) + structure.input_errors
    extra = max(_NUISANCE - each, 0.0) * nuisances
    return each * fit.size + extra + 0.5 * _BETWEEN.index(structure.between)


def evidence(new: Joint, old: Joint) -> float:
    """Return twice the gain in log likelihood, on the samples that are independent."""
    closer = min(new, old, key=lambda fit: fit.state.loss)
    ratio = (old.misfit**2 + _EXACT**2) / (new.misfit**2 + _EXACT**2)
    return new.batch.count / closer.memory * math.log(ratio)


def better(new: Joint, old: Joint) -> bool:
    return evidence(new, old) > _penalty(new) - _penalty(old)


@dataclass
class Search:
    """`poles` are held fixed where they are given; so is whatever the settings name."""

    batch: Batch
    settings: Settings
    poles: np.ndarray | None = None
    tried: dict[Structure, Joint] = field(default_factory=dict)

    def __post_init__(self) -> None:
        settings = self.settings
        self.inputs = self.batch.u.shape[1]
        self.given = Given(settings.skew, bool(settings.drift), settings.between == "linear")
        self.order = settings.order if self.poles is None else len(self.poles)
        self.least = self.order or (settings.zeros or 0) + 1
        if self.order and (settings.zeros or 0) > self.order:
            raise InputError(
                Message(
                    "{} zeros need at least as many poles, and there are {}; lower {zeros}",
                    settings.zeros,
                    self.order,
                )
            )
        needed = 2 * self.least + len(self.batch.trials) + 6
        if self.batch.count < needed:
            raise InputError(
                f"{self.batch.count} samples are too few for {counted(self.least, 'pole')}; "
                f"it takes at least {needed}"
            )

    def best(self) -> Joint:
        fit = self._by_rising_order()
        visited = {fit.structure}
        while True:
            unvisited = (other for other in self._neighbours(fit) if other not in visited)
            fits = (self.fit(other, fit) for other in unvisited)
            if (new := next((other for other in fits if better(other, fit)), None)) is None:
                return self._merged(fit)
            fit = new
            visited.add(fit.structure)

    def apparent_delay_s(self) -> float:
        """Return the dead time of a single lag. It takes in the other lags, so it errs high."""
        structure = Structure(1, (0,) * self.inputs, (True,) * self.inputs)
        return float(self.fit(structure, None).point.delays_s.max())

    def next_larger(self, fit: Joint) -> Joint | None:
        """Return the fit with one more pole and zero, as far as their numbers were left open."""
        now = fit.structure
        order = now.order + (not self.order and self.batch.count > 3 * (now.order + 1))
        more = tuple(min(count + 1, order - 1) for count in now.zeros)
        larger = now._replace(order=order, zeros=more if self.settings.zeros is None else now.zeros)
        return None if larger == now or fit.misfit < _EXACT else self.fit(larger, fit)

    def _merged(self, fit: Joint) -> Joint:
        """Rounding splits a repeated pole by its square or cube root, so put it back together."""
        poles = fit.point.poles
        near = np.abs(poles - poles[:, None]) < _REPEATED * np.abs(poles)
        if not fit.structure.free_poles or near.sum() == len(poles):
            return fit
        merged = np.array([poles[cluster].mean() for cluster in near])
        start = fit.point._replace(poles=merged)
        other = Joint.fit(Problem(self.batch, fit.structure, self.given, start), 0)
        return other if evidence(other, fit) > -1 or other.misfit < _EXACT else fit

    def _zeros(self, order: int) -> tuple[int, ...]:
        fixed = self.settings.zeros
        most = order if order == self.order and fixed is not None else order - 1
        return (most if fixed is None else min(fixed, most),) * self.inputs

    def _by_rising_order(self) -> Joint:
        settings, order = self.settings, 1 if self.poles is None else len(self.poles)
        structure = Structure(
            order,
            self._zeros(order),
            (settings.delay in (None, "fit"),) * self.inputs,
            settings.between or "held",
            settings.baselines != "common",
            settings.baselines == "input",
            settings.initial == "estimate",
            self.poles is None,
        )
        best = fit = self._interpolated(self.fit(structure, None))
        most = self.order or max(min(MOST_CHOSEN, self.batch.count // 12), self.least)
        while (order := order + 1) <= most:
            higher = fit.structure._replace(order=order, zeros=self._zeros(order))
            fit = self._interpolated(self.fit(higher, fit))
            if order <= self.least or better(fit, best):
                best = fit
            elif best.memory == 1 or order > best.structure.order + 1:
                break
            if order >= self.least and best.misfit < _EXACT:
                break
        return best

    def _other_holds(self, structure: Structure) -> list[Structure]:
        if self.settings.between or not self.batch.gradual.any():
            return []
        return [structure._replace(between=how) for how in _BETWEEN if how != structure.between]

    def _interpolated(self, fit: Joint) -> Joint:
        # The hold is worth half a sample, which shows only once the model is close.
        for structure in self._other_holds(fit.structure) if fit.misfit < 0.02 else []:
            if better(other := self.fit(structure, fit), fit):
                fit = other
        return fit

    def _neighbours(self, fit: Joint) -> Iterator[Structure]:
        now, settings = fit.structure, self.settings
        for index in range(self.inputs * (settings.delay is None)):
            yield now._replace(delayed=_with(now.delayed, index, not now.delayed[index]))
        if self.inputs and settings.baselines is None and len(self.batch.trials) > 1:
            yield now._replace(separate_baselines=not now.separate_baselines)
        yield from self._other_holds(now)
        if not self.order and now.order > self.least:
            lower = tuple(min(count, now.order - 2) for count in now.zeros)
            yield now._replace(order=now.order - 1, zeros=lower)
        for index in range(self.inputs * (settings.zeros is None)):
            for count in (now.zeros[index] - 1, now.zeros[index] + 1):
                if 0 <= count < now.order:
                    yield now._replace(zeros=_with(now.zeros, index, count))
        # A far zero can stand in for the half sample by which a hold lags.
        if settings.zeros is None and any(now.zeros):
            yield from self._other_holds(
                now._replace(zeros=tuple(max(k - 1, 0) for k in now.zeros))
            )
        if fit.misfit < _EXACT and not (now.input_errors or now.free_start):
            return
        if settings.baselines is None and self._shows_input_errors():
            yield now._replace(input_errors=not now.input_errors)
        if settings.initial == "auto" and self.inputs and (now.free_start or self._restless(fit)):
            yield now._replace(free_start=not now.free_start)
        if not self.order and fit.memory > 1 and now.order < MOST_CHOSEN:
            yield now._replace(order=now.order + 1, zeros=self._zeros(now.order + 1))
        # A lead or a lag can stand in for a dead time, and the other way about.
        if self.inputs and settings.delay is None and any(now.delayed):
            undelayed = now._replace(delayed=(False,) * self.inputs)
            if not self.order and now.order < MOST_CHOSEN:
                yield undelayed._replace(order=now.order + 1)
            if settings.zeros is None:
                yield undelayed._replace(zeros=tuple(min(k + 1, now.order - 1) for k in now.zeros))

    def _restless(self, fit: Joint) -> bool:
        return fit.memory > 1 and any(trial.may_start_moving for trial in self.batch.trials)

    def _shows_input_errors(self) -> bool:
        """In steps alone, an error in the rest level cannot be told from the gain or curvature."""
        batch = self.batch
        return bool(batch.unseen.any() and (batch.unseen & batch.gradual).any())

    def fit(self, structure: Structure, near: Joint | None) -> Joint:
        """Fit one structure, starting from a neighbour where there is one."""
        problems = [
            Problem(self.batch, structure, self.given, p) for p in self._starts(structure, near)
        ]
        if len(problems) > 1:
            problems.sort(key=lambda problem: problem.state_at(problem.start).loss)
        if len(problems) > 1 and structure.free_poles:
            rough = min((Joint.fit(p, 6) for p in problems[:3]), key=lambda fit: fit.state.loss)
            problems = [Problem(self.batch, structure, self.given, rough.point)]
        fit, earlier = Joint.fit(problems[0]), self.tried.get(structure)
        if earlier is None or fit.state.loss < earlier.state.loss:
            self.tried[structure] = fit
        return self.tried[structure]

    def _starts(self, structure: Structure, near: Joint | None) -> list[Point]:
        batch, order, delay = self.batch, structure.order, self.settings.delay
        known = np.full(self.inputs, delay if isinstance(delay, float) else 0.0)
        delayed = np.array(structure.delayed, dtype=bool)
        errors = near.point.input_errors if near else np.zeros(self.inputs)
        delays = [np.where(delayed, near.point.delays_s, known) if near else known]
        if near is None:
            given = self.poles
            poles = [starts.regressed_poles(batch, order) if given is None else given]
        elif order == near.structure.order:
            poles = [near.point.poles]
            if structure.free_poles and near.structure.delayed != structure.delayed:
                poles.append(starts.regressed_poles(batch, order, delays[0].max()))
        else:
            change = starts.one_more if order > near.structure.order else starts.one_fewer
            delays += [np.where(delayed, delays[0] * share, known) for share in (0.5, 0.0)]
            delays = list(np.unique(delays, axis=0)) if self.inputs else delays[:1]
            longest = {float(lags.max(initial=0.0)) for lags in (delays[0], delays[-1])}
            poles = change(near.point.poles, batch)
            poles += [starts.regressed_poles(batch, order, lag) for lag in longest]
        for index in np.flatnonzero(delayed):
            if near is None or not near.structure.delayed[index]:
                problem = Problem(batch, structure, self.given, Point(poles[0], known, errors))
                is_scanned = np.arange(self.inputs) == index
                scan = [
                    np.where(is_scanned, value, delays[0]) for value in starts.delays_to_try(batch)
                ]
                delays[0] = min(
                    scan, key=lambda d: problem.state_at(Point(poles[0], d, errors)).loss
                )
        return [Point(guess, lags, errors) for guess in poles for lags in delays]


def _with(values: tuple, index: int, value: object) -> tuple:
    return (*values[:index], value, *values[index + 1 :])
