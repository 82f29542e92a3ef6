"""Whose uncertainty threatens a loop, and the test that would reduce it most.

A plant that differs from the model by ΔP turns det(A + B P) by det(I + W ΔP), with
W = (A + B P)⁻¹ B. So the eigenvectors of W ΔP are the MV moves along which the loop can go wrong,
and the test moves along those, at their frequencies: control-relevant identification, as in Koung
and MacGregor (Automatica 30, 1994).
"""

import numpy as np
import tomli_w

from bumptest_common.arrays import Array
from identification.control.multivariable.closed_loop import Controller
from identification.control.multivariable.results import FollowUp, Influence
from identification.control.multivariable.unit import ANGLES, Unit

COARSE = np.unique(np.searchsorted(ANGLES, np.geomspace(1e-4, 3, 30)))
"""The shifts at which the plants' errors are kept."""
_SAFE = 0.5
_INDEPENDENT = 0.15
"""The share of each MV's move that is its own, so that the test can be fitted alone too."""


def _weight(unit: Unit, controller: Controller) -> np.ndarray:
    loop = controller.a + controller.b @ unit.nominal.transform
    return np.linalg.solve(loop[COARSE], controller.b[COARSE])


def influences(unit: Unit, controller: Controller, errors: np.ndarray) -> list[Influence]:
    """`errors` are ΔP, as (plant, shift, CV, MV)."""
    alone = np.abs(errors * _weight(unit, controller).swapaxes(1, 2)).max(axis=1)
    risks = zip(
        (c for row in unit.rows for c in row), np.quantile(alone, 0.95, axis=0).flat, strict=True
    )
    each = [
        Influence(input=c.input, output=c.output, grade=c.grade, risk=float(r)) for c, r in risks
    ]
    return sorted((item for item in each if item.risk > 1e-6), key=lambda item: -item.risk)


def follow_up(unit: Unit, controller: Controller, errors: np.ndarray, plant: str) -> FollowUp:
    values, vectors = np.linalg.eig(_weight(unit, controller) @ errors)
    sizes, plants = np.abs(values).reshape(len(values), -1), np.arange(len(values))
    shifts, columns = np.unravel_index(sizes.argmax(axis=1), values.shape[1:])
    risks, worst = sizes.max(axis=1), vectors[plants, shifts, :, columns]
    weights = risks.clip(1e-9, 2) ** 2
    shares, axes = np.linalg.eigh(((worst.T * weights) @ worst.conj()).real)
    moves = _sized(unit, (axes * np.sqrt(shares.clip(0))).T[shares > shares[-1] / 3][::-1])
    angle = np.exp(np.average(np.log(ANGLES[COARSE][shifts]), weights=weights))
    hold_s = float(np.clip(2 * unit.dt / angle, unit.settling_s / 6, unit.settling_s / 2))
    # Variance falls with the test's length and the square of its moves.
    first_s = unit.model.samples * unit.model.record_dt
    lacking = (np.quantile(risks, 0.95) / _SAFE) ** 2 - 1
    duration_s = min(first_s * lacking / (moves[0] @ moves[0]), 2 * first_s)
    return _written(unit, moves, hold_s, max(float(duration_s), 8 * hold_s), plant)


def _sized(unit: Unit, directions: Array) -> Array:
    """An MV keeps to its limits, or else to its tested range. No CV may go further on the model
    than the first test could take it, nor past a limit."""
    room, cv_room = (np.abs(limits).min(axis=0) for limits in (unit.mv_limits, unit.cv_limits))
    tested = np.array([unit.model.typical_move(name) for name in unit.mvs]) / unit.mv_sizes
    room = np.where(np.abs(unit.mv_limits).max(axis=0) < 1e50, room, np.minimum(room, tested))
    steps = unit.nominal.steps[: unit.horizon, :, : len(unit.mvs)]
    allowed = np.minimum(np.abs(steps).max(axis=0) @ tested, cv_room)
    totals = np.abs(directions).sum(axis=0)
    extra = _INDEPENDENT * totals
    swings = (
        np.abs(steps @ directions.T).max(axis=0).sum(axis=1) + np.abs(steps).max(axis=0) @ extra
    )
    return directions / max(((totals + extra) / room).max(), (swings / allowed).max())


def _written(unit: Unit, moves: Array, hold_s: float, duration_s: float, plant: str) -> FollowUp:
    model, interval_s = unit.model, unit.model.record_dt
    hold_s, duration_s = (interval_s * max(round(s / interval_s), 2) for s in (hold_s, duration_s))

    def logged(name: str, move: float) -> float:
        level, size = unit.level(name), abs(move) * unit.scale[name]
        ends = model.as_logged(name, level + np.array([-size, 0.0, size]))
        return float(f"{np.sign(move) * np.diff(ends).min():.4g}")

    def noise(size: float, seed: int) -> dict[str, object]:
        timing = {"duration": f"{duration_s:.12g}s", "mean_hold": f"{hold_s:.12g}s"}
        return {"signal": "gbn", "low": -size, "high": size, **timing, "seed": seed}

    totals = dict(zip(unit.mvs, np.abs(moves).sum(axis=0).tolist(), strict=True))
    moved = [name for name, total in totals.items() if total > 1e-3 * max(totals.values())]
    directions = [{u: logged(u, row[unit.mvs.index(u)]) for u in moved} for row in moves]
    experiment = {
        "plant": plant,
        "interval": f"{interval_s:.12g}s",
        "excite": {
            name: noise(logged(name, _INDEPENDENT * totals[name]), seed) | {"relative": True}
            for seed, name in enumerate(moved, len(moves))
        },
        "along": {
            f"direction_{seed + 1}": noise(1.0, seed) | {"direction": direction}
            for seed, direction in enumerate(directions)
        },
    }
    text = tomli_w.dumps(experiment)
    return FollowUp(directions=directions, mean_hold_s=hold_s, duration_s=duration_s, text=text)
