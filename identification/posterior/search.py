"""Finding the structures that have any weight: one channel at a time, round and round."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bumptest_common.arrays import Array
from identification.core.series import LEAST_STEP, Series
from identification.posterior import priors
from identification.posterior.likelihood import (
    CLOSELY,
    Likelihood,
    Mode,
    Regressors,
    Structure,
    term_sizes,
)
from identification.posterior.noise import FORM, Noise
from identification.posterior.observed import Observed
from identification.posterior.sampling import Draws, draw
from identification.posterior.shapes import Shape
from identification.posterior.starts import guessed, hopped, scanned

_EXTENDS = {
    "P2D": (),
    "P3D": ("P2D", "P2DU"),
    "P2DU": ("P2D", "P3D"),
    "P2DZ": (),
    "P3DZ": ("P2DZ", "P3D"),
    "P3DZZ": ("P2DZ", "P3DZ", "P2DU"),
    "P0ID": (),
    "P1ID": (),
    "P1IDZ": ("P0ID", "P1ID"),
    "P2D unstable": (),
}
"""In the order of trial. A shape that extends none is always tried."""
_SLOW = 40
"""An integrator is tried where the record is no longer than this many lags."""
_TAILED = "P1D", "P2D", "P3D"
_ROUNDS = 4
_MOST_UPSETS = 5
_SETTLED = 0.9
"""A channel's shapes are searched again once the noise's variance falls below this share."""


@dataclass(frozen=True)
class Knowledge:
    """What the user has stated. Inputs go by their place, and None leaves a thing to the data."""

    rest: bool | None = None
    drift: bool | None = None
    integrating: bool = False
    absent: frozenset[int] = frozenset()
    signs: Mapping[int, int] = field(default_factory=dict)
    delays: tuple[int, ...] | None = None
    """Each input's nk."""
    direct: bool = True
    """Whether an output may answer within the row of a move."""
    feedback: bool = False
    upsets: bool = True
    """Whether the load may jump."""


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


def infer(series: Series, known: Knowledge) -> Posterior:
    """Return the weighted set of models for one output."""
    short = series.excerpt(priors.SEARCHED_ON)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore", under="ignore"):
        search = _Search(short, known, series)
        search.explore()
        if short is not series:
            search.observe(series, search.observed.skip, search.observed.unknown_start)
        return search.conclude()


