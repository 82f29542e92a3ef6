"""Goal-oriented optimal input design: the moves that teach most about the goal, within the limits.

With the regressors Φ(u) of the moves u up to some time, a target t is left with the variance

    v(u) = tᵀ (I + Φ Φᵀ)⁻¹ t,

as in c-optimal design (Goodwin and Payne, Dynamic System Identification, 1977). The criterion is
the mean of log ‖v‖ a quarter of the way to the horizon, halfway and at it, so that what is learnt
sooner counts for more. The information is convex in the moves, so linear programmes along the
gradient lead to a corner of what is allowed (Frank and Wolfe, 1956), from a few square waves. The
outputs' bands are chance constraints, mean ± `SURE` sd, and enter as cutting planes (Kelley, 1960).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from bumptest_common.arrays import Array
from experiments.engine.adaptive.posterior import Affine, Forecast

SURE = 2.3
"""How many standard deviations, of the model's error and the noise, to keep from a limit."""
_LEAST_ROOM = 0.1
_MOST_FOR_NOISE = 0.4
"""Of the way from where an output was found to its limit: what the moves may always use, even
where a load has taken it past; and the most that is set aside for noise."""
_SHARES = 0.25, 0.5, 1.0
_MOVE_COST = 0.012
"""What a move by an input's whole bound must gain, in the logarithm of the variance."""
_OFFSET_COSTS = 0.15, 5.0
"""The same for an input whose mean over the test lies at its bound; and for one that has to
step back. Moves to one side alone give a nonlinear plant's gain there, and hide the curve."""
_PAST_LIMIT = 10.0
_STARTS, _ITERATIONS, _CUTS = 3, 5, 6


class Limits(NamedTuple):
    """The arrays of two rows have the lows, and then the highs."""

    moves: Array
    changes: Array
    """The most that each input may change by from one block to the next."""
    present: Array
    made: Array
    """The sum of each input's moves over the cells before the first block."""
    one_sided: np.ndarray
    """The inputs that have to step back."""
    outputs: Array
    trips: Array
    baseline: Array
    cells: float
    """What is left of the budget."""


class Design(NamedTuple):
    moves: Array
    """(input, block)"""
    variances: Array
    """(cell to come, target): what is left of each by then."""
    envelope: Array
    """(side, cell to come, output): the outputs' limits, widened where they cannot be kept."""
    held_by: int | None
    """The output whose limit holds the moves back, if any does."""


def design(
    forecast: Forecast, targets: Array, limits: Limits, retreat: int | None, seed: list[int]
) -> Design:
    """Each row of `targets` gives a quantity from the factors, scaled so that 1 meets the goal.

    The limits must also hold if the inputs are back at their base from the block `retreat` on.
    """
    region = _Region(*_with_retreat(forecast, limits, retreat) if retreat else (forecast, limits))
    value, outputs = _Criterion(forecast, targets, limits.cells), len(limits.baseline)
    random, blocks = np.random.default_rng(seed), len(forecast.starts)
    waves = []
    for hold in (blocks, blocks / 2, blocks / 4, blocks / 8, blocks / 16):
        for _ in range(2 * len(limits.present)):
            shifts = random.uniform(0, 2, (len(limits.present), 1))
            up = (np.arange(blocks) / max(hold, 1) + shifts) % 2 < 1
            low, high = limits.moves[:, :, None]
            waves.append(region.within(np.where(up, high, low).ravel()))
    best, lowest = region.resting, np.inf
    for moves in sorted(waves, key=lambda wave: value(wave)[0])[:_STARTS]:
        score, gradient = value(moves)
        for _ in range(_ITERATIONS):
            trial = region.corner(gradient)
            if not (tried := value(trial))[0] + region.cost(trial) < score + region.cost(moves):
                break
            moves, (score, gradient) = trial, tried
        if (total := score + region.cost(moves)) < lowest:
            best, lowest = moves, total
    held_by, envelope = region.held_by(best), region.envelope[..., :outputs]
    return Design(
        best.reshape(-1, blocks), value.variances(best), envelope, held_by and held_by % outputs
    )


