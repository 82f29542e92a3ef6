"""Finding the structures that have any weight: one channel at a time, round and round."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.curved.choosing import Choice
from identification.bayes.curved.fit import Bend
from identification.bayes.likelihood import Likelihood, Mode, Structure
from identification.bayes.noise import WHITE
from identification.bayes.observed import Observed
from identification.bayes.sampling import Draws, chance_of_absence, draw
from identification.bayes.search.climbing import climb
from identification.bayes.search.context import Context, Knowledge
from identification.bayes.search.starts import guessed, scanned
from identification.bayes.search.together import with_one_lag
from identification.bayes.search.visit import Visit
from identification.bayes.shapes import Shape
from identification.numerics.series import Series

_SCANNED = "P1D", "P2D", "P0ID", "P2DU"


class Posterior(NamedTuple):
    observed: Observed
    modes: list[Mode]
    """The model to report: one mode for each input, fitted together."""
    draws: list[list[Draws]]
    """For each input, the weighted models of each structure; none if it is stated to be absent."""
    last: Mode
    """The mode that was fitted last, whose noise, start, drift and residuals hold for all."""
    upsets: list[int]
    """As rows of the series."""
    misfit: Array
    """The output less the inputs' responses, in cosine coefficients."""
    transients: Array
    loads: Array
    """The regressors of the start and the gaps; and of the upsets and the drift."""
    curves: Choice | None = None
    sampled: Mapping[int, Mode] = {}
    """For a curved plant: the fits about which the draws lie, which the last fit has moved."""


def infer(series: Series, known: Knowledge, effort: float = 1.0) -> Posterior:
    """Return the weighted set of models for one output. `effort` scales the draws."""
    short = series.excerpt(priors.SEARCHED_ON)
    with np.errstate(all="ignore"):
        search = _Search(short, known, series)
        search.explore()
        search = search.with_own_transients()
        if known.feedback and len(search.inputs) > 1 and not known.integrating:
            together = _Search(short, known, series)
            together.start_together()
            search = _leader(search, together)
        if search.may_be_a_level():
            search = _likelier_as_level(search, series)
        search.widen(series.excerpt(priors.CURVED_ON))
        if (choice := Choice.of(search, search.modes)) is None:
            search.widen(series)
            return search.conclude(effort)
        return search.conclude_between(choice, effort)


def _likelier_as_level(settling: "_Search", whole: Series) -> "_Search":
    """Search again from integrators, and return the search that leads on the same rows.

    After a gap, the transient of a slow lag stands in for what an integrator has stored. No single
    channel then gains by turning into one.
    """
    series, known = settling.observed.series, settling.known
    level = _Search(series, replace(known, integrating=True), whole)
    level.explore()
    level.known = known
    return _leader(settling, level)


def _leader(first: "_Search", other: "_Search") -> "_Search":
    if not other.heard:
        return first
    skip = max(other.observed.skip, first.observed.skip)
    unknown_start = other.observed.unknown_start or first.observed.unknown_start
    return max((first, other), key=lambda search: search.lead_on(skip, unknown_start))


