"""The fit of one output as its search goes on: the data, the channels so far, and their priors."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes import effort, priors
from identification.bayes.likelihood import Likelihood, Mode, Regressors, Structure
from identification.bayes.noise import Noise
from identification.bayes.observed import Observed
from identification.bayes.search.gauss_newton import columns_of
from identification.bayes.search.upsets import clearest_step, free_responses, load_steps
from identification.bayes.shapes import Shape
from identification.data.compression import hidden_by_compression, hidden_by_rounding
from identification.data.excitation import seldom_moves
from identification.numerics.products import solve
from identification.numerics.series import Series

_INSIGNIFICANT = 0.1
"""A regressor that can add less than this to χ² is left out."""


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
    curves: bool | None = None
    operating_point: Mapping[int, float] = field(default_factory=dict)
    """In the inputs' own units."""
    model_error: float = 0.0
    """A variance of white noise that stands for what no shape can follow, in scaled units."""


class OutputFit:
    """`series` may be an excerpt of the `whole`, whose length the priors go by."""

    def __init__(self, series: Series, known: Knowledge, whole: Series) -> None:
        self.known = known
        self.inputs = [i for i in range(len(series.input_names)) if i not in known.absent]
        self.present: dict[int, Mode] = {}
        """The channels that are likelier present than not."""
        self.remainders: dict[int, Array] = {}
        """While sampling: regressors for what a channel may do that its linearised fit cannot."""
        self.states: dict[int, Array] = {}
        """For a channel that carries the transients of many starts: see `Likelihood`."""
        self.upsets: list[int] = []
        self.between_curves = False
        """If so no shape is unstable, since a curved plant is fitted by its simulation."""
        self._floor = known.model_error + _hidden_by_the_log(series, known.feedback)
        self.observe(series, 0, False)
        self.record = max(part[-1].start + len(part[-1].y) - part[0].start for part in whole.usable)
        self._inflation = _variance_inflation(self.observed, self.inputs)
        self.collinear = max(self._inflation.values(), default=1.0) > effort.COLLINEAR
        count = len(self.inputs)
        unit = count >= effort.UNIT[0] and count * series.count >= effort.UNIT[1]
        self.effort = effort.QUICK if unit and not self.collinear else effort.THOROUGH
        quiet = series.is_step_test or all(part[0].part.before for part in series.usable)
        self.resting = priors.REST_IF_QUIET if quiet else priors.REST_IF_BUSY**count
        if series.segments[0].at_rest and all(len(series.steps_of(i)) < 2 for i in self.inputs):
            # A lone step looks just like a transient, so only what precedes it can tell of one.
            self.resting = priors.REST_BEFORE_A_STEP
        self._drifting = priors.DRIFT if series.shows_drift else priors.HIDDEN_DRIFT
        noise, variance = self.noise.alone(self.observed.powers(self.observed.y))
        start, nothing = Structure(None, series.segments[0].at_rest, bool(known.drift)), np.zeros(0)
        self.last = Mode(start, nothing, nothing, noise, variance, 0, nothing, nothing, nothing, 0)
        """The best fit of the latest channel, whose noise, start and drift hold for all."""

    def observe(self, series: Series, skip: int, unknown_start: bool) -> None:
        observed = Observed(series, skip, unknown_start, self._floor)
        self.noise = Noise(observed)
        self.turn_to(observed)

    def turn_to(self, observed: Observed) -> None:
        self.observed = observed
        for index, mode in self.present.items():
            self.present[index] = replace(mode, columns=columns_of(self.alone(index), mode))

    def shape(self, index: int, name: str) -> Shape:
        """Return a shape for an input, with the bounds of its dead time and its gain's prior."""
        dead_times = 0.0, priors.LONGEST_DEAD_TIME * self.observed.longest
        if delays := self.known.delays:
            dead_times = delays[index] - 1.0, delays[index] - 1e-6
        return Shape(name, self.record, dead_times, inflation=self._inflation[index])

    @property
    def misfit(self) -> Array:
        """The output less the responses of the channels that are present."""
        return self.observed.y - sum(mode.response for mode in self.present.values())

    def t_ratio(self, index: int) -> float:
        return self.present[index].t_ratio if index in self.present else 0.0

    def alone(self, index: int) -> Likelihood:
        """Return a channel's likelihood as if nothing else moved the output."""
        nothing = Regressors(*[np.zeros((0, self.observed.count))] * 4)  # type: ignore[arg-type]
        return Likelihood(self.observed, self.noise, index, nothing, states=self.states.get(index))

    def likelihood(self, index: int) -> Likelihood:
        observed = self.observed
        others = [mode for other, mode in self.present.items() if other != index]
        resumed, start, stored = (
            observed.transformed(observed.passed(signals))
            for signals in (
                self._after_gaps(index),
                self._transients(observed.starts),
                self._stored(index),
            )
        )
        always = [rows for other, rows in self.remainders.items() if other != index]
        always += [*(mode.regressors for mode in others), self._roughness(others), resumed]
        always += [self._load_in_gaps(observed, self.last.noise, self.last.variance)]
        regressors = Regressors(
            np.vstack([*always, self.jumps(self.upsets), observed.bends]),
            self._roughness([self.present[index]] if index in self.present else []),
            start,
            stored,
            max([0.0, *(mode.log_lag for mode in others)]),
            _slope(others),
            np.array([mode.point[1] for mode in self._significant(index) if not mode.integrating]),
        )
        sign, states = self.known.signs.get(index, 0), self.states.get(index)
        return Likelihood(observed, self.noise, index, regressors, sign, states)

    def estimate_states(self, index: int) -> None:
        """Add to a channel's states what least squares makes of the transients that are left."""
        observed, mode = self.observed, self.present[index]
        lag, starts = math.exp(mode.point[1]), observed.starts
        fading = observed.columns(
            [(span, np.exp(-np.arange(span.stop - span.start) / lag)[None]) for span in starts]
        )
        weighted = fading * self.noise.precisions(self.last.noise, self.last.variance)
        products = weighted @ fading.T + np.eye(len(starts)) / priors.START**2
        sizes = solve(products, weighted @ self.misfit)
        self.states[index] = self.states.get(index, 0.0) + sizes / mode.terms[0]

    def transients(self) -> Array:
        """Return the signals of those that the latest fit allows for."""
        starts = self.observed.starts * (not self.last.structure.rest)
        return np.vstack([self._after_gaps(), self._transients(starts)])

    def loads(self, observed: Observed, noise: Array, variance: float, upsets: list[int]) -> Array:
        """Return the other regressors of the latest fit that belong to no channel's shape."""
        modes = self.present.values()
        ramp = priors.ramp(_slope(modes), observed.longest) * self.last.structure.drift
        ends = observed.ends * self.noise.ends(noise, variance)[:, None]
        wandered = self._load_in_gaps(observed, noise, variance)
        return np.vstack(
            [self._roughness(modes), self.jumps(upsets), wandered, ends, observed.ramps * ramp]
        )

    def _poles(self, modes: Collection[Mode]) -> list[complex]:
        """Transients take the poles of the best models so far."""
        if not modes:
            return (-1 / np.geomspace(1, max(self.observed.longest / 10, 2), 5)).tolist()
        return np.concatenate([mode.poles[mode.integrating :] for mode in modes]).tolist()

    def _transients(self, spans: list[slice]) -> Array:
        carried = any(self.present[i].structure.has_state for i in self.states if i in self.present)
        modes, room = self.present.values(), priors.POLE_ERROR[carried]
        return self.observed.signals([(span, self._free(modes, span, room)) for span in spans])

    def _free(
        self, modes: Collection[Mode], span: slice, room: float = priors.POLE_ERROR[0]
    ) -> Array:
        gains = (mode.terms[0] for mode in modes if not mode.integrating)
        return math.hypot(priors.START, *gains) * free_responses(self._poles(modes), span, room)

    def _after_gaps(self, tried: int | None = None) -> Array:
        """Return the signals of what the unknown inputs have left in their channels.

        An integrator keeps it. The channel that is being `tried` may have an effect yet.
        """
        pieces = []
        for rows, span, inputs in self.observed.resumptions:
            modes = {index: self.present[index] for index in inputs if index in self.present}
            if modes or tried in inputs:
                # In a gap that is short beside its lag, a channel gets only so far.
                lags = (math.exp(mode.log_lag) * (not mode.integrating) for mode in modes.values())
                share = min(priors.GAP_REACH * rows / (min(lags, default=0.0) + 1), 1.0)
                pieces.append((span, share * self._free((modes or self.present).values(), span)))
            if slope := _slope(mode for index, mode in modes.items() if index != tried):
                pieces.append((span, np.full((1, span.stop - span.start), slope * rows)))
        return self.observed.signals(pieces)

    def _stored(self, index: int) -> Array:
        """Return the same for an integrator of unit gain, in the channel that is being tried."""
        gaps = (gap for gap in self.observed.resumptions if index in gap.inputs)
        steps = [(span, np.full((1, span.stop - span.start), rows)) for rows, span, _ in gaps]
        return self.observed.signals(steps)

    def _load_in_gaps(self, observed: Observed, noise: Array, variance: float) -> Array:
        if not (gaps := observed.interruptions()):
            return np.zeros((0, observed.count))
        signals = np.zeros((len(gaps), 2, len(observed.rows)))
        for pair, (steps, places) in zip(signals, gaps, strict=True):
            pair[:, places] = self.noise.across(noise, variance, steps, len(places))
        rows = observed.transformed(signals.reshape(-1, len(observed.rows)))
        return rows[rows**2 @ self.noise.precisions(noise, variance) > 1]

    def jumps(self, upsets: list[int]) -> Array:
        modes = self.present.values()
        return load_steps(self.observed, upsets, self._poles(modes), _slope(modes))

    def _roughness(self, modes: Iterable[Mode]) -> Array:
        rows = []
        for mode in modes:
            # The differences look ahead, and under feedback must not reach the move that answers.
            sds = priors.ROUGHNESS[: math.floor(mode.point[0]) if self.known.feedback else None]
            rows += [sd * mode.response * self.observed.squares**k for k, sd in enumerate(sds, 1)]
        rough = np.reshape(rows, (-1, self.observed.count))
        precisions = self.noise.precisions(self.last.noise, self.last.variance)
        return rough[rough**2 @ precisions > _INSIGNIFICANT]

    def _significant(self, index: int) -> list[Mode]:
        """Return the other channels that stand clear enough of the noise to show their form."""
        return [m for i, m in self.present.items() if i != index and m.t_ratio > effort.CLEAR]

    def log_shape_prior(self, index: int, shape: Shape | None) -> float:
        absent = priors.absent(len(self.inputs), len({*self.inputs} - {*self.present, index}))
        if shape is None:
            return math.log(absent)
        others = self._significant(index)
        usual = priors.INTEGRATING if shape.integrating else 1 - priors.INTEGRATING
        alike = sum(mode.integrating == shape.integrating for mode in others)
        chance = (1 - absent) * priors.hierarchical(usual, alike, len(others))
        chance *= priors.SHAPES[shape.name] / usual
        if shape.name in priors.TAILED:
            chance *= priors.TAIL if shape.tail else 1 - priors.TAIL
        chance *= priors.DIRECT_TERM if shape.direct and not self.known.delays else 1.0
        return math.log(chance * (priors.FAST_PATH if shape.pulses else 1.0))

    def log_prior(self, index: int, structure: Structure) -> float:
        shape, rest, drift = structure
        ramping = shape.integrating if shape else bool(_slope(self.present.values()))
        drifting = priors.IMBALANCE if ramping else self._drifting
        chance = 1.0 if self.known.drift is not None else drifting if drift else 1 - drifting
        chance *= 1.0 if self.known.rest is not None else self.resting if rest else 1 - self.resting
        if index in self.states and structure.has_state:
            # Those states were fitted, and each is as likely as a level of the input.
            chance *= math.exp(-float(self.states[index] @ self.states[index]) / 2)
        return math.log(chance + 1e-300) + self.log_shape_prior(index, shape)

    def log_linearised_prior(self, index: int, mode: Mode) -> float:
        """Return what puts a channel's stated priors in place of its regressors' normal ones."""
        shape, point = mode.shape, mode.point
        total = shape.log_prior(point[None], mode.poles[None], np.zeros(0))[0]
        total += np.log(math.tau**0.5 * shape.widths(point)).sum()
        return float(total) + self.log_shape_prior(index, shape)

    def log_load_prior(self, mode: Mode) -> float:
        return 0.0 if self.known.feedback else priors.log_load_share(mode.unexplained)

    def score(self, index: int, mode: Mode) -> float:
        """Return the log posterior of an input's fit, but for what the other inputs add."""
        return mode.evidence + self.log_prior(index, mode.structure) + self.log_load_prior(mode)

    def find_upset(self, index: int, fits: Iterable[Mode]) -> bool:
        """Give a regressor to a jump, if some fit of a channel would lead by far with it.

        The leader may owe its place to the jump, so the fit that simulates best is asked too.
        """
        unstable = any(mode.shape.unstable for mode in self.present.values())
        if unstable or not self.known.upsets or len(self.upsets) == priors.MOST_UPSETS:
            return False
        main = max(self.present.values(), key=lambda mode: mode.t_ratio, default=None)
        jumps = []
        for fit in (self.last, min(fits, key=lambda mode: mode.unexplained)):
            gained, row = clearest_step(self.observed, fit, main)
            jumps.append((self.score(index, fit) + gained, row))
        score, row = max(jumps)
        if row in self.upsets or not score - self.score(index, self.last) > priors.UPSET**2 / 2:
            return False
        self.upsets.append(row)
        return True


def _slope(modes: Iterable[Mode]) -> float:
    """Return the size of the gains of those that integrate."""
    return sum(abs(mode.terms[0]) for mode in modes if mode.integrating)


def _variance_inflation(observed: Observed, inputs: list[int]) -> dict[int, float]:
    """Return each input's variance over that of its part which the other inputs do not share."""
    moves = observed.transformed(observed.usual[inputs])
    moves /= np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300
    ridge = np.eye(len(inputs)) / priors.MOST_INFLATION
    factors = np.linalg.inv(moves @ moves.T + ridge).diagonal().clip(1, priors.MOST_INFLATION)
    return dict(zip(inputs, factors.tolist(), strict=True))


def _hidden_by_the_log(series: Series, feedback: bool) -> float:
    """Return a floor for the noise, where a controller may have seen what the log does not show.

    Without it, the controller's answers would seem to be moves that had no effect. Compression
    hides the feedback itself, so there it is enough that an input moves often.
    """
    y, *inputs = (series.aligned(i)[series.readings] for i in (None, *range(len(series.u_means))))
    free = not all(map(seldom_moves, inputs))
    return max(hidden_by_rounding(y) * feedback, hidden_by_compression(y) * (feedback or free))