class _Search:
    def __init__(self, series: Series, known: Knowledge, whole: Series) -> None:
        self.known, count = known, len(series.input_names)
        self.inputs = [index for index in range(count) if index not in known.absent]
        self.modes: list[dict[Structure, Mode]] = [{} for _ in range(count)]
        """For each input, the best fit so far of each structure."""
        self.heard: dict[int, Mode] = {}
        """The channels that are likelier present than not."""
        self.faint: dict[int, Array] = {}
        """For the others once they are sampled: the effect that they may yet have."""
        self.upsets: list[int] = []
        self._fitted_to: dict[int, Observed] = {}
        self.observe(series, 0, False)
        self.record = max(part[-1].start + len(part[-1].y) - part[0].start for part in whole.usable)
        quiet = series.is_step_test or all(part[0].part.before for part in series.usable)
        self._drifting = priors.DRIFT if series.shows_drift else priors.HIDDEN_DRIFT
        self.large = len(self.inputs) > priors.LARGE[0] and series.count > priors.LARGE[1]
        self.resting = priors.REST_IF_QUIET if quiet else priors.REST_IF_BUSY ** len(self.inputs)
        noise, variance = self.noise.alone(self.observed.powers(self.observed.y))
        start = Structure(None, series.segments[0].at_rest, bool(known.drift))
        nothing = np.zeros(0)
        self.last = Mode(start, nothing, nothing, noise, variance, 0, nothing, nothing, nothing, 0)

    def observe(self, series: Series, skip: int, unknown_start: bool) -> None:
        self.observed = Observed(series, skip, unknown_start)
        self.noise = Noise(self.observed)
        self.faint = {}
        for index, mode in self.heard.items():
            self.heard[index] = replace(mode, columns=self._alone(index).columns(mode))

    def explore(self) -> None:
        """Start each channel as a lag or an integrator, then try every shape until none gains."""
        # Of inputs that step in turn, the first could claim any later response as a late one.
        for index in sorted(self.inputs, key=self._promise, reverse=True):
            self._visit(index, scan=True)
        searched_at = dict.fromkeys(self.inputs, math.inf)
        for _ in range(_ROUNDS):
            self._allow_for_dead_time()
            upset = self._find_upset() if math.inf not in searched_at.values() else False
            due = [
                i for i in self.inputs if self.last.variance < _SETTLED * searched_at[i] or upset
            ]
            for index in due:
                before = self.last.variance
                self._visit(index, scan=True, reshape=True)
                searched_at[index] = before
            if not due:
                break

    def _promise(self, index: int) -> float:
        if len(self.inputs) == 1:
            return 0.0
        shape = Shape("P1D", self.record, (0.0, priors.LONGEST_DEAD_TIME * self.observed.longest))
        structure = self.last.structure._replace(shape=shape)
        return scanned(self._alone(index), structure, self.observed.y, self.last)[0]

    def _alone(self, index: int) -> Likelihood:
        nothing = np.zeros((0, self.observed.count))
        return Likelihood(self.observed, self.noise, index, Regressors(*[nothing] * 3, 0.0, 0.0))

    def conclude(self) -> Posterior:
        draws: list[list[Draws]] = [[] for _ in self.modes]
        least, most = priors.DRAWS
        count = priors.DRAWN_SAMPLES // (len(self.observed.rows) * len(self.modes))
        chosen: dict[int, Mode] = {}
        for index in sorted(self.inputs, key=lambda index: index in self.heard):
            fresh = self.large and self.modes[index] and self._fitted_to[index] is self.observed
            likelihood = self.likelihood(index) if fresh else self._visit(index)
            modes = [(mode, self.score(mode) - mode.evidence) for mode in self._plausible(index)]
            draws[index] = draw(likelihood, modes, min(max(count, least), most))
            chosen[index] = _likeliest(draws[index])
            self.heard.pop(index, None)
            if chosen[index].structure.shape:
                self.heard[index] = chosen[index]
            elif len(self.inputs) > 1:
                self.faint[index] = _unseen(likelihood, draws[index])
        self.faint = {}
        self.heard = {index: mode for index, mode in chosen.items() if mode.structure.shape}
        if self.heard:
            self.last = max(self.heard.values(), key=lambda own: abs(own.terms[0]) / own.gain_sd)
        for index in [*self.heard] * (1 + (len(self.heard) > 1)) or [0]:
            own = chosen.get(index, self.last)
            start = self.last.structure._replace(shape=own.structure.shape if self.heard else None)
            self.last = self.likelihood(index).climb(start, own, enough=CLOSELY)
            if self.heard:
                self.heard[index] = self.last
        absent = replace(self.last, structure=self.last.structure._replace(shape=None))
        modes = [self.heard.get(index, absent) for index in range(len(self.modes))]
        return Posterior(self.observed, modes, draws, self.last, self.upsets)

    def likelihood(self, index: int) -> Likelihood:
        """Transients take the poles of the best model so far, this channel's included."""
        observed, rows, poles, rough = self.observed, [], [], []
        ceiling = 0.0
        weights = self.noise.weights(self.last.noise).repeat(observed.sizes) / self.last.variance
        for other, mode in self.heard.items():
            shape = mode.structure.shape
            assert shape is not None
            poles += shape.poles(mode.point[None])[0, shape.integrating :].tolist()
            # The differences look ahead, and under feedback must not reach the move that answers.
            reach = math.floor(mode.point[0]) if self.known.feedback else None
            response = mode.terms @ mode.columns[: shape.terms]
            for power, size in enumerate(priors.ROUGHNESS[:reach], 1):
                if (size * response * observed.squares**power) ** 2 @ weights < 0.1:
                    break
                (rough if other == index else rows).append(
                    size * response * observed.squares**power
                )
            if other != index:
                ceiling = max(ceiling, float(shape.log_main_lag(mode.point)))
                sizes = np.append(term_sizes(shape, mode.terms), shape.widths(mode.point))
                rows.append(mode.columns * sizes[:, None])
        rows += [column for other, column in self.faint.items() if other != index]
        if not self.heard:
            poles = (-1 / np.geomspace(1, max(observed.longest / 10, 2), 5)).tolist()
        gains = [mode.terms[0] for mode in self.heard.values() if not _integrates(mode)]
        size = math.hypot(priors.START, *gains)
        pieces = [(span, size * _transients(poles, span)) for span in observed.resumptions]
        for place in np.flatnonzero(np.isin(observed.rows, self.upsets)):
            stop = next(span.stop for span in observed.spans if span.stop > place)
            pieces.append((slice(place, stop), np.full((1, stop - place), priors.START)))
        start = observed.columns(
            [(span, size * _transients(poles, span)) for span in observed.starts]
        )
        slope = sum(abs(m.terms[0]) for i, m in self.heard.items() if i != index and _integrates(m))
        always = np.vstack([*rows, observed.columns(pieces)])
        others = Regressors(
            always,
            np.reshape(rough, (-1, observed.count)),
            start,
            ceiling,
            slope,
        )
        return Likelihood(observed, self.noise, index, others, self.known.signs.get(index, 0))

    def prior(self, structure: Structure) -> float:
        shape, rest, drift = structure
        absent = priors.absent(len(self.inputs))
        chance = (1 - absent) * priors.SHAPES[shape.name] if shape else absent
        chance *= priors.DIRECT_TERM if shape and shape.direct and not self.known.delays else 1.0
        if shape and shape.name in _TAILED:
            chance *= priors.TAIL if shape.tail else 1 - priors.TAIL
        chance *= priors.FAST_PATH if shape and shape.pulses else 1.0
        ramping = shape.integrating if shape else any(map(_integrates, self.heard.values()))
        drifting = priors.IMBALANCE if ramping else self._drifting
        chance *= 1.0 if self.known.drift is not None else drifting if drift else 1 - drifting
        return math.log(chance * (self.resting if rest else 1 - self.resting))

    def score(self, mode: Mode) -> float:
        return mode.evidence + self.prior(mode.structure) - priors.DOMINANT_LOAD * mode.unexplained

    def _plausible(self, index: int) -> list[Mode]:
        """The likeliest first. An absent channel keeps its best rival, which bounds its effect."""
        ranked = sorted(self.modes[index].values(), key=self.score, reverse=True)
        present = next((mode for mode in ranked if mode.structure.shape), None)
        least = self.score(ranked[0]) - priors.NEGLIGIBLE
        return [mode for mode in ranked if self.score(mode) > least or mode is present]

    def _visit(self, index: int, scan: bool = False, reshape: bool = False) -> Likelihood:
        """Refit a channel's plausible structures beside the other channels as they now are."""
        earlier = self._plausible(index) if self.modes[index] else []
        visit, many = _Visit(self, index), self.large
        for mode in earlier:
            noise = mode.noise if len(self.inputs) == 1 else self.last.noise
            visit.attempt(mode.structure, replace(mode, variance=self.last.variance, noise=noise))
        if all(structure.shape for structure in visit.found):
            like = visit.best() if earlier else self.last
            visit.attempt(like.structure._replace(shape=None), like)
        absent = visit.best(lambda shape: shape is None)
        if scan and not (reshape and many and visit.best() is not absent):
            visit.scan(absent, visit.best(), wide=reshape)
        if scan and len(self.inputs) > 1 and self.observed.series.is_step_test:
            # A few slow responses all pass for one smooth load, until each has been put in.
            white = np.append([-20.0, 0.0, 0.0], np.zeros(len(absent.noise) - FORM))
            visit.scan(absent, replace(absent, noise=white), wide=reshape)
        if reshape and self.score(absent) - self.score(visit.best(bool)) < priors.NEGLIGIBLE / (
            4 if many else 2
        ):
            visit.reshape()
        if scan and index == self._strongest(index):
            visit.vary()
        self.last, present = visit.best(), visit.best(bool)
        self.heard.pop(index, None)
        if self.last is present or (scan and not reshape):
            self.heard[index] = present
        self._fitted_to[index] = self.observed
        return visit.likelihood

    def _strongest(self, default: int) -> int:
        """The start and the drift are the output's, so one channel tries them for all."""
        clear = {i: abs(mode.terms[0]) / mode.gain_sd for i, mode in self.heard.items()}
        return max(clear, key=clear.__getitem__, default=default)

    def _allow_for_dead_time(self) -> None:
        """Leave out the rows that answer to inputs from before the record, or from a gap."""
        observed = self.observed
        skip = max((math.ceil(mode.point[0]) + 1 for mode in self.heard.values()), default=0)
        rests = any(own.structure.rest for i in self.inputs for own in self._plausible(i))
        unknown = observed.unknown_start or not (rests or observed.series.is_step_test)
        if (unknown or observed.resumptions) and skip > observed.skip:
            self.observe(observed.series, skip, unknown)

    def _find_upset(self) -> bool:
        """Give a regressor to the largest jump in the residuals, if it stands clear of the noise.

        A jump where a response sets in is more likely that response, and is left alone.
        """
        observed, last = self.observed, self.last
        if not self.known.upsets or len(self.upsets) == _MOST_UPSETS:
            return False
        weights = self.noise.weights(last.noise).repeat(observed.sizes) / last.variance
        pulls = np.cumsum(observed.restored(last.residuals * weights))
        middle = observed.kept[0][len(observed.kept[0]) // 2]
        step = observed.transformed(1.0 * (np.arange(len(pulls)) >= middle))
        for index, mode in self.heard.items():
            moves = np.abs(np.diff(observed.inputs[index], prepend=0.0)) > LEAST_STEP
            first = max(math.floor(mode.point[0]) - 2, 0)
            pulls[np.convolve(moves, np.arange(first + 6) >= first)[: len(pulls)] > 0] = 0.0
        place = int(np.argmax(np.abs(pulls[:-1])))
        row = int(observed.rows[place + 1])
        if row in self.upsets or not pulls[place] ** 2 > priors.UPSET**2 * (step**2 @ weights):
            return False
        self.upsets.append(row)
        return True


class _Visit:
    """The fits of one channel's structures, with the other channels held as they are."""

    def __init__(self, search: _Search, index: int) -> None:
        self.search, self.index, self.known = search, index, search.known
        self.likelihood = search.likelihood(index)
        self.found: dict[Structure, Mode] = {}
        search.modes[index] = self.found

    def best(self, among: Callable[[Shape | None], bool] = lambda shape: True) -> Mode:
        """Return the likeliest fit among some shapes, or of all if there is none."""
        modes = [mode for mode in self.found.values() if among(mode.structure.shape)]
        return max(modes or self.found.values(), key=self.search.score)

    def attempt(self, structure: Structure, near: Mode, points: Array | None = None) -> None:
        search = self.search
        if search.observed.unknown_start:
            structure = structure._replace(rest=False)
        if points is not None:
            _, point, terms = self.likelihood.best_of(structure, points, near)
            near = replace(near, point=point, terms=terms)
        goal = search.score(self.best()) - priors.NEGLIGIBLE if self.found else -math.inf
        mode = self.likelihood.climb(structure, near, goal - search.prior(structure))
        if structure not in self.found or search.score(mode) > search.score(self.found[structure]):
            self.found[structure] = mode

    def _shaped(self, name: str, like: Mode, tail: bool = False) -> tuple[Structure, Shape]:
        """An integrator's ramp, or a tail, takes the place of a drift."""
        known, search, other = self.known, self.search, like.structure.shape
        shape = Shape(name, search.record, other.dead_times if other else self._dead_times, tail)
        drift = shape.integrating or (like.structure.drift and not (_integrates(like) or tail))
        drift = drift or any(_integrates(m) for i, m in search.heard.items() if i != self.index)
        drift = drift if known.drift is None else known.drift
        return Structure(shape, like.structure.rest, drift), shape

    def scan(self, absent: Mode, near: Mode, wide: bool) -> None:
        """Try the simplest shapes at every dead time."""
        known = self.known
        names = ("P0ID",) if known.integrating else ("P1D", "P2D", "P0ID", "P2DU")
        names = names if wide else names[: 3 if len(self.search.inputs) == 1 else 1]
        starts = []
        for name in names:
            structure = self._shaped(name, absent)[0]
            promise, points = scanned(self.likelihood, structure, absent.residuals, near)
            if promise > 0 or not starts:
                starts.append((*self.likelihood.best_of(structure, points, near), structure))
        top = max(start[0] for start in starts)
        none = self.likelihood.solve(
            absent.structure, absent.point, near.noise[None], near, absent.terms
        )
        for score, point, terms, structure in starts:
            # A first guess at the noise favours no shape by more than a part of its lead.
            close = score > top - priors.NEGLIGIBLE - (top - none.log_likelihood[0]) / 2
            if close or structure is starts[0][-1]:
                self.attempt(structure, replace(near, point=point, terms=terms))

    def reshape(self) -> None:
        """Try each further shape, if the plainer one that it extends is not far behind."""
        known, score = self.known, self.search.score
        margin = 0.0 if self.search.large else priors.NEGLIGIBLE / 3
        for name, plainer in _EXTENDS.items():
            leader = self.best(bool)
            parents = [
                m.evidence for s, m in self.found.items() if s.shape and s.shape.name in plainer
            ]
            structure, shape = self._shaped(name, leader)
            slow = _integrates(leader) or leader.point[1] > math.log(self.search.record / _SLOW)
            if shape.integrating or shape.unstable:
                wanted = known.feedback and len(self.search.modes) == 1 if shape.unstable else slow
            else:
                wanted = not known.integrating
            close = max(parents, default=-math.inf) >= leader.evidence - margin
            if wanted and (close or not plainer):
                simple = self.best(lambda s: bool(s and s.name in ("P1D", "P0ID") and not s.tail))
                simple = simple if simple.structure.shape else leader
                sources = {id(mode): mode for mode in (simple, leader)}.values()
                self.attempt(structure, leader, guessed(shape, sources))
                if (
                    name == "P2DZ"
                    and score(zero := self.found[structure]) > score(leader) - 3 * margin
                ):
                    self.attempt(structure, zero, hopped(zero))
        plain = self.best(lambda shape: bool(shape and shape.name in _TAILED and shape.terms == 1))
        if (own := plain.structure.shape) and own.name in _TAILED and own.terms == 1:
            structure, shape = self._shaped(own.name, plain, tail=True)
            self.attempt(structure, plain, guessed(shape, [plain]))
        self._try_direct_term(self.best(bool))
        self._try_fast_path()

    def _try_fast_path(self) -> None:
        """It is tried where the first pulses would explain part of what a plain shape leaves."""
        likelihood, known, leader = self.likelihood, self.known, self.best(bool)
        plain = self.best(lambda shape: bool(shape and shape.name in _TAILED and not shape.pulses))
        pulses = range(1 - known.direct, 4)
        for mode in {id(own): own for own in (plain, leader)}.values():
            shape = mode.structure.shape
            if known.delays or not shape or shape.integrating or shape.unstable or shape.pulses:
                continue
            points = np.maximum(mode.point, [0.0, *shape.bounds[0, 1:]])[None]
            shape = replace(shape, dead_times=self._dead_times, pulses=pulses)
            if likelihood.left_in_pulses(mode, pulses) > priors.NEGLIGIBLE:
                self.attempt(mode.structure._replace(shape=shape), mode, points)
        if (
            leader.structure.shape
            and self.search.record > _SLOW * 5 * math.exp(leader.point[1:2].sum())
            and leader.point[:2].max() < 1
            and not known.delays
            and not known.integrating
        ):
            # What was found may itself be the fast path, and the plant is then in what it leaves.
            slow = leader.structure._replace(
                shape=Shape("P2D", self.search.record, self._dead_times)
            )
            score, points = scanned(likelihood, slow, leader.residuals, leader)
            if score > 0:
                self.attempt(
                    slow._replace(shape=replace(slow.shape, pulses=pulses)), leader, points
                )

    @property
    def _dead_times(self) -> tuple[float, float]:
        if self.known.delays:
            return self.known.delays[self.index] - 1.0, self.known.delays[self.index] - 1e-6
        return 0.0, priors.LONGEST_DEAD_TIME * self.search.observed.longest

    def _try_direct_term(self, mode: Mode) -> None:
        shape = mode.structure.shape
        if (
            shape
            and not shape.pulses
            and self.known.direct
            and not self.known.delays
            and 0 <= mode.point[0] < 1
        ):
            early = replace(mode, point=np.append(-0.5, mode.point[1:]))
            self.attempt(mode.structure._replace(shape=shape.with_direct_term()), early)

    def vary(self) -> None:
        """Try the other start and the other drift, for the leaders and the best integrator."""
        search, known = self.search, self.known
        leaders = sorted(self.found.values(), key=search.score)[-2:]
        level = self.best(lambda shape: bool(shape and shape.integrating))
        for mode in {id(mode): mode for mode in (*leaders[::-1], level)}.values():
            structure, behind = mode.structure, search.score(self.best()) - search.score(mode)
            changes = [{"drift": not structure.drift}] * (known.drift is None)
            if known.rest is None and search.resting > math.exp(-priors.NEGLIGIBLE):
                changes.append({"rest": not structure.rest})
            for change in changes * (behind < priors.NEGLIGIBLE * (1 + 2 * (mode is level))):
                if (other := structure._replace(**change)) not in self.found:
                    self.attempt(other, mode)
        self._try_direct_term(self.best())


def _integrates(mode: Mode) -> bool:
    return mode.structure.shape is not None and mode.structure.shape.integrating


def _likeliest(draws: list[Draws]) -> Mode:
    """Take the likeliest kind (absent, integrating or neither), shape, and then structure."""
    top = max(own.log_weights.max(initial=-np.inf) for own in draws)
    pool = [(float(np.exp(own.log_weights - top).sum()), own.mode) for own in draws]
    for key in (
        lambda mode: mode.structure.shape is None,
        _integrates,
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
        np.exp(own.log_weights - total)
        * (own.terms[:, 0] / own.mode.structure.shape.gain_scale) ** 2
        for own in present
        if own.mode.structure.shape
    ]
    best, weights = max(zip(present, squares, strict=True), key=lambda each: each[1].sum())
    shape, point = best.mode.structure.shape, np.average(best.points, 0, weights + 1e-300)[None]
    assert shape is not None
    signal = likelihood.signals(best.mode.structure, point, shape.poles(point))[0, :1]
    size = shape.gain_scale * math.sqrt(sum(own.sum() for own in squares))
    return size * likelihood.observed.transformed(signal)


def _transients(poles: Iterable[complex], span: slice) -> Array:
    """Return free responses of these poles, with room for the slowest to be somewhat off."""
    time = np.arange(span.stop - span.start)
    rates = sorted((complex(pole) for pole in poles if pole.imag >= 0), key=lambda p: -p.real)
    rows = []
    for rate in rates:
        # An unstable mode is run backwards, so its transient lies at the end.
        wave = np.exp(np.maximum(-abs(rate.real) * time, -50))[:: -1 if rate.real > 0 else 1]
        rows += (
            [wave * np.cos(rate.imag * time), wave * np.sin(rate.imag * time)]
            if rate.imag
            else [wave]
        )
    if not rows:
        return np.zeros((0, len(time)))
    signals = np.array([*rows, rows[0] * np.minimum(time * abs(rates[0].real), 50) / 3])
    values, vectors = np.linalg.eigh(signals @ signals.T)
    return vectors[:, values > 1e-9 * values[-1]].T @ signals