def _with_retreat(forecast: Forecast, limits: Limits, block: int) -> tuple[Forecast, Limits]:
    """List each output a second time, as it would be after a retreat."""
    made = np.tile(np.arange(len(forecast.starts)) < block, len(limits.present))
    mean, deviations = (
        Affine(np.tile(each.fixed, 2), np.concatenate([each.slopes, each.slopes * made], axis=-2))
        for each in (forecast.mean, forecast.deviations)
    )
    outputs, trips, baseline = (
        np.tile(x, 2) for x in (limits.outputs, limits.trips, limits.baseline)
    )
    return (
        forecast._replace(mean=mean, deviations=deviations, noise=np.tile(forecast.noise, 2)),
        limits._replace(outputs=outputs, trips=trips, baseline=baseline),
    )


class _Criterion:
    def __init__(self, forecast: Forecast, targets: Array, cells: float) -> None:
        self._regressors, self._targets = forecast.regressors, targets.T
        count = min(len(forecast.noise), cells)
        self._ends = [max(round(share * count), 1) for share in _SHARES]

    def _weights(self, rows: Array) -> Array:
        rows = rows.reshape(len(rows), -1)
        products = rows @ rows.T
        products[np.diag_indices(len(rows))] *= 1 + 1e-12
        return np.asarray(np.linalg.solve(np.eye(len(rows)) + products, self._targets))

    def __call__(self, moves: Array) -> tuple[float, Array]:
        """Return the mean logarithm of a soft maximum of the variances, and its gradient."""
        rows, score = self._regressors(moves), 0.0
        pull = np.zeros(rows.shape)
        for end in self._ends:
            weights = self._weights(rows[:, :end])
            variances = (weights * self._targets).sum(axis=0)
            total = variances @ variances + 1e-300
            score += np.log(total) / 2
            pull[:, :end] -= np.tensordot(
                2 * (weights * variances / total) @ weights.T, rows[:, :end], 1
            )
        count = len(self._ends)
        return score / count, np.tensordot(pull, self._regressors.slopes, 3) / count

    def variances(self, moves: Array) -> Array:
        rows = self._regressors(moves)
        ends = np.unique(np.linspace(0, rows.shape[1], 13).round().astype(int))
        known = [(self._weights(rows[:, :end]) * self._targets).sum(axis=0) for end in ends]
        cells = np.arange(rows.shape[1] + 1)
        return np.column_stack([np.interp(cells, ends, column) for column in np.transpose(known)])


