"""One output as a Hammerstein-Wiener model, as a function of all its parameters at once.

    y = g(Σ G(s) f(u) + transients) + loads

The values of a part that bends it have normal priors about zero, whose scale the evidence sets.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy.linalg import block_diag

from bumptest_common.arrays import Array
from identification.bayes import priors
from identification.bayes.curved.basis import Basis
from identification.bayes.curved.inputs import has_two_levels, shows_curves, without_reading_noise
from identification.bayes.effort import CLEAR
from identification.bayes.likelihood import Mode
from identification.bayes.observed import Observed
from identification.model.curves import FREE, STRAIGHT, Curve, Lags, Statics

_NUDGE = 1e-5
_FARTHEST = 0.05, 5.0
_DEPTHS = 0.02, 0.07, 0.15, 0.25, 0.35
LIMITS = "floor", "ceiling"

Key = tuple[str, int]
"""What some values are of: `channel`, `pace`, `curve`, `floor`, `ceiling` or `start`;
 and the input's place, or −1."""
Part = tuple[str, int, int]
"""A kind of `priors.BENDS`, the input's place or −1, and a number that tells corners apart."""


class Plant:
    """`modes` are the linear channels that are present, and `transients` signals on the grid.

    Under `feedback` curves are only smooth. A sticking valve or a coarse sensor hides the small
    moves about each set point, and would pass for a curve that is flat at every one.
    """

    def __init__(
        self, observed: Observed, modes: Mapping[int, Mode], transients: Array, feedback: bool
    ) -> None:
        self.observed = observed
        levels = {index: without_reading_noise(observed.absolute[index]) for index in modes}
        self.bases: dict[int, Basis] = {}
        self._ramps: dict[int, Array] = {}
        """For each input with a curve: what a unit of slope at each knot adds to it."""
        self.values: dict[Key, Array] = {}
        self.adopt(modes, transients)
        shown = [index for index, mode in modes.items() if shows_curves(observed, index, mode)]
        varied = {i: u for i, u in levels.items() if i in shown and not has_two_levels(u)}
        x, mean, spread = _standard(self.inner(self.values))
        smooth = feedback or len(varied) > priors.MOST_ROUGH
        for index, u in varied.items():
            self.bases[index] = Basis.over(u.min(), u.max(), None, smooth)
            self._ramps[index] = self.bases[index].ramps(u)
        if shown and not any(mode.integrating for mode in modes.values()):
            clear = [index for index in shown if modes[index].t_ratio > CLEAR]
            self.values |= {("pace", index): np.zeros(2) for index in clear}
            # A quick test's steady states lie where the output never came.
            reach = [m.terms[0] * observed.absolute[i] for i, m in modes.items()]
            low, high = np.min(reach), np.max(reach)
            beyond = np.array([x.min() - (low - mean) / spread, (high - mean) / spread - x.max()])
            below, above = np.clip(beyond / (np.ptp(x) + 1e-12), *_FARTHEST).tolist()
            self.bases[-1] = Basis.over(x.min(), x.max(), (below, above), feedback)
        self.values |= {("curve", i): np.zeros(len(b.rows)) for i, b in self.bases.items()}

    def adopt(self, modes: Mapping[int, Mode], transients: Array) -> None:
        """Take these channels and transients, and keep the curves of the inputs that remain."""
        self.modes, self.transients = dict(modes), transients
        self.bases = {index: basis for index, basis in self.bases.items() if index in (-1, *modes)}
        kept = {
            (kind, index): values
            for (kind, index), values in self.values.items()
            if index < 0 or (index in modes and _suits(kind, modes[index]))
        }
        self.values = kept | {("channel", i): np.append(m.point, m.terms) for i, m in modes.items()}
        if len(self.values.get(("start", -1), ())) != len(transients) or not len(transients):
            self.values["start", -1] = np.zeros(len(transients))

    def parts(self) -> dict[Part, slice]:
        """Return the parts that bend the plant, and where each lies among all the values."""
        places, start = {}, 0
        for (of, index), values in self.values.items():
            kinds = self.bases[index].parts if of == "curve" else [(of, len(values))]
            for number, (kind, count) in enumerate(kinds):
                if kind in priors.BENDS:
                    places[kind, index, number] = slice(start, start + count)
                start += count
        return places

    def widths(self, key: Key) -> Array:
        """Return the prior standard deviations of some values; 0 where a scale is sought."""
        if key[0] in ("curve", "pace"):
            return np.zeros(len(self.values[key]))
        if key[0] in LIMITS:
            return np.array([priors.LIMIT[1]])
        if key[0] != "channel":
            return np.ones(len(self.values[key]))
        mode = self.modes[key[1]]
        return np.append(mode.shape.widths(mode.point), mode.shape.term_sds(mode.terms))

    def centres(self) -> Array:
        """Return those of the priors. A channel's is where the search left it."""
        centres = {key: values * (key[0] in LIMITS) for key, values in self.values.items()}
        centres |= {("channel", i): np.append(m.point, m.terms) for i, m in self.modes.items()}
        return np.concatenate(list(centres.values()))

    def limits_to_try(self, kind: str) -> Iterator[tuple[dict[Key, Array], Array]]:
        """Yield the values with one more limit, at levels that a channel's response reaches, and
        what that adds to `inner`."""
        for index, mode in self.modes.items():
            if ("pace", index) in self.values and mode.shape.real:
                free = self._response(index, self.values)
                state = free / self.split(index, self.values)[1][0]
                end, other = np.sort(state)[[0, -1] if kind == "floor" else [-1, 0]]
                for level in end + np.array(_DEPTHS) * (other - end):
                    values = self.values | {(kind, index): np.array([level])}
                    yield values, self._response(index, values) - free

    def values_of(self, vector: Array) -> dict[Key, Array]:
        ends = np.cumsum(list(map(len, self.values.values())))
        return dict(zip(self.values, np.split(vector, ends), strict=False))

    def tested(self, index: int) -> Array:
        """Return rising levels over an input's range, but for a controller's brief kicks."""
        u = np.append(self.observed.absolute[index], self.observed.before[index])
        low, high = np.quantile(u, [priors.BRIEF, 1 - priors.BRIEF], method="nearest").tolist()
        low, high = (low, high) if high - low > np.ptp(u) / 5 else (u.min(), u.max())
        return np.linspace(low, high, priors.KNOTS)

    def log_speeds(self, index: int, at: Array, values: Mapping[Key, Array] | None = None) -> Array:
        """Return the logarithm of what divides a channel's lags, at steady levels of its input."""
        values = values or self.values
        lags = self.lags(index, self.values | {k: v for k, v in values.items() if k[0] == "pace"})
        return lags.log_speed(at, self.curve(index, values)(at)) if lags else 0 * at

    def within_bounds(self, values: Mapping[Key, Array]) -> dict[Key, Array]:
        bounded = dict(values)
        for index, mode in self.modes.items():
            point, terms = self.split(index, values)
            bounded["channel", index] = np.append(point.clip(*mode.shape.bounds), terms)
        return bounded

    def split(self, index: int, values: Mapping[Key, Array]) -> tuple[Array, Array]:
        """Return a channel's point and terms."""
        both, size = values["channel", index], len(self.modes[index].point)
        return both[:size], both[size:]

    def curve(self, index: int, values: Mapping[Key, Array]) -> Curve:
        basis = self.bases.get(index)
        return Curve(basis.at, 1 + values["curve", index] @ basis.rows) if basis else STRAIGHT

    def lags(self, index: int, values: Mapping[Key, Array]) -> Lags | None:
        """Return a channel's lags, unless they are constant and free."""
        pace, limits = values.get(("pace", index), np.zeros(2)), _limits(index, values)
        if limits == FREE and not pace.any():
            return None
        shape, (point, terms) = self.modes[index].shape, self.split(index, values)
        poles = shape.poles(point[None])
        numerator = terms[: shape.powers] @ shape.polynomials(poles)[0][0]
        weights, (per_input, per_state) = (
            Lags.weights_of(numerator[::-1], poles[0]),
            priors.PACE * pace,
        )
        return Lags(poles[0], weights, float(point[0]), float(per_input), float(per_state), limits)

    def drive(self, index: int, values: Mapping[Key, Array]) -> tuple[Array, Array]:
        """Return what leaves an input's curve, and what did before each part."""
        u, before = self.observed.absolute[index], self.observed.before[index]
        if (curve := self.curve(index, values)).straight:
            return u, before
        return u + (curve.slopes - 1) @ self._ramps[index], curve(before)

    def linear_part(self, index: int, values: Mapping[Key, Array]) -> Array:
        """Return the response with constant lags, as a change from the start of each part."""
        return self._response(index, values, paced=False)

    def _response(self, index: int, values: Mapping[Key, Array], paced: bool = True) -> Array:
        mode, (point, terms) = self.modes[index], self.split(index, values)
        drive, starts = self.drive(index, values)
        if not mode.structure.rest:
            starts = self.observed.opening(drive)
        poles, lags, parts = mode.shape.poles(point[None]), self.lags(index, values), []
        for span, start in zip(self.observed.spans, starts.tolist(), strict=True):
            part = terms @ mode.shape.responses(point[None], poles, drive[span] - start)[0]
            if paced and not mode.integrating:
                part += terms[0] * start
            if paced and lags:
                part += lags.change(self.observed.absolute[index, span], drive[span], start)
            parts.append(part)
        return np.concatenate(parts)

    def inner(self, values: Mapping[Key, Array]) -> Array:
        start = values["start", -1] @ self.transients
        return sum((self._response(index, values) for index in self.modes), start)

    def outer(self, inner: Array, values: Mapping[Key, Array]) -> Array:
        """The output's curve is one of the standardised signal, so the gains keep their size."""
        x, _, spread = _standard(inner)
        return spread * self.curve(-1, values)(x)

    def passage(self, inner: Array) -> Callable[[Array], Array]:
        """Return the derivative of `outer`, as a function of changes in what enters it."""
        if (curve := self.curve(-1, self.values)).straight:
            return lambda changes: changes
        x = _standard(inner)[0]
        slope = curve.slope(x)
        stretch = (curve(x) - slope * x) / len(x)

        def passed(changes: Array) -> Array:
            changes = changes - changes.mean(axis=-1, keepdims=True)
            return slope * changes + (changes @ x)[..., None] * stretch

        return passed

    def directions(self, key: Key, smooth: bool) -> Array:
        """Return orthonormal changes of some values, one to a column, that span all their effects.

        A curve's values outnumber its knots. With `smooth`, its other parts are left out.
        """
        count = len(self.values[key])
        if key[0] != "curve":
            return np.eye(count)
        basis = self.bases[key[1]]
        return np.eye(count, basis.parts[0][1]) if smooth else basis.independent

    def derivatives(self, inner: Array, smooth: bool) -> tuple[Array, Array, Array]:
        """Return the `directions` of all values; and along each, the derivatives of the output,
        and of `inner`'s mean and spread."""
        (x, _, spread), passed, rows, moments = _standard(inner), self.passage(inner), [], []
        here = {index: self._response(index, self.values) for index in self.modes}
        directions = {key: self.directions(key, smooth) for key in self.values}
        for (kind, index), along in directions.items():
            if index < 0 and kind == "curve":
                rows.append(spread * along.T @ self.bases[-1].rows @ self.bases[-1].ramps(x))
                moments.append(np.zeros((along.shape[1], 2)))
                continue
            changes = self.transients if index < 0 else self._slopes((kind, index), along, here)
            rows.append(passed(changes))
            moments.append(np.c_[changes.mean(axis=1), changes @ x / len(x)])
        return block_diag(*directions.values()), np.vstack(rows), np.vstack(moments)

    def _slopes(self, key: Key, along: Array, here: Mapping[int, Array]) -> Array:
        (kind, index), nudges = key, np.full((along.shape[1], 1), _NUDGE)
        if kind == "channel":
            # Nudges point away from the upper bounds, past which a shape changes its kind.
            high = self.modes[index].shape.bounds[1]
            nudges[: len(high)][self.values[key][: len(high)] + _NUDGE > high] *= -1
        each = (self.values | {key: self.values[key] + step} for step in nudges * along.T)
        return (np.array([self._response(index, values) for values in each]) - here[index]) / nudges

    def statics(self, values: Mapping[Key, Array], mean: float, spread: float) -> Statics:
        """Return the steady state, where what enters the output's curve has these moments."""
        inputs, output = range(len(self.observed.inputs)), self.curve(-1, values)
        return Statics(
            [self.split(i, values)[1][0] if i in self.modes else 0.0 for i in inputs],
            [0.0] * len(inputs),
            [self.curve(index, values) for index in inputs],
            [_limits(index, values) for index in inputs],
            output._replace(at=mean + abs(spread) * output.at),
        )


def _limits(index: int, values: Mapping[Key, Array]) -> tuple[float, float]:
    low, high = (values.get((k, index), [end])[0] for k, end in zip(LIMITS, FREE, strict=True))
    return float(low), float(high)


def _suits(kind: str, mode: Mode) -> bool:
    return mode.shape.real if kind in LIMITS else kind != "pace" or not mode.integrating


def _standard(signal: Array) -> tuple[Array, float, float]:
    mean, spread = float(signal.mean()), float(signal.std()) + 1e-300
    return (signal - mean) / spread, mean, spread
