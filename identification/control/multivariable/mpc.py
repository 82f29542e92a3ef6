"""Quadratic dynamic matrix control (García and Morshedi, Chem. Eng. Communications 46, 1986).

    minimise Σ ‖SP − ŷ‖² + R Σ ‖Δu‖² + W ‖slack‖²

with hard limits on the MVs and their moves, and soft ones on the CVs. The prediction ŷ is a step
response model's, shifted by its present error, and for a level also turned by that error's slope.
It includes the DVs, which is feedforward. DAQP solves the problem where a limit is in the way.
"""

import daqp
import numpy as np

from bumptest_common.arrays import Array
from bumptest_common.errors import BumptestError
from identification.control.multivariable.closed_loop import Law
from identification.control.multivariable.unit import SHIFTS, Unit

_POINTS, _MOVES = 16, 5
_SLACK = 1000.0


class Mpc:
    """It looks at `points` samples ahead, and plans moves at the samples `moves`, from 0."""

    def __init__(
        self,
        unit: Unit,
        detune: float,
        points: np.ndarray | None = None,
        moves: np.ndarray | None = None,
    ) -> None:
        self.unit, count, mvs = unit, unit.horizon, len(unit.mvs)
        self.points = _spread(count, _POINTS) if points is None else points
        moves = _spread(count // 3, _MOVES) - 1 if moves is None else moves
        # A static plant of gain 1 then follows in a twentieth of the horizon.
        self.suppression = (detune * count / 20) ** 2
        self.turning = min(8 / (detune * count), 1.0)
        # The model ends at its horizon: from there a level goes on at its slope, and the rest stay.
        known = np.pad(unit.nominal.steps[:count], ((1, 0), (0, 0), (0, 0)))
        slope = (known[-1] - known[-2]) * unit.ramps[:, None]
        self.model = np.vstack([known, known[-1] + slope * np.arange(1, count + 2)[:, None, None]])
        ahead = self.model[(self.points[:, None] - moves).clip(0), :, :mvs]
        self.dynamic = ahead.swapaxes(1, 2).reshape(-1, len(moves) * mvs)
        weights = np.outer(np.diff(self.points, prepend=0), np.isin(unit.cvs, unit.targets))
        self.weighted = self.dynamic.T * weights.ravel()
        self.hessian = self.weighted @ self.dynamic + self.suppression * np.eye(len(self.weighted))
        self.gains = np.linalg.solve(self.hessian, self.weighted)
        self.a, self.b = self._feedback(slope[:, :mvs])
        self._constrain(len(moves))

    def _feedback(self, slope: Array) -> tuple[np.ndarray, np.ndarray]:
        """The free response is y + Σⱼ (S(i + j) − S(j)) Δu(k − j) + i × the error's slope."""
        unit, count, mvs = self.unit, self.unit.horizon, len(self.unit.mvs)
        first, model = self.gains[:mvs].reshape(mvs, len(self.points), -1), self.model[..., :mvs]
        past, q = np.arange(1, count + 1), SHIFTS[:, None, None]
        memory = np.einsum(
            "mpy,jpyu->jmu", first, model[past[:, None] + self.points] - model[past, None]
        )
        powers, tail = SHIFTS[:, None] ** past, q ** (count + 1) / (1 - q)
        modelled = np.tensordot(powers, model[past], 1) + tail * (model[count] + slope / (1 - q))
        turned = np.einsum("mpy,p->my", first, self.points) * unit.ramps
        turned = turned * self.turning * (1 - q) / (1 - (1 - self.turning) * q)
        a = np.eye(mvs) + np.tensordot(powers, memory, 1) + tail * memory[-1] - turned @ modelled
        return a, first.sum(axis=1) + turned

    def _constrain(self, moves: int) -> None:
        """The unknowns are the moves, and a slack for each CV that has a limit."""
        unit, mvs = self.unit, len(self.unit.mvs)
        limited = np.abs(unit.cv_limits).min(axis=0) < 1e50
        self.watched = np.tile(limited, len(self.points))
        self.sums = np.kron(np.tri(moves), np.eye(mvs))
        self.cv_limits = np.tile(unit.cv_limits, len(self.points))[:, self.watched]
        slack = np.tile(np.eye(limited.sum()), (len(self.points), 1))
        effect, none = self.dynamic[self.watched], np.zeros((len(self.sums), slack.shape[1]))
        self.rows = np.block([[self.sums, none], [effect, -slack], [effect, slack]])
        penalty = _SLACK * unit.horizon * np.eye(slack.shape[1])
        self.cost = np.block([[self.hessian, none], [none.T, penalty]])

    def start(self, setpoints: Array) -> Law:
        unit, count, mvs = self.unit, self.unit.horizon, len(self.unit.mvs)
        effects = self.model[1 : count + 2].transpose(2, 0, 1)
        predicted = np.zeros((len(setpoints), count + 1, len(unit.cvs)))
        error, slope = np.zeros((2, *setpoints.shape))

        def law(y: Array, u: Array, dv_moves: Array) -> Array:
            nonlocal error, slope
            slope = slope + self.turning * (y - predicted[:, 0] - error - slope) * unit.ramps
            error = y - predicted[:, 0]
            if dv_moves.any():
                predicted[:, 1:] += np.tensordot(dv_moves, effects[mvs:, :-1], 1)
            free = (
                predicted[:, self.points] + error[:, None] + self.points[:, None] * slope[:, None]
            )
            misses = (setpoints[:, None] - free).reshape(len(y), -1)
            move = self._planned(misses, free.reshape(len(y), -1)[:, self.watched], u)[:, :mvs]
            predicted[:, :-1] = predicted[:, 1:] + np.tensordot(move, effects[:mvs, :-1], 1)
            predicted[:, -1] = predicted[:, -2] + (predicted[:, -2] - predicted[:, -3]) * unit.ramps
            return move

        return law

    def _planned(self, misses: Array, free: Array, u: Array) -> Array:
        plans, moves = misses @ self.gains.T, len(self.sums) // u.shape[1]
        low, high = (np.tile(end - u, moves) for end in self.unit.mv_limits)
        below, above = (end - free for end in self.cv_limits)
        most = np.tile(self.unit.max_moves, moves)
        totals, effects = plans @ self.sums.T, plans @ self.dynamic[self.watched].T
        within = (np.abs(plans) <= most) & (low <= totals) & (totals <= high)
        within = within.all(axis=1) & ((below <= effects) & (effects <= above)).all(axis=1)
        slacks, endless = len(self.cost) - len(most), np.full(free.shape[1], 1e30)
        for row in np.flatnonzero(~within):
            upper = np.concatenate([most, [1e30] * slacks, high[row], above[row], endless])
            lower = np.concatenate([-most, [0.0] * slacks, low[row], -endless, below[row]])
            pull = np.append(-self.weighted @ misses[row], np.zeros(slacks))
            bounds = upper.clip(max=1e30), lower.clip(-1e30)
            solution, _, flag, _ = daqp.solve(self.cost, pull, self.rows, *bounds)
            if flag < 1:
                raise BumptestError(f"the QP solver failed with code {flag}; widen the limits")
            plans[row] = solution[: len(most)]
        return plans


def _spread(last: int, count: int) -> np.ndarray:
    """Return whole numbers from 1 to `last` that lie closer at the start."""
    return np.unique(np.round(np.linspace(1, last**0.5, count) ** 2).astype(int))