class _Region:
    """The moves that the inputs' limits allow, and that keep the outputs likely within theirs."""

    def __init__(self, forecast: Forecast, limits: Limits) -> None:
        self._forecast, blocks = forecast, len(forecast.starts)
        self._sizes = np.abs(limits.moves).max(axis=0).repeat(blocks) + 1e-300
        self._bounds = (limits.moves.repeat(blocks, axis=1) / self._sizes).T
        differences = np.kron(np.eye(len(limits.present)), np.eye(blocks) - np.eye(blocks, k=-1))
        lengths = np.diff(forecast.starts, append=forecast.starts[0] + len(forecast.noise)).clip(0)
        lengths[blocks // 2 :] = 0
        total = forecast.starts[0] + lengths.sum()
        means = np.kron(np.eye(len(limits.present)), lengths / total)
        self._costly = np.vstack([differences, means])
        """These of the moves, less `_from`, are each change and each input's mean."""
        present = np.kron(limits.present, np.eye(blocks)[0]) / self._sizes
        self._from = np.append(present, -limits.made / total / self._sizes[::blocks])
        self._costs = np.append(
            [_MOVE_COST] * len(differences), np.take(_OFFSET_COSTS, limits.one_sided.astype(int))
        )
        self._most = np.append(limits.changes.repeat(blocks) / self._sizes, [np.inf] * len(means))
        # On a side that has no limit, or no room, distances are measured as on the other.
        ways = np.abs(limits.outputs - limits.baseline)
        ways = np.where(np.isfinite(ways) & (ways > 0), ways, ways[::-1]).clip(1e-300, 1e300)
        self._ways = ways[:, None]
        self._noise = np.minimum(forecast.noise, _MOST_FOR_NOISE * ways.min(axis=0) / SURE) + 1e-300
        self.envelope = np.repeat(limits.outputs[:, None], len(self._noise), axis=1)
        self._cuts: list[tuple[Array, float]] = []
        self.resting = np.zeros(len(self._sizes))
        """The moves that do no more than keep the outputs nearest to their limits."""
        if self._excess(self.resting).max() > 0:
            self.resting = self.corner(self.resting, widen=True)
        past = self._excess(self.resting) * self._ways
        with np.errstate(invalid="ignore"):
            to_trip = np.abs(limits.trips - limits.outputs)[:, None]
        # Room to learn in is never taken towards a trip.
        wider = np.maximum(np.fmin(past + _LEAST_ROOM * self._ways, to_trip / 2), past.clip(0))
        self.envelope, self._cuts = self.envelope + wider * np.array([-1, 1])[:, None, None], []

    def _spread(self, moves: Array) -> tuple[Array, Array]:
        deviations = self._forecast.deviations(moves)
        return deviations, np.sqrt((deviations**2).sum(axis=0) + self._noise**2)

    def _excess(self, moves: Array) -> Array:
        """(side, cell, output): how far each limit may be passed, as a share of the way to it."""
        mean, margin = self._forecast.mean(moves), SURE * self._spread(moves)[1]
        apart = np.array([self.envelope[0] - mean, mean - self.envelope[1]])
        return np.maximum((apart + margin) / self._ways, -1.0)

    def held_by(self, moves: Array) -> int | None:
        nearest = self._excess(moves).max(axis=(0, 1))
        return int(nearest.argmax()) if nearest.max() > -0.02 else None

    def cost(self, moves: Array) -> float:
        return float(self._costs @ np.abs(self._costly @ (moves / self._sizes) - self._from))

    def within(self, moves: Array) -> Array:
        """Shrink moves towards `resting` until they keep to the limits. The excess is convex."""
        for _ in range(3):
            there, here = self._excess(moves), self._excess(self.resting)
            if not (past := there > 1e-3).any():
                break
            share = np.min(-here[past] / (there[past] - here[past]))
            moves = self.resting + max(share, 0.0) * (moves - self.resting)
        return moves

    def corner(self, gradient: Array, widen: bool = False) -> Array:
        """Return the allowed moves that go furthest down a gradient, less what moving costs."""
        for _ in range(_CUTS):
            moves = self._solved(gradient * self._sizes) * self._sizes
            if (excess := self._excess(moves)).max() < 0.01:
                break
            self._cut(moves, excess)
        return moves if widen else self.within(moves)

    def _cut(self, moves: Array, excess: Array) -> None:
        """Add the tangent at the worst cell of each block, for each limit that is passed."""
        forecast, (deviations, spread) = self._forecast, self._spread(moves)
        blocks = np.array_split(np.arange(excess.shape[1]), len(forecast.starts))
        for side, output in np.argwhere(excess.max(axis=1) > 0):
            for cells in blocks:
                cell = cells[excess[side, cells, output].argmax()]
                if (past := excess[side, cell, output]) > 0:
                    at = cell, output
                    slopes = (
                        deviations[:, *at] @ forecast.deviations.slopes[:, *at] * SURE / spread[at]
                    )
                    slopes += (2 * side - 1) * forecast.mean.slopes[at]
                    slopes /= self._ways[side, 0, output]
                    self._cuts.append((slopes * self._sizes, slopes @ moves - past))

    def _solved(self, gradient: Array) -> Array:
        """The variables are the moves, the size of what is costly, and how far cuts are passed."""
        size, costly, cuts = len(gradient), len(self._costly), len(self._cuts)
        rows = np.zeros((2 * costly + cuts, size + costly + cuts))
        rows[: 2 * costly, :size] = np.vstack([self._costly, -self._costly])
        rows[: 2 * costly, size : size + costly] = -np.tile(np.eye(costly), (2, 1))
        rows[2 * costly :, :size] = np.reshape([slopes for slopes, _ in self._cuts], (cuts, size))
        rows[2 * costly :, size + costly :] = -np.eye(cuts)
        solution = linprog(
            np.concatenate([gradient, self._costs, np.full(cuts, _PAST_LIMIT)]),
            rows,
            np.concatenate([self._from, -self._from, [bound for _, bound in self._cuts]]),
            bounds=[*self._bounds, *((0, most) for most in self._most), *[(0, None)] * cuts],
        )
        return np.asarray(solution.x[:size]) if solution.success else self.resting / self._sizes