class _Search(Context):
    def __init__(self, series: Series, known: Knowledge, whole: Series) -> None:
        super().__init__(series, known, whole)
        self.modes: dict[int, list[Mode]] = {}
        """Each input's plausible fits, the likeliest first."""

    def explore(self) -> None:
        """Start each channel as a simple shape, then try every shape until none gains."""
        # Of inputs that step in turn, the first could claim any later response as a late one.
        for index in sorted(self.inputs, key=self._promise, reverse=True):
            visit = self._revisit(index)
            self._scan(visit, _SCANNED[: 1 if self.large else 2 + (len(self.inputs) == 1)])
            self._leave(index, visit)
            if self.large and index not in self.heard:
                break  # The rest will show better once the clear ones have their shapes.
            self.heard[index] = visit.present()
        self._improve()

    def start_together(self) -> None:
        """Start all channels with one lag, and search on from there.

        A controller moves its inputs so that their effects cancel, and then none shows alone.
        """
        self.heard = with_one_lag(self)
        self.modes = {index: [mode] for index, mode in self.heard.items()}
        self.last = self.heard[self.inputs[0]]
        self._improve()

    def with_own_transients(self) -> "_Search":
        """Let a plain lag bring its own transients, and search on from there if it then leads.

        Transients take the leader's poles, which holds every rival back at each of many starts.
        """
        starts = len(self.observed.starts) + len(self.observed.resumptions)
        if (
            starts < priors.MANY_STARTS
            or not self.heard
            or self.known.integrating
            or self.known.rest
        ):
            return self
        index = max(self.heard, key=self.clarity)
        lag = math.exp(self.heard[index].shape.log_main_lag(self.heard[index].point))
        if priors.LASTING * lag < len(self.observed.rows) / starts:
            return self
        leader = self.heard[index]
        many = len(self.observed.starts) >= priors.MANY_STARTS
        rival = copy(self)
        rival.heard, rival.modes, rival.states = dict(self.heard), dict(self.modes), {}
        if many:
            rival.observe(self.observed.series, max(self._dead_rows, self.observed.skip), True)
        # The two are compared on the same rows.
        lead = rival.score(index, climb(rival.likelihood(index), leader.structure, leader))
        shape = Shape("P1D", self.record, leader.shape.dead_times)
        structure = Structure(shape, False, bool(self.known.drift))
        for turn in range(priors.ROUNDS):
            if many and turn > 1:
                rival.estimate_states(index)
            points = None if turn else guessed(shape, [leader])
            rival.last = Visit(rival, index).attempt(structure, rival.last, points)
            rival.heard[index] = rival.last
        ramps = math.exp(rival.last.point[1]) > priors.BENDS_WITHIN * self.record
        if ramps or rival.score(index, rival.last) <= lead:
            return self
        rival.modes[index] = [rival.last]
        rival._improve()
        return rival

    def may_be_a_level(self) -> bool:
        """True if there are gaps, and a channel that settles takes much of the record to."""
        settling = (mode for mode in self.heard.values() if not mode.integrating)
        lags = (mode.shape.lags(mode.shape.poles(mode.point[None])).max() for mode in settling)
        return bool(self.observed.resumptions) and max(lags, default=0) > self.record / priors.LEVEL

    def lead_on(self, skip: int, unknown_start: bool) -> float:
        """Return the log posterior of the best model, with these rows left out."""
        self.observe(self.observed.series, skip, unknown_start)
        index = max(self.heard or self.inputs, key=self.clarity)
        self._leave(index, self._revisit(index), vary=False)
        return self.score(index, self.last)

    def widen(self, series: Series) -> None:
        if series.count > self.observed.series.count:
            self.observe(series, self.observed.skip, self.observed.unknown_start)
            self.large = True

    def conclude_between(self, choice: Choice, effort: float) -> Posterior:
        """Search and sample the shapes again, between the curves."""
        self._straighten(choice.bend)
        self._improve()
        choice.reshape()
        self._straighten(choice.bend)
        found = self.conclude(effort)
        choice.reshape()
        fitted, absent = choice.bend.modes(), found.last.structure._replace(shape=None)
        sampled = fitted | self.heard
        last = replace(found.last, noise=choice.bend.noise, residuals=choice.bend.residuals())
        modes = [fitted.get(i, replace(last, structure=absent)) for i in range(len(found.modes))]
        modes = [replace(own, residuals=last.residuals, weights=last.weights) for own in modes]
        return found._replace(
            modes=modes, last=last, curves=choice, sampled=sampled, misfit=choice.bend.misfit
        )

    def _straighten(self, bend: Bend) -> None:
        self.heard, self.upsets = bend.modes(), list(bend.upsets)
        for index, mode in self.heard.items():
            others = [own for own in self.modes[index] if own.structure != mode.structure]
            self.modes[index] = [replace(own, noise=bend.noise) for own in (mode, *others)]
        self.turn_to(bend.straightened())
        self.last = replace(self.last, noise=bend.noise, variance=bend.variance)

    def _improve(self) -> None:
        searched_at: dict[int, float] = {}
        for _ in range(priors.ROUNDS * bool(self.inputs)):
            if not len(self.observed.bends):
                self._allow_for_dead_time()
            settled = {
                i for i, own in searched_at.items() if self.last.variance > priors.SETTLED * own
            }
            # A faint channel that came first would bend to fit what a clear one has left.
            due = sorted({*self.inputs} - settled, key=self.clarity, reverse=True)
            for index in due:
                searched_at[index], visit = self.last.variance, self._revisit(index)
                if not (self.large and self.clarity(index) > priors.CLEAR):
                    self._scan(visit, _SCANNED[: 2 if self.large else None])
                behind = visit.score(visit.absent()) - visit.score(visit.present())
                if behind < priors.NEGLIGIBLE / (4 if self.large else 2):
                    visit.reshape()
                self._leave(index, visit)
            if not due:
                break
            if self.find_upset(index, visit.found.values()):
                searched_at = {}

    def _promise(self, index: int) -> float:
        if len(self.inputs) == 1:
            return 0.0
        shape = Shape("P1D", self.record, (0.0, priors.LONGEST_DEAD_TIME * self.observed.longest))
        structure = self.last.structure._replace(shape=shape)
        return scanned(self.alone(index), structure, self.observed.y, self.last)[0]

    def _revisit(self, index: int) -> Visit:
        """Refit a channel's plausible structures beside the other channels as they now are.

        The start and the drift are the output's, and another channel may have changed them.
        """
        visit, modes = Visit(self, index), self.modes.get(index, [])
        _, rest, drift = self.last.structure
        for mode in modes:
            structure, leader = mode.structure, modes[0].structure
            structure = structure._replace(rest=rest if rest != leader.rest else structure.rest)
            structure = structure._replace(drift=drift) if drift != leader.drift else structure
            if structure not in visit.found:
                noise = mode.noise if len(self.inputs) == 1 else self.last.noise
                near = replace(mode, variance=self.last.variance, noise=noise)
                visit.attempt(structure, near)
        if all(structure.shape for structure in visit.found):
            like = visit.best() if visit.found else self.last
            visit.attempt(like.structure._replace(shape=None), like)
        return visit

    def _scan(self, visit: Visit, names: tuple[str, ...]) -> None:
        visit.scan(visit.best(), names)
        steps = len(self.inputs) > 1 and self.observed.series.is_step_test
        if steps or (
            visit.best().unexplained > (1 if self.large else priors.POOR)
            and not self.known.feedback
        ):
            # Slow responses pass for one smooth load, until each has been put in.
            visit.scan(replace(visit.absent(), noise=WHITE), names)

    def _leave(self, index: int, visit: Visit, vary: bool = True) -> None:
        # The start and the drift are the output's, so its clearest channel tries them for all.
        if vary and index == max(self.heard, key=self.clarity, default=index):
            visit.vary()
        self.last, self.modes[index] = visit.best(), visit.plausible()
        self.heard.pop(index, None)
        if self.last.structure.shape:
            self.heard[index] = self.last

    @property
    def _dead_rows(self) -> int:
        return max((math.ceil(mode.point[0]) + 1 for mode in self.heard.values()), default=0)

    def _allow_for_dead_time(self) -> None:
        """Leave out the rows that answer to inputs from before the record, or from a gap."""
        observed, skip = self.observed, self._dead_rows
        rests = any(own.structure.rest for modes in self.modes.values() for own in modes)
        unknown = observed.unknown_start or not (rests or observed.series.is_step_test)
        if (unknown or observed.resumptions) and skip > observed.skip:
            self.observe(observed.series, skip, unknown)

    def conclude(self, effort: float) -> Posterior:
        """Sample each channel, the absent ones first, and fit the likeliest shapes together."""
        inputs = range(len(self.observed.inputs))
        least, most = priors.DRAWS
        count = max(effort * min(priors.DRAWN_SAMPLES / self.observed.inputs.size, most), least)
        # The longer a record, the nearer its posterior is to a normal one, which takes few draws.
        count *= min(priors.CURVED_ON / self.observed.count, 1.0) ** 0.5
        draws: list[list[Draws]] = [[] for _ in inputs]
        for index in sorted(self.inputs, key=lambda index: index in self.heard):
            self._leave(index, visit := self._revisit(index), vary=False)
            likelihood = visit.likelihood
            modes = [(mode, self.score(index, mode) - mode.evidence) for mode in self.modes[index]]
            draws[index] = draw(likelihood, modes, int(count))
            self.heard.pop(index, None)
            if (chosen := _likeliest(draws[index])).structure.shape:
                self.heard[index] = chosen
            elif len(self.inputs) > 1:
                self.faint[index] = _unseen(likelihood, draws[index])
        self.faint = {}
        self.last = max(self.heard.values(), key=lambda mode: mode.clarity, default=self.last)
        absent = self.last.structure._replace(shape=None)
        if not self.heard:
            self.last = climb(self.likelihood(0), absent, self.last)
        for index in [*self.heard] * (1 + (len(self.heard) > 1 and not self.large)):
            structure = absent._replace(shape=self.heard[index].shape)
            self.last = climb(
                self.likelihood(index), structure, self.heard[index], precision=priors.PRECISION[0]
            )
            self.heard[index] = self.last
        found = [self.heard.get(index, replace(self.last, structure=absent)) for index in inputs]
        observed = self.observed
        transients = observed.transformed(observed.passed(self.transients()))
        ramps = observed.ramps[: len(observed.ramps) * self.last.structure.drift]
        loads = np.vstack([self.jumps(self.upsets), ramps])
        return Posterior(
            observed, found, draws, self.last, self.upsets, self.misfit, transients, loads
        )


