"""Coordinate search for the structures that have any weight: one channel at a time, in rounds."""

import math
from copy import copy
from dataclasses import replace

from identification.bayes import effort
from identification.bayes.likelihood import Mode, Structure
from identification.bayes.noise import WHITE
from identification.bayes.search.collinear import with_one_lag
from identification.bayes.search.gauss_newton import find_mode
from identification.bayes.search.output_fit import Knowledge, OutputFit
from identification.bayes.search.starts import guessed, scanned
from identification.bayes.search.structures import StructureSearch
from identification.numerics.series import Series

_SCANNED = "P1D", "P2D", "P0ID", "P2DU"


def searched(series: Series, known: Knowledge) -> "CoordinateSearch":
    """Search an excerpt from each start that may matter, and return the search that leads."""
    excerpt = series.excerpt(effort.SEARCHED_ON)
    search = CoordinateSearch(excerpt, known, series)
    search.explore()
    search = search.with_own_transients()
    if (search.collinear or (known.feedback and len(search.inputs) > 1)) and not known.integrating:
        together = CoordinateSearch(excerpt, known, series)
        together.start_together()
        search, runner_up = _ranked(search, together)
        search.runner_up = runner_up
    if search.may_be_a_level():
        # After a gap, the transient of a slow lag stands in for what an integrator has stored.
        # No single channel then gains by turning into one.
        level = CoordinateSearch(excerpt, replace(known, integrating=True), series)
        level.explore()
        level.known = known
        search, _ = _ranked(search, level)
    return search


def _ranked(
    first: "CoordinateSearch", other: "CoordinateSearch"
) -> tuple["CoordinateSearch", "CoordinateSearch | None"]:
    """Return the search that leads on the same rows, and the other unless it is negligible."""
    if not other.present:
        return first, None
    skip = max(other.observed.skip, first.observed.skip)
    unknown_start = other.observed.unknown_start or first.observed.unknown_start
    lead = first.log_posterior(skip, unknown_start) - other.log_posterior(skip, unknown_start)
    leader, second = (first, other) if lead >= 0 else (other, first)
    return leader, second if abs(lead) < effort.NEGLIGIBLE else None


