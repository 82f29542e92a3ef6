"""Poles from relaxed responses: the plant returning to rest with its inputs still.

Each response is a constant plus a free motion of its own, and all share one denominator. Terms
that multiply an input by a state vanish in such a test, so it shows the poles of the linearised
plant even where forced tests are nonlinear.

    y(t) = y∞ + Σ aⱼ exp(pⱼ t)

This is the first stage of the procedure of Sims (1968).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bumptest_common.arrays import Array
from bumptest_common.errors import InputError
from identification.classical.separate_tests.batch import Batch, Trial, noise_sd
from identification.classical.separate_tests.search import Search
from identification.classical.separate_tests.uncertainty import root_intervals, spread_of
from identification.data.record import Record
from identification.data.settings import Settings
from identification.numerics.filters import from_roots

_SHORTEST = 12


@dataclass(frozen=True, eq=False)
class Poles:
    """Shared poles per second, slowest first. `covariance` is of the monic denominator's tail."""

    values: np.ndarray
    covariance: Array
    responses: tuple[str, ...]
    coloured: bool

    @property
    def intervals(self) -> Array:
        """The 95 % interval of each pole's real part."""
        return root_intervals(from_roots(self.values), np.pad(self.covariance, (1, 0)))

    def to_dict(self) -> dict[str, Any]:
        return {
            "poles": [[pole.real, pole.imag] for pole in self.values.tolist()],
            "pole_intervals": self.intervals.tolist(),
            "responses": list(self.responses),
        }


def shared_poles(responses: Sequence[ArrayLike], dt: float, order: int | None = None) -> Poles:
    """Fit poles to free responses that are sampled `dt` seconds apart.

    Without `order`, it finds as many as the responses show. Poles may be real, repeated or complex.

    Examples
    --------
    >>> t = np.arange(200.0)
    >>> shared_poles([70 + np.exp(-0.02 * t) - np.exp(-0.1 * t)], 1.0).values.real.round(4)
    array([-0.02, -0.1 ])
    """
    named = {f"response {n}": np.asarray(y, dtype=float) for n, y in enumerate(responses, 1)}
    return fit_poles(named, dt, order)


def fit_poles(responses: dict[str, Array], dt: float, order: int | None) -> Poles:
    trials = []
    for name, y in responses.items():
        if (count := int(np.isfinite(y).sum())) < _SHORTEST:
            raise InputError(
                f"{name} has {count} samples after its input's last move, and a relaxed test needs "
                f"{_SHORTEST}; log the return to rest, or give it as a forced test"
            )
        if np.nanmax(y) > np.nanmin(y):
            trials.append(Trial(name, np.zeros((0, len(y))), y, at_rest=False))
    if not any(np.nanstd(trial.y) > 1.5 * noise_sd(trial.y) for trial in trials):
        raise InputError("no relaxed test moves by more than its noise; push the plant further")
    fit = Search(Batch(dt, tuple(trials)), Settings(method="zeros", order=order)).best()
    poles = fit.point.poles.astype(complex)
    return Poles(
        poles[np.lexsort((-poles.imag, -poles.real))],
        spread_of(fit).denominator,
        tuple(trial.name for trial in trials),
        fit.memory > 1 and fit.misfit > 1e-3,
    )


def free_responses(record: Record, delay_s: float) -> tuple[dict[str, Array], list[str]]:
    """Cut each output of each part where the inputs' last move has arrived. Also returns notes."""
    responses, blind = {}, []
    for part in record.parts:
        rows = slice(part.start, part.stop)
        last = max(_last_move(u[rows]) for u in record.inputs.values())
        for name, whole in record.outputs.items():
            y, first = whole[rows], last + int(np.ceil(delay_s / record.dt - 0.05))
            if not last and not part.before:
                first = _turning_point(y)
                blind += [part.name] * bool(first)
            responses[f"{part.name} ({name})" if len(record.outputs) > 1 else part.name] = y[first:]
    if not blind:
        return responses, []
    return responses, [
        f"{', '.join(dict.fromkeys(blind))}: the output leaves rest though no input that was named "
        "moves, so only its return from the peak is used. Name the input that pushed it, with -u."
    ]


def _last_move(u: Array) -> int:
    """Return the first row from which the input stays at its final value."""
    rows = np.flatnonzero(np.isfinite(u))
    if len(rows) < _SHORTEST:
        return 0
    away = u[rows] - np.median(u[rows[-5:]])
    # The end of the test shows how much a measured input scatters when it is still.
    noise = np.median(np.abs(np.diff(away[-len(rows) // 3 :])))
    moved = np.flatnonzero(np.abs(away) > 6 * noise)
    return int(rows[moved[-1]]) + 1 if len(moved) else 0


def _turning_point(y: Array) -> int:
    """Return 0 for a response that starts away from rest, and otherwise the end of its peak."""
    rows = np.flatnonzero(np.isfinite(y))
    if len(rows) < _SHORTEST:
        return 0
    away = np.abs(y[rows] - np.median(y[rows[-max(len(rows) // 20, 3) :]]))
    if away[0] > max(0.05 * away.max(), 4 * noise_sd(y)) or away.max() < 10 * noise_sd(y):
        return 0
    peak = int(rows[np.flatnonzero(away >= 0.98 * away.max())[-1]])
    return peak if peak < rows[-_SHORTEST] else 0