def _likeliest(draws: list[Draws]) -> Mode:
    """Unless it is clearly absent, take a channel's likeliest kind, shape, and then structure."""
    top = max(own.log_weights.max(initial=-np.inf) for own in draws)
    pool = [(float(np.exp(own.log_weights - top).sum()), own.mode) for own in draws]
    pool = [(w / priors.REPORTED ** (m.shape.additions if m.terms.size else 0), m) for w, m in pool]
    absent = [each for each in pool if each[1].structure.shape is None]
    sure = absent and chance_of_absence(draws) > priors.CALLED_ABSENT
    pool = absent if sure else [each for each in pool if each[1].structure.shape]
    for key in (
        lambda mode: mode.integrating,
        lambda mode: mode.structure.shape,
        lambda mode: mode.structure,
    ):
        totals = [sum(w for w, other in pool if key(other) == key(mode)) for _, mode in pool]
        best = key(pool[int(np.argmax(totals))][1])
        pool = [(weight, mode) for weight, mode in pool if key(mode) == best]
    return pool[0][1]


def _unseen(likelihood: Likelihood, draws: list[Draws]) -> Array:
    """Return a regressor for an absent channel: the effects that add most to its mean square."""
    present = [own for own in draws if own.terms.size and np.isfinite(own.log_weights).any()]
    if not present:
        return np.zeros((0, likelihood.observed.count))
    total = np.logaddexp.reduce(np.concatenate([own.log_weights for own in present]))
    squares = [
        np.exp(own.log_weights - total) * (own.terms[:, 0] / own.mode.shape.gain_scale) ** 2
        for own in present
    ]
    best, weights = max(zip(present, squares, strict=True), key=lambda each: each[1].sum())
    shape, point = best.mode.shape, np.average(best.points, 0, weights + 1e-300)[None]
    signal = likelihood.signals(best.mode.structure, point, shape.poles(point))[0, :1]
    # The data have already shrunk that mean square, so a prior must be wider.
    size = 2 * shape.gain_scale * math.sqrt(sum(own.sum() for own in squares))
    return size * likelihood.observed.transformed(signal)
