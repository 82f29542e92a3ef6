"""PI loops, paired by the RGA and detuned together for their interaction.

Each starts from the SIMC rule. As in Luyben's biggest log modulus method (Ind. Eng. Chem. Process
Des. Dev. 25, 1986), one factor slows them all, here until no eigenvalue of the sensitivity
is above 2.
"""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import linear_sum_assignment

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.control.multivariable.closed_loop import Law, is_stable
from identification.control.multivariable.results import PairedLoop
from identification.control.multivariable.unit import SHIFTS, Unit
from identification.control.reduction import reduced
from identification.control.rules import simc
from identification.model.matrix import relative_gains

_PEAK = 2.0
_FORBIDDEN = 1e6


class PairedPi:
    def __init__(self, unit: Unit, pairs: list[tuple[int, int]], factor: float) -> None:
        self.unit, self.loops = unit, list[PairedLoop]()
        cvs, mvs = np.transpose(pairs)
        relative = relative_gains(unit.gain[np.ix_(cvs, mvs)]).diagonal().tolist()
        self.now, self.before = np.zeros((2, len(unit.mvs), len(unit.cvs)))
        for (i, j), share in zip(pairs, relative, strict=True):
            plant = reduced(unit.rows[i][j], 1, unit.dt)
            quickest_s = max(plant.dead_time_s, (plant.lag_s or unit.settling_s / 3) / 4)
            kc, ti_s, _ = simc(plant, factor * quickest_s, False)
            names = {"cv": unit.cvs[i], "mv": unit.mvs[j]}
            self.loops.append(PairedLoop(**names, relative_gain=share, kc=kc, ti_s=ti_s))
            gain, half = kc * unit.y_sizes[i] / unit.u_sizes[j], unit.dt / ti_s / 2
            self.now[j, i], self.before[j, i] = gain * (1 + half), gain * (half - 1)
        self.a = np.eye(len(unit.mvs))[None]
        self.b = self.now + self.before * SHIFTS[:, None, None]

    def start(self, setpoints: Array) -> Law:
        """The velocity form, which cannot wind up at a limit."""
        earlier, unit = np.zeros(setpoints.shape), self.unit

        def law(y: Array, u: Array, dv_moves: Array) -> Array:
            move = (setpoints - y) @ self.now.T + earlier @ self.before.T
            earlier[:] = setpoints - y
            return (u + move.clip(-unit.max_moves, unit.max_moves)).clip(*unit.mv_limits) - u

        return law


def paired_pi(unit: Unit, stated: Mapping[str, str], detune: float) -> PairedPi:
    pairs, transform = _pairs(unit, stated), unit.nominal.transform
    for factor in 1.3 ** np.arange(18):
        loops = PairedPi(unit, pairs, factor)
        distance = np.abs(np.linalg.eigvals((loops.a + loops.b @ transform)[::3])).min()
        if distance * _PEAK >= 1 and is_stable(loops, transform):
            break
    return PairedPi(unit, pairs, float(factor) * detune)


def _pairs(unit: Unit, stated: Mapping[str, str]) -> list[tuple[int, int]]:
    """Pair on positive relative gains near 1, and on grade D only where there is no other way."""
    gain = unit.gain[: len(unit.targets)]
    relative = relative_gains(gain)
    poor = np.array([[c.grade == "D" for c in row] for row in unit.rows[: len(gain)]])
    cost = np.abs(np.log(np.abs(relative) + 1e-12)) + 100 * poor + 1000 * (relative <= 0)
    cost[gain == 0] = _FORBIDDEN
    for cv, mv in stated.items():
        if cv not in unit.targets or not gain[(place := (unit.cvs.index(cv), unit.mvs.index(mv)))]:
            raise InputError(f"cannot pair {cv} with {mv}: it has no set point, or no such channel")
        cost[place] = -_FORBIDDEN
    chosen = zip(*(side.tolist() for side in linear_sum_assignment(cost)), strict=True)
    pairs = [place for place in chosen if cost[place] < _FORBIDDEN]
    if sum(cost[place] < 0 for place in pairs) < len(stated):
        raise InputError("an MV is paired twice; give each CV its own")
    return pairs
