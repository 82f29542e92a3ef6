"""What one output's search holds as it goes: the data, the channels found, and the priors."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.likelihood import Likelihood, Mode, Regressors, Structure
from identification.bayes.noise import Noise
from identification.bayes.observed import Observed
from identification.bayes.search.climbing import columns_of
from identification.bayes.search.upsets import clearest_step, free_responses, load_steps
from identification.numerics.products import solve
from identification.numerics.series import Series

_UNHEARD = 0.1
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


class Context:
    """`series` may be an excerpt of the `whole`, whose length the priors go by."""

    def __init__(self, series: Series, known: Knowledge, whole: Series) -> None:
        self.known = known
        self.inputs = [i for i in range(len(series.input_names)) if i not in known.absent]
        self.heard: dict[int, Mode] = {}
        """The channels that are likelier present than not."""
        self.faint: dict[int, Array] = {}
        """For the others once they are sampled: the effect that they may yet have."""
        self.states: dict[int, Array] = {}
        """For a channel that carries the transients of many starts: see `Likelihood`."""
        self.upsets: list[int] = []
        self._floor = known.model_error + (_hidden_by_rounding(series) if known.feedback else 0.0)
        self.observe(series, 0, False)
        self.record = max(part[-1].start + len(part[-1].y) - part[0].start for part in whole.usable)
        self.large = len(self.inputs) > priors.LARGE[0] and series.count > priors.LARGE[1]
        quiet = series.is_step_test or all(part[0].part.before for part in series.usable)
        self.resting = priors.REST_IF_QUIET if quiet else priors.REST_IF_BUSY ** len(self.inputs)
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
        for index, mode in self.heard.items():
            self.heard[index] = replace(mode, columns=columns_of(self.alone(index), mode))

    def dead_times(self, index: int) -> tuple[float, float]:
        """Return the bounds of a channel's dead time."""
        if delays := self.known.delays:
            return delays[index] - 1.0, delays[index] - 1e-6
        return 0.0, priors.LONGEST_DEAD_TIME * self.observed.longest

    @property
    def misfit(self) -> Array:
        """The output less the responses of the channels that are present."""
        responses = (m.terms @ m.columns[: len(m.terms)] for m in self.heard.values())
        return self.observed.y - sum(responses)

    def alone(self, index: int) -> Likelihood:
        """Return a channel's likelihood as if nothing else moved the output."""
        nothing = np.zeros((0, self.observed.count))
        others = Regressors(nothing, nothing, nothing, nothing, 0.0, 0.0, np.zeros(0))
        return Likelihood(self.observed, self.noise, index, others, states=self.states.get(index))

    def likelihood(self, index: int) -> Likelihood:
        observed = self.observed
        rows = [column for other, column in self.faint.items() if other != index]
        rough, ceiling, slope = np.zeros((0, observed.count)), 0.0, 0.0
        for other, mode in self.heard.items():
            shape = mode.shape
            if other == index:
                rough = self._roughness(mode)
                continue
            ceiling = max(ceiling, float(shape.log_main_lag(mode.point)))
            slope += abs(mode.terms[0]) * shape.integrating
            rows += [mode.columns * mode.column_sizes[:, None], self._roughness(mode)]
        resumed, start, stored = (
            observed.transformed(observed.passed(signals))
            for signals in (
                self._after_gaps(index),
                self._transients(observed.starts),
                self._stored(index),
            )
        )
        wandered = self._load_in_gaps(observed, self.last.noise, self.last.variance)
        always = np.vstack([*rows, resumed, wandered, self.jumps(self.upsets), observed.bends])
        kin = np.array([mode.point[1] for mode in self._kin(index) if not mode.integrating])
        others = Regressors(always, rough, start, stored, ceiling, slope, kin)
        sign, states = self.known.signs.get(index, 0), self.states.get(index)
        return Likelihood(observed, self.noise, index, others, sign, states)

    def estimate_states(self, index: int) -> None:
        """Add to a channel's states what least squares makes of the transients that are left."""
        observed, mode = self.observed, self.heard[index]
        lag, starts = math.exp(mode.point[1]), observed.starts
        fading = observed.columns(
            [(s, np.exp(-np.arange(s.stop - s.start) / lag)[None]) for s in starts]
        )
        weighted = fading * self._weights()
        products = weighted @ fading.T + np.eye(len(starts)) / priors.START**2
        sizes = solve(products, weighted @ self.misfit)
        self.states[index] = self.states.get(index, 0.0) + sizes / mode.terms[0]

    def transients(self) -> Array:
        """Return the signals of those that the latest fit allows for."""
        starts = self.observed.starts * (not self.last.structure.rest)
        return np.vstack([self._after_gaps(), self._transients(starts)])

    def loads(self, observed: Observed, noise: Array, variance: float, upsets: list[int]) -> Array:
        """Return the other regressors of the latest fit that belong to no channel's shape."""
        ramps = (
            observed.ramps * priors.ramp(self._slope, observed.longest) * self.last.structure.drift
        )
        ends = observed.ends * self.noise.ends(noise, variance)[:, None]
        rough = map(self._roughness, self.heard.values())
        wandered = self._load_in_gaps(observed, noise, variance)
        return np.vstack([*rough, self.jumps(upsets), wandered, ends, ramps])

    @property
    def _slope(self) -> float:
        return sum(abs(mode.terms[0]) for mode in self.heard.values() if mode.integrating)

    def _poles(self, modes: Collection[Mode]) -> list[complex]:
        """Transients take the poles of the best models so far."""
        if not modes:
            return (-1 / np.geomspace(1, max(self.observed.longest / 10, 2), 5)).tolist()
        each = (m.shape.poles(m.point[None])[0, m.integrating :] for m in modes)
        return np.concatenate(list(each)).tolist()

    def _transients(self, spans: list[slice]) -> Array:
        carried = any(self.heard[i].structure.has_state for i in self.states if i in self.heard)
        modes, room = self.heard.values(), priors.POLE_ERROR[carried]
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
            modes = {index: self.heard[index] for index in inputs if index in self.heard}
            if modes or tried in inputs:
                # In a gap that is short beside its lag, a channel gets only so far.
                lags = [
                    np.exp(mode.point[1:2]).sum() * (not mode.integrating)
                    for mode in modes.values()
                ]
                share = min(priors.GAP_REACH * rows / (min(lags, default=0.0) + 1), 1.0)
                pieces.append((span, share * self._free((modes or self.heard).values(), span)))
            ramping = (mode for index, mode in modes.items() if mode.integrating and index != tried)
            if slope := sum(abs(mode.terms[0]) for mode in ramping):
                pieces.append((span, np.full((1, span.stop - span.start), slope * rows)))
        return self.observed.signals(pieces)

    def _stored(self, index: int) -> Array:
        """Return the same for an integrator of unit gain, in the channel that is being tried."""
        gaps = (own for own in self.observed.resumptions if index in own.inputs)
        steps = [(span, np.full((1, span.stop - span.start), rows)) for rows, span, _ in gaps]
        return self.observed.signals(steps)

    def _load_in_gaps(self, observed: Observed, noise: Array, variance: float) -> Array:
        if not (gaps := observed.interruptions()):
            return np.zeros((0, observed.count))
        signals = np.zeros((len(gaps), 2, len(observed.rows)))
        for own, (steps, places) in zip(signals, gaps, strict=True):
            own[:, places] = self.noise.across(noise, variance, steps, len(places))
        found = observed.transformed(signals.reshape(-1, len(observed.rows)))
        weights = self.noise.weights(noise).repeat(observed.sizes) / variance
        return found[found**2 @ weights > 1]

    def jumps(self, upsets: list[int]) -> Array:
        poles = self._poles(self.heard.values()) if upsets else []
        return load_steps(self.observed, upsets, poles, self._slope)

    def clarity(self, index: int) -> float:
        return self.heard[index].clarity if index in self.heard else 0.0

    def _kin(self, index: int) -> list[Mode]:
        """Return the other channels that stand clear enough of the noise to show their form."""
        return [m for i, m in self.heard.items() if i != index and m.clarity > priors.CLEAR]

    def _roughness(self, mode: Mode) -> Array:
        # The differences look ahead, and under feedback must not reach the move that answers.
        sizes = priors.ROUGHNESS[: math.floor(mode.point[0]) if self.known.feedback else None]
        response = mode.terms @ mode.columns[: len(mode.terms)]
        rows = [size * response * self.observed.squares**k for k, size in enumerate(sizes, 1)]
        found = np.reshape(rows, (-1, self.observed.count))
        return found[found**2 @ self._weights() > _UNHEARD]

    def _weights(self) -> Array:
        return self.noise.weights(self.last.noise).repeat(self.observed.sizes) / self.last.variance

    def prior(self, index: int, structure: Structure) -> float:
        shape, rest, drift = structure
        absent = priors.absent(len(self.inputs), len({*self.inputs} - {*self.heard, index}))
        chance, kin = absent, self._kin(index)
        if shape:
            usual = priors.INTEGRATING if shape.integrating else 1 - priors.INTEGRATING
            alike = sum(mode.integrating == shape.integrating for mode in kin)
            chance = (1 - absent) * priors.among_kin(usual, alike, len(kin))
            chance *= priors.SHAPES[shape.name] / usual
        if shape and shape.name in priors.TAILED:
            chance *= priors.TAIL if shape.tail else 1 - priors.TAIL
        chance *= priors.DIRECT_TERM if shape and shape.direct and not self.known.delays else 1.0
        chance *= priors.FAST_PATH if shape and shape.pulses else 1.0
        ramping = shape.integrating if shape else any(m.integrating for m in self.heard.values())
        drifting = priors.IMBALANCE if ramping else self._drifting
        chance *= 1.0 if self.known.drift is not None else drifting if drift else 1 - drifting
        chance *= 1.0 if self.known.rest is not None else self.resting if rest else 1 - self.resting
        if index in self.states and structure.has_state:
            # Those states were fitted, and each is as likely as a level of the input.
            chance *= math.exp(-float(self.states[index] @ self.states[index]) / 2)
        return math.log(chance + 1e-300)

    def score(self, index: int, mode: Mode) -> float:
        """Return the log posterior of an input's fit, but for a constant."""
        load = 0.0 if self.known.feedback else priors.log_load(mode.unexplained)
        return mode.evidence + self.prior(index, mode.structure) + load

    def find_upset(self, index: int, fits: Iterable[Mode]) -> bool:
        """Give a regressor to a jump, if some fit of a channel would lead by far with it.

        The leader may owe its place to the jump, so the fit that simulates best is asked too.
        """
        unstable = any(mode.shape.unstable for mode in self.heard.values())
        if unstable or not self.known.upsets or len(self.upsets) == priors.MOST_UPSETS:
            return False
        closest, lead = min(fits, key=lambda own: own.unexplained), self.score(index, self.last)
        main = self.heard[max(self.heard, key=self.clarity)] if self.heard else None
        jumps = [
            (self.score(index, own), *clearest_step(self.observed, own, main))
            for own in (self.last, closest)
        ]
        score, gained, row = max(jumps, key=lambda own: own[0] + own[1])
        if row in self.upsets or not score + gained - lead > priors.UPSET**2 / 2:
            return False
        self.upsets.append(row)
        return True


def _hidden_by_rounding(series: Series) -> float:
    """Return the variance that a coarse log hides, as far as its readings stand still.

    A controller sees what the log does not. Without this floor, its answers to that would seem to
    be moves that had no effect.
    """
    y = series.aligned()
    changes = np.abs(np.diff(y[np.isfinite(y) & (series.weights is None or series.weights > 0)]))
    step = np.median(changes[changes > 0]) if changes.any() else 0.0
    return float(step**2 * np.mean(changes == 0)) / 12