class CoordinateSearch(OutputFit):
    def __init__(self, series: Series, known: Knowledge, whole: Series) -> None:
        super().__init__(series, known, whole)
        self.modes: dict[int, list[Mode]] = {}
        """Each input's plausible fits, the likeliest first."""
        self.runner_up: CoordinateSearch | None = None
        """A search from another start that ended nearly as high."""

    def explore(self) -> None:
        """Start each channel as a simple shape, then try every shape until none gains."""
        # Of inputs that step in turn, the first could claim any later response as a late one.
        for index in sorted(self.inputs, key=self._promise, reverse=True):
            search = self.refitted(index)
            self._scan(search, self.effort.first_shapes + (len(self.inputs) == 1))
            self.adopt(search)
            if not self.effort.coupled and index not in self.present:
                break  # The rest will show better once the clear ones have their shapes.
            self.present[index] = search.present()
        self.improve()

    def start_together(self) -> None:
        self.present = with_one_lag(self)
        self.modes = {index: [mode] for index, mode in self.present.items()}
        self.last = self.present[self.inputs[0]]
        self.refine()
        self.improve()

    def refine(self) -> None:
        """Fit the present channels together, in their shapes, with one start, drift and noise."""
        start = self.last.structure
        for _ in range(effort.REFINEMENTS):
            moved = 0.0
            for index, mode in self.present.items():
                structure = start._replace(shape=mode.shape)
                near = replace(mode, noise=self.last.noise, variance=self.last.variance)
                self.last = self.present[index] = find_mode(
                    self.likelihood(index), structure, near, precision=effort.FINAL_PRECISION
                )
                rivals = (rival for rival in self.modes[index] if rival.structure != structure)
                self.modes[index] = [self.last, *rivals]
                moved = max(moved, abs(self.last.terms[0] - mode.terms[0]) / self.last.gain_sd)
            if moved < effort.STILL or len(self.present) < 2 or not self.effort.coupled:
                break

    def with_own_transients(self) -> "CoordinateSearch":
        """Let a plain lag bring its own transients, and search on from there if it then leads.

        Transients take the leader's poles, which holds every rival back at each of many starts.
        """
        observed, known = self.observed, self.known
        starts = len(observed.starts) + len(observed.resumptions)
        if starts < effort.MANY_STARTS or not self.present or known.integrating or known.rest:
            return self
        index = max(self.present, key=self.t_ratio)
        leader, many = self.present[index], len(observed.starts) >= effort.MANY_STARTS
        if effort.LASTING * math.exp(leader.log_lag) < len(observed.rows) / starts:
            return self
        rival = copy(self)
        rival.present, rival.modes, rival.states = dict(self.present), dict(self.modes), {}
        if many:
            rival.observe(observed.series, max(self._dead_rows, observed.skip), True)
        # The two are compared on the same rows.
        lead = rival.score(index, find_mode(rival.likelihood(index), leader.structure, leader))
        shape = replace(self.shape(index, "P1D"), dead_times=leader.shape.dead_times)
        structure = Structure(shape, False, bool(known.drift))
        for turn in range(effort.ROUNDS):
            if many and turn > 1:
                rival.estimate_states(index)
            points = None if turn else guessed(shape, [leader])
            rival.last = StructureSearch(rival, index).attempt(structure, rival.last, points)
            rival.present[index] = rival.last
        ramps = math.exp(rival.last.log_lag) > effort.BENDS_WITHIN * self.record
        if ramps or rival.score(index, rival.last) <= lead:
            return self
        rival.modes[index] = [rival.last]
        rival.improve()
        return rival

    def may_be_a_level(self) -> bool:
        """True if there are gaps, and a channel that settles takes much of the record to."""
        settling = (mode for mode in self.present.values() if not mode.integrating)
        lags = (mode.shape.lags(mode.poles[None]).max() for mode in settling)
        return bool(self.observed.resumptions) and max(lags, default=0) > self.record / effort.LEVEL

    def log_posterior(self, skip: int, unknown_start: bool) -> float:
        """Return that of the best model of all channels, with these rows left out."""
        self.observe(self.observed.series, skip, unknown_start)
        clearest = max(self.present or self.inputs, key=self.t_ratio)
        self.adopt(self.refitted(clearest), vary=False)
        self.refine()
        total = self.score(clearest, self.present.get(clearest, self.last))
        for index in {*self.inputs} - {clearest}:
            if mode := self.present.get(index):
                shape, terms = mode.shape, mode.terms
                total += float(
                    shape.log_term_prior(mode.point, terms, shape.term_sds(terms), mode.gain_sd)
                )
                total += self.log_linearised_prior(index, mode)
            else:
                total += self.log_shape_prior(index, None)
        return total

    def widen(self, series: Series) -> None:
        if series.count > self.observed.series.count:
            self.observe(series, self.observed.skip, self.observed.unknown_start)
            self.effort, self.runner_up = effort.QUICK, None

    def improve(self) -> None:
        searched_at: dict[int, float] = {}
        for _ in range(effort.ROUNDS * bool(self.inputs)):
            if not len(self.observed.bends):
                self._allow_for_dead_time()
            settled = {i for i, v in searched_at.items() if self.last.variance > effort.SETTLED * v}
            # A weak channel that came first would bend to fit what a clear one has left.
            due = sorted({*self.inputs} - settled, key=self.t_ratio, reverse=True)
            for index in due:
                searched_at[index], search = self.last.variance, self.refitted(index)
                if self.t_ratio(index) <= self.effort.rescanned_below:
                    self._scan(search, self.effort.shapes)
                behind = search.score(search.absent()) - search.score(search.present())
                if behind < self.effort.absent_margin:
                    search.reshape()
                self.adopt(search)
            if not due:
                break
            if self.find_upset(index, search.modes.values()):
                searched_at = {}

    def _promise(self, index: int) -> float:
        if len(self.inputs) == 1:
            return 0.0
        structure = self.last.structure._replace(shape=self.shape(index, "P1D"))
        return scanned(self.alone(index), structure, self.observed.y, self.last)[0]

    def refitted(self, index: int) -> StructureSearch:
        """Refit a channel's plausible structures beside the other channels as they now are.

        The start and the drift are the output's, and another channel may have changed them.
        """
        search, modes = StructureSearch(self, index), self.modes.get(index, [])
        _, rest, drift = self.last.structure
        for mode in modes:
            structure, leader = mode.structure, modes[0].structure
            structure = structure._replace(rest=rest) if rest != leader.rest else structure
            structure = structure._replace(drift=drift) if drift != leader.drift else structure
            if structure not in search.modes:
                noise = mode.noise if len(self.inputs) == 1 else self.last.noise
                search.attempt(structure, replace(mode, variance=self.last.variance, noise=noise))
        if all(structure.shape for structure in search.modes):
            like = search.best() if search.modes else self.last
            search.attempt(like.structure._replace(shape=None), like)
        return search

    def _scan(self, search: StructureSearch, shapes: int) -> None:
        search.scan(search.best(), _SCANNED[:shapes])
        steps = len(self.inputs) > 1 and self.observed.series.is_step_test
        if steps or (search.best().unexplained > self.effort.poor and not self.known.feedback):
            # Slow responses pass for one smooth load, until each has been put in.
            search.scan(replace(search.absent(), noise=WHITE), _SCANNED[:shapes])

    def adopt(self, search: StructureSearch, vary: bool = True) -> None:
        index = search.index
        # The start and the drift are the output's, so its clearest channel tries them for all.
        if vary and index == max(self.present, key=self.t_ratio, default=index):
            search.vary()
        self.last, self.modes[index] = search.best(), search.plausible()
        self.present.pop(index, None)
        if not self.last.absent:
            self.present[index] = self.last

    @property
    def _dead_rows(self) -> int:
        return max((math.ceil(mode.point[0]) + 1 for mode in self.present.values()), default=0)

    def _allow_for_dead_time(self) -> None:
        """Leave out the rows that answer to inputs from before the record, or from a gap."""
        observed, skip = self.observed, self._dead_rows
        rests = any(mode.structure.rest for modes in self.modes.values() for mode in modes)
        unknown = observed.unknown_start or not (rests or observed.series.is_step_test)
        if (unknown or observed.resumptions) and skip > observed.skip:
            self.observe(observed.series, skip, unknown)
